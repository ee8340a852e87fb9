"""Testing a solution's edges, and refitting it on those that the data supports."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from driftgraph.batch.covariances.rows import Mask, Rows
from driftgraph.batch.refit.factors import factors_of, movable_factors
from driftgraph.batch.refit.maximum import DEVIANCE_TOLERANCE, refit
from driftgraph.batch.refit.pattern import Pattern, pattern_of
from driftgraph.batch.solvers import Problem, Solution
from driftgraph.batch.study import Study
from driftgraph.data.arrays import Matrix
from driftgraph.data.labels import Indices
from driftgraph.evidence.pairs import (
    MAX_CORRELATION,
    Evidence,
    discoveries,
    outweighs,
    square,
    weigh_pairs,
)
from driftgraph.evidence.runs import find_runs, residual_products
from driftgraph.evidence.worth import persistence_inflation, tail_inflation

# The share of `fdr` at which a pair that the estimate of many groups left out is tested.
_NEWCOMER = 0.025


@dataclass(frozen=True)
class Support:
    """`evidence` and `kept` are (T, d, d)."""

    evidence: Evidence
    kept: Mask
    rows: float  # the independent rows that a well-observed pair has in all


def supported(study: Study, problem: Problem, solution: Solution) -> tuple[Solution, Support]:
    """The unshrunken fit on the edges that are kept at the study's `fdr`, and their evidence."""
    support, runs = weigh_edges(study, problem, solution, pair_rows(study))
    return _refitted(problem, *_restricted(problem, solution, support, runs)), support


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
    if problem.n_groups == 1 and not hidden:
        one = weigh_group(problem.covariances[0], solution.precision[0], rows[0], fdr)
        evidence = Evidence(one.weights[None], one.rows[None])
        kept = discoveries(evidence.p_values, fdr, known) & (rows > 0)
        runs = np.arange(problem.n_variables * (problem.n_variables - 1) // 2)[None]
    else:
        evidence, runs = _pooled(problem, solution, rows, study.data.absent, tolerance)
        p_values = evidence.p_values
        kept = discoveries(p_values, fdr, known) & (evidence.rows > 0)
        kept &= (solution.precision != 0) | discoveries(p_values, fdr * _NEWCOMER, known)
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
    return rows / (np.maximum(inflation, fitting) * tail_inflation(centred))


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


def _pooled(
    problem: Problem, solution: Solution, rows: Matrix, absent: Mask, tolerance: float
) -> tuple[Evidence, Indices]:
    free = _refitted(problem, solution, pattern_of(problem, solution.precision), tolerance)
    if problem.latent:  # Nearly as many factors as rows fit anything, and leave nothing to test.
        rank = np.mean([loadings.shape[1] for loadings in factors_of(solution)])
        rows = rows * max(1 - rank / problem.counts.sum(), 0) ** 2
    products = residual_products(problem.covariances, free.precision, free.latent, rows)
    i, j = np.triu_indices(problem.n_variables, 1)
    runs = find_runs(products, solution.precision[:, i, j], _links(problem))
    weights, worth = products.pooled(runs)
    sizes, present = np.bincount(runs.ravel()), ~(absent[:, i] | absent[:, j])
    degrees = np.count_nonzero(solution.precision, axis=2) - 1
    used = np.bincount(runs.ravel(), (degrees[:, i] + degrees[:, j]).ravel()) / (2 * sizes)
    worth = np.maximum(worth - 3 - used, 0)[runs] * present
    weights = weights[runs]
    if _smooths(problem):
        root = np.sqrt(np.einsum("tii->ti", free.precision))
        shape = -free.precision[:, i, j] / (root[:, i] * root[:, j])
        weights += shape - (np.bincount(runs.ravel(), shape.ravel()) / sizes)[runs]
    weights = np.clip(weights, -MAX_CORRELATION, MAX_CORRELATION)
    return Evidence(*(square(x, problem.n_variables) for x in (weights, worth))), runs


def _links(problem: Problem) -> Indices:
    """The (2, k) pairs of groups that the penalty ties."""
    if problem.beta == 0:
        return np.empty((2, 0), dtype=np.intp)
    if problem.weights is not None:
        return np.array(np.nonzero(np.triu(problem.weights, 1)))
    return np.arange(problem.n_groups - 1) + np.array([[0], [1]])


def _smooths(problem: Problem) -> bool:
    return problem.psi != "l1" and problem.beta > 0


def _restricted(
    problem: Problem, solution: Solution, support: Support, runs: Indices
) -> tuple[Solution, Pattern]:
    """A definite start with just the kept edges, and one parameter for each of their runs."""
    d = problem.n_variables
    i, j = np.triu_indices(d, 1)
    entries, kept = solution.precision[:, i, j], support.kept[:, i, j]
    if not _smooths(problem):
        entries = (np.bincount(runs.ravel(), entries.ravel()) / np.bincount(runs.ravel()))[runs]
    diagonal = np.einsum("tii->ti", solution.precision)
    root = np.sqrt(diagonal.mean(axis=0))
    slight = -1e-6 * np.sign(support.evidence.weights[:, i, j]) * root[i] * root[j]
    start = square(np.where(entries == 0, slight, entries) * kept, d)
    np.einsum("tii->ti", start)[:] = diagonal
    marginal = start if solution.latent is None else start - solution.latent
    lowest = np.linalg.eigvalsh(marginal / np.outer(root, root)).min()
    start += np.diag(root**2) * (0.05 - lowest) * (lowest < 1e-6)

    own = pattern_of(problem, diagonal[:, :, None] * np.eye(d))
    labels = np.full(start.shape, -1)
    labels[own.group, own.row, own.column] = own.parameter
    labels[:, i, j] = np.where(kept, own.size + runs, -1)
    group, row, column = np.nonzero(labels >= 0)
    distinct, parameter = np.unique(labels[group, row, column], return_inverse=True)
    return replace(solution, precision=start), Pattern(group, row, column, parameter, len(distinct))


def _refitted(
    problem: Problem, solution: Solution, pattern: Pattern, tolerance: float = DEVIANCE_TOLERANCE
) -> Solution:
    loadings = factors_of(solution) if problem.latent else []
    factors = movable_factors(solution, loadings, 0) if any(b.size for b in loadings) else None
    fit, _ = refit(problem, solution.precision, pattern, factors, tolerance)
    latent = fit.loadings @ fit.loadings.mT
    latent = (latent + latent.mT) / 2
    upper = np.zeros_like(latent)
    cells = pattern.group, pattern.row, pattern.column
    upper[cells] = (fit.marginal + latent)[cells]
    precision = upper + np.triu(upper, 1).mT
    return replace(solution, precision=precision, latent=latent if problem.latent else None)
