"""What the job routes take and give."""

from __future__ import annotations

from datetime import UTC, datetime
from typing import Annotated, Any

from pydantic import BaseModel, Field, SkipValidation, create_model, model_validator

from driftgraph.options import BATCH, MAX_RESAMPLES, options_of
from driftgraph_app.fitting.models import ModelName
from driftgraph_app.fitting.suggestion import Suggestion
from driftgraph_app.http.bodies import StrictModel
from driftgraph_app.http.openapi import inline_schema
from driftgraph_app.http.params import params_schema
from driftgraph_app.jobs.storage.state import JobState, Status
from driftgraph_app.reports.formats import Format
from driftgraph_app.reports.selection import Selection
from driftgraph_app.tables import ReadOptions
from driftgraph_app.tables.options import TimeZone

Scalar = str | float | bool
Label = Scalar | list[Scalar]
Window = Annotated[
    int | str | None,
    SkipValidation,  # `parse_window` says better what is wrong.
    Field(description="Rows per graph, or a period such as 1w, 1mo or 1q."),
]

Resamples = Annotated[
    int | None, Field(ge=2, le=MAX_RESAMPLES, description="How many resamples to refit, if any.")
]
Stability = Annotated[
    bool, Field(description="With bootstrap: whether to drop cases, to test the centralities.")
]

_EXAMPLE_ROWS = [[0.1, 0.2, -1.0], [1.2, 1.0, 0.3], [-0.7, -0.9, 0.4], [0.4, 0.6, 1.1]]
JOB_EXAMPLE = {
    "model": "cvn",
    "params": {"alpha": 0.1, "beta": 0.05},
    "data": {
        "columns": ["flow", "pressure", "heat"],
        "rows": _EXAMPLE_ROWS + [[b, c, a] for a, b, c in _EXAMPLE_ROWS],
        "labels": ["before"] * 4 + ["after"] * 4,
    },
}


class JobData(StrictModel):
    # The library checks the cells: it is quicker, and names the row and the column.
    rows: SkipValidation[list[list[float | bool | None]]] = Field(
        description="A row per sample. null is a missing value."
    )
    columns: list[str] | None = Field(None, fail_fast=True, description="The variables' names.")
    labels: SkipValidation[list[Label] | dict[str, list[Scalar]] | None] = Field(
        None,
        description="Each row's group. Numbers order by value, text by first appearance. "
        "For several covariates, a list per row, or an object of named columns.",
    )
    label_orders: dict[str, list[str | int | float]] = Field(
        {}, description="The order of a column's labels, by its name; a lone column is called y."
    )
    times: SkipValidation[list[str] | list[float] | None] = Field(
        None, description="Each row's time, in order: ISO 8601 or numbers. They label the windows."
    )
    subjects: SkipValidation[list[Scalar] | None] = Field(
        None, description="Whose each row is. Each subject is a series of its own."
    )
    weights: SkipValidation[list[float] | None] = Field(
        None, description="How much each row counts."
    )


class JobRequest(StrictModel):
    """A model, and either `data` or the id of a `stream` whose retained samples are used."""

    model: ModelName
    params: dict[str, Any] = Field(
        {},
        description="The estimator's. Penalties default to 'auto'.",
        json_schema_extra=params_schema(BATCH),
    )
    data: JobData | None = None
    stream: str | None = Field(None, pattern=r"^[A-Za-z0-9][A-Za-z0-9_.:-]{0,127}$")
    since: int | str | None = Field(None, description="With `stream`: after this `seq` or time.")
    until: int | str | None = Field(None, description="With `stream`: up to this `seq` or time.")
    window: Window = None
    columns: list[str] = Field(
        [], max_length=10_000, description="With `stream`: use only these nodes."
    )
    drop: list[str] = Field(
        [], max_length=10_000, description="With `stream`: leave out these nodes."
    )
    bootstrap: Resamples = None
    stability: Stability = False
    timezone: TimeZone = None

    @model_validator(mode="after")
    def _one_source(self) -> JobRequest:
        if (self.data is None) == (self.stream is None):
            raise ValueError("give either data or stream")
        if self.stream is None and (self.since, self.until) != (None, None):
            raise ValueError("since and until go with stream")
        if self.stream is None and (self.columns or self.drop):
            raise ValueError("columns and drop go with stream; data.columns names the rows' own")
        return self


