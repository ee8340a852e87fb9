"""The likelihood's maximum over a solution's own pattern, free of the penalties' shrinkage."""

from __future__ import annotations

from collections import deque
from typing import NamedTuple

import numpy as np

from driftgraph.batch.refit.curvature import Hessian, hessian_cost
from driftgraph.batch.refit.pattern import Pattern, pattern_of
from driftgraph.batch.solvers import Problem, solve_on_edges
from driftgraph.data.arrays import Matrix
from driftgraph.numerics.cholesky import BLOCK, invert
from driftgraph.numerics.compiler import kernel

# With fewer rows than variables a dense pattern has no maximum. A ridge worth this fraction of
# a row in each group gives it one and leaves well-determined fits as they are.
RIDGE_ROWS = 0.1
# Criteria charge 2 or more for a parameter, so the deviance needs no more accuracy than this.
DEVIANCE_TOLERANCE = 0.02
# An ill-conditioned refit ends sooner: once STALL_STEPS steps gain this little per parameter.
STALL_GAIN, STALL_STEPS = 0.05, 10
# All later steps are taken to gain at most this many times what the last STALL_STEPS did.
HOPE = 5
MAX_STEPS = 200
MEMORY = 15
# The exact Hessian guides every step if it is cheap, and if it is only affordable, takes over a
# refit that proves slow. Costs are in nanoseconds.
CHEAP, AFFORDABLE = 2e6, 3e7
FACTOR_COST = 250  # what a few steps with factors cost, for each entry of the matrices
SLOW_STEPS, REFRESH_STEPS = 30, 10
# The curvature in the factors is measured once in this many steps.
TURN_STEPS = 5

History = deque[tuple[Matrix, Matrix]]


class Factors(NamedTuple):
    """A low-rank part Lₜ = BₜBₜᵀ. The refit moves each Bₜ by U VᵀBₜ, with one U for all groups.

    If L never changes and V spans it, that reaches every matrix of its rank.
    """

    loadings: Matrix  # B, (T, d, rank), padded with zeros
    basis: Matrix  # V, (d, k)


class Fit(NamedTuple):
    deviance: float  # Σ nₜ [tr(SₜMₜ) − log det Mₜ] and the ridge; NaN unless M is definite
    marginal: Matrix  # M
    inverse: Matrix
    loadings: Matrix


def refit(
    problem: Problem,
    precision: Matrix,
    pattern: Pattern,
    factors: Factors | None = None,
    tolerance: float = DEVIANCE_TOLERANCE,
    goal: float = np.inf,
) -> tuple[Fit, float]:
    """The best fit, and how much lower its deviance is than the solution's.

    Starting from `precision`, each parameter of `pattern` shifts its entries together.
    It gives up early once the deviance is plainly not going to reach `goal`.
    """
    space = _Subspace(problem, precision, pattern, factors)
    position = np.zeros(space.size)
    fit = space.evaluate(position)
    cost = hessian_cost(pattern)
    # It is cheap too if it costs less than the matrix products that it replaces.
    per_entry = problem.n_variables / 5 + (0 if factors is None else FACTOR_COST)
    cheap = cost < max(CHEAP, precision.size * per_entry)
    single = problem.n_groups == 1 and factors is None
    if single and not cheap and (best := space.by_columns(tolerance)):
        return best, fit.deviance - best.deviance
    deviances, gradient = [fit.deviance], space.gradient(fit)
    history: History = deque(maxlen=MEMORY)
    for count in range(MAX_STEPS):
        worthwhile = cheap or (count >= SLOW_STEPS and cost < AFFORDABLE)
        if worthwhile and (count % REFRESH_STEPS == 0 or (cheap and factors is None)):
            hessian = Hessian(pattern, problem.counts, fit.inverse)
            space.hessian = hessian if hessian.usable else None
            if space.hessian and factors is None:
                history.clear()
        if factors is not None and count % TURN_STEPS == 0:
            space.measure_turns(fit)
        direction = -_quasi_newton(space, fit, gradient, history)
        slope = gradient @ direction
        if not -slope > tolerance:
            break
        for length in 0.4 ** np.arange(20):
            trial = space.evaluate(position + length * direction)
            if trial.deviance <= fit.deviance + 1e-4 * length * slope:
                break
        else:
            break
        position += length * direction
        fit, previous, gradient = trial, gradient, space.gradient(trial)
        if direction @ (gradient - previous) > 0:
            history.append((length * direction, gradient - previous))
        deviances.append(fit.deviance)
        recent = deviances[-STALL_STEPS - 1 :]
        worth = max(STALL_GAIN * space.size, (fit.deviance - goal) / HOPE)
        if len(recent) > STALL_STEPS and recent[0] - recent[-1] < worth:
            break
    return fit, deviances[0] - fit.deviance


def _quasi_newton(space: _Subspace, fit: Fit, gradient: Matrix, history: History) -> Matrix:
    shares = []
    for step, turn in reversed(history):
        shares.append(step @ gradient / (step @ turn))
        gradient = gradient - shares[-1] * turn
    result = space.precondition(fit, gradient)
    if history:  # The preconditioner is only approximate, and overshoots by about this factor.
        step, turn = history[-1]
        result *= step @ turn / (turn @ space.precondition(fit, turn))
    for (step, turn), share in zip(history, reversed(shares), strict=True):
        result += (share - turn @ result / (step @ turn)) * step
    return result


