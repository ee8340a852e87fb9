"""The paper's operator: proximal gradient steps, on the objective or on its Taylor model."""

import numpy as np

from driftgraph.numerics import vectors as lanes
from driftgraph.numerics.compiler import call, inner
from driftgraph.numerics.symmetric import half_dot, soft_threshold
from driftgraph.online.kernels import layout as at
from driftgraph.online.kernels.layout import Addresses, Array

_TRIES = 40
_SHORTEST, _LONGEST = 1e-200, 1e100


@inner
def descend(
    matrices: Array,
    rows: Array,
    registers: Array,
    settings: Array,
    kernels: Addresses,
    predicting: np.bool_,
) -> None:
    """Take the prediction's or the correction's steps from ESTIMATE, which START equals at first.

    A step is short enough when the gradient changes along it by less than 1 / step. For a convex
    objective that ensures descent, and unlike a test on its values it survives rounding.
    """
    estimate, gradient = matrices[at.ESTIMATE], matrices[at.GRADIENT]
    origin, slope, direction = matrices[at.ORIGIN], matrices[at.SLOPE], matrices[at.DIRECTION]
    fixed = settings[at.STEP_SIZE]
    if not call(kernels[at.DIFFERENTIATE], (matrices, rows, settings)):
        call(kernels[at.SETTLE], (matrices, rows, settings))
        return
    for _ in range(int(settings[at.PREDICT_STEPS if predicting else at.CORRECT_STEPS])):
        lanes.copy(origin, estimate)
        lanes.copy(slope, gradient)
        step = fixed if fixed else min(max(2 * registers[at.STEP], _SHORTEST), _LONGEST)
        accepted = False
        for attempt in range(_TRIES):
            _proximal_step(estimate, origin, slope, step, settings)
            if fixed:
                registers[at.UNSTABLE] += call(kernels[at.PROJECT], (matrices, rows, settings))
            lanes.copy(direction, estimate)
            lanes.add(direction, -1.0, origin)
            inside = call(kernels[at.DIFFERENTIATE], (matrices, rows, settings)) > 0
            if inside and predicting:
                call(kernels[at.CURVE], (matrices, rows, settings))
                lanes.add(gradient, 1.0, slope)
            bend = step * (half_dot(gradient, direction) - half_dot(slope, direction))
            length = half_dot(direction, direction)
            if fixed:
                moved = length > 1e-12 * half_dot(origin, origin)
                registers[at.UNSTABLE] += not inside or (moved and not bend <= 2 * length)
            accepted = inside and (fixed > 0 or bend <= length)
            if accepted or fixed:
                break
            step /= 2 << (attempt // 4)
        if not fixed:
            registers[at.STEP] = step
        if not accepted:
            lanes.copy(estimate, origin)
            return


@inner
def _proximal_step(out: Array, origin: Array, slope: Array, step: float, settings: Array) -> None:
    lanes.copy(out, origin)
    lanes.add(out, -step, slope)
    threshold = 2 * step * settings[at.ALPHA]  # An entry stands for both triangles.
    for i in range(len(out)):
        for j in range(i):
            value = soft_threshold(out[i, j], threshold)
            out[i, j] = out[j, i] = 0.0 if settings[at.NONNEGATIVE] and value < 0 else value
