"""The edges that really depend on each covariate, among groups that are alike in the others."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, Literal

import numpy as np
from scipy.special import fdtrc

from driftgraph.data.labels import Column, Groups, Indices, group_rows, plain_label
from driftgraph.evidence.contrasts import Estimate
from driftgraph.evidence.differences import count_edges, overall_p_value, p_text
from driftgraph.evidence.grouped import Grouped
from driftgraph.evidence.pairs import FAILED, cutoff
from driftgraph.evidence.runs import FEWEST_ROWS
from driftgraph.graph import Edge, Graph, frame_of
from driftgraph.numerics import Array

_MOST_LEVELS = 12
_COLUMNS = dict.fromkeys(("covariate", "source", "target"), str) | dict.fromkeys(
    ("weight", "lowest", "highest", "p_value"), float
)


class CovariateEdges(dict[str, list[Edge]]):
    """Each covariate's edges, the clearest first. A weight is the most that the edge moves with it.

    For each covariate, `p_values` tests whether any edge depends on it, and is None if no two
    groups with enough rows differ in it alone. `evidence` has a record for each edge.
    """

    def __init__(
        self,
        nodes: list[str],
        p_values: dict[str, float | None],
        evidence: dict[str, list[dict[str, Any]]],
    ) -> None:
        super().__init__(
            (name, [Edge(each["source"], each["target"], each["weight"]) for each in records])
            for name, records in evidence.items()
        )
        self.nodes, self.p_values, self.evidence = nodes, p_values, evidence

    @property
    def summary(self) -> str:
        """The finding, in one sentence."""
        parts = [
            f"{count_edges(len(edges))} depend{'s' * (len(edges) == 1)} on {name} "
            f"({p_text(self.p_values[name] or 0)}){':' if len(edges) == 1 else ', most clearly'} "
            f"{edges[0].source} – {edges[0].target}"
            for name, edges in self.items()
            if edges
        ]
        untested = [name for name, p_value in self.p_values.items() if p_value is None]
        lead = "" if parts else "No change is supported: "
        if idle := [name for name, edges in self.items() if not edges and name not in untested]:
            parts.append(f"no edge is shown to depend on {' or '.join(idle)}")
        if untested:
            parts.append(f"no two groups with enough rows differ only in {' or '.join(untested)}")
        return f"{lead}{'; '.join(parts)}."

    def to_frame(self, library: Literal["polars", "pandas"] = "polars") -> Any:
        """A row for each covariate's edges, with the lowest and the highest weight."""
        rows = [
            {key: (record | {"covariate": name})[key] for key in _COLUMNS}
            for name, records in self.evidence.items()
            for record in records
        ]
        return frame_of(rows, _COLUMNS, library)

    def to_dicts(self) -> list[dict[str, Any]]:
        """Plain JSON, with an entry for each covariate."""
        return [
            {"covariate": name, "p_value": self.p_values[name], "edges": records}
            for name, records in self.evidence.items()
        ]

    def facts(self) -> dict[str, Any]:
        """All of it, as a `Result` holds it."""
        return {"covariate_edges": self.to_dicts(), "finding": self.summary}

    def plot(self, *, title: str | None = None) -> Any:
        """A Plotly figure of each covariate's edges, blue where they rise with it."""
        from driftgraph.plot import grid

        place = {node: k for k, node in enumerate(self.nodes)}
        weights = np.zeros((len(self), len(place), len(place)))
        for matrix, edges in zip(weights, self.values(), strict=True):
            for source, target, weight in edges:
                matrix[place[source], place[target]] = weight
        return grid([Graph(self.nodes, matrix) for matrix in weights], list(self), title=title)


