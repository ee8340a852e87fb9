"""Evidence that is pooled over groups or freed of hidden factors, and the fit on its edges."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from driftgraph.batch.covariances.rows import Mask
from driftgraph.batch.refit.factors import factors_of, movable_factors
from driftgraph.batch.refit.maximum import DEVIANCE_TOLERANCE, refit
from driftgraph.batch.refit.pattern import Pattern, pattern_of
from driftgraph.batch.solvers import Problem, Solution
from driftgraph.data.arrays import Matrix
from driftgraph.data.labels import Indices
from driftgraph.evidence.pairs import (
    MAX_CORRELATION,
    Evidence,
    square,
)
from driftgraph.evidence.runs import find_runs, residual_products


def pooled_evidence(
    problem: Problem, solution: Solution, rows: Matrix, absent: Mask, tolerance: float
) -> tuple[Evidence, Indices]:
    free = refitted(problem, solution, pattern_of(problem, solution.precision), tolerance)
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


def restricted(
    problem: Problem, solution: Solution, weights: Matrix, kept: Mask, runs: Indices
) -> tuple[Solution, Pattern]:
    """A definite start with just the kept edges, and one parameter for each of their runs."""
    d = problem.n_variables
    i, j = np.triu_indices(d, 1)
    entries, kept = solution.precision[:, i, j], kept[:, i, j]
    if not _smooths(problem):
        entries = (np.bincount(runs.ravel(), entries.ravel()) / np.bincount(runs.ravel()))[runs]
    diagonal = np.einsum("tii->ti", solution.precision)
    root = np.sqrt(diagonal.mean(axis=0))
    slight = -1e-6 * np.sign(weights[:, i, j]) * root[i] * root[j]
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


def refitted(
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
