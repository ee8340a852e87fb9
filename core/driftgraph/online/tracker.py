"""A running stream: its half-vectorised state, and the calls into the compiled loop."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from driftgraph.errors import InputError
from driftgraph.numerics.compiler import addressable
from driftgraph.online import alerts
from driftgraph.online.alerts import MAX_CHANGES, Change
from driftgraph.online.kernels import layout as at
from driftgraph.online.kernels import loop, moments
from driftgraph.online.kernels.layout import Addresses, Array

Kernel = Callable[[Array, Array, Array], float]


class Kernels(NamedTuple):
    """What a model gives the loop: functions of (matrices, rows, settings) that Numba can compile.

    Capitals name slots in `kernels.layout`. Gradients are half-vectorised ones, held as symmetric
    matrices. A variable that is not ACTIVE must stay without edges.
    """

    settle: Kernel  # Bring ESTIMATE, which may have empty rows, into the domain; redo COMPANION.
    sweep: Kernel  # One coordinate sweep of ESTIMATE on the objective at WORKING.
    surprise: Kernel  # How badly START explains CENTRED.
    differentiate: Kernel  # The smooth part's GRADIENT at ESTIMATE; 0 outside the domain, else 1.
    curve: Kernel  # GRADIENT = the Hessian at START, times DIRECTION.
    project: Kernel  # Bring ESTIMATE back into the domain after a fixed step; 1 if it diverged.


class Penalty(NamedTuple):
    """A model's checked parameters: its non-smooth part, and its `own` settings from OWN on."""

    alpha: float = 0.0
    nonnegative: bool = False
    own: tuple[float, ...] = ()


class Trace(NamedTuple):
    """Each sample's temporal deviation, surprise and edge count, and the alerts raised."""

    deviation: Array
    surprise: Array
    edges: NDArray[np.int64]
    changes: list[Change]


_compile = cache(lambda kernel: addressable(kernel, loop.STACK, loop.MATRIX, loop.VECTOR))


@cache
def addresses(kernels: Kernels, by_gradient: bool) -> Addresses:
    """Compile or load the kernels that the method needs."""
    needed = kernels if by_gradient else kernels[: at.DIFFERENTIATE]
    return np.array([_compile(kernel).address for kernel in needed], dtype=np.int64)


def empty_state(d: int, hollow: bool) -> Array:
    state = np.zeros(at.state_size(d, hollow))
    state[at.STEP] = 1.0
    at.kept_row(state, at.LAST, d)[:] = np.nan
    if not hollow:
        state[at.matrix_start(at.ESTIMATE, d) + at.diagonal(d)] = 1.0
    return state


class Tracker:
    def __init__(self, nodes: list[str], kernels: Kernels, settings: Array, state: Array) -> None:
        self.nodes, self.kernels, self.settings, self.state = nodes, kernels, settings, state
        self.changes: list[Change] = []
        self._addresses: Addresses | None = None

    def configure(self, settings: Array) -> None:
        if settings[at.BY_GRADIENT] != self.settings[at.BY_GRADIENT]:
            self.state[at.SETTLED], self._addresses = 0, None
        if settings[at.STEP_SIZE] != self.settings[at.STEP_SIZE]:
            self.state[at.UNSTABLE] = 0
        if not settings[at.SLOW_THRESHOLD]:
            self.state[at.WATCHED] = 0
        self.settings = settings

    def advance(self, values: Array) -> Trace:
        values = np.ascontiguousarray(values, dtype=np.float64)
        n, d = values.shape
        if d != len(self.nodes):
            raise InputError(f"the data has {d} columns, but the model has {len(self.nodes)}")
        readings, edges = np.empty((2, n)), np.empty(n, dtype=np.int64)
        state, settings, run = self.state, self.settings, loop.compiled()
        if (kernels := self._addresses) is None:
            kernels = self._addresses = addresses(self.kernels, bool(settings[at.BY_GRADIENT]))
        changes: list[Change] = []
        done, seen = 0, state.item(at.SEEN)
        while done < n and (score := run(state, settings, kernels, values, done, readings, edges)):
            changes.append(alerts.explain(state, self.nodes, score))
            self.changes = [*self.changes, changes[-1]][-MAX_CHANGES:]
            done = int(state[at.SEEN] - seen)
        return Trace(readings[0], readings[1], edges, changes)

    def active(self) -> NDArray[np.bool_]:
        """Which variables may have edges: those that vary, and have not been silent for long."""
        d = len(self.nodes)
        age, mean = at.kept_row(self.state, at.AGE, d), at.kept_row(self.state, at.MEAN, d)
        variance = self.state[at.matrix_start(at.COVARIANCE, d) + at.diagonal(d)]
        return moments.varies.py_func(age, mean, variance)  # type: ignore[attr-defined]

    def optimality_gap(self) -> float:
        if not self.nodes:
            return 0.0
        swept, settings, d = self.state.copy(), self.settings.copy(), len(self.nodes)
        settings[at.BY_GRADIENT] = 0
        nothing: Any = (np.empty((0, d)), 0, np.empty((2, 0)), np.empty(0, dtype=np.int64))
        loop.compiled()(swept, settings, addresses(self.kernels, False), *nothing)
        start = at.matrix_start(at.ESTIMATE, d)
        pair = np.nan_to_num([self.state[start:], swept[start:]])
        if not pair.any():
            return 0.0
        now, better = pair / np.abs(pair).max()
        return float(np.sqrt(((now - better) ** 2).sum() / max(now @ now, better @ better)))
