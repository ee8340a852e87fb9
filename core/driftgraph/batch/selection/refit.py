"""The likelihood's maximum over a solution's own pattern, free of the penalties' shrinkage."""

from __future__ import annotations

from collections import deque

import numpy as np

from driftgraph.batch.selection.pattern import Pattern
from driftgraph.batch.solvers import Problem
from driftgraph.batch.solvers.blas import kernel
from driftgraph.batch.solvers.inverse import BLOCK, invert
from driftgraph.inputs import Matrix

# With fewer rows than variables a dense pattern has no maximum. A ridge worth this fraction of
# a row in each group gives it one and leaves well-determined fits as they are.
RIDGE_ROWS = 0.1
# Criteria charge 2 or more for a parameter, so the deviance needs no more accuracy than this.
DEVIANCE_TOLERANCE = 0.1
MAX_STEPS = 60
MEMORY = 6

History = deque[tuple[Matrix, Matrix]]


def refit(
    problem: Problem, marginal: Matrix, pattern: Pattern, factors: Matrix | None = None
) -> tuple[float, Matrix]:
    """The least deviance, Σ nₜ [tr(SₜMₜ) − log det Mₜ], and the matrices M that reach it.

    Starting from `marginal`, each parameter of `pattern` shifts its entries together, and each
    column of the (T, d, rank) `factors` grows or shrinks. The method is L-BFGS.
    """
    space = _Subspace(problem, pattern, factors)
    value, inverse = space.evaluate(marginal)
    gradient = space.gradient(inverse)
    history: History = deque(maxlen=MEMORY)
    for _ in range(MAX_STEPS):
        direction = -_quasi_newton(space, marginal, inverse, gradient, history)
        slope = gradient @ direction
        if -slope < DEVIANCE_TOLERANCE:
            break
        change = space.expand(direction)
        for length in 0.4 ** np.arange(20):
            trial = marginal + length * change
            trial_value, trial_inverse = space.evaluate(trial)
            if trial_value <= value + 1e-4 * length * slope:
                break
        else:
            break
        marginal, value, inverse = trial, trial_value, trial_inverse
        previous, gradient = gradient, space.gradient(inverse)
        if direction @ (gradient - previous) > 0:
            history.append((length * direction, gradient - previous))
    return value, marginal


def _quasi_newton(
    space: _Subspace, marginal: Matrix, inverse: Matrix, gradient: Matrix, history: History
) -> Matrix:
    shares = []
    for step, turn in reversed(history):
        shares.append(step @ gradient / (step @ turn))
        gradient = gradient - shares[-1] * turn
    result = space.precondition(marginal, inverse, gradient)
    for (step, turn), share in zip(history, reversed(shares), strict=True):
        result += (share - turn @ result / (step @ turn)) * step
    return result


class _Subspace:
    """The deviance as a function of the pattern's parameters, followed by the factors'."""

    def __init__(self, problem: Problem, pattern: Pattern, factors: Matrix | None) -> None:
        self.counts, self.covariances = problem.counts, problem.covariances
        self.pattern = pattern
        count, d, _ = self.covariances.shape
        self.factors = np.zeros((count, d, 0)) if factors is None else factors
        self.ridge = RIDGE_ROWS * problem.variances.mean(axis=0) / self.counts[:, None]
        self.upper = (pattern.group * d + pattern.row) * d + pattern.column
        self.lower = (pattern.group * d + pattern.column) * d + pattern.row
        on_diagonal = pattern.row == pattern.column
        self.mass = self.counts[pattern.group] * (2 - on_diagonal)
        self.total_mass = self._collect(1.0)
        ridge = on_diagonal * self.ridge[pattern.group, pattern.row]
        self.targets = self.covariances.take(self.upper) + ridge
        self.factor_targets = self._along_factors(self.covariances) + np.einsum(
            "ti,tik->tk", self.ridge, self.factors**2
        )

    def evaluate(self, marginal: Matrix) -> tuple[float, Matrix]:
        """The deviance, NaN outside the positive definite matrices, and the inverses."""
        inverse, logdets = _inverses(marginal)
        losses = np.einsum("tij,tij->t", self.covariances, marginal)
        losses += np.einsum("ti,tii->t", self.ridge, marginal)
        return float(self.counts @ (losses - logdets)), inverse

    def gradient(self, inverse: Matrix) -> Matrix:
        sparse = self._collect(self.targets - inverse.take(self.upper))
        return np.append(sparse, self.counts @ (self.factor_targets - self._along_factors(inverse)))

    def expand(self, parameters: Matrix) -> Matrix:
        change = self._spread(parameters)
        if self.factors.size:
            change += (self.factors * parameters[self.pattern.size :]) @ self.factors.mT
        return change

    def precondition(self, marginal: Matrix, inverse: Matrix, gradient: Matrix) -> Matrix:
        """M G M is the inverse Hessian of the unrestricted problem, whatever its conditioning."""
        size = self.pattern.size
        step = marginal @ self._spread(gradient[:size] / self.total_mass) @ marginal
        sparse = self._collect(step.take(self.upper)) / self.total_mass
        curvature = self.counts @ self._along_factors(inverse) ** 2
        return np.append(sparse, gradient[size:] / curvature)

    def _collect(self, entries: Matrix | float) -> Matrix:
        return np.bincount(self.pattern.parameter, self.mass * entries, self.pattern.size)

    def _spread(self, parameters: Matrix) -> Matrix:
        flat = np.zeros(self.covariances.size)
        flat[self.upper] = flat[self.lower] = parameters[self.pattern.parameter]
        return flat.reshape(self.covariances.shape)

    def _along_factors(self, matrices: Matrix) -> Matrix:
        return np.einsum("tik,tik->tk", matrices @ self.factors, self.factors)


def warm_up() -> None:
    _inverses(np.ones((1, 1, 1)))


def _inverses(matrices: Matrix) -> tuple[Matrix, Matrix]:
    count, d, _ = matrices.shape
    inverses, logdets = matrices.copy(), np.empty(count)
    _invert_each(inverses, logdets, np.zeros((BLOCK, BLOCK)), np.empty((BLOCK, d)))
    return inverses, logdets


@kernel
def _invert_each(matrices: Matrix, logdets: Matrix, block: Matrix, solved: Matrix) -> None:
    for t in range(len(matrices)):
        logdets[t] = invert(matrices[t], block, solved)
