"""One choice of penalties and width on one series, solved at every sample or on a coarse grid.

The kernel makes the parameters smooth, so a few times per width describe them well. That coarse
problem is many times cheaper: it scores the candidates of a search, and starts the exact fit.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from driftgraph.ising import solver
from driftgraph.ising.kernels import Kernel
from driftgraph.ising.loss import SmoothedLoss, interpolate
from driftgraph.ising.solver import Iterate, Solution

_CENTRES_PER_WIDTH = 3
_START_TOL = 3e-3
_SINGLE_TOL = 5e-5


class PenalisedLoss(SmoothedLoss):
    """The objective with parameters at `centres` only, each standing for as many samples."""

    @classmethod
    def coarse(
        cls, spins: NDArray, times: NDArray, kernel: Kernel, gain: float = 1.0
    ) -> PenalisedLoss:
        covered = np.minimum(np.diff(times), kernel.width).sum() / kernel.width
        count = min(math.ceil(_CENTRES_PER_WIDTH * covered) + 2, len(times))
        rows = np.linspace(0, len(times) - 1, count).round().astype(int)
        return cls(spins, times, times[rows], kernel, gain, np.float32)

    def _weights(self, alpha: float, tau: float) -> tuple[float, float]:
        # The solver sums the loss over the K centres, where the objective averages it. Repeating
        # each row N/K times would multiply the l1 norm by N/K, and the nuclear norm by its root.
        n = len(self._design)
        return alpha * n, tau * math.sqrt(n * len(self.centres))

    def solve(self, alpha: float, tau: float, **options: Any) -> Solution:
        return solver.solve(self, *self._weights(alpha, tau), **options)

    def objective(self, theta: NDArray, alpha: float, tau: float) -> float:
        return solver.objective(self, theta, *self._weights(alpha, tau)) / len(self.centres)


def solve_roughly(
    spins: NDArray, times: NDArray, kernel: Kernel, alpha: float, tau: float, **options: Any
) -> tuple[Solution, float, NDArray]:
    """The minimiser on the coarse grid, its objective, and the grid."""
    coarse = PenalisedLoss.coarse(spins, times, kernel)
    solution = coarse.solve(alpha, tau, **options | {"tol": max(options["tol"], _START_TOL)})
    return solution, coarse.objective(solution.iterate.theta, alpha, tau), coarse.centres


def solve_exactly(
    spins: NDArray,
    times: NDArray,
    kernel: Kernel,
    alpha: float,
    tau: float,
    *,
    tol: float,
    max_iter: int,
    start: Iterate | None,
    callback: Callable[[float], object],
) -> tuple[Solution, float]:
    """The minimiser with parameters at every sample, and its objective."""
    if start is None:
        coarse = PenalisedLoss.coarse(spins, times, kernel)
        if 2 * len(coarse.centres) < len(times):
            rough = coarse.solve(alpha, tau, tol=max(tol, _START_TOL), max_iter=min(max_iter, 500))
            start = Iterate(*(interpolate(part, coarse.centres, times) for part in rough.iterate))
    # Single precision does most of the work at twice the speed; double has the last word.
    used = 0
    if max_iter > 1:
        quick = PenalisedLoss(spins, times, times, kernel, dtype=np.float32)
        start, _, used, _ = quick.solve(
            alpha,
            tau,
            tol=max(0.9 * tol, _SINGLE_TOL),
            max_iter=math.ceil(max_iter / 2),
            start=start,
            callback=callback,
        )
        del quick
    problem = PenalisedLoss(spins, times, times, kernel)
    solution = problem.solve(
        alpha, tau, tol=tol, max_iter=max_iter - used, start=start, callback=callback
    )
    objective = problem.objective(solution.iterate.theta, alpha, tau)
    return solution._replace(n_iter=used + solution.n_iter), objective