class _ModelFields(ReadOptions):
    model: ModelName
    params: str = Field("{}", description="The estimator's parameters, as a JSON object.")


_PROMINENT: dict[str, Any] = {
    option.name: (str | None, Field(None, description=option.help))
    for option in options_of(BATCH)
    if option.prominent
}


class JobForm(create_model("OptionFields", __base__=_ModelFields, **_PROMINENT)):  # type: ignore[misc]
    """The fields that go with an uploaded file."""

    window: Window = None
    bootstrap: Resamples = None
    stability: Stability = False
    by: list[str] = Field([], description="Columns whose values group the rows.")
    subject: str | None = Field(None, description="The column that says whose each row is.")
    weight: str | None = Field(None, description="The column that says how much each row counts.")


class JobStatus(BaseModel):
    id: str
    name: str | None = Field(description="The uploaded file's, or the stream's.")
    model: ModelName
    status: Status
    progress: float = Field(ge=0, le=1)
    stage: str
    error: str | None = Field(description="Why the job failed.")
    attempts: int = Field(description="1 once started, and 1 more for each retry after a crash.")
    rows: int
    nodes: int
    graphs: int | None = Field(description="How many the result has.")
    notes: list[str] = Field(description="What was assumed about the data.")
    created: datetime
    started: datetime | None
    finished: datetime | None
    expires: datetime | None = Field(description="When the job and its result are removed.")

    @classmethod
    def of(cls, state: JobState) -> JobStatus:
        fields = {name: getattr(state, name, None) for name in cls.model_fields}
        for name in ("created", "started", "finished", "expires"):
            if (seconds := getattr(state, name)) is not None:
                fields[name] = datetime.fromtimestamp(seconds, UTC)
        attempts = min(state.losses + (state.started is not None), state.limits.attempts)
        return cls.model_validate(fields | {"attempts": attempts})


class JobList(BaseModel):
    jobs: list[JobStatus]
    next: str | None = Field(description="Pass it as `after` for the next page.")


class ResultQuery(Selection):
    format: Format = "json"


class Interpolation(StrictModel):
    """Give either `covariates` or `weights`."""

    covariates: dict[str, Scalar] | None = Field(None, description="The value of each, by name.")
    weights: list[Annotated[float, Field(ge=0)]] | None = Field(
        None,
        min_length=1,
        fail_fast=True,
        description="How closely the new group is tied to each fitted one, in the order of labels.",
        examples=[[0.5, 0.5]],
    )

    @model_validator(mode="after")
    def _one_way(self) -> Interpolation:
        if (self.covariates is None) == (self.weights is None):
            raise ValueError("give either covariates or weights")
        return self


class GroupPair(StrictModel):
    first: Label = Field(description="One of the result's labels.")
    second: Label = Field(description="Another. A weight is this group's minus the first's.")


class ResultNode(BaseModel):
    """A very large selection has only the strength and the expected influence."""

    id: str
    community: int | None = Field(None, description="In this graph, numbered from the largest.")
    strength: float | None = None
    expected_influence: float | None = None
    closeness: float | None = None
    betweenness: float | None = None
    predictability: float | None = None


class ResultEdge(BaseModel):
    source: str
    target: str
    weight: float
    p_value: float | None = Field(None, description="With low and high, if the edges were tested.")
    low: float | None = Field(None, description="The start of the weight's 95% interval.")
    high: float | None = None


class ResultGraph(BaseModel):
    """Node-link JSON, which `networkx.node_link_graph` loads as it is."""

    directed: bool
    multigraph: bool
    graph: dict[str, Any]
    nodes: list[ResultNode]
    edges: list[ResultEdge]


class Timeline(BaseModel):
    """A line on every graph, selected or not."""

    labels: list[Label]
    edges: list[int]
    change: list[float] = Field(description="The norm of each step in the edge weights.")


