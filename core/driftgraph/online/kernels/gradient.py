"""The paper's operator: proximal gradient steps, on the objective or on its Taylor model."""

import numpy as np

from driftgraph.numerics import Array, vectors
from driftgraph.numerics.compiler import inner
from driftgraph.numerics.symmetric import half_dot, soft_threshold
from driftgraph.online.kernels.moments import Moments
from driftgraph.online.kernels.roles import Descent, Model

_TRIES = 40
_SHORTEST, _LONGEST = 1e-200, 1e100


@inner
def descend(model: Model, moments: Moments, descent: Descent, predicting: np.bool_) -> None:
    """Take the prediction's or the correction's steps from the estimate, which `start` equals.

    A step is short enough when the gradient changes along it by less than 1 / step. For a convex
    objective that ensures descent, and unlike a test on its values it survives rounding.
    """
    estimate, gradient = model.estimate, descent.gradient
    origin, slope, direction = descent.origin, descent.slope, descent.direction
    fixed = model.step_size
    if not model.differentiate(moments, descent):
        model.settle(moments, descent.work)
        return
    for _ in range(int(model.predict_steps if predicting else model.correct_steps)):
        vectors.copy(origin, estimate)
        vectors.copy(slope, gradient)
        step = fixed if fixed else min(max(2 * model.step, _SHORTEST), _LONGEST)
        accepted = False
        for attempt in range(_TRIES):
            _proximal_step(model, origin, slope, step)
            if fixed:
                model.unstable += model.project(moments, descent)
            vectors.copy(direction, estimate)
            vectors.add(direction, -1.0, origin)
            inside = model.differentiate(moments, descent) > 0
            if inside and predicting:
                model.curve(moments, descent)
                vectors.add(gradient, 1.0, slope)
            bend = step * (half_dot(gradient, direction) - half_dot(slope, direction))
            length = half_dot(direction, direction)
            if fixed:
                moved = length > 1e-12 * half_dot(origin, origin)
                model.unstable += not inside or (moved and not bend <= 2 * length)
            accepted = inside and (fixed > 0 or bend <= length)
            if accepted or fixed:
                break
            step /= 2 << (attempt // 4)
        if not fixed:
            model.step = step
        if not accepted:
            vectors.copy(estimate, origin)
            return


@inner
def _proximal_step(model: Model, origin: Array, slope: Array, step: float) -> None:
    out = model.estimate
    vectors.copy(out, origin)
    vectors.add(out, -step, slope)
    threshold = 2 * step * model.alpha  # An entry stands for both triangles.
    for i in range(len(out)):
        for j in range(i):
            value = soft_threshold(out[i, j], threshold)
            out[i, j] = out[j, i] = 0.0 if model.nonnegative and value < 0 else value
