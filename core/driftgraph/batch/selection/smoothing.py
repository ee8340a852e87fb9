"""Effective numbers of parameters, where a penalty smooths over time instead of fusing.

Near a solution each penalty acts as a spring between neighbouring times, which makes the fit a
linear smoother. The trace of that smoother counts its degrees of freedom.
"""

from __future__ import annotations

import numpy as np

from driftgraph.batch.solvers import Problem
from driftgraph.data.arrays import Matrix

# A change under this share of the matrix's diagonal is no change.
STILL = 1e-9


def sparse_freedom(problem: Problem, precision: Matrix, variances: Matrix) -> float:
    """The degrees of freedom of the sparse part. `variances` (T, d) are the fitted ones."""
    rows, columns = np.nonzero(np.triu(precision.any(axis=0)))
    signs = np.sign(precision[:, rows, columns])
    floor = STILL * np.einsum("tii->ti", precision).mean()
    springs = _springs(problem.psi, np.diff(precision, axis=0), floor)[:, rows, columns]
    springs *= _strengths(problem, problem.beta)[:, None] * (np.diff(signs, axis=0) == 0)
    curvature = problem.loss_weights[:, None] * variances[:, rows] * variances[:, columns]
    return float(leverages(curvature, springs)[signs != 0].sum())


def latent_freedom(
    problem: Problem, latent: Matrix, ranks: Matrix, covariance: Matrix, d: int
) -> float:
    """The degrees of freedom of the low-rank part: a rank's worth at each distinct time."""
    sizes = ranks * d - ranks * (ranks - 1) / 2
    if problem.eta == 0 or problem.n_groups == 1:
        return float(sizes.sum())
    # L moves as a whole, so one spring and one curvature, along its actual step, stand for all.
    change = np.diff(latent, axis=0)
    floor = STILL * np.abs(latent).max()
    squares = change**2 + floor**2
    springs = (_springs(problem.phi, change, floor) * squares).sum(axis=(1, 2))
    springs *= _strengths(problem, problem.eta) / squares.sum(axis=(1, 2))
    bent = covariance[1:] @ change
    curvature = np.einsum("tij,tji->", bent, bent) / squares.sum()
    curvature = max(curvature, 1e-6 * np.einsum("tii->ti", covariance).mean() ** 2)
    return float(leverages(curvature * problem.loss_weights, springs) @ sizes)


def leverages(curvature: Matrix, springs: Matrix) -> Matrix:
    """The diagonal of (H + K)⁻¹ H along axis 0, for a diagonal H and a chain of springs K."""
    before, after = np.zeros_like(curvature), np.zeros_like(curvature)
    for t in range(1, len(curvature)):
        before[t] = _in_series(curvature[t - 1] + before[t - 1], springs[t - 1])
        after[-t - 1] = _in_series(curvature[-t] + after[-t], springs[-t])
    return curvature / (curvature + before + after)


def _in_series(first: Matrix, second: Matrix) -> Matrix:
    return first * (second / (first + second))


def _strengths(problem: Problem, strength: float) -> Matrix:
    factors = problem.gap_factors
    return strength * (np.ones(problem.n_groups - 1) if factors is None else factors)


def _springs(kind: str, change: Matrix, floor: float) -> Matrix:
    """Per entry, the stiffness k at which ½ Σ k Δ² pulls on `change` as hard as the penalty."""
    if kind == "laplacian":
        return np.full(change.shape, 2.0)
    if kind == "l1":
        return 1 / (np.abs(change) + floor)
    squares = change**2
    norms = np.sqrt(squares.sum(axis=1, keepdims=True)) + floor
    if kind == "node":
        # An entry is shared between its two nodes in proportion to their columns' norms in V.
        for _ in range(5):
            shares = norms / (norms + norms.mT)
            norms = np.sqrt((shares**2 * squares).sum(axis=1, keepdims=True)) + floor
        return 0.5 / (norms + norms.mT)
    peaks = np.abs(change).max(axis=1, keepdims=True) + floor if kind == "max" else norms
    stiffness = peaks / norms**2
    return (stiffness + stiffness.mT) / 2
