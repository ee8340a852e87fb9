"""The service's answers, as types."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from datetime import date
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np
from numpy.typing import NDArray

from driftgraph import Edge, Graph
from driftgraph.directed import DirectedGraph
from driftgraph.graph import EVIDENCE, frame_of
from driftgraph_app.times import Time

if TYPE_CHECKING:
    from driftgraph.causes import Cause

# A sample's `seq`, or a date and time, which is in UTC unless it says otherwise.
Place = int | str | date | np.datetime64


@dataclass(frozen=True)
class _Answer:
    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> Self:
        """Fields that this release does not know are ignored, so a newer service still works."""
        return cls(**{f.name: data[f.name] for f in fields(cls) if f.name in data})


@dataclass(frozen=True)
class StreamInfo(_Answer):
    """In a list of streams, a damaged one has only its `id` and an `error`."""

    id: str
    model: str = ""
    nodes: list[str] = field(default_factory=list)
    params: dict[str, Any] = field(default_factory=dict)
    seq: int = 0
    first_seq: int = 0
    created: str = ""
    error: str | None = None
    alert_status: dict[str, Any] | None = None
    labels: dict[str, str] = field(default_factory=dict)
    expect_every: str | None = None
    last_row_at: str | None = None
    silent: bool = False
    baseline_pinned: bool = False
    edits: list[dict[str, Any]] = field(default_factory=list)


@dataclass(frozen=True)
class Receipt(_Answer):
    """Samples are stored and applied. The figures are those after the last one."""

    seq: int
    accepted: int
    edges: int
    deviation: float
    surprise: float
    skipped: int = 0


@dataclass(frozen=True)
class Reading(_Answer):
    seq: int
    time: Time
    deviation: float
    surprise: float
    edges: int


@dataclass(frozen=True)
class State:
    seq: int
    covariance: NDArray[np.float64]
    matrix: NDArray[np.float64]


@dataclass(frozen=True)
class Samples:
    """A row of `values` for each sample from `first_seq` on."""

    nodes: list[str]
    values: NDArray[np.float64]
    times: list[Time] | None
    first_seq: int

    @classmethod
    def joined(cls, pages: list[dict[str, Any]]) -> Self:
        nodes = list(dict.fromkeys(node for page in pages for node in page["nodes"]))
        blocks = [np.full((len(page["values"]), len(nodes)), np.nan) for page in pages]
        for block, page in zip(blocks, pages, strict=True):
            if len(block):
                block[:, list(map(nodes.index, page["nodes"]))] = page["values"]
        times = [t for page in pages for t in page["times"] or [None] * len(page["values"])]
        timed = any(page["times"] for page in pages)
        return cls(nodes, np.vstack(blocks), times if timed else None, pages[0]["first_seq"])


@dataclass(frozen=True)
class Alert(_Answer):
    """A detected change. Each edge's weight says how far that edge moved."""

    seq: int
    score: float
    edges: list[Edge]
    nodes: list[str]
    time: Time = None
    kind: str = "edge"
    since: int | None = None
    summary: str = ""
    before: list[float] = field(default_factory=list)
    after: list[float] = field(default_factory=list)
    incident: int | None = None
    since_time: Time = None

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> Self:
        edges = [Edge(edge["source"], edge["target"], edge["weight"]) for edge in data["edges"]]
        return super().from_json({**data, "edges": edges})


@dataclass(frozen=True)
class Event(_Answer):
    """`start` and `end` are times in UTC, or seqs."""

    id: int
    kind: Literal["deploy", "maintenance", "note"]
    start: str | int
    end: str | int | None
    nodes: list[str]
    text: str


@dataclass(frozen=True)
class Incident(_Answer):
    """The time for which something is wrong. `closed` and `outcome` are None while it lasts.

    Only `Client.incident` gives `graphs` and `evidence`. A subscription's `event` is "opened",
    "extended", "closed" or "reviewed".
    """

    stream: str
    id: int
    opened: int
    closed: int | None
    outcome: Literal["recovered", "accepted"] | None
    changes: list[Alert]
    nodes: list[str]
    severity: Literal["warning", "critical"]
    summary: str
    opened_time: Time = None
    closed_time: Time = None
    interrupted: bool = False
    graphs: list[dict[str, Any]] = field(default_factory=list)
    event: str | None = None
    causes: list["Cause"] = field(default_factory=list)
    diagnosis: str | None = None
    periods: dict[str, list[int]] | None = None
    evidence: dict[str, Any] | None = None
    acknowledged: bool = False
    verdict: Literal["real", "noise"] | None = None
    note: str = ""
    reviewed: dict[str, Any] | None = None
    events: list[Event] = field(default_factory=list)

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> Self:
        from driftgraph.causes import Explanation

        causes = Explanation.from_dict({"causes": data.get("causes", ()), "series": ()}).causes
        changes = list(map(Alert.from_json, data["changes"]))
        events = list(map(Event.from_json, data.get("events", ())))
        return super().from_json({**data, "changes": changes, "events": events, "causes": causes})


@dataclass(frozen=True)
class Update(_Answer):
    """The whole graph at `seq`."""

    seq: int
    graph: Graph
    time: Time = None
    deviation: float = 0.0
    surprise: float = 0.0


@dataclass(frozen=True)
class Job(_Answer):
    id: str
    model: str
    status: Literal["queued", "running", "succeeded", "failed", "cancelled"]
    progress: float
    stage: str = ""
    error: str | None = None
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class JobResult(_Answer):
    """`extras` holds the rest of the result as plain JSON, such as cvn's `hamming`."""

    labels: list[Any]
    graphs: list[Graph]
    params: dict[str, Any]
    converged: bool
    objective: float
    warnings: list[str]
    extras: dict[str, Any]

    @property
    def subject_graphs(self) -> list[Graph]:
        """With subjects, each one's graph, whose `meta` has its label."""
        return list(map(Graph.from_node_link, self.extras.get("subject_graphs", ())))

    @property
    def between_graph(self) -> Graph | None:
        found = self.extras.get("between_graph")
        return Graph.from_node_link(found) if found else None

    @property
    def lagged_graphs(self) -> list[DirectedGraph]:
        return list(map(DirectedGraph.from_node_link, self.extras.get("lagged_graphs", ())))

    @property
    def finding(self) -> str | None:
        """The answer in words."""
        return self.extras.get("finding")

    def to_frame(self, library: Literal["polars", "pandas"] = "polars") -> Any:
        """A row for each edge of each graph, with its label, p-value and 95% interval."""
        labels = [", ".join(map(str, x)) if isinstance(x, list) else x for x in self.labels]
        rows = [
            (label, *edge, *evidence)
            for label, graph in zip(labels, self.graphs, strict=True)
            for edge, evidence in zip(graph.edges, graph.evidence(), strict=True)
        ]
        kind = float if any(isinstance(x, float) for x in labels) else type(labels[0])
        schema = {"label": kind, "source": str, "target": str}
        return frame_of(rows, schema | dict.fromkeys(("weight", *EVIDENCE), float), library)

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> Self:
        known = {f.name for f in fields(cls)}
        extras = {name: value for name, value in data.items() if name not in known}
        graphs = [Graph.from_node_link(graph) for graph in data["graphs"]]
        return super().from_json({**data, "graphs": graphs, "extras": extras})
