"""The answer of `bootstrap`."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy.special import stdtrit

from driftgraph.data.labels import plain_label
from driftgraph.errors import ParameterError
from driftgraph.evidence.differences import count_edges
from driftgraph.evidence.pairs import MAX_CORRELATION, square
from driftgraph.graph import frame_of
from driftgraph.numerics import Array
from driftgraph.options import MAX_RESAMPLES
from driftgraph.parameters import check_choice, check_int
from driftgraph.questions.case_dropping import CentralityStability
from driftgraph.questions.resampling.draws import Draw, Resampler
from driftgraph.questions.resampling.gaussian import GaussianResampler
from driftgraph.result.resampled import edge_rows, node_rows
from driftgraph.result.result import Result, upper_triangle

# An edge in this share of the resamples is called stable.
STABLE = 0.8
_EDGE_COLUMNS = {"source": str, "target": str} | dict.fromkeys(
    ("weight", "low", "high", "inclusion"), float
)
_NODE_COLUMNS = {"node": str} | dict.fromkeys(("strength", "low", "high"), float)


class Strength(NamedTuple):
    """The sum of the sizes of a node's edges, and its 95% interval; arrays for many graphs."""

    value: Any
    low: Any
    high: Any


class Sums:
    """Over resamples: how often each edge was kept, and how far weights and strengths moved."""

    def __init__(self, resampler: Resampler, flat: Any = None) -> None:
        self._resampler, d = resampler, len(resampler.nodes)
        own = Draw._make(part[resampler.anchors] for part in resampler.own)
        self._centre = self._measures(own)
        graphs, width = self._centre.shape
        self.flat = np.zeros(graphs * (3 * width - d)) if flat is None else flat
        # An edge's graphs lie side by side, where they compress well.
        parts = np.split(self.flat.reshape(-1, graphs).T, [width, 2 * width], axis=1)
        self._moves, self._squares, self.kept = parts

    def add(self, draw: Draw) -> None:
        moves = self._measures(draw) - self._centre
        self._moves += moves
        self._squares += moves**2
        self.kept += draw.kept

    def deviations(self, count: int) -> list[Array]:
        """Of the weights, on Fisher's scale if they are correlations, and of the strengths."""
        variances = np.maximum(self._squares - self._moves**2 / count, 0) / (count - 1)
        return np.split(np.sqrt(variances), [self.kept.shape[1]], axis=1)

    def _measures(self, draw: Draw) -> Array:
        weights = _fisher(draw.weights) if self._resampler.bounded else draw.weights
        return np.hstack([weights, _strengths(draw, len(self._resampler.nodes))])


