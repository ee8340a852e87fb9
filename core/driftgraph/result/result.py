"""A batch result: a few facts, and arrays from which any graph is rebuilt on demand."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from operator import itemgetter
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from driftgraph.data.labels import plain_label
from driftgraph.directed import DirectedGraph
from driftgraph.errors import InputError
from driftgraph.graph import EVIDENCE, Z95, Graph
from driftgraph.numerics.networks import shown_communities
from driftgraph.parameters import brief
from driftgraph.result import archive
from driftgraph.result.provenance import provenance_of
from driftgraph.traits import TRAITS, Traits

# The tests need SciPy, which is slow to load, so they are imported where they are used.
if TYPE_CHECKING:
    from driftgraph.evidence.change_points import ChangePoints
    from driftgraph.evidence.comparison import Comparison
    from driftgraph.evidence.covariates import CovariateEdges

Floats = NDArray[np.float64]


def upper_triangle(matrices: ArrayLike) -> Floats:
    """(..., d, d) symmetric matrices as (..., d(d-1)/2) vectors."""
    matrices = np.asarray(matrices, dtype=float)
    rows, columns = np.triu_indices(matrices.shape[-1], 1)
    return np.ascontiguousarray(matrices[..., rows, columns])


def evidence_of(graphs: Iterable[Graph]) -> Floats:
    """The "evidence" of a `Result` with these tested graphs."""
    return np.concatenate(
        [np.array(g.evidence(), float).reshape(-1, len(EVIDENCE)) for g in graphs]
    )


@dataclass(eq=False, repr=False)
class Result:
    """`facts` is plain JSON. Of `arrays`, "edges", "subject_edges", "patterns" and "core" are
    upper triangles.

    "evidence", if the edges were tested, has a p-value, low and high for each non-zero of "edges".
    "bootstrap" stacks the weight, low, high and inclusion of every pair of every graph, and
    "strength" the value, low and high of every node. "own" stacks the Fisher's z, variance and
    freedom of every pair in each group alone. Only an estimator reads those named "model_…".
    """

    facts: dict[str, Any]
    arrays: archive.Arrays

    def to_bytes(self) -> bytes:
        return archive.pack(self.facts, self.arrays, compress=True)

    @classmethod
    def from_bytes(cls, data: bytes) -> Result:
        return cls(*archive.unpack(data, "result"))

    def __reduce__(self) -> tuple[Any, ...]:
        return read_result, (self.to_bytes(),)

    def __repr__(self) -> str:
        return f"Result({self.model}: {self.finding})"

    def published(self, labels: Sequence[Any] | None = None) -> Result:
        """Without what only an estimator reads, and under other `labels` if any are given."""
        arrays = {name: x for name, x in self.arrays.items() if not name.startswith("model_")}
        facts = self.facts | ({} if labels is None else {"labels": list(labels)})
        if "change_points" in facts and self.traits.graph_per == "time":
            facts |= self.change_points.relabelled(facts["labels"]).facts()
        return Result(facts, arrays)

    @property
    def traits(self) -> Traits:
        return TRAITS[self.model]

    @property
    def finding(self) -> str | None:
        """The answer in words, if the release that made it gave one."""
        return self.facts.get("finding")

    def provenance(self, source: Any = None, settings: Any = None) -> dict[str, Any]:
        """The `version`, `source` and `settings`, the papers to `cite`, and the `methods`."""
        tested = "evidence" in self.arrays
        return self.facts.get("provenance") or provenance_of(self.facts, tested, source, settings)

    @cached_property
    def graphs(self) -> list[Graph]:
        if self.traits.graph_per == "table":
            return [self.graph_at(0)]
        return [self.graph_at(t, label=label) for t, label in enumerate(self.labels)]

    @property
    def change_points(self) -> ChangePoints:
        from driftgraph.evidence.change_points import ChangePoints
        from driftgraph.evidence.comparison import Comparison

        found = self._found("change_points")
        indices, evidence = [each["index"] for each in found], map(Comparison.from_dict, found)
        return ChangePoints(self.labels, indices, list(evidence), self.facts.get("shifts"))

    @property
    def covariate_edges(self) -> CovariateEdges:
        from driftgraph.evidence.covariates import CovariateEdges

        found = {each["covariate"]: each for each in self._found("covariate_edges")}
        p_values, edges = ({k: x[key] for k, x in found.items()} for key in ("p_value", "edges"))
        return CovariateEdges(self.nodes, p_values, edges)

    def _found(self, name: str) -> Any:
        if name not in self.facts:
            raise InputError(f"this {self.model} result has no {name}")
        return self.facts[name]

    def compare(self, first: Any, second: Any) -> Comparison:
        """The edges that really differ between the graphs of two groups, given by their labels."""
        from driftgraph.evidence.contrasts import Estimate
        from driftgraph.evidence.grouped import shown_difference
        from driftgraph.evidence.pairs import square

        if "own" not in self.arrays:
            raise InputError(
                "only a cvn result that holds each group's own estimates can compare two groups: "
                "fit cvn to the rows, or use compare on them"
            )
        places = [self._place(label) for label in (first, second)]
        if places[0] == places[1]:
            raise InputError(f"give two different groups, not {brief(first)} twice")
        a, b = (Estimate(*square(self.arrays["own"][:, t], len(self.nodes))) for t in places)
        for side in (a, b):
            np.fill_diagonal(side.variance, np.inf)
            np.fill_diagonal(side.freedom, 1)
        change, graphs = b.minus(a), (self.graph_at(t, label=self.labels[t]) for t in places)
        fdr = self.facts["params"].get("fdr", 0.05)
        return shown_difference(next(graphs), next(graphs), change, change.p_values, fdr)

    def _place(self, label: Any) -> int:
        if (plain := plain_label(label)) not in self.labels:
            raise InputError(f"no group has the label {brief(plain)}: {brief(self.labels)} do")
        return self.labels.index(plain)

    def plot(
        self, kind: str | None = None, *, at: int | None = None, title: str | None = None
    ) -> Any:
        """A Plotly figure: the "network" or "heatmap" of graph number `at`, or another kind."""
        from driftgraph.result.figures import Figures

        return Figures(self).plot(kind, at, title)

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
    def communities(self) -> list[int]:
        """Each node's in the mean of the graphs, by which figures colour it; none if too dense."""
        return shown_communities(self.graph_of(self.arrays["edges"].mean(axis=0)).adjacency)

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
        graph = DirectedGraph.from_node_link(self.facts["lagged_graph"])
        if "model_lagged" in self.arrays:
            graph.p_values, graph.standard_errors = self.arrays["model_lagged"]
        return graph

    @property
    def lagged_graphs(self) -> list[DirectedGraph]:
        return list(map(DirectedGraph.from_node_link, self._found("lagged_graphs")))

    @property
    def subject_graphs(self) -> list[Graph]:
        each = zip(self._found("subjects"), self.arrays["subject_edges"], strict=True)
        return [self.graph_of(weights, label=label) for label, weights in each]

    @property
    def between_graph(self) -> Graph:
        return Graph.from_node_link(self._found("between_graph"))

    def clearest_changes(self, count: int) -> list[dict[str, Any]]:
        return sorted(self.facts.get("change_points", []), key=itemgetter("p_value"))[:count]

    def graph_of(self, weights: Floats, **meta: Any) -> Graph:
        adjacency = np.zeros((len(self.nodes),) * 2)
        adjacency[self.pairs] = weights
        graph = Graph(self.nodes, adjacency, meta)
        graph.bounded = not self.traits.binary
        return graph

    def graph_at(self, t: int, weights: Floats | None = None, **meta: Any) -> Graph:
        """Graph `t` with its evidence. `weights` may leave some of its edges out."""
        graph = self.graph_of(self.arrays["edges"][t] if weights is None else weights, **meta)
        if "model_estimates" in self.arrays:  # These also speak for the pairs that are no edge.
            from driftgraph.evidence.pairs import Evidence, square

            every = Evidence(*square(self.arrays["model_estimates"][:, t], len(self.nodes)))
            graph.p_values, graph.standard_errors = every.p_values, every.standard_errors
        elif "evidence" in self.arrays:
            stop, (i, j) = self.edge_counts[: t + 1].sum(), self.pairs
            edges = np.flatnonzero(self.arrays["edges"][t])
            found = np.full((3, *graph.adjacency.shape), np.nan)
            found[:, i[edges], j[edges]] = self.arrays["evidence"][stop - len(edges) : stop].T
            graph.p_values, low, high = np.fmax(found, found.mT)
            graph.standard_errors, graph.intervals = (high - low) / (2 * Z95), (low, high)
        return graph

    def graph_for(self, covariates: Any) -> Graph:
        """The graph at these values, observed or not: a dict by name, or a label."""
        from driftgraph.result.between import blended, label_of, ties_at

        label = label_of(known := self._found("covariates"), covariates)
        ties = ties_at(known, label)
        if abs(ties[t := int(ties.argmax())] - 1) + np.abs(np.delete(ties, t)).sum() < 1e-9:
            return self.graph_at(t, label=self.labels[t])
        return self.graph_of(blended(self.arrays["edges"], ties), label=label)

    def interpolate(self, weights: list[float]) -> Graph:
        """The graph of an unobserved group, tied to each observed one by `weights`."""
        from driftgraph.result.between import blended, check_ties, interpolate

        if self.model != "cvn":
            raise InputError(f"only cvn results can be interpolated, and this is {self.model}")
        params = self.facts["params"]
        precision = interpolate(self.arrays["precision"], weights, params["alpha"], params["beta"])
        ties = check_ties(weights, len(self.labels))
        if params.get("prepare") and params["beta"] * ties.sum() <= 2 * params["alpha"]:
            # Tested edges owe nothing to alpha, which would here cut any that a group lacks.
            return self.graph_of(blended(self.arrays["edges"], ties / ties.sum()))
        return Graph.from_precision(self.nodes, precision)


def read_result(data: bytes) -> Result:
    """What a pickle calls, so its name and place must stay."""
    return Result.from_bytes(data)
