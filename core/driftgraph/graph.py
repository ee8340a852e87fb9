"""The weighted, undirected graph that every model returns."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from driftgraph.errors import InputError, ParameterError

if TYPE_CHECKING:
    import networkx


class Edge(NamedTuple):
    source: str
    target: str
    weight: float


class EdgeChanges(NamedTuple):
    """Edges that only the later graph has, and edges that only the earlier one has."""

    appeared: list[Edge]
    vanished: list[Edge]


class Graph:
    """Named nodes and a symmetric matrix of edge weights, zero where there is no edge.

    >>> Graph(["a", "b", "c"], [[0, 0.5, 0], [0.5, 0, 0], [0, 0, 0]]).edges
    [Edge(source='a', target='b', weight=0.5)]
    """

    def __init__(
        self, nodes: Iterable[str], adjacency: ArrayLike, meta: Mapping[str, Any] | None = None
    ) -> None:
        self.nodes: list[str] = list(nodes)
        self.meta: dict[str, Any] = dict(meta or {})
        weights = np.asarray(adjacency, dtype=float)
        if weights.shape != (len(self.nodes),) * 2:
            raise InputError(f"{len(self.nodes)} nodes do not fit weights of shape {weights.shape}")
        upper = np.triu(weights, 1)
        self.adjacency: NDArray[np.float64] = upper + upper.T

    @classmethod
    def from_precision(
        cls, nodes: Iterable[str], precision: ArrayLike, meta: Mapping[str, Any] | None = None
    ) -> Graph:
        """The graph whose weights are the partial correlations of a precision matrix."""
        matrix = np.asarray(precision, dtype=float)
        root = np.sqrt(np.diagonal(matrix))
        return cls(nodes, -matrix / root[:, None] / root, meta)

    @classmethod
    def from_node_link(cls, data: Mapping[str, Any]) -> Graph:
        """The inverse of `to_node_link`."""
        index = {node["id"]: i for i, node in enumerate(data["nodes"])}
        weights = np.zeros((len(index), len(index)))
        for edge in data["edges"]:
            i, j = index[edge["source"]], index[edge["target"]]
            weights[i, j] = weights[j, i] = edge["weight"]
        return cls(index, weights, data.get("graph"))

    @cached_property
    def edges(self) -> list[Edge]:
        return self._edges_where(self.adjacency != 0)

    def _edges_where(self, mask: NDArray[np.bool_]) -> list[Edge]:
        rows, cols = np.nonzero(np.triu(mask, 1))
        found = zip(rows.tolist(), cols.tolist(), self.adjacency[rows, cols].tolist(), strict=True)
        return [Edge(self.nodes[i], self.nodes[j], weight) for i, j, weight in found]

    def threshold(self, min_weight: float) -> Graph:
        """The graph without the edges whose absolute weight is under `min_weight`."""
        kept = np.where(np.abs(self.adjacency) >= min_weight, self.adjacency, 0.0)
        return Graph(self.nodes, kept, self.meta)

    def changes_to(self, later: Graph) -> EdgeChanges:
        """The edges that appear and vanish on the way from this graph to `later`."""
        if later.nodes != self.nodes:
            raise InputError("the two graphs must have the same nodes, in the same order")
        before, after = self.adjacency != 0, later.adjacency != 0
        return EdgeChanges(later._edges_where(after & ~before), self._edges_where(before & ~after))

    def to_node_link(self) -> dict[str, Any]:
        """Plain data that `networkx.node_link_graph` loads as it is."""
        return {
            "directed": False,
            "multigraph": False,
            "graph": dict(self.meta),
            "nodes": [{"id": node} for node in self.nodes],
            "edges": [{"source": s, "target": t, "weight": w} for s, t, w in self.edges],
        }

    def to_networkx(self) -> networkx.Graph:
        import networkx

        return networkx.node_link_graph(self.to_node_link())

    def to_frame(self, library: Literal["polars", "pandas"] = "polars") -> Any:
        """One row per edge, with the columns source, target and weight."""
        if library == "pandas":
            import pandas

            return pandas.DataFrame(self.edges, columns=list(Edge._fields))
        if library != "polars":
            raise ParameterError(f"library must be 'polars' or 'pandas', not {library!r}")
        import polars

        schema = {"source": str, "target": str, "weight": float}
        return polars.DataFrame(self.edges, schema=schema, orient="row")

    def plot(self, **options: Any) -> Any:
        """A Plotly figure of the network."""
        from driftgraph.plot import network

        return network(self, **options)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Graph):
            return NotImplemented
        return self.nodes == other.nodes and np.array_equal(self.adjacency, other.adjacency)

    def __repr__(self) -> str:
        return f"Graph({len(self.nodes)} nodes, {np.count_nonzero(self.adjacency) // 2} edges)"
