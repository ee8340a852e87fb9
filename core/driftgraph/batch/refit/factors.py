"""The hidden factors of a solution."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from driftgraph.batch.refit.maximum import Factors
from driftgraph.batch.solvers import Solution
from driftgraph.data.arrays import Matrix

# An eigenvalue of L under this share of Θ's diagonal is the solver's tolerance, not a factor.
RANK_TOLERANCE = 1e-3
# A factor that lies this much on just two variables cannot be told from an edge between them.
_ON_A_PAIR = 0.9


def marginal_of(solution: Solution) -> Matrix:
    """The precision matrices of the observed variables alone."""
    return solution.precision if solution.latent is None else solution.precision - solution.latent


def factors_of(solution: Solution) -> list[Matrix]:
    """Per group, the (d, rank) matrix B with L = B Bᵀ, strongest factor first."""
    assert solution.latent is not None
    # Relative to Θ's diagonal, so that no variable's unit decides what counts as a factor.
    root = np.sqrt(np.einsum("tii->ti", solution.precision))[:, :, None]
    sizes, directions = np.linalg.eigh(solution.latent / root / root.mT)
    directions *= np.where(directions.sum(axis=1, keepdims=True) < 0, -1.0, 1.0)
    loadings = root * directions * np.sqrt(np.maximum(sizes, 0))[:, None, :]
    kept = sizes > RANK_TOLERANCE
    return [columns[:, keep][:, ::-1] for columns, keep in zip(loadings, kept, strict=True)]


def are_identifiable(solution: Solution, variables: int) -> bool:
    """Whether every group's factors can be told from edges (Chandrasekaran et al. 2012).

    No blend of them may lie on one pair of variables, and they must leave a sparse graph room:
    they may number a third of the variables, and with its edges may not have more parameters
    than the covariance has entries.
    """
    for precision, loadings in zip(solution.precision, factors_of(solution), strict=True):
        if not (rank := loadings.shape[1]):
            continue
        basis = np.linalg.qr(loadings / np.sqrt(precision.diagonal())[:, None])[0]
        projection = basis @ basis.T
        own = projection.diagonal()
        # The larger eigenvalue of each pair's block of the projection.
        shares = (own + own[:, None]) / 2 + np.hypot((own - own[:, None]) / 2, projection)
        edges = (np.count_nonzero(precision) - len(precision)) / 2
        room = ((variables - rank) ** 2 - variables - rank) / 2
        if np.triu(shares, 1).max() > _ON_A_PAIR or edges > room or 3 * rank > variables:
            return False
    return True


def most_factors(variables: int) -> int:
    """Ledermann's bound: more factors have more parameters than the covariance has entries."""
    return int((2 * variables + 1 - (8 * variables + 1) ** 0.5) / 2)


def with_at_most(solution: Solution, rank: int | None) -> Solution:
    """The solution with only its strongest factors."""
    if rank is None or solution.latent is None:
        return solution
    kept = [loadings[:, :rank] for loadings in factors_of(solution)]
    return replace(solution, latent=np.array([each @ each.T for each in kept]))


def movable_factors(solution: Solution, loadings: list[Matrix], directions: int) -> Factors:
    """The factors, free to turn in as many directions as the criterion charges them for."""
    assert solution.latent is not None
    rank = max(columns.shape[1] for columns in loadings)
    padded = np.zeros((*solution.latent.shape[:2], rank))
    for target, columns in zip(padded, loadings, strict=True):
        target[:, : columns.shape[1]] = columns
    root = np.sqrt(np.einsum("tii->ti", solution.precision).mean(axis=0))[:, None]
    strongest_first = np.linalg.eigh(solution.latent.mean(axis=0) / root / root.T)[1][:, ::-1]
    return Factors(padded, strongest_first[:, : max(rank, directions)] / root)
