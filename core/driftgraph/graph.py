"""The weighted, undirected graph that every model returns."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from driftgraph.errors import InputError, ParameterError
from driftgraph.numerics import networks
from driftgraph.parameters import check_number

if TYPE_CHECKING:
    import networkx

EVIDENCE = ("p_value", "low", "high")
Z95 = 1.959963984540054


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

    `p_values` and `standard_errors` are (d, d), or None if the edges were not tested. `bounded`
    says that the weights are correlations, whose intervals are made on Fisher's scale.
    """

    p_values: NDArray[np.float64] | None = None
    standard_errors: NDArray[np.float64] | None = None
    bounded = True

    def __init__(
        self,
        nodes: Iterable[str],
        adjacency: ArrayLike,
        meta: Mapping[str, Any] | None = None,
        *,
        p_values: ArrayLike | None = None,
        standard_errors: ArrayLike | None = None,
        bounded: bool = True,
    ) -> None:
        self.nodes: list[str] = list(nodes)
        self.meta: dict[str, Any] = dict(meta or {})
        weights = np.asarray(adjacency, dtype=float)
        if weights.shape != (len(self.nodes),) * 2:
            raise InputError(f"{len(self.nodes)} nodes do not fit weights of shape {weights.shape}")
        upper = np.triu(weights, 1)
        self.adjacency: NDArray[np.float64] = upper + upper.T
        if p_values is None and standard_errors is None:
            return
        if not np.shape(p_values) == np.shape(standard_errors) == weights.shape:  # type: ignore[arg-type]
            raise InputError("p_values and standard_errors must both have the weights' shape")
        self.p_values = np.asarray(p_values, dtype=float)
        self.standard_errors, self.bounded = np.asarray(standard_errors, dtype=float), bounded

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
        """The inverse of `to_node_link`, in which only edges have evidence; other pairs get NaN."""
        index = {node["id"]: i for i, node in enumerate(data["nodes"])}
        weights = np.zeros((len(index), len(index)))
        evidence = np.full((len(EVIDENCE), *weights.shape), np.nan)
        for edge in data["edges"]:
            i, j = index[edge["source"]], index[edge["target"]]
            weights[i, j] = weights[j, i] = edge["weight"]
            evidence[:, i, j] = evidence[:, j, i] = [edge.get(key, np.nan) for key in EVIDENCE]
        if np.isnan(evidence).all():
            return cls(index, weights, data.get("graph"))
        p_values, low, high = evidence
        errors = (high - low) / (2 * Z95)
        graph = cls(index, weights, data.get("graph"), p_values=p_values, standard_errors=errors)
        graph.intervals = low, high
        return graph

    @cached_property
    def intervals(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """The low and high ends of each edge's 95% interval; NaN where there is no tested edge."""
        weights = np.where(self.adjacency != 0, self.adjacency, np.nan)
        reach = Z95 * (np.nan if self.standard_errors is None else self.standard_errors)
        if not self.bounded:
            return weights - reach, weights + reach
        weights = np.clip(weights, -1 + 1e-12, 1 - 1e-12)
        centre, reach = np.arctanh(weights), reach / (1 - weights**2)
        return np.tanh(centre - reach), np.tanh(centre + reach)

    def evidence(self) -> list[tuple[float | None, ...]]:
        """The p-value and the interval's ends for each of `edges`; None if they were not tested."""
        if self.p_values is None:
            return [(None,) * len(EVIDENCE)] * len(self.edges)
        found = np.nonzero(np.triu(self.adjacency, 1))
        columns = [matrix[found].tolist() for matrix in (self.p_values, *self.intervals)]
        return list(zip(*columns, strict=True))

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
        graph = Graph(self.nodes, kept, self.meta)
        if self.p_values is not None:
            graph.p_values, graph.standard_errors = self.p_values, self.standard_errors
            low, high = np.where(kept != 0, self.intervals, np.nan)
            graph.intervals, graph.bounded = (low, high), self.bounded
        return graph

    def changes_to(self, later: Graph) -> EdgeChanges:
        """The edges that appear and vanish on the way from this graph to `later`."""
        if later.nodes != self.nodes:
            raise InputError("the two graphs must have the same nodes, in the same order")
        before, after = self.adjacency != 0, later.adjacency != 0
        return EdgeChanges(later._edges_where(after & ~before), self._edges_where(before & ~after))

    def to_node_link(self) -> dict[str, Any]:
        """Plain data that `networkx.node_link_graph` loads as it is."""
        edges = [{"source": s, "target": t, "weight": w} for s, t, w in self.edges]
        if self.p_values is not None:
            for edge, evidence in zip(edges, self.evidence(), strict=True):
                edge.update(zip(EVIDENCE, evidence, strict=True))
        return {
            "directed": False,
            "multigraph": False,
            "graph": dict(self.meta),
            "nodes": [{"id": node} for node in self.nodes],
            "edges": edges,
        }

    def to_networkx(self) -> networkx.Graph:
        import networkx

        return networkx.node_link_graph(self.to_node_link())

    def to_frame(
        self, library: Literal["polars", "pandas"] = "polars", *, evidence: bool = False
    ) -> Any:
        """One row per edge: source, target and weight; with `evidence`, p_value, low and high."""
        schema: dict[str, type] = {"source": str, "target": str, "weight": float}
        rows: list[Any] = self.edges
        if evidence:
            schema |= dict.fromkeys(EVIDENCE, float)
            rows = [edge + more for edge, more in zip(rows, self.evidence(), strict=True)]
        return frame_of(rows, schema, library)

    def centralities(self) -> dict[str, NDArray[np.float64]]:
        """The columns of `centrality`."""
        weights = self.adjacency
        found = networks.strengths(weights) | networks.path_centralities(weights)
        partial = self.bounded and self.meta.get("model") not in ("sem", "sbm")
        unknown = np.full(len(weights), np.nan)
        return found | {"predictability": networks.predictability(weights) if partial else unknown}

    def centrality(self, library: Literal["polars", "pandas"] = "polars") -> Any:
        """A row for each node: strength, expected influence, closeness, betweenness and, if the
        weights are partial correlations, predictability. An edge is as long as 1 / |weight|."""
        found = self.centralities()
        rows = zip(self.nodes, *(column.tolist() for column in found.values()), strict=True)
        return frame_of(list(rows), {"node": str} | dict.fromkeys(found, float), library)

    def communities(self, *, signed: bool = True, resolution: float = 1.0) -> list[list[str]]:
        """Groups of nodes that belong together, the largest first.

        Negative edges join nothing, unless `signed=False`, as for reverse-keyed questions.
        A lower `resolution` gives fewer and larger groups.
        """
        weights = self.adjacency if signed else np.abs(self.adjacency)
        found = networks.communities(weights, check_number("resolution", resolution, 0, 1000))
        return [[self.nodes[k] for k in members] for members in found]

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


def frame_of(rows: Sequence[Any], schema: Mapping[str, Any], library: str) -> Any:
    """A Polars or pandas frame with the columns of `schema`, of rows that are tuples or dicts."""
    if library == "pandas":
        import pandas

        floats = {name: float for name, kind in schema.items() if kind is float}
        return pandas.DataFrame(rows, columns=list(schema)).astype(floats)
    if library != "polars":
        raise ParameterError(f"library must be 'polars' or 'pandas', not {library!r}")
    import polars

    return polars.DataFrame(rows, schema=schema, orient="row")
