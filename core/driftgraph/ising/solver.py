"""Three-operator splitting for loss(Θ) + sparsity·‖couplings‖₁ + shrinkage·‖Θ‖∗.

The sum of the two penalties has no closed-form prox, so each iteration takes one gradient and
one prox of each, and carries the l1 subgradient over to the next (Davis and Yin's scheme). With no
nuclear norm this is FISTA, on each row separately.

Nesterov's momentum is the quicker while the loss is what holds the iterates back. Once it is the
disagreement between the two penalties, ADMM's Anderson-accelerated driver takes over.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from driftgraph.ising.loss import MAX_FIELD, SmoothedLoss
from driftgraph.ising.nuclear import Shrinker, nuclear_norm
from driftgraph.ising.step_sizes import StepSizes
from driftgraph.numerics.admm import RELAXATION, Admm

# Where the penalties are tiny or absent, residuals are measured against this share of the
# gradient at zero instead.
_SCALE_FLOOR = 1e-3
# A residual of this many rounding errors of the parameters is the least that can be told.
_ROUNDING_ERRORS = 8
# Iterations led by the penalties' disagreement, without the residual halving, that end momentum.
_SLOW_LIMIT = 20
# Iterations without a tenth off the residual, after which Anderson acceleration gives way.
_PATIENCE = 50
_ANDERSON_DEPTH = 10
# The driver over-relaxes, which is stable only with a shorter step.
_ANDERSON_STEP_SHARE = 0.6


class Iterate(NamedTuple):
    """Parameters, a subgradient of the l1 penalty at them, and a step size for each row."""

    theta: NDArray
    subgradient: NDArray
    steps: NDArray

    @classmethod
    def at(cls, theta: NDArray) -> Iterate:
        return cls(theta, np.zeros_like(theta), np.zeros((len(theta), 1)))


class Solution(NamedTuple):
    iterate: Iterate
    converged: bool
    n_iter: int
    residual: float


def objective(loss: SmoothedLoss, theta: NDArray, sparsity: float, shrinkage: float) -> float:
    value = loss.value(theta) + sparsity * float(np.abs(theta[:, loss.d :]).sum())
    return value + shrinkage * nuclear_norm(theta) if shrinkage else value


def solve(
    loss: SmoothedLoss,
    sparsity: float,
    shrinkage: float,
    *,
    tol: float,
    max_iter: int,
    start: Iterate | None = None,
    callback: Callable[[float], object] | None = None,
) -> Solution:
    """Iterate until the optimality conditions hold to `tol`, relative to the penalties' pull."""
    run = _Run(loss, sparsity, shrinkage, tol, max_iter, callback)
    iterate = run.with_momentum(_first_iterate(loss, start, free_fields=not shrinkage))
    while not run.finished:
        iterate = run.with_momentum(run.with_anderson(iterate))
    return Solution(iterate, run.residual <= tol, run.n_iter, run.residual)


