"""An alert."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from driftgraph.graph import Edge

MAX_CHANGES = 100
MAX_EDGES = 10
MAX_NODES = 5


@dataclass(frozen=True)
class Change:
    """An alert. `edges` and `nodes` are the most responsible, in falling order.

    `seq` counts the samples seen by then, and `score` is in standard deviations above the stream's
    usual level. An edge's weight here estimates how far its partial correlation has moved.
    """

    seq: int
    score: float
    edges: list[Edge]
    nodes: list[str]

    def to_dict(self) -> dict[str, Any]:
        edges = [edge._asdict() for edge in self.edges]
        return {"seq": self.seq, "score": self.score, "edges": edges, "nodes": list(self.nodes)}
