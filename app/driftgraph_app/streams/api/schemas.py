"""The shapes of the stream routes' requests and answers."""

import time
from datetime import datetime
from typing import Annotated, Any, Literal, Self

from fastapi import Depends, Path
from pydantic import AfterValidator, BaseModel, ConfigDict, Field, PlainValidator, model_validator

from driftgraph import online
from driftgraph.data.dates import date_of
from driftgraph.data.durations import parse_duration, read_duration
from driftgraph.options import ALERT_KINDS, ONLINE
from driftgraph_app.http.bodies import StrictModel
from driftgraph_app.http.params import params_schema
from driftgraph_app.streams.api.parsing import MAX_TIME_LENGTH
from driftgraph_app.streams.runtime.definitions import MAX_NAME_LENGTH, check_id
from driftgraph_app.streams.runtime.timeline import MAX_SEQ, Place, parse_place
from driftgraph_app.streams.storage.keys import ID_PATTERN
from driftgraph_app.times import as_text

Count = Annotated[int, Field(ge=0, le=MAX_SEQ)]
SeqOrTime = Annotated[Place, PlainValidator(parse_place, json_schema_input_type=Count | datetime)]
SampleTime = Annotated[str, Field(max_length=MAX_TIME_LENGTH)] | int | float | None
NodeName = Annotated[str, Field(min_length=1, max_length=MAX_NAME_LENGTH)]
Values = list[float | None] | dict[str, float | None]
DocumentedId = Annotated[str, Path(json_schema_extra={"pattern": ID_PATTERN}, examples=["plant"])]


async def _checked_id(id: DocumentedId) -> str:
    return check_id(id)


StreamId = Annotated[str, Depends(_checked_id)]


def _label_name(name: str) -> str:
    if name in _OWN_LABELS or name.startswith("__"):
        raise ValueError(f"a label cannot start with __, or be one of {', '.join(_OWN_LABELS)}")
    return name


def _duration(given: object) -> str:
    return str(parse_duration(str(given), "expect_every"))


# Those that every alert has in Alertmanager.
_OWN_LABELS = ("alertname", "stream", "kind", "node", "id", "severity", "incident")
LabelName = Annotated[
    str, Field(pattern=r"^[A-Za-z_][A-Za-z0-9_]*$", max_length=64), AfterValidator(_label_name)
]
LabelValue = Annotated[str, Field(max_length=256)]
Every = Annotated[str, PlainValidator(_duration, json_schema_input_type=str | float)]


class NewStream(StrictModel):
    model: str | None = Field(None, json_schema_extra={"enum": [*online.MODELS, None]})
    nodes: list[NodeName] | None = Field(None, description="Or else those of the first sample.")
    params: dict[str, Any] | None = Field(
        None, description="The estimator's parameters.", json_schema_extra=params_schema(ONLINE)
    )


class StreamPatch(StrictModel):
    params: dict[str, Any] = Field({}, json_schema_extra=params_schema(ONLINE))
    remove_nodes: list[NodeName] = Field([], fail_fast=True)
    labels: dict[LabelName, LabelValue | None] | None = Field(
        None, max_length=100, description="Added to those that it has. Null removes."
    )
    expect_every: Every | None = Field(None, description="The time between rows, such as 15s.")

    @model_validator(mode="after")
    def _not_empty(self) -> Self:
        if not self.model_fields_set:
            raise ValueError("give params, remove_nodes, labels or expect_every")
        return self


class Sample(StrictModel):
    values: Values = Field(description="By position or by name; null or absent is missing.")
    time: SampleTime = None


class SampleList(StrictModel):
    samples: list[Sample] = Field(min_length=1)
    names: list[NodeName] = Field([], description="Whose the values are, if all come as lists.")


class Accepted(BaseModel):
    seq: int = Field(description="The stream's samples, up to this request's last.")
    accepted: int
    skipped: int = Field(0, description="Rows that the stream had already.")
    edges: int
    deviation: float
    surprise: float
    notes: list[str] = Field([], description="What was assumed in reading a table.")


class AlertStatus(BaseModel):
    armed: bool
    reason: str | None = Field(description="Why not, if they are not.")
    kinds: list[str] = Field(description="Those that are armed.")
    unwatched: dict[str, str] = Field(description="Up to 100 nodes that are not watched, and why.")
    summary: str


KeyName = Annotated[str | None, Field(max_length=64, description="The key's name, if it has one.")]


