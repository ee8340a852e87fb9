"""Takes out of a sample's scores what would join all the variables: cycles, drift, volatility."""

from __future__ import annotations

import math

from driftgraph.numerics import Array, vectors
from driftgraph.numerics.compiler import inner
from driftgraph.online.evidence import seasonality
from driftgraph.online.kernels.parts import Number, Part, Row, child
from driftgraph.online.kernels.roles import Preparation

# Chance lets a measured variance exceed its expected value by about this factor.
SLACK = 1.2
LOUDEST, MODEST = 6.0, (0, 1e9)
_QUICK, _SLOW = 0.3, 0.04
# The mean square of a sample's scores from which it shows the jumps' direction, and how fast.
_LOUD, _TURN = 1.5, 0.1
# A normal square's median, over its mean; and the factor by which the estimate of it moves.
_MEDIAN, _STEP = 0.455, 1.03
# Along that direction, the mean square must be this many times what the median implies.
_HEAVY = 1.3
# A jump is then two usual deviations along it, and at least this share of the sample.
_FAR, _ALIGNED = 4.0, 0.3


class Scores(Part):
    sample, present = Row(stored=False), Row(stored=False)  # A missing score is 0.
    seasonality = child(seasonality.Seasonality)
    quick_drift, slow_drift = (Row(within=(-LOUDEST, LOUDEST)) for _ in range(2))
    loudness = Number(1.0, (-1e-9, 1e9))  # The usual mean square of a sample's scores.
    # Its relative variance, and the part of that which the scores have each on their own.
    volatility, own_volatility = Number(within=MODEST), Number(within=MODEST)
    overlap = Number(within=(0, 1))  # The mean squared correlation.
    # The direction in which many jump at once, and the usual and the mean square along it.
    jump = Row(within=(-1e3, 1e3))
    jump_usual, jump_mean = Number(within=MODEST), Number(within=MODEST)


@inner
def adjust(part: Scores, prepared: Preparation, covariance: Array, rate: float) -> None:
    """Write `sample` and `present`. `covariance` is that of the earlier samples."""
    for i in range(part.d):
        part.present[i] = not math.isnan(prepared.score[i])
        part.sample[i] = prepared.score[i] if part.present[i] else 0.0
    if prepared.cycling:
        seasonality.remove(part.seasonality, part.sample, part.present, prepared.elapsed)
    _remove_drift(part, covariance, part.quick_drift, _QUICK)
    _remove_drift(part, covariance, part.slow_drift, _SLOW)
    weight = _jump_weight(part, rate)
    _even_out(part, covariance, rate)
    if prepared.cycling:
        vectors.scale(part.sample, weight, part.sample)


@inner
def _remove_drift(part: Scores, covariance: Array, drift: Array, rate: float) -> None:
    """Take out the scores' recent means, as far as together they exceed chance (James-Stein).

    Forecasts that lag behind a change err to one side for a while, which would join them all.
    """
    seen = chance = count = 0.0
    for i in range(part.d):
        if part.present[i]:
            seen, count = seen + drift[i] ** 2, count + 1
            chance += min(covariance[i, i], 1.0) * rate / (2 - rate)
    chance *= 1 + 3 * math.sqrt(2 / max(count, 1.0))
    share = 1 - chance / seen if seen > chance else 0.0
    for i in range(part.d):
        if part.present[i]:
            before = drift[i]
            drift[i] += rate * (part.sample[i] - before)
            part.sample[i] = min(max(part.sample[i] - share * before, -LOUDEST), LOUDEST)


@inner
def _even_out(part: Scores, covariance: Array, rate: float) -> None:
    """Scale the sample to a usual length, as far as the variables share their volatility."""
    count = total = own = 0.0
    for i in range(part.d):
        # Scores that are mostly ties say little about volatility.
        if part.present[i] and covariance[i, i] > 0.5:
            excess = part.sample[i] ** 2 / max(part.loudness, 0.1) - 1
            count, total, own = count + 1, total + excess, own + excess**2
    if count < 2:
        return
    excess, steady = total / count, SLACK * (part.own_volatility + 2 * part.overlap)
    shared = min(1 - steady / part.volatility, 0.95) if part.volatility > steady else 0.0
    for i in range(part.d):
        if covariance[i, i] > 0.25:
            part.sample[i] /= math.sqrt(1 + shared * excess)
    part.volatility += rate * (excess**2 - part.volatility)
    part.own_volatility += rate * (own / count**2 - part.own_volatility)
    part.loudness += rate * (max(part.loudness, 0.1) * (1 + excess) - part.loudness)


@inner
def _jump_weight(part: Scores, rate: float) -> float:
    """The factor for the scores: 1 unless many jump the usual way, as when a shift begins.

    A forecast learns such a sharp cycle slowly. Meanwhile these few samples would join them all.
    """
    sample, jump = part.sample, part.jump
    size, along = vectors.dot(sample, sample), vectors.dot(sample, jump)
    square = along * along / max(vectors.dot(jump, jump), 1e-9)
    if size > _LOUD * part.d:
        vectors.scale(jump, 1 - _TURN, jump)
        vectors.add(jump, math.copysign(_TURN, along), sample)
    usual = max(part.jump_usual, 1.0)
    part.jump_usual = usual * _STEP if square > _MEDIAN * usual else usual / _STEP
    part.jump_mean += rate * (square - part.jump_mean)
    if part.jump_mean > _HEAVY * usual and square > max(_FAR * usual, _ALIGNED * size):
        return (_FAR * usual / square) ** 2
    return 1.0
