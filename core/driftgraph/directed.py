"""The directed graph of lagged edges."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from driftgraph.graph import EVIDENCE, Z95, Edge, Graph
from driftgraph.numerics import networks


class DirectedGraph(Graph):
    """A graph whose `adjacency[i, j]` leads from i's past to j. A node's own past is no edge.

    >>> DirectedGraph(["a", "b"], [[0.9, 0], [0.3, 0.9]]).edges
    [Edge(source='b', target='a', weight=0.3)]
    """

    def __init__(
        self,
        nodes: Iterable[str],
        adjacency: ArrayLike,
        meta: Mapping[str, Any] | None = None,
        **evidence: Any,
    ) -> None:
        super().__init__(nodes, adjacency, meta, **evidence)
        self.adjacency = np.array(adjacency, dtype=float)
        np.fill_diagonal(self.adjacency, 0)

    @classmethod
    def from_node_link(cls, data: Mapping[str, Any]) -> DirectedGraph:
        index = {node["id"]: i for i, node in enumerate(data["nodes"])}
        weights = np.zeros((len(index), len(index)))
        evidence = np.full((len(EVIDENCE), *weights.shape), np.nan)
        for edge in data["edges"]:
            i, j = index[edge["source"]], index[edge["target"]]
            weights[i, j] = edge["weight"]
            evidence[:, i, j] = [edge.get(key, np.nan) for key in EVIDENCE]
        graph = cls(index, weights, data.get("graph"))
        if not np.isnan(evidence).all():
            graph.p_values, low, high = evidence
            graph.standard_errors, graph.intervals = (high - low) / (2 * Z95), (low, high)
        return graph

    def evidence(self) -> list[tuple[float | None, ...]]:
        if self.p_values is None:
            return super().evidence()
        found = np.nonzero(self.adjacency)
        columns = [matrix[found].tolist() for matrix in (self.p_values, *self.intervals)]
        return list(zip(*columns, strict=True))

    def _edges_where(self, mask: NDArray[np.bool_]) -> list[Edge]:
        pairs = np.argwhere(mask).tolist()
        return [Edge(self.nodes[i], self.nodes[j], float(self.adjacency[i, j])) for i, j in pairs]

    def threshold(self, min_weight: float) -> DirectedGraph:
        kept = np.where(np.abs(self.adjacency) >= min_weight, self.adjacency, 0.0)
        graph = DirectedGraph(self.nodes, kept, self.meta)
        if self.p_values is not None:
            graph.p_values, graph.standard_errors = self.p_values, self.standard_errors
            low, high = np.where(kept != 0, self.intervals, np.nan)
            graph.intervals, graph.bounded = (low, high), self.bounded
        return graph

    def centralities(self) -> dict[str, NDArray[np.float64]]:
        """Strength and influence are of the edges that leave a node, or with "in_" enter it."""
        entering = {f"in_{k}": v for k, v in networks.strengths(self.adjacency.T).items()}
        paths = networks.path_centralities(self.adjacency, directed=True)
        return networks.strengths(self.adjacency) | entering | paths

    def to_node_link(self) -> dict[str, Any]:
        return super().to_node_link() | {"directed": True}

    def plot(self, **options: Any) -> Any:
        """A Plotly figure of the network, with arrows."""
        from driftgraph.plot.arrows import arrows

        return arrows(self, **options)

    def __repr__(self) -> str:
        return f"DirectedGraph({len(self.nodes)} nodes, {np.count_nonzero(self.adjacency)} edges)"
