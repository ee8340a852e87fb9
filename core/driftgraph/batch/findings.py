"""What really differs between a fit's groups."""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np

from driftgraph.batch.covariances.rows import Rows, centred_rows
from driftgraph.batch.hyperparameters import Penalties
from driftgraph.batch.pooling import centred, dealt, grouped, pool
from driftgraph.batch.reading.sample import Sample
from driftgraph.batch.reading.studies import study_rows
from driftgraph.batch.selection.criteria import assess
from driftgraph.batch.solvers import Solution
from driftgraph.batch.study import Study
from driftgraph.batch.subjects import subject_graphs
from driftgraph.batch.support import Support, pair_rows
from driftgraph.data.arrays import Matrix
from driftgraph.evidence.change_points import ChangePoints, find_change_points
from driftgraph.evidence.covariates import find_covariate_edges
from driftgraph.evidence.pairs import discoveries
from driftgraph.evidence.shifts import find_shifts
from driftgraph.result import Result
from driftgraph.result.result import upper_triangle
from driftgraph.search import Record

_PERSISTENT = 0.5


def later(
    study: Study,
    solution: Solution,
    penalties: Penalties,
    support: Support | None,
    edges: Matrix,
    scored: Record | Solution,
) -> Callable[[], Result]:
    """A call that makes the tests, which take time, and gives what they add to the result.

    `scored` is the search's record of the penalties, or else their solution.
    """
    study = copy(study)  # With arrays of its own: the caller may reuse theirs.
    if study.table is None:
        covariances = study.moments.covariances.copy()
        study.__dict__["moments"] = replace(study.moments, covariances=covariances)
    else:
        study.__dict__["table"] = replace(study.table, values=study.table.values.copy())

    def finish() -> Result:
        found = subject_graphs(study, edges)
        own = (
            scored if isinstance(scored, dict) else assess(study, study.problem(penalties), scored)
        )
        found.facts["criteria"] = {name: own[name] for name in ("aic", "bic")}
        if study.settings.static:
            return found
        tests = _findings(study, solution, penalties, support)
        return Result(found.facts | tests.facts, found.arrays | tests.arrays)

    return finish


def _findings(
    study: Study, solution: Solution, penalties: Penalties, support: Support | None
) -> Result:
    """With `support`, these are the differences between the fit's own graphs."""
    if support is None and _persists(study):
        study = _prepared(study)
        solution = study.solve(penalties, tol=1e-3, max_iter=300)
    fdr, labels = study.settings.fdr, list(study.groups.labels)
    if study.weights is not None:
        if study.table and study.preparation and study.preparation.common is not None:
            table = replace(study.table, values=study.preparation.common)
            data = centred_rows(table, study.nodes, study.settings)
            study = replace(study, table=table, data=data)
        seen = grouped(study, solution, pair_rows(study))
        sizes = study.data.counts
        usual = np.arange(len(sizes)) == np.argsort(sizes)[(len(sizes) - 1) // 2]
        if len(sizes) > 1 and len(study.nodes) > 1:
            seen = seen._replace(spread=seen.spread * dealt(study, seen, usual, len(sizes) - 1))
        shown = None if support is None else support.evidence.weights * support.kept
        own = seen.estimates()
        found = find_covariate_edges(seen, own, shown, study.nodes, study.groups, fdr)
        return Result(found.facts(), {"own": upper_triangle(own).swapaxes(0, 1)})
    if len(labels) < 2 or len(study.nodes) < 2:
        return Result(ChangePoints(labels, [], []).facts(), {})
    if support is not None and support.pooled is not None:
        pooled, kept, tested = support.pooled, support.kept, support.evidence
    else:
        pooled = pool(study, study.problem(penalties), solution, pair_rows(study))
        tested, kept = pooled.evidence, discoveries(pooled.evidence.p_values, fdr)
    assert pooled.steps is not None
    steps = find_change_points(tested, kept, pooled.steps, pooled.spread, study.nodes, fdr)
    points = ChangePoints(labels, list(steps), list(steps.values()), _shifts(study, solution))
    return Result(points.relabelled(labels).facts(), {})


def _shifts(study: Study, solution: Solution) -> dict[str, list[dict[str, Any]]]:
    # Subjects have scales of their own, which rows cannot tell from a change.
    if study.table is None or study.subjects is not None:
        return {}
    table, latent = study.table, solution.latent is not None and bool(solution.latent.any())
    values = centred(study)
    if study.preparation is not None and study.preparation.volatility is not None:
        values *= study.preparation.volatility[:, None]
    return find_shifts(values, table.codes, len(study.groups), study.settings.fdr, latent)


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
