"""A batch result: a few facts, and arrays from which any graph is rebuilt on demand."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from operator import itemgetter
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from driftgraph import Graph, InputError
from driftgraph.directed import DirectedGraph
from driftgraph.graph import Z95
from driftgraph_app.fitting import archive

Floats = NDArray[np.float64]


def upper_triangle(matrices: ArrayLike) -> Floats:
    """(..., d, d) symmetric matrices as (..., d(d-1)/2) vectors."""
    matrices = np.asarray(matrices, dtype=float)
    rows, columns = np.triu_indices(matrices.shape[-1], 1)
    return np.ascontiguousarray(matrices[..., rows, columns])


@dataclass
class Result:
    """`facts` is plain JSON. Of `arrays`, "edges", "patterns" and "core" are upper triangles.

    "evidence", if the edges were tested, has a p-value, low and high for each non-zero of "edges".
    "bootstrap" stacks the weight, low, high and inclusion of every pair of every graph, and
    "strength" the value, low and high of every node.
    """

    facts: dict[str, Any]
    arrays: archive.Arrays

    def to_bytes(self) -> bytes:
        return archive.pack(self.facts, self.arrays, compress=True)

    @classmethod
    def from_bytes(cls, data: bytes) -> Result:
        return cls(*archive.unpack(data, "result"))

    @property
    def model(self) -> str:
        return str(self.facts["model"])

    @property
    def nodes(self) -> list[str]:
        return self.facts["nodes"]

    @property
    def labels(self) -> list[Any]:
        return self.facts["labels"]

    @property
    def preparation(self) -> str | None:
        """What was done to the series, in one line."""
        return self.facts.get("preparation", {}).get("summary")

    @cached_property
    def pairs(self) -> tuple[NDArray[np.intp], ...]:
        return np.triu_indices(len(self.nodes), 1)

    @cached_property
    def edge_counts(self) -> NDArray[np.intp]:
        return np.count_nonzero(self.arrays["edges"], axis=1)

    @cached_property
    def change(self) -> Floats:
        """How far the edge weights move from each graph to the next, whatever the data's units."""
        return np.linalg.norm(np.diff(self.arrays["edges"], axis=0), axis=1)

    @property
    def deviation(self) -> archive.Arrays:
        named = (name for name in self.arrays if name.startswith("deviation_"))
        return {name.removeprefix("deviation_"): self.arrays[name] for name in named}

    @property
    def lagged_graph(self) -> DirectedGraph:
        if "lagged_graph" not in self.facts:
            raise InputError("there is no lagged graph: fit with the parameter lags=1 or more")
        return DirectedGraph.from_node_link(self.facts["lagged_graph"])

    def clearest_changes(self, count: int) -> list[dict[str, Any]]:
        return sorted(self.facts.get("change_points", []), key=itemgetter("p_value"))[:count]

    def graph_of(self, weights: Floats, **meta: Any) -> Graph:
        adjacency = np.zeros((len(self.nodes),) * 2)
        adjacency[self.pairs] = weights
        return Graph(self.nodes, adjacency, meta)

    def graph_at(self, t: int, weights: Floats | None = None, **meta: Any) -> Graph:
        """Graph `t` with its evidence. `weights` may leave some of its edges out."""
        graph = self.graph_of(self.arrays["edges"][t] if weights is None else weights, **meta)
        if "evidence" in self.arrays:
            stop, (i, j) = self.edge_counts[: t + 1].sum(), self.pairs
            edges = np.flatnonzero(self.arrays["edges"][t])
            found = np.full((3, *graph.adjacency.shape), np.nan)
            found[:, i[edges], j[edges]] = self.arrays["evidence"][stop - len(edges) : stop].T
            graph.p_values, low, high = np.fmax(found, found.mT)
            graph.standard_errors, graph.intervals = (high - low) / (2 * Z95), (low, high)
        return graph

    def interpolate(self, weights: list[float]) -> Graph:
        """The graph of an unobserved group, tied to each observed one by `weights`."""
        from driftgraph.batch import interpolate

        if self.model != "cvn":
            raise InputError(f"only cvn results can be interpolated, and this is {self.model}")
        params = self.facts["params"]
        precision = interpolate(self.arrays["precision"], weights, params["alpha"], params["beta"])
        return Graph.from_precision(self.nodes, precision)