def find_covariate_edges(
    grouped: Grouped,
    estimates: list[Estimate],
    shown: Array | None,
    nodes: list[str],
    groups: Groups,
    fdr: float,
) -> CovariateEdges:
    """The tests are of each group's own rows. The weights are those `shown`, if there are any."""
    i, j = np.triu_indices(len(nodes), 1)
    z = np.array([each.z[i, j] for each in estimates])
    worth = np.array([1 / each.variance[i, j] for each in estimates])
    worth *= grouped.rows[:, i, j] >= FEWEST_ROWS
    weights = np.tanh(z) if shown is None else shown[:, i, j]
    overall: dict[str, float | None] = {}
    evidence: dict[str, list[dict[str, Any]]] = {}
    for column in groups.columns:
        others = [other for other in groups.columns if other is not column]
        strata = group_rows(others)[1] if others else np.zeros(len(groups), dtype=np.intp)
        tests = np.array(list(_tests(z, worth, strata, column, grouped.freedom)))
        p_values = len(tests) * tests.min(axis=0)
        # A pair with one weight in all groups is no finding, but it had its chance, and counts.
        p_values[(abs(_centred(weights, worth, strata)) * (worth > 0)).max(axis=0) < 1e-9] = FAILED
        tested = np.flatnonzero((_sums(np.sign(worth), strata) > 1).any(axis=0))
        overall[column.name] = overall_p_value(p_values[tested]) if len(tested) else None
        kept = tested[p_values[tested] <= cutoff(p_values[tested], fdr)]
        evidence[column.name] = [
            {"source": nodes[i[k]], "target": nodes[j[k]], "p_value": min(float(p_values[k]), 1.0)}
            | _widest(weights[:, k], worth[:, k], strata, column, not tests[:, k].argmin())
            for k in kept[np.argsort(p_values[kept], kind="stable")]
        ]
    return CovariateEdges(nodes, overall, evidence)


def _sums(values: Array, codes: Indices) -> Array:
    sums = np.zeros((codes.max() + 1, *values.shape[1:]))
    np.add.at(sums, codes, values)
    return sums


def _centred(values: Array, worth: Array, strata: Indices) -> Array:
    means = _sums(worth * values, strata) / np.maximum(_sums(worth, strata), 1e-300)
    return values - means[strata]


def _tests(
    z: Array, worth: Array, strata: Indices, column: Column, freedom: float
) -> Iterator[Array]:
    """p-values of any difference within strata; of one that they share; and of a trend."""

    def p_values(squares: Array, count: Array | int) -> Array:
        terms = np.maximum(count, 1)
        return np.where(count > 0, fdtrc(terms, freedom, np.maximum(squares, 0) / terms), 1.0)

    level = np.unique(column.keys, return_inverse=True)[1]
    levels, apart = level.max() + 1, _centred(z, worth, strata)
    spare = np.maximum(_sums(np.sign(worth), strata) - 1, 0).sum(axis=0)
    # With few rows, Fisher's z has these tails and not a Gaussian's.
    yield p_values(2 * (worth * np.log(np.cosh(apart))).sum(axis=0), spare)
    designs = []
    if strata.any() and 1 < levels <= _MOST_LEVELS:
        designs.append(np.eye(levels)[1:, level])
    if levels > 2 and column.ordered:
        designs.append(level[None].astype(float))
    for design in designs:
        terms = np.array([_centred(term[:, None], worth, strata) for term in design])
        gram = np.einsum("agp,bgp,gp->pab", terms, terms, worth)
        pull = np.einsum("agp,gp->pa", terms, worth * apart)
        squares = np.einsum("pa,pab,pb->p", pull, np.linalg.pinv(gram, 1e-9, hermitian=True), pull)
        yield p_values(squares, np.linalg.matrix_rank(gram, 1e-6, hermitian=True))


def _widest(
    own: Array, worth: Array, strata: Indices, column: Column, alone: bool
) -> dict[str, Any]:
    """One edge at each level: over the strata that differ in it, or `alone` in the clearest."""
    apart = _centred(own, worth, strata)
    chosen = (_sums(np.sign(worth), strata) > 1)[strata]
    if alone:
        chosen = strata == np.argmax(_sums(worth * apart**2, strata))
    chosen &= worth > 0
    _, first, level = np.unique(column.keys[chosen], return_index=True, return_inverse=True)
    worth = worth[chosen]
    means = np.bincount(level, worth * apart[chosen]) / np.bincount(level, worth)
    weights = (means + np.average(own[chosen], weights=worth)).round(12) + 0.0
    low, high = int(weights.argmin()), int(weights.argmax())
    return {
        "weight": float(weights[max(low, high)] - weights[min(low, high)]),
        "lowest": float(weights[low]),
        "highest": float(weights[high]),
        "levels": [plain_label(value) for value in column.values[chosen][first]],
        "weights": weights.tolist(),
    }