class Edit(BaseModel):
    at: str = Field(max_length=64)
    seq: Count
    by: KeyName
    changed: list[Annotated[str, Field(max_length=64)]] = Field(max_length=100)


class StreamInfo(BaseModel):
    id: str
    model: str
    nodes: list[str]
    params: dict[str, Any]
    seq: int
    first_seq: int = Field(description="The earliest `at` of the graph.")
    created: str
    alert_status: AlertStatus | None
    baseline_pinned: bool
    labels: dict[str, str]
    expect_every: str | None
    edits: list[Edit] = Field(description="The last 20 changes of settings, oldest first.")
    last_row_at: str | None = Field(description="When its last row came, by the service's clock.")
    silent: bool = Field(description="Whether the rows that it expects have stopped.")


class DamagedStream(BaseModel):
    id: str
    error: str


class StreamList(BaseModel):
    streams: list[StreamInfo | DamagedStream]
    next: str | None = Field(description="Pass it as `after` for the next page.")


class Node(BaseModel):
    id: str


class Edge(BaseModel):
    source: str
    target: str
    weight: float
    p_value: float | None = Field(None, description="With low and high, if edges are tested.")
    low: float | None = Field(None, description="The ends of the weight's 95% interval.")
    high: float | None = None


class StreamGraph(BaseModel):
    """Node-link JSON, as `networkx.node_link_graph` loads it."""

    seq: int
    time: SampleTime
    directed: bool = Field(description="True for the lagged graph.")
    multigraph: Literal[False]
    graph: dict[str, Any]
    nodes: list[Node]
    edges: list[Edge]


class Forecast(BaseModel):
    seq: int
    nodes: list[str]
    covariance: list[list[float | None]]


class State(Forecast):
    matrix: list[list[float | None]]


class Preparation(BaseModel):
    seq: int
    params: dict[str, Any] = Field(description='In force, with every "auto" resolved.')
    summary: str
    cautions: list[str]
    variables: dict[str, dict[str, Any]]


class HistoryPoint(BaseModel):
    seq: int
    time: SampleTime
    deviation: float
    surprise: float
    edges: int


class History(BaseModel):
    seq: int
    first_seq: int
    history: list[HistoryPoint]


class Digests(BaseModel):
    """What `driftgraph send` compares a file with."""

    seq: int
    digests: list[int] = Field(description="Of the last samples' names and values, in 64 bits.")
    seconds: list[float | None] = Field(description="Their times; a date as seconds since 1970.")
    bookmarks: list[str]


class EdgePoint(BaseModel):
    seq: int
    time: SampleTime
    weight: float


class EdgeHistory(BaseModel):
    history: list[EdgePoint]


class Change(BaseModel):
    """An alert, raised at sample `seq`. Those of the last release end with `nodes`."""

    model_config = ConfigDict(extra="allow")

    seq: Count
    time: SampleTime
    score: float
    edges: list[Any] = Field(description="The edges most responsible, strongest first.")
    nodes: list[Any] = Field(description="The nodes most responsible, strongest first.")
    kind: str = Field("edge", json_schema_extra={"enum": list(ALERT_KINDS)})
    since: Count | None = Field(None, description="The estimated first sample of the change.")
    since_time: SampleTime = None
    summary: str = ""
    before: list[float] = Field([], description="The weights of `edges` before the change.")
    after: list[float] = []
    incident: int | None = Field(None, description="The id of its incident.")


class Changes(BaseModel):
    changes: list[Change]


class IncidentAlert(Change):
    summary: str
    since: Count | None
    severity: str = Field(description="The incident's, as of this alert.")
    involved: list[str] = Field(description="The incident's nodes, as of this alert.")


class Cause(BaseModel):
    """The variables that share a label, led by the one with the most evidence."""

    node: str
    share: float = Field(description="Of the evidence.")
    expected: float
    seen: float | None = Field(description="Null if it fell silent.")
    followers: list[str] = Field(description="Those that share its label, or that it accounts for.")
    follows: str | None = Field(description="The cause that accounts for this one.")
    onset: int | None = Field(description="The row of `during` at which it moved, from 0.")
    rate: bool = Field(description="Whether the values are a counter's steps.")
    clear: bool = Field(description="Whether the normal period has hardly any such move.")
    stuck: bool = Field(description="Whether it has stopped changing.")


class CauseRows(BaseModel):
    node: str
    before: list[float | None] = Field(description="The end of that period.")
    during: list[float | None]


