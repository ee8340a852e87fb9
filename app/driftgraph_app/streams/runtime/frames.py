"""A stream's graph at one moment, and the WebSocket messages that lead from one to the next."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import orjson
from numpy.typing import NDArray

from driftgraph import Graph
from driftgraph.graph import EVIDENCE
from driftgraph_app.streams.runtime.replicas.replica import Replica
from driftgraph_app.streams.storage.records import Definition, Matrix, Reading


@dataclass(frozen=True, eq=False, slots=True)
class Frame:
    """`weights` are the upper triangle, row by row. `evidence` has a row for each edge."""

    stream: Definition
    last: Reading
    weights: Matrix
    change_count: int
    evidence: Matrix | None = None
    open_incidents: frozenset[int] = frozenset()
    revision: int = 0

    @classmethod
    def of(cls, replica: Replica) -> Frame:
        weights = np.array(replica.model.weights())
        evidence, still_open = replica.model.edge_evidence(), replica.open_incidents()
        count, revision = replica.change_count, replica.position.revision
        return cls(replica.stream, replica.last, weights, count, evidence, still_open, revision)

    def node_link(self, min_weight: float = 0.0) -> dict[str, Any]:
        """What `Graph.to_node_link` gives, without the (d, d) matrices of evidence."""
        empty = Graph([], np.empty((0, 0)), self.stream.graph_attributes()).to_node_link()
        strong = (self.weights != 0) & (np.abs(self.weights) >= min_weight)
        nodes = [{"id": node} for node in self.stream.nodes]
        return empty | {"nodes": nodes, "edges": _set_edges(self, strong)}

    def graph(self, min_weight: float = 0.0) -> Graph:
        return Graph.from_node_link(self.node_link(min_weight))

    def shows_same_as(self, other: Frame) -> bool:
        same_place = (self.stream.epoch, self.last) == (other.stream.epoch, other.last)
        same = (
            self.stream.nodes == other.stream.nodes and self.open_incidents == other.open_incidents
        )
        return same_place and same and np.array_equal(self.weights, other.weights)

    def continues(self, earlier: Frame) -> bool:
        """False for a stream that just got its nodes, and after a Redis that lost writes."""
        return self.stream.epoch == earlier.stream.epoch and self.last.seq >= earlier.last.seq


def encode(kind: str, fields: dict[str, Any]) -> str:
    return orjson.dumps({"type": kind} | fields).decode()


def snapshot_message(frame: Frame) -> str:
    stream = {"epoch": frame.stream.epoch, "open_incidents": sorted(frame.open_incidents)}
    return encode("snapshot", frame.last._asdict() | stream | {"graph": frame.node_link()})


def update_message(earlier: Frame, frame: Frame) -> str:
    differs, present = frame.weights != earlier.weights, frame.weights != 0
    edges = {
        "set": _set_edges(frame, differs & present),
        "removed": _edges(frame, differs & ~present),
    }
    return encode("update", frame.last._asdict() | edges)


def _set_edges(frame: Frame, chosen: NDArray[np.bool_]) -> list[dict[str, Any]]:
    edges = _edges(frame, chosen)
    if frame.evidence is not None:
        for edge, row in zip(
            edges, frame.evidence[chosen[frame.weights != 0]].tolist(), strict=True
        ):
            edge.update(zip(EVIDENCE, row, strict=True))
    return edges


def _edges(frame: Frame, chosen: NDArray[np.bool_]) -> list[dict[str, Any]]:
    nodes = frame.stream.nodes
    columns = (part[chosen].tolist() for part in (*_pairs(len(nodes)), frame.weights))
    return [
        {"source": nodes[i], "target": nodes[j], "weight": weight}
        for i, j, weight in zip(*columns, strict=True)
    ]


@lru_cache(16)
def _pairs(d: int) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    return np.triu_indices(d, 1)
