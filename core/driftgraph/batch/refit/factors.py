"""The hidden factors of a solution."""

from __future__ import annotations

import numpy as np

from driftgraph.batch.refit.maximum import Factors
from driftgraph.batch.solvers import Solution
from driftgraph.data.arrays import Matrix

# An eigenvalue of L under this share of Θ's diagonal is the solver's tolerance, not a factor.
RANK_TOLERANCE = 1e-3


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
