"""Accelerated three-operator splitting for loss(Θ) + sparsity·‖couplings‖₁ + shrinkage·‖Θ‖∗.

The sum of the two penalties has no closed-form prox, so each iteration takes one gradient and
one prox of each, and carries the l1 subgradient over to the next (Davis and Yin's scheme, with
Nesterov's momentum). With no nuclear norm this is FISTA.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from driftgraph.ising.loss import MAX_FIELD, SmoothedLoss

# Where the penalties are tiny or absent, residuals are measured against this share of the
# gradient at zero instead.
_SCALE_FLOOR = 1e-3
# Iterations without a better residual after which momentum is cut back.
_PATIENCE = 100


class Iterate(NamedTuple):
    """Parameters, and a subgradient of the l1 penalty at them."""

    theta: NDArray
    subgradient: NDArray


class Solution(NamedTuple):
    iterate: Iterate
    converged: bool
    n_iter: int
    residual: float


def objective(loss: SmoothedLoss, theta: NDArray, sparsity: float, shrinkage: float) -> float:
    value = loss.value(theta) + sparsity * float(np.abs(theta[:, loss.d :]).sum())
    if shrinkage:
        squares = np.linalg.eigvalsh(_smaller_gram(theta))
        # Below this, an eigenvalue is rounding error, which its square root would magnify.
        value += shrinkage * float(np.sqrt(squares[squares > 1e-15 * squares[-1]]).sum())
    return value


def solve(
    loss: SmoothedLoss,
    sparsity: float,
    shrinkage: float,
    *,
    tol: float,
    max_iter: int,
    start: Iterate | None = None,
    callback: Callable[[int, float], object] | None = None,
) -> Solution:
    """Iterate until the optimality conditions hold to `tol`, relative to the penalties' pull."""
    theta, l1_pull = _first_iterate(loss, start, free_fields=not shrinkage)
    point = theta
    step = _StepSize(1 / loss.curvature_bound())
    momentum = _Momentum()
    floor = max(_SCALE_FLOOR * _norm(loss.gradient(np.zeros_like(theta))), 1e-12)
    residual = np.inf
    for iteration in range(1, max_iter + 1):
        gradient = loss.gradient(point)
        size = step.update(point, gradient)
        # The forward step, divided by its size: each prox is then "subtract a projection".
        target = point / size
        target -= gradient
        if shrinkage:
            remainder = _shrink_singular_values(target - l1_pull, shrinkage)
            remainder += l1_pull
        else:
            remainder = target.copy()
        earlier_pull, l1_pull = l1_pull, np.clip(remainder, -sparsity, sparsity)
        l1_pull[:, : loss.d] = 0
        remainder -= l1_pull
        target -= remainder
        scale = max(_norm(target), floor)
        remainder *= size
        earlier, theta = theta, remainder

        # The gradient and the two subgradients sum to `retreat / size`, and the points at which
        # the two subgradients hold are `size * disagreement` apart.
        retreat = np.subtract(point, theta, out=target)
        stationarity = _norm(retreat) / size
        disagreement = _norm(l1_pull - earlier_pull) if shrinkage else 0.0
        residual = max(stationarity, disagreement) / scale
        if callback is not None:
            callback(iteration, residual)
        if residual <= tol:
            break
        point = theta - earlier
        overshot = float(np.vdot(retreat, point)) > 0
        point *= momentum.update(residual, overshot, lagging=disagreement > 0.7 * stationarity)
        point += theta
    return Solution(Iterate(theta, l1_pull), residual <= tol, iteration, residual)


def _first_iterate(loss: SmoothedLoss, start: Iterate | None, free_fields: bool) -> Iterate:
    if start is None:
        start = Iterate(np.zeros(loss.shape, loss.dtype), np.zeros(loss.shape, loss.dtype))
    theta, subgradient = (part.astype(loss.dtype) for part in start)
    fields = theta[:, : loss.d]
    np.clip(fields, -MAX_FIELD / 2, MAX_FIELD / 2, out=fields)
    if free_fields:
        # A variable that never changes within a window has its best field at infinity, which
        # gradient steps would crawl towards for ever. Start there.
        independent = loss.independent_fields()
        np.copyto(fields, independent, where=np.abs(independent) >= MAX_FIELD)
    return Iterate(theta, subgradient)


class _StepSize:
    """Follows the curvature between successive points, which falls as the fit saturates.

    A step that is too long excites the stiffest direction, which then dominates the change in
    gradient and shortens the step. So no objective values are needed.
    """

    def __init__(self, safe: float) -> None:
        self._safe = self._size = safe
        self._growth = 2.0
        self._last: tuple[NDArray, NDArray] | None = None

    def update(self, point: NDArray, gradient: NDArray) -> float:
        if self._last is not None:
            change = gradient - self._last[1]
            along = float(np.vdot(change, point - self._last[0]))
            if along > 0:
                longest = along / max(_norm(change) ** 2, 1e-300)
                if longest < self._size * self._growth:
                    self._growth = 1.05
                size = min(self._size * self._growth, longest, 1e6 * self._safe)
                self._size = max(size, self._safe)
        self._last = point, gradient
        return self._size


class _Momentum:
    """Nesterov's weights, restarted when they do harm."""

    def __init__(self) -> None:
        self._run = self._stalled = 0
        self._shortest_run = 10
        self._best = np.inf

    def update(self, residual: float, overshot: bool, lagging: bool) -> float:
        self._stalled = 0 if residual < self._best else self._stalled + 1
        self._best = min(self._best, residual)
        if self._stalled >= _PATIENCE:
            self._stalled, self._shortest_run = 0, self._shortest_run // 2
        # Momentum feeds on the error of a prox that lags, and would circle the minimum for ever.
        if overshot or (lagging and self._run > self._shortest_run):
            self._run = 0
        self._run += 1
        return (self._run - 1) / (self._run + 2)


def _shrink_singular_values(matrix: NDArray, threshold: float) -> NDArray:
    """The prox of the nuclear norm, from the eigenvectors of the smaller Gram matrix."""
    squares, basis = np.linalg.eigh(_smaller_gram(matrix))
    kept = squares > threshold**2
    basis = basis[:, kept].astype(matrix.dtype)
    shrunk = basis * (1 - threshold / np.sqrt(squares[kept])).astype(matrix.dtype)
    if matrix.shape[0] <= matrix.shape[1]:
        return np.linalg.multi_dot([shrunk, basis.T, matrix])
    return np.linalg.multi_dot([matrix, basis, shrunk.T])


def _smaller_gram(matrix: NDArray) -> NDArray[np.float64]:
    # Squaring halves the digits, so single precision would lose the small singular values.
    wide = np.asarray(matrix if matrix.shape[0] <= matrix.shape[1] else matrix.T, np.float64)
    return wide @ wide.T


def _norm(matrix: NDArray) -> float:
    return float(np.vdot(matrix, matrix)) ** 0.5
