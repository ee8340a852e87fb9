"""Samples in which many variables jump at once, the same way each time, as when a shift begins.

A forecast learns such a sharp cycle slowly. Meanwhile these few samples would join them all.
"""

from __future__ import annotations

import math

from driftgraph.numerics import vectors
from driftgraph.numerics.compiler import inner
from driftgraph.online.kernels.parts import Number, Row
from driftgraph.online.kernels.roles import Basis

# The mean square of a sample's scores from which it shows the direction, and how quickly.
_LOUD, _TURN = 1.5, 0.1
# A normal square's median, over its mean; and the factor by which the estimate of it moves.
_MEDIAN, _STEP = 0.455, 1.03
# Along that direction, the mean square must be this many times what the median implies.
_HEAVY = 1.3
# A lurch is then two usual deviations along it, and at least this share of the sample.
_FAR, _ALIGNED = 4.0, 0.3


class Lurches(Basis):
    lurch = Row(within=(-1e3, 1e3))
    lurch_usual, lurch_mean = Number(within=(0, 1e9)), Number(within=(0, 1e9))


@inner
def lurch_weight(part: Lurches, rate: float) -> float:
    """Learn from the sample, and give the factor for its scores: 1 unless it is a lurch."""
    sample, lurch = part.sample, part.lurch
    size, along = vectors.dot(sample, sample), vectors.dot(sample, lurch)
    square = along * along / max(vectors.dot(lurch, lurch), 1e-9)
    if size > _LOUD * part.d:
        vectors.scale(lurch, 1 - _TURN, lurch)
        vectors.add(lurch, math.copysign(_TURN, along), sample)
    usual = max(part.lurch_usual, 1.0)
    part.lurch_usual = usual * _STEP if square > _MEDIAN * usual else usual / _STEP
    part.lurch_mean += rate * (square - part.lurch_mean)
    if part.lurch_mean > _HEAVY * usual and square > max(_FAR * usual, _ALIGNED * size):
        return (_FAR * usual / square) ** 2
    return 1.0