@dataclass
class _Run:
    """The two phases of one solve. Only the first can end it, so one test decides convergence."""

    _loss: SmoothedLoss
    _sparsity: float
    _shrinkage: float
    _tol: float
    _max_iter: int
    _callback: Callable[[float], object] | None

    def __post_init__(self) -> None:
        self._shrink = Shrinker()
        self._floor = self._scale = max(_SCALE_FLOOR * self._loss.slope_at_zero, 1e-12)
        self._target = self._tol
        self.n_iter, self.residual, self.finished = 0, np.inf, False

    def with_momentum(self, start: Iterate) -> Iterate:
        theta, l1_pull, steps = start
        step_sizes = StepSizes(1 / self._loss.curvature_bound, steps, by_row=not self._shrinkage)
        point, mark, slow = theta, np.inf, 0.0
        while not self.finished and slow < _SLOW_LIMIT:
            gradient = self._loss.gradient(point)
            size = step_sizes.step(point, gradient)
            # The forward step, divided by its size: each prox is then "subtract a projection".
            target = point / size
            rounding = _ROUNDING_ERRORS * float(np.finfo(point.dtype).eps) * _norm(target)
            target -= gradient
            remainder, l1_pull, disagreement = self._prox(target, l1_pull)
            target -= remainder
            self._scale = max(_norm(target), self._floor)
            self._target = max(self._tol, rounding / self._scale)
            remainder *= size
            earlier, theta = theta, remainder

            # The gradient and the two subgradients sum to `imbalance`, and the points at which
            # the two subgradients hold are `size * disagreement` apart.
            imbalance = np.add(target, gradient, out=target)
            stationarity = _norm(imbalance)
            self._record(max(stationarity, disagreement))
            if self.residual <= self._target:
                self.finished |= self._shrink.exact
                self._shrink.forget()
            lagging = disagreement > 0.7 * stationarity
            slow += self._slowness(lagging)
            if self.residual < mark / 2:
                mark, slow = self.residual, 0.0
            point = theta - earlier
            point *= step_sizes.momentum(imbalance, point, lagging)
            point += theta
        return Iterate(theta, l1_pull, np.broadcast_to(size, steps.shape))

    def _prox(self, point: NDArray, pull: NDArray) -> tuple[NDArray, NDArray, float]:
        """One turn of each prox, from the last l1 `pull`; then the new pull, and its change."""
        if not self._shrinkage:
            pull = self._l1_pull(point)
            return point - pull, pull, 0.0
        result = self._shrink(point - pull, self._shrinkage)
        result += pull
        new_pull = self._l1_pull(result)
        result -= new_pull
        return result, new_pull, _norm(new_pull - pull)

    def _slowness(self, lagging: bool) -> float:
        # The change of phase costs iterations too, so it does not pay near the end.
        if lagging and self.residual > 4 * self._target:
            return 1.0
        return 0.15 if self._shrinkage else 0.0

    def with_anderson(self, start: Iterate) -> Iterate:
        self._step = _ANDERSON_STEP_SHARE * float(start.steps.min())
        state = start.theta + self._step * start.subgradient
        driver = Admm(self, state.ravel(), _ANDERSON_DEPTH)
        best, stalled = np.inf, 0
        while stalled < _PATIENCE and self.n_iter < self._max_iter - 1:
            driver.advance()
            self._record(driver.distance / RELAXATION / self._step)
            best, stalled = (
                (self.residual, 0) if self.residual < 0.9 * best else (best, stalled + 1)
            )
            if self.residual <= 0.8 * self._target:
                break
        self._shrink.forget()
        state = driver.v.reshape(state.shape)
        l1_pull = self._l1_pull(state / self._step)
        return Iterate(state - self._step * l1_pull, l1_pull, start.steps)

    def first(self, v: NDArray, out: NDArray) -> None:
        """For the driver: the l1 prox, and the gradient there."""
        state, theta = v.reshape(self._loss.shape), out.reshape(self._loss.shape)
        np.subtract(state, self._l1_pull(state, self._step), out=theta)
        self._gradient = self._loss.gradient(theta)

    def disagreement(self, v: NDArray, z: NDArray) -> None:
        """For the driver: replace `z` with its way to the nuclear norm's prox of a forward step."""
        theta = z.reshape(self._loss.shape)
        target = 2 * theta
        target -= v.reshape(theta.shape)
        target -= self._step * self._gradient
        np.subtract(self._shrink(target, self._step * self._shrinkage), theta, out=theta)

    def _l1_pull(self, matrix: NDArray, step: float = 1.0) -> NDArray:
        pull = np.clip(matrix, -step * self._sparsity, step * self._sparsity)
        pull[:, : self._loss.d] = 0
        return pull

    def _record(self, error: float) -> None:
        self.n_iter += 1
        self.residual = error / self._scale
        self.finished = self.n_iter >= self._max_iter
        if self._callback is not None:
            self._callback(self.residual)


def _first_iterate(loss: SmoothedLoss, start: Iterate | None, free_fields: bool) -> Iterate:
    start = start or Iterate.at(np.zeros(loss.shape, loss.dtype))
    theta = start.theta.astype(loss.dtype)
    if free_fields:
        # A variable that never changes within a window has its best field at infinity, which
        # gradient steps would crawl towards for ever. Start there.
        independent = loss.independent_fields()
        np.copyto(theta[:, : loss.d], independent, where=np.abs(independent) >= MAX_FIELD)
    return Iterate(theta, start.subgradient.astype(loss.dtype), start.steps.astype(np.float64))


def _norm(matrix: NDArray) -> float:
    return float(np.vdot(matrix, matrix)) ** 0.5
