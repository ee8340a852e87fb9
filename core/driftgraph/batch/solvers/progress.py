"""The iteration count and reporting that a solve's methods share."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from driftgraph.batch.solvers.objective import LOW_RANK, SPARSE, Objective
from driftgraph.batch.solvers.problem import Array, Resume, Solution

Callback = Callable[[int, float], object]


@dataclass
class Iterate:
    """A feasible point, in the coordinates of `objective`."""

    objective: Objective
    x: Array
    value: float
    residual: float


def first_iterate(objective: Objective, start: Solution | None) -> Iterate:
    """The warm start if it is feasible, or else the best graph with no edges and no changes."""
    if start is not None:
        x = objective.pack(start.precision, start.latent)
        if np.isfinite(value := objective.value(x)):
            return Iterate(objective, x, value, np.inf)
    x = objective.edgeless()
    return Iterate(objective, x, objective.value(x), np.inf)


@dataclass
class Run:
    tol: float
    max_iter: int
    callback: Callback | None
    trace: Callback | None
    n_iter: int = 0
    stalled: bool = False  # whether a method has found the problem too ill-conditioned

    @property
    def exhausted(self) -> bool:
        return self.n_iter >= self.max_iter

    def is_over(self, iterate: Iterate) -> bool:
        return iterate.residual <= self.tol or self.exhausted

    def solution(self, iterate: Iterate, method: str, resume: Resume | None = None) -> Solution:
        """The iterate in the data's units."""
        packing, x = iterate.objective.packing, iterate.x
        return Solution(
            precision=packing.unpack(x[SPARSE]),
            latent=packing.unpack(x[LOW_RANK]) if len(x) > 1 else None,
            objective=float(iterate.value),
            converged=bool(iterate.residual <= self.tol),
            n_iter=self.n_iter,
            residual=float(iterate.residual),
            solver=method,
            resume=resume,
        )

    def count(self, residual: float, value: float) -> None:
        self.n_iter += 1
        if self.callback is not None:
            self.callback(self.n_iter, residual)
        if self.trace is not None:
            self.trace(self.n_iter, value)
