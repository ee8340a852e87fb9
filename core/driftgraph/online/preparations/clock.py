"""The time between samples: the usual step, the steps that were skipped, and gaps."""

from __future__ import annotations

import math

import numpy as np

from driftgraph.data.times import GAP_STEPS
from driftgraph.numerics.compiler import inner
from driftgraph.online.kernels.parts import FINITE, Number, Part, Setting

# The usual step moves by at most this factor, and so settles at the median.
_STEP_CHANGE = 1.1
_MAX_STEPS, _LATEST = 1e15, 1e300


class Clock(Part):
    last_time, earlier_time = Number(math.nan, FINITE), Number(math.nan, FINITE)
    step = Number(within=(0, FINITE[1]))  # 0 until two samples have had times.
    gap = Setting()


@inner
def tick(part: Clock, time: float, skipped: float = 0.0) -> float:
    """Set `gap`, and give the usual steps since the sample before. A step back counts as one.

    So many samples were `skipped`, which counts if the times do not tell.
    """
    pause, step, earlier = time - part.last_time, part.step, part.earlier_time
    part.earlier_time, part.gap = part.last_time, 0.0
    part.last_time = time if abs(time) < _LATEST else math.nan
    if not 0 < abs(pause) < _LATEST:
        part.gap = 1 + skipped > GAP_STEPS
        return 1.0 + skipped
    if abs(time - earlier) <= GAP_STEPS * step < abs(pause):  # The last time was wrong.
        return 1.0
    part.step = (
        min(max(abs(pause), step / _STEP_CHANGE), step * _STEP_CHANGE) if step else abs(pause)
    )
    steps = min(pause / step, _MAX_STEPS) if step else 1.0
    part.gap = abs(steps) > GAP_STEPS
    return max(1.0, np.floor(steps + 0.5))