class _Subspace:
    """The deviance as a function of the pattern's parameters, followed by the factors' U."""

    def __init__(
        self, problem: Problem, precision: Matrix, pattern: Pattern, factors: Factors | None
    ) -> None:
        self.counts, self.covariances = problem.counts, problem.covariances
        self.precision, self.pattern = precision, pattern
        self.hessian: Hessian | None = None
        count, d, _ = precision.shape
        self.loadings, basis = factors or Factors(np.zeros((count, d, 0)), np.zeros((d, 0)))
        self.mixing, self.turn_shape = basis.T @ self.loadings, basis.shape
        self.size = pattern.size + basis.size
        self.ridge = RIDGE_ROWS * problem.variances.mean(axis=0) / self.counts[:, None]
        self.upper = (pattern.group * d + pattern.row) * d + pattern.column
        self.lower = (pattern.group * d + pattern.column) * d + pattern.row
        on_diagonal = pattern.row == pattern.column
        self.mass = self.counts[pattern.group] * (2 - on_diagonal)
        self.total_mass = self._collect(1.0)
        ridge = on_diagonal * self.ridge[pattern.group, pattern.row]
        self.targets = self.covariances.take(self.upper) + ridge

    def evaluate(self, position: Matrix) -> Fit:
        marginal, loadings = self._spread(position), self.loadings
        marginal += self.precision
        if loadings.size:
            turn = position[self.pattern.size :].reshape(self.turn_shape)
            loadings = loadings + turn @ self.mixing
            marginal -= loadings @ loadings.mT.copy()  # A transposed view is slower.
        inverse, logdets = _inverses(marginal)
        losses = np.einsum("tij,tij->t", self.covariances, marginal)
        losses += np.einsum("ti,tii->t", self.ridge, marginal)
        return Fit(float(self.counts @ (losses - logdets)), marginal, inverse, loadings)

    def by_columns(self, tolerance: float) -> Fit | None:
        """A single graph's best fit by block descent, which a common factor does not slow."""
        ridged, gap = self.covariances[0] + np.diag(self.ridge[0]), tolerance / 2
        found = solve_on_edges(ridged, self.pattern.row, self.pattern.column, gap / self.counts[0])
        if found is None:
            return None
        position = np.zeros(self.size)
        position[self.pattern.parameter] = (found - self.precision[0]).take(self.upper)
        return self.evaluate(position)

    def gradient(self, fit: Fit) -> Matrix:
        sparse = self._collect(self.targets - fit.inverse.take(self.upper))
        if not fit.loadings.size:
            return sparse
        pull = fit.inverse @ fit.loadings - self.covariances @ fit.loadings
        pull -= self.ridge[:, :, None] * fit.loadings
        return np.append(sparse, 2 * self._total(pull @ self.mixing.mT))

    def precondition(self, fit: Fit, gradient: Matrix) -> Matrix:
        size = self.pattern.size
        if self.hessian:
            sparse = self.hessian.solve(gradient[:size])
        else:  # M G M is the inverse Hessian of the problem with no zeros and no ties.
            step = fit.marginal @ self._spread(gradient[:size] / self.total_mass) @ fit.marginal
            sparse = self._collect(step.take(self.upper)) / self.total_mass
        if not fit.loadings.size:
            return sparse
        left, right = self._turn_inverse
        return np.append(sparse, left @ gradient[size:].reshape(self.turn_shape) @ right)

    def measure_turns(self, fit: Fit) -> None:
        """The Hessian in U is about the Kronecker product of the mean inverse and `curvature`."""
        strength = fit.loadings.mT @ fit.inverse @ fit.loadings
        curvature = 2 * self._total(self.mixing @ strength @ self.mixing.mT)
        mean = self._total(fit.marginal) / self.counts.sum()
        self._turn_inverse = mean, np.linalg.pinv(curvature, 1e-8, hermitian=True)

    def _total(self, matrices: Matrix) -> Matrix:
        return (self.counts @ matrices.reshape(len(matrices), -1)).reshape(matrices.shape[1:])

    def _collect(self, entries: Matrix | float) -> Matrix:
        sums = np.bincount(self.pattern.parameter, self.mass * entries, self.pattern.size)
        return sums.astype(float, copy=False)

    def _spread(self, parameters: Matrix) -> Matrix:
        flat = np.zeros(self.covariances.size)
        flat[self.upper] = flat[self.lower] = parameters[self.pattern.parameter]
        return flat.reshape(self.covariances.shape)


def warm_up() -> None:
    problem = Problem(np.ones((1, 1, 1)), np.ones(1), 0.0)
    refit(problem, problem.covariances, pattern_of(problem, problem.covariances))


def _inverses(matrices: Matrix) -> tuple[Matrix, Matrix]:
    count, d, _ = matrices.shape
    inverses, logdets = matrices.copy(), np.empty(count)
    _invert_each(inverses, logdets, np.zeros((BLOCK, BLOCK)), np.empty((BLOCK, d)))
    return inverses, logdets


@kernel
def _invert_each(matrices: Matrix, logdets: Matrix, block: Matrix, solved: Matrix) -> None:
    for t in range(len(matrices)):
        logdets[t] = invert(matrices[t], block, solved)