@dataclass(frozen=True, repr=False, eq=False)
class Bootstrap:
    """The arrays are shaped like `precision_` or `couplings_`, and have every pair.

    `weights` are unshrunken, and `low` and `high` their 95% interval. `inclusion` is the share of
    resamples in which a pair is an edge. `estimator` is the fit to the data itself, and `scheme`
    says what was resampled.
    """

    estimator: Any
    nodes: list[str]
    weights: Array
    low: Array
    high: Array
    inclusion: Array
    strength: dict[str, Strength]
    n: int
    random_state: int
    scheme: str
    _resampler: Resampler | None = None

    @classmethod
    def of(cls, model: Any, resampler: Resampler, sums: Sums, count: int, seed: int) -> Bootstrap:
        own, scheme, spread, d = (
            resampler.own,
            resampler.scheme,
            resampler.anchor_of,
            len(resampler.nodes),
        )
        errors, doubts = (each * scheme.shortfall**0.5 for each in sums.deviations(count))
        quantile = stdtrit(1 / (1 / scheme.freedom + 1 / (count - 1)), 0.975)
        reach = quantile * np.maximum(errors, resampler.least_errors)[spread]
        ends = own.weights - reach, own.weights + reach
        if resampler.bounded:
            ends = np.tanh(_fisher(own.weights) - reach), np.tanh(_fisher(own.weights) + reach)
        value, doubt = _strengths(own, d), quantile * doubts[spread]
        strengths = np.array([value, np.maximum(value - doubt, 0), value + doubt]).T
        matrices = [square(x, d) for x in (own.weights, *ends, sums.kept[spread] / count)]
        if hasattr(model, "graph_"):
            matrices, strengths = [each[0] for each in matrices], strengths[:, 0].tolist()
        else:
            strengths = strengths.mT
        weights, low, high, inclusion = matrices
        strength = {node: Strength(*x) for node, x in zip(resampler.nodes, strengths, strict=True)}
        drawn = count, seed, scheme.words
        return cls(
            model, resampler.nodes, weights, low, high, inclusion, strength, *drawn, resampler
        )

    @property
    def summary(self) -> str:
        """How stable the fitted edges are, in one sentence."""
        shares = self._stack(self.inclusion)[np.triu(self._fitted, 1)]
        drawn = f"{self.n:,} resamples of {self.scheme}"
        if not len(shares):
            most = self.inclusion.max()
            return (
                f"The fit has no edge; in {drawn}, no pair is one more than {most:.0%} of the time."
            )
        stable, graphs = int((shares >= STABLE).sum()), len(self._fitted)
        where = f" in the {graphs:,} graphs" * (graphs > 1)
        return (
            f"Of {count_edges(len(shares))}{where}, {stable:,} appear{'s' * (stable == 1)} in at "
            f"least {STABLE:.0%} of {drawn}."
        )

    def stability(self, n: int = 40) -> CentralityStability:
        """How far centralities survive when cases are dropped, by `n` subsamples for each share."""
        if not isinstance(self._resampler, GaussianResampler):
            raise ParameterError(
                "dropping cases takes a Gaussian model and its rows, which a pickle does not keep"
            )
        count = check_int("n", n, 2, MAX_RESAMPLES)
        return CentralityStability.of(self._resampler, count, self.random_state)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_resampler": None}  # It holds the rows, which are never stored.

    def to_frame(
        self, library: Literal["polars", "pandas"] = "polars", *, of: str = "edges"
    ) -> Any:
        """A row for each pair that was ever an edge; or, of "nodes", for each node's strength."""
        edges = check_choice("of", of, ("edges", "nodes")) == "edges"
        rows = partial(edge_rows if edges else node_rows, self._rows)
        schema = _EDGE_COLUMNS if edges else _NODE_COLUMNS
        if self.weights.ndim == 2:
            return frame_of([dict(zip(schema, r, strict=True)) for r in rows(0)], schema, library)
        labels = [plain_label(label) for label in self.estimator.labels_]
        labels = [", ".join(map(str, x)) if isinstance(x, list) else x for x in labels]
        schema = {"label": type(labels[0])} | schema
        found = ((label, *row) for t, label in enumerate(labels) for row in rows(t))
        return frame_of([dict(zip(schema, row, strict=True)) for row in found], schema, library)

    def plot(self, kind: str = "edges", *, at: int = -1, title: str | None = None) -> Any:
        """A Plotly figure of the intervals of the "edges" or the "nodes" of graph number `at`."""
        from driftgraph.plot import intervals, style

        count = len(self._stack(self.weights))
        at = check_int("at", at, -count, count - 1) % count
        if check_choice("kind", kind, ("edges", "nodes")) == "nodes":
            return style.to_figure(intervals.strengths(node_rows(self._rows, at)), title)
        return style.to_figure(intervals.edges(edge_rows(self._rows, at)), title)

    def __repr__(self) -> str:
        return f"Bootstrap({self.summary})"

    @property
    def _fitted(self) -> Any:
        return np.array([graph.adjacency != 0 for graph in self.estimator.graphs_])

    def _stack(self, values: Array) -> Array:
        return values.reshape(-1, len(self.nodes), len(self.nodes))

    def added_to(self, result: Result) -> Result:
        """The estimator's result, with these resamples."""
        pairs = upper_triangle([self.weights, self.low, self.high, self.inclusion])
        strength = np.reshape(list(self.strength.values()), (len(self.nodes), 3, -1))
        arrays = {
            "bootstrap": pairs.reshape(4, -1, pairs.shape[-1]),
            "strength": np.moveaxis(strength, 0, -1),
        }
        facts = {"bootstrap": {"summary": self.summary, "n": self.n, "scheme": self.scheme}}
        return Result(result.facts | facts, result.arrays | arrays)

    @property
    def _rows(self) -> Result:
        """As much of that as its rows are made from."""
        return self.added_to(Result({"nodes": self.nodes}, {"edges": upper_triangle(self._fitted)}))


def _fisher(weights: Array) -> Array:
    return np.arctanh(np.clip(weights, -MAX_CORRELATION, MAX_CORRELATION))


def _strengths(draw: Draw, d: int) -> Array:
    return square(np.abs(draw.shown), d).sum(axis=2)