class Periods(BaseModel):
    """Each one's first and last `seq`."""

    before: tuple[Count, Count]
    during: tuple[Count, Count]


class Evidence(BaseModel):
    times: list[SampleTime] = Field(max_length=641, description="Of `before`, then of `during`.")
    series: list[CauseRows] = Field(max_length=3, description="Of the leading causes.")


class Incident(BaseModel):
    """The time for which something is wrong."""

    id: Count
    opened: Count = Field(description="The sample of its first alert.")
    opened_time: SampleTime
    closed: Count | None = Field(description="Null while it lasts.")
    closed_time: SampleTime
    outcome: Literal["recovered", "accepted"] | None
    interrupted: bool = Field(description="Whether a change of settings or nodes closed it.")
    severity: Literal["warning", "critical"]
    nodes: list[str] = Field(description="Most to blame first.")
    summary: str
    changes: list[IncidentAlert] = Field(min_length=1, description="Its first and newest alerts.")
    causes: list[Cause] = Field([], description="The five likeliest, revised while it is open.")
    diagnosis: str | None = Field(None, description="The causes in a few sentences.")
    periods: Periods | None = Field(None, description="The samples that they were ranked on.")


class ReviewPatch(StrictModel):
    """What is left out stays as it is."""

    acknowledged: bool = False
    verdict: Literal["real", "noise"] | None = None
    note: Annotated[str | None, Field(max_length=4000), AfterValidator(lambda x: x or "")] = ""


class Reviewed(BaseModel):
    """When a review last changed, and the stream's place then."""

    at: str = Field(max_length=64)
    seq: Count
    revision: Count
    by: KeyName = None
    verdict_by: KeyName = None


class Review(ReviewPatch):
    reviewed: Reviewed | None


def _edge_of_event(given: str | float) -> str | int:
    """A seq, or a time in UTC."""
    place = parse_place(given)
    date = place.timestamp() if isinstance(place, datetime) else date_of(place)
    if date is not None and not 0 < date < 1e11:
        raise ValueError("an event's times must be from 1970 to the year 5000")
    return place if date is None and isinstance(place, int) else as_text(date or 0)


class NewEvent(StrictModel):
    kind: Literal["deploy", "maintenance", "note"]
    start: str | int | float | None = Field(None, description="A time or a seq. Now by default.")
    end: str | int | float | None = Field(None, description="Likewise, or a length such as 30min.")
    nodes: list[NodeName] = Field([], max_length=100, description="Or patterns. All by default.")
    text: str = Field("", max_length=1000)

    @model_validator(mode="after")
    def _placed(self) -> Self:
        start = self.start = _edge_of_event(time.time() if self.start is None else self.start)
        if self.end is None:
            if self.kind == "maintenance":
                raise ValueError(
                    "maintenance needs an end, so that alerts cannot stay off for good"
                )
            return self
        date, text = date_of(start), str(self.end)
        length = read_duration(text) if date and not text.replace(".", "").isdecimal() else None
        end = self.end = _edge_of_event(date + length.seconds if date and length else self.end)
        if type(start) is not type(end):
            raise ValueError("start and end must both be times, or both be seqs")
        if float(date_of(end) or end) <= float(date or start):
            raise ValueError(f"its end, {end}, must come after its start, {start}")
        return self


class Event(NewEvent):
    id: Count
    created: str = Field(max_length=64)
    seq: Count = Field(description="The stream's, when it was posted.")


class ReviewedIncident(Incident, Review):
    events: list[Event] = Field(description="The deploy it follows; the maintenance it opened in.")


class IncidentGraph(BaseModel):
    seq: Count
    time: SampleTime
    edge_count: Count
    edges: list[Edge] = Field(description="Up to 200: those at its nodes, then the strongest.")


class IncidentWithGraphs(Incident):
    graphs: list[IncidentGraph] = Field(description="Before it began, and at its first alert.")
    evidence: Evidence | None = None


class OpenedIncident(IncidentWithGraphs, ReviewedIncident):
    pass


class Incidents(BaseModel):
    incidents: list[ReviewedIncident]


class StreamIncident(ReviewedIncident):
    stream: str
    labels: dict[str, str] = Field(description="The stream's.")


class IncidentPage(BaseModel):
    incidents: list[StreamIncident]
    next: str | None = Field(description="Pass it as `after` for the next page.")
    damaged: list[str] = Field(description="Streams whose incidents cannot be read.")