class JobResult(BaseModel):
    model: ModelName
    nodes: list[str]
    labels: list[Label]
    graphs: list[ResultGraph]
    indices: list[int] = Field(description="The position of each of `graphs` in the whole result.")
    params: dict[str, Any] = Field(description="The penalties, as chosen.")
    converged: bool
    objective: float
    warnings: list[str]
    notes: list[str]
    finding: str | None = Field(None, description="The answer, in one sentence.")
    change_points: list[dict[str, Any]] | None = Field(
        None,
        description="tgl, ltgl, changes: where the graph really changes, each as a comparison.",
    )
    shifts: dict[str, list[dict[str, Any]]] | None = Field(
        None, description="tgl, ltgl: the changes of `scale` and of the `factor`, if tested."
    )
    covariate_edges: list[dict[str, Any]] | None = Field(
        None, description="cvn: the edges that really depend on each covariate."
    )
    lagged_graph: ResultGraph | None = Field(None, description="With lags: the directed graph.")
    lagged_graphs: list[ResultGraph] | None = Field(None, description="Its edges at each lag.")
    subjects: list[Label] | None = Field(None, description="Whose `subject_graphs` are.")
    subject_graphs: list[ResultGraph] | None = None
    between_graph: ResultGraph | None = Field(None, description="That of the subjects' means.")
    criteria: dict[str, float] | None = Field(None, description="The `aic` and the `bic`.")
    candidates: list[dict[str, Any]] | None = Field(None, description="Listed penalties, scored.")
    bootstrap: dict[str, Any] | None = Field(None, description="Its `summary`, `n` and `scheme`.")
    resampled: list[dict[str, Any]] | None = Field(
        None, description="For each graph, the bootstrap's `edges` and `nodes`, with intervals."
    )
    preparation: dict[str, Any] | None = Field(
        None, description="What was done to the series: a `summary`, and each of the `variables`."
    )
    stability: dict[str, Any] | None = Field(
        None, description="How far the centralities survive when cases are dropped."
    )
    provenance: dict[str, Any] | None = Field(
        None, description="The `version`, `source`, `settings`, papers to `cite`, and `methods`."
    )
    communities: list[int] | None = Field(None, description="Each node's, in the mean graph.")
    forecast_covariance: list[list[float]] | None = Field(None, description="Of the next row.")
    timeline: Timeline | None = None
    deviation: dict[str, list[float]] | None = None
    rank: list[int] | None = Field(None, description="latent, ltgl: hidden factors per graph.")
    loadings: list[list[list[float]]] | None = Field(None, description="[graph][node][factor].")
    hamming: list[list[int]] | None = Field(
        None, description="cvn: edges that two graphs differ in."
    )
    weights: list[list[float]] | None = Field(None, description="cvn: the meta-graph.")
    core_graph: ResultGraph | None = Field(None, description="cvn: the edges of every graph.")
    covariates: dict[str, list[Scalar]] | None = Field(None, description="cvn: values per graph.")
    patterns: list[ResultGraph] | None = Field(None, description="ising: the low-rank patterns.")
    singular_values: list[float] | None = Field(None, description="ising: one per pattern.")
    time_courses: list[list[float]] | None = Field(None, description="ising: [graph][pattern].")
    clusters: list[list[int]] | None = Field(None, description="ising: [graph][node].")


class TablePreview(BaseModel):
    columns: list[str] = Field(description="The variables.")
    rows: int
    time_column: str | None
    label_columns: list[str] = Field(description="Candidates for `by`.")
    notes: list[str] = Field(description="What was assumed or left out.")
    warnings: list[str] = Field(description="Those of the notes that put the result in doubt.")
    head: list[list[float | None]] = Field(description="The first rows.")
    head_times: list[str | float | None] | None = Field(description="Their times.")
    head_texts: dict[str, list[str]] = Field(description="Their text, which can group the rows.")
    suggestion: Suggestion


def upload_schema(model: type[BaseModel]) -> dict[str, Any]:
    schema = inline_schema(model)
    for field in schema["properties"].values():
        # A form has no null: the field is left out instead.
        if "anyOf" in field:
            field["anyOf"] = [choice for choice in field["anyOf"] if choice.get("type") != "null"]
        if field.get("default", 0) is None:
            del field["default"]
    file = {"type": "string", "format": "binary", "description": "A table, in any readable format."}
    schema["properties"] = {"file": file, **schema["properties"]}
    schema["required"] = ["file", *schema.get("required", [])]
    return schema
