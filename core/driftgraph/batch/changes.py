"""What really differs between a fit's groups. It is tested when it is first asked for."""

from __future__ import annotations

from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np

from driftgraph.batch.covariances.rows import Rows
from driftgraph.batch.hyperparameters import Penalties
from driftgraph.batch.reading.sample import Sample
from driftgraph.batch.reading.studies import study_rows
from driftgraph.batch.solvers import Solution
from driftgraph.batch.study import Study
from driftgraph.batch.support import pair_rows
from driftgraph.data.arrays import Matrix
from driftgraph.evidence.change_points import ChangePoints, find_change_points
from driftgraph.evidence.contrasts import LARGEST, MANY
from driftgraph.evidence.covariates import CovariateEdges, find_covariate_edges
from driftgraph.evidence.grouped import Grouped
from driftgraph.evidence.pairs import as_correlation, regressions
from driftgraph.evidence.runs import products_under
from driftgraph.numerics.threads import thread_team
from driftgraph.prepare.layout import block_means

_FEWEST_ROWS = 8
_PERSISTENT = 0.5
# A group with this many values has a known scale.
_SCALED_CELLS = 100
# With this share of all subjects in the usual group, their quirks cancel between groups.
_CROSSED = 0.8


class Changes:
    """Keeps the rows until the test is made, and never pickles them."""

    def __init__(self, study: Study, solution: Solution, penalties: Penalties) -> None:
        study = copy(study)  # With arrays of its own: the caller may reuse theirs.
        if study.table is None:
            study.__dict__["moments"] = replace(
                study.moments, covariances=study.moments.covariances.copy()
            )
        else:
            study.__dict__["table"] = replace(study.table, values=study.table.values.copy())
        self._pending: tuple[Study, Solution, Penalties] | None = study, solution, penalties
        self._found: Any = None

    @property
    def found(self) -> ChangePoints | CovariateEdges:
        if pending := self._pending:
            with thread_team():
                self._found, self._pending = _test(*pending), None
        return self._found

    def __getstate__(self) -> dict[str, Any]:
        return {"_found": self.found, "_pending": None}


def _test(study: Study, solution: Solution, penalties: Penalties) -> ChangePoints | CovariateEdges:
    if study.preparation is None and _persists(study):
        study = _prepared(study)
        solution = study.solve(penalties, tol=1e-3, max_iter=300)
    covariances = _without_factors(study.moments.covariances, solution)
    # A group in which everything is larger would otherwise outweigh the others.
    sizes = np.einsum("tii->t", covariances / study.variances) / len(study.nodes)
    sizes[study.data.counts * len(study.nodes) < _SCALED_CELLS] = 1
    guide = np.abs(as_correlation(solution.precision)).sum(axis=0)
    grouped = Grouped(covariances / sizes[:, None, None], pair_rows(study), guide)
    if study.subjects is not None:
        spread, freedom = _subject_spread(study, guide)
        grouped = grouped._replace(spread=spread, freedom=freedom)
    fdr = study.settings.fdr
    if study.weights is None:
        return find_change_points(grouped, study.nodes, list(study.groups.labels), fdr)
    return find_covariate_edges(grouped, study.nodes, study.groups, fdr)


def _persists(study: Study) -> bool:
    """Whether some variable remembers so long that counting its rows for less would not do."""
    if not isinstance(study.data, Rows):
        return False
    values = np.nan_to_num(study.data.values)
    echoes = np.einsum("ti,ti->i", values[1:], values[:-1])
    return len(values) >= 50 and bool((echoes > _PERSISTENT * (values**2).sum(axis=0)).any())


def _prepared(study: Study) -> Study:
    table = study.table
    assert table is not None
    labels = list(study.groups.take(table.codes).columns)
    sample = Sample(table.values, study.nodes, labels, study.subjects, None, table.weights)
    return study_rows(replace(study.settings, prepare=True, transform=None, lags=0), sample)


def _without_factors(covariances: Matrix, solution: Solution) -> Matrix:
    """The expected covariances of what the hidden factors leave."""
    if solution.latent is None or not solution.latent.any():
        return covariances
    inverse = np.linalg.inv(solution.precision)
    hidden = inverse @ solution.latent
    rest = np.eye(covariances.shape[1]) - hidden
    expected = rest @ covariances @ rest.mT + hidden @ inverse
    return (expected + expected.mT) / 2


def _subject_spread(study: Study, guide: Matrix) -> tuple[Matrix | float, float]:
    """By how much subjects' own quirks add to each pair's variance, and its degrees of freedom."""
    data, table, subjects = study.data, study.table, study.subjects
    assert isinstance(data, Rows) and table is not None and subjects is not None
    values = np.nan_to_num((table.values - data.location[table.codes]) / data.scale)
    width = subjects.max() + 1
    cells, cell, sizes = np.unique(
        table.codes * width + subjects, return_inverse=True, return_counts=True
    )
    blocks = np.split(values[np.argsort(cell, kind="stable")], np.cumsum(sizes)[:-1])
    large = np.flatnonzero(sizes >= _FEWEST_ROWS)
    group, subject = (np.unique(x[large], return_inverse=True)[1] for x in divmod(cells, width))
    if not len(large) or len(large) == group.max() + 1:
        return 1.0, MANY
    pooled = np.average(study.moments.covariances, axis=0, weights=data.counts)
    weights, d = regressions(pooled, guide, len(values)), len(guide)
    z = np.empty((len(large), d * (d - 1) // 2))
    for own, k in zip(z, large, strict=True):
        sums = products_under((blocks[k].T @ blocks[k])[None], weights, np.ones((1, d, d)))
        partial = sums.cross / np.sqrt(np.maximum(sums.first * sums.second, 1e-300))
        own[:] = np.arctanh(np.clip(partial[0], -LARGEST, LARGEST))
    worth, freedom = sizes[large].astype(float) - 3, len(large) - group.max() - 1
    effects = [group]
    if group.any() and len(large) >= _CROSSED * (group.max() + 1) * (subject.max() + 1):
        effects, freedom = [group, subject] * 5, max(freedom - subject.max(), 1)
    for codes in effects:
        z -= block_means(z, codes, worth)
    spread = np.ones((d, d))
    i, j = np.triu_indices(d, 1)
    # Unequal subjects weigh in a group's estimate by their rows, and so do their quirks.
    uneven = np.mean(worth**2) / np.mean(worth) ** 2
    spread[i, j] = spread[j, i] = 1 + uneven * np.maximum(worth @ z**2 / freedom - 1, 0)
    return spread, float(freedom)
