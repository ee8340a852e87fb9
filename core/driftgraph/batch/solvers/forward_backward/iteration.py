"""Forward-backward splitting for a smooth function plus a penalty with a prox.

The line searches "gamma" and "gamma_lambda" are those of Tomasi, Tozzo, Verri and Salzo (2018).
"spectral" takes Barzilai-Borwein steps under a non-monotone safeguard, and is several times faster.
"""

from __future__ import annotations

from collections import deque
from typing import Protocol

import numpy as np

from driftgraph.batch.solvers.problem import Array
from driftgraph.numerics.compiler import vector_kernel

SHRINK = 0.5  # the paper's ε
DESCENT = 0.5  # the paper's δ
MEMORY = 10  # a spectral step must improve on the worst of this many values
ADAPTATION = 1.1  # keeps either kind of spectral step from being taken for long
MAX_BACKTRACKS = 80
ROUNDING = 1e-13


class Composite(Protocol):
    error: float  # how far an inexact prox may have raised the objective

    def smooth(self, x: Array, gradient: Array) -> float:
        """Fill `gradient` and return the smooth value, which is infinite outside the domain."""

    def prox(self, point: Array, step: float, out: Array) -> float:
        """Fill `out` and return the penalty there."""


@vector_kernel
def _descend(x: Array, gradient: Array, step: float, out: Array) -> None:
    for k in range(len(x)):
        out[k] = x[k] - step * gradient[k]


@vector_kernel
def _products(x: Array, gradient: Array, y: Array, new_gradient: Array) -> tuple[float, ...]:
    """With s the move and c the change in gradient: ⟨s, gradient⟩, ⟨s, s⟩, ⟨s, c⟩ and ⟨c, c⟩."""
    slope = ss = sc = cc = 0.0
    for k in range(len(x)):
        s, c = y[k] - x[k], new_gradient[k] - gradient[k]
        slope += s * gradient[k]
        ss += s * s
        sc += s * c
        cc += c * c
    return slope, ss, sc, cc


class ForwardBackward:
    """Call `advance` repeatedly. `x` is always in the domain, and an output of the prox."""

    def __init__(self, composite: Composite, x: Array, value: float, line_search: str) -> None:
        self.composite, self.line_search = composite, line_search
        self.x, self._gradient = x, np.empty_like(x)
        self._trial, self._trial_gradient = np.empty_like(x), np.empty_like(x)
        self._forward = np.empty_like(x)
        self._smooth = composite.smooth(x, self._gradient)
        self.value = value
        self.stationarity = np.inf  # the norm of a subgradient of the whole objective at `x`
        self.least_curvature = np.inf  # of the smooth function, along the moves so far
        self._recent = deque([self.value], maxlen=MEMORY)
        self._short_steps: deque[float] = deque(maxlen=3)
        self._step = self._last_step = 1.0
        self._relaxation = 1.0
        self._agreement = 0.25  # the least ratio of short to long step at which the long is taken
        # LS(γ, λ) steps from a point between iterates, which has no exact zeros.
        self._anchor: tuple[Array, Array, float] | None = None

    def subgradient(self) -> Array:
        """A subgradient of the penalty at `x`, valid until the next `advance`."""
        np.subtract(self._forward, self.x, out=self._trial)
        self._trial /= self._last_step
        return self._trial

    def advance(self) -> bool:
        """Take one step. Returns False if rounding leaves none to take."""
        x, gradient, smooth = self._anchor or (self.x, self._gradient, self._smooth)
        y, new_gradient, step = self._trial, self._trial_gradient, self._step
        noise = ROUNDING * (abs(self.value) + np.sqrt(x.size))
        for _ in range(MAX_BACKTRACKS):
            _descend(x.ravel(), gradient.ravel(), step, self._forward.ravel())
            penalty = self.composite.prox(self._forward, step, y)
            new_smooth = self.composite.smooth(y, new_gradient)
            if np.isfinite(new_smooth):
                slope, ss, sc, cc = _products(*(a.ravel() for a in (x, gradient, y, new_gradient)))
                value = new_smooth + penalty
                if self.line_search == "spectral":
                    if value - self.composite.error <= max(self._recent) - 1e-4 * ss / step + noise:
                        break
                elif (
                    self.line_search == "gamma_lambda"
                    or _bend(new_smooth - smooth - slope, sc, noise) <= DESCENT * ss / step
                ):
                    break
            step *= SHRINK
        else:
            return False

        self.stationarity = np.sqrt(max(cc - 2 * sc / step + ss / step**2, 0.0))
        self._last_step = step
        if sc > noise * 1e-6:
            self.least_curvature = min(self.least_curvature, sc / ss)
        if self.line_search == "spectral":
            self._step = self._spectral_step(step, ss, sc, cc)
        elif self.line_search == "gamma":
            self._step = step / SHRINK
        else:
            self._relax(x, gradient, smooth, slope, DESCENT * ss / step, noise)
            # The step grows only while it is taken in full, or λ would have to undo it.
            self._step = step / SHRINK if self._relaxation == 1 else step * SHRINK
        self._trial, self._trial_gradient = self.x, self._gradient
        self.x, self._gradient, self._smooth, self.value = y, new_gradient, new_smooth, value
        self._recent.append(value)
        return True

    def _spectral_step(self, step: float, ss: float, sc: float, cc: float) -> float:
        """The long Barzilai-Borwein step, or a recent short one when the two disagree."""
        if not (sc > 0 and cc > 0):
            return step
        long, short = ss / sc, sc / cc
        self._short_steps.append(short)
        if short < self._agreement * long:
            self._agreement /= ADAPTATION
            return min(self._short_steps)
        self._agreement *= ADAPTATION
        return long

    def _relax(
        self, x: Array, gradient: Array, smooth: float, slope: float, allowed: float, noise: float
    ) -> None:
        """Move the anchor part of the way to the trial point, by backtracking on λ."""
        move, new_gradient = self._trial - x, np.empty_like(x)
        relaxation = min(1.0, self._relaxation / SHRINK)
        for _ in range(MAX_BACKTRACKS):
            point = x + relaxation * move
            new_smooth = self.composite.smooth(point, new_gradient)
            curvature = relaxation * float(np.vdot(move, new_gradient - gradient))
            bend = _bend(new_smooth - smooth - relaxation * slope, curvature, noise)
            if bend <= relaxation * allowed:
                self._anchor, self._relaxation = (point, new_gradient, new_smooth), relaxation
                return
            relaxation *= SHRINK


def _bend(by_values: float, by_gradients: float, noise: float) -> float:
    """How far a function rises above its tangent; from gradients, once values are only rounding."""
    return by_values if abs(by_values) > 100 * noise else by_gradients / 2
