"""Testing a solution's edges, and refitting it on those that the data supports."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from driftgraph.batch.covariances.rows import Mask, Rows
from driftgraph.batch.pooling import Pooled, pool, refitted, restricted
from driftgraph.batch.refit.factors import factors_of
from driftgraph.batch.refit.maximum import DEVIANCE_TOLERANCE
from driftgraph.batch.solvers import Problem, Solution
from driftgraph.batch.study import Study
from driftgraph.data.arrays import Matrix
from driftgraph.data.labels import Indices
from driftgraph.evidence.pairs import (
    Evidence,
    discoveries,
    outweighs,
    weigh_pairs,
)
from driftgraph.evidence.worth import persistence_inflation, tail_inflation

# The share of `fdr` at which a pair that the estimate of many groups left out is tested.
_NEWCOMER = 0.025


@dataclass(frozen=True)
class Support:
    """`evidence` and `kept` are (T, d, d)."""

    evidence: Evidence
    kept: Mask
    rows: float  # the independent rows that a well-observed pair has in all
    pooled: Pooled | None = None


def supported(study: Study, problem: Problem, solution: Solution) -> tuple[Solution, Support]:
    """The unshrunken fit on the edges that are kept at the study's `fdr`, and their evidence."""
    support, runs = weigh_edges(study, problem, solution, pair_rows(study))
    start = restricted(problem, solution, support.evidence.weights, support.kept, runs)
    return refitted(problem, *start), support


def weigh_edges(
    study: Study,
    problem: Problem,
    solution: Solution,
    rows: Matrix,
    tolerance: float = DEVIANCE_TOLERANCE,
) -> tuple[Support, Indices]:
    """The evidence from `pair_rows`, and the run of groups over which each cell's was pooled."""
    fdr, known = study.settings.fdr, problem.edge_penalties
    totals = rows.sum(axis=0)[np.triu(rows.any(axis=0), 1)]
    typical = float(np.quantile(totals, 0.9)) if len(totals) else 0.0
    hidden = solution.latent is not None and any(b.size for b in factors_of(solution))
    alone = problem.n_groups == 1 and not hidden
    if alone:
        one = weigh_group(problem.covariances[0], solution.precision[0], rows[0], fdr)
        evidence = Evidence(one.weights[None], one.rows[None])
        runs = np.arange(problem.n_variables * (problem.n_variables - 1) // 2)[None]
    else:
        pooled = pool(study, problem, solution, rows, tolerance)
        evidence, runs = pooled.evidence, pooled.runs
    if problem.n_groups == 1 and isinstance(study.data, Rows):
        evidence = evidence.by_t_test(study.freedom)
    if study.quirks is not None:
        evidence = study.quirks.allow_for(evidence, rows)
    p_values = evidence.p_values
    kept = discoveries(p_values, fdr, known) & ((rows if alone else evidence.rows) > 0)
    if not alone:
        kept &= (solution.precision != 0) | discoveries(p_values, fdr * _NEWCOMER, known)
        kept = pooled.alike(kept & _allowed(problem, solution, evidence))
        return Support(evidence, kept, typical, pooled), runs
    return Support(evidence, kept & _allowed(problem, solution, evidence), typical), runs


def _allowed(problem: Problem, solution: Solution, evidence: Evidence) -> Mask:
    """The pairs that `alpha` leaves to the test."""
    joined = solution.precision != 0
    linked = (joined.sum(axis=2) > 1).any(axis=0)
    root = np.sqrt(np.einsum("tii->i", problem.covariances) / problem.n_groups)
    factors = 1.0 if problem.edge_penalties is None else np.minimum(problem.edge_penalties, 1e100)
    penalty = problem.alpha * factors / np.outer(root, root)
    return joined | outweighs(*evidence, penalty, ~linked & ~linked[:, None])


def pair_rows(study: Study) -> Matrix:
    """(T, d, d): how many independent rows each pair has in each group."""
    data, table = study.data, study.table
    if not isinstance(data, Rows):
        return data.counts[:, None, None] * ~(data.absent[:, :, None] | data.absent[:, None, :])
    assert table is not None
    seen = (~np.isnan(data.values)).astype(float)
    weights = np.ones(len(seen)) if data.weights is None else data.weights
    rows = np.empty((len(data.sizes), *2 * [seen.shape[1]]))
    parts = zip(*(np.split(x, data.starts[1:]) for x in (seen, weights[:, None])), strict=True)
    for t, (present, weight) in enumerate(parts):  # Kish's effective number.
        squares = (present * weight**2).T @ present
        rows[t] = ((present * weight).T @ present) ** 2 / np.maximum(squares, 1e-300)
    if len(rows) > 1:
        rows = np.maximum(rows - (data.own_mean[:, :, None] | data.own_mean[:, None, :]), 0)
    centred = (table.values - data.location[table.codes]) / data.scale
    centred[data.absent[table.codes]] = np.nan
    inflation = persistence_inflation(centred, study.stretch)
    spent = np.zeros(len(study.nodes)) if study.preparation is None else study.preparation.spent
    fitting = len(centred) / np.maximum(len(centred) - np.minimum(spent, spent[:, None]), 1)
    tails = np.maximum(tail_inflation(centred), study.coarseness)  # Both count a shared floor.
    return rows / (np.maximum(inflation, fitting) * tails)


def weigh_group(covariance: Matrix, precision: Matrix, rows: Matrix, fdr: float) -> Evidence:
    """The evidence in one group alone, from its (d, d) covariance and a sparse estimate."""
    root = np.sqrt(covariance.diagonal())
    correlation, guide = covariance / np.outer(root, root), precision * np.outer(root, root)
    evidence = weigh_pairs(correlation, guide, rows)
    # A real edge that the penalty left out would bias the tests of its neighbours.
    missed = discoveries(evidence.p_values, min(fdr, 0.05) / 10) & (guide == 0)
    if missed.any():
        evidence = weigh_pairs(correlation, guide + 1e-9 * missed * evidence.weights, rows)
    return evidence
