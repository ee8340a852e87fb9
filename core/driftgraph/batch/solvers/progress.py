"""The iteration count and reporting that a solve's methods share."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from driftgraph.batch.solvers.objective import Objective
from driftgraph.batch.solvers.problem import Array

Callback = Callable[[int, float], object]


@dataclass
class Iterate:
    """A feasible point, in the coordinates of `objective`."""

    objective: Objective
    x: Array
    value: float
    residual: float


@dataclass
class Run:
    tol: float
    max_iter: int
    callback: Callback | None
    trace: Callback | None
    n_iter: int = 0

    @property
    def exhausted(self) -> bool:
        return self.n_iter >= self.max_iter

    def count(self, residual: float, value: float) -> None:
        self.n_iter += 1
        if self.callback is not None:
            self.callback(self.n_iter, residual)
        if self.trace is not None:
            self.trace(self.n_iter, value)
