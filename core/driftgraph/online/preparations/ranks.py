"""An error's place among the recent ones: as a normal score, and their robust scale."""

from __future__ import annotations

import math
from statistics import NormalDist

import numpy as np

from driftgraph.numerics.compiler import inner
from driftgraph.online.kernels.parts import COUNT, Each, Part, Row

WINDOW = 128
_GRID = 8 * (WINDOW + 1)
# The normal density at each quantile.
_DENSITY = np.array(
    [0, *(NormalDist().pdf(NormalDist().inv_cdf(k / _GRID)) for k in range(1, _GRID)), 0, 0]
).round(12)
# Huber's scale: errors count up to this many scales, which leaves this much of a normal variance.
_CLIP, _CLIPPED_VARIANCE = 2.5, 0.9776


class Ranks(Part):
    count = Row(within=COUNT)  # Errors in the window, and before.
    window = Each(WINDOW)  # For a plain forecast they include the intercept.
    quantum = Row()  # The smallest change of the readings so far.


@inner
def shift(part: Ranks, i: int, change: float) -> None:
    for k in range(min(int(part.count[i]), WINDOW)):
        part.window[i, k] += change


@inner
def add(part: Ranks, i: int, error: float) -> None:
    part.window[i, int(part.count[i]) % WINDOW] = error
    part.count[i] += 1


@inner
def normal_score(part: Ranks, i: int, value: float) -> float:
    """The normal mean over the quantiles that `value` and its ties take up, so ties average 0."""
    recent = part.window[i, : min(int(part.count[i]), WINDOW)]
    below = up_to = 0
    for k in range(len(recent)):
        below += recent[k] < value
        up_to += recent[k] <= value
    low, high = below / (len(recent) + 1), (up_to + 1) / (len(recent) + 1)
    return (_density(low) - _density(high)) / (high - low)


@inner
def _density(quantile: float) -> float:
    k = int(quantile * _GRID)
    return _DENSITY[k] + (quantile * _GRID - k) * (_DENSITY[k + 1] - _DENSITY[k])


@inner
def robust_scale(part: Ranks, i: int, centre: float, scale: float) -> float:
    """A few steps from `scale` towards the scale of the errors that are not exactly zero."""
    recent = part.window[i, : min(int(part.count[i]), WINDOW)]
    for _ in range(2):
        total, count, limit = 0.0, 0, (_CLIP * scale) ** 2 if scale else math.inf
        for k in range(len(recent)):
            total += min((recent[k] - centre) ** 2, limit)
            count += recent[k] != centre
        if count:
            scale = math.sqrt(total / count / _CLIPPED_VARIANCE)
    return scale
