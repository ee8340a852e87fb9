"""Each variable's level, noise and fit to its neighbours: a quick average against a slow one.

A channel's limit is a multiple of its own usual size, so cycles, trends and units need no setting.
"""

from __future__ import annotations

import math

import numpy as np

from driftgraph.numerics.compiler import inner
from driftgraph.online.detectors.relations import READY, residual
from driftgraph.online.detectors.rewiring import Rewiring
from driftgraph.online.kernels.parts import COUNT, FINITE, Each, Row, Setting
from driftgraph.online.kernels.roles import Preparation

# Four time scales of the level; the error's size; the residual's level, and its size.
SLOWEST, NOISE, OFFSET, MISFIT, CHANNELS = 3, 4, 5, 6, 7
QUICK = np.array([1.0, 1, 4, 16, 48, 16, 32])
_SLOW = np.array([4.0, 16, 64, 256, 1000, 256, 512])
# A size is bounded, so its tail is light. An offset has the neighbours' tails besides its own.
_STRICTNESS = np.array([1, 1, 1, 1, 0.625, 1.25, 1])
# Of the limits, which is a week by the minute; and of the spread that says what is wild.
_MEMORY, _SPREAD_MEMORY = 10_000.0, 2000.0
# Limits are learned one to two such blocks late, or a change would raise its own limit.
LESSON, _SLOWEST_LESSON = 32, 128
_LEARNED, RECENT = 64.0, 16
# A lone reading counts as 3 standard deviations at most, and teaches the spread 10 at most.
_CLIP, _WILDEST = 3.0, 10.0
# A channel learns up to this multiple of its limit, so that what keeps coming becomes usual.
_TEACHES = 5.0
# Counts and coarse sensors move in whole steps, and two are no news.
_STEPS = 2.5
# The standard deviation of a normal error's size.
_SIZE_SD = 0.6
# The share of the errors' swelling that the steps must show.
_BORNE_OUT = 2 / 3
# Changes of value before an error's size means anything.
_MOVES = 30
# The slow kinds wait for so many samples, which is enough to tell whether edges have moved.
_PATIENCE = 20
# A spread of this many robust scales comes from a wild start, or from a time that is over.
_OUTDATED = 100.0
_HUGE = 1e6
_POSITIVE, _READING = (0, FINITE[1]), (-1e153, 1e153)


class Channels(Rewiring):
    recent = Each(RECENT, within=_READING)  # A ring of readings.
    readings, anchored, changes = (Row(within=COUNT) for _ in range(3))
    local, deviation = Row(within=_READING), Row(within=_READING)  # A mean, and the last reading's.
    deviations, errors = Row(within=_POSITIVE), Row(within=_POSITIVE)  # Mean squares.
    quantum = Row(within=_POSITIVE)  # The smallest step.
    strides = Each(2, within=_POSITIVE)  # A quick and a slow average of the steps.
    wildest = Each(3, within=_POSITIVE)  # Deviation: of late, and in the last two blocks.

    quick, slow, origin = (Each(CHANNELS, within=_READING) for _ in range(3))
    averaged, learned = Each(CHANNELS, within=COUNT), Each(CHANNELS, within=COUNT)
    power, limit = (Each(CHANNELS, within=_POSITIVE) for _ in range(2))  # No limit is 0.
    # The count and the sum of squares, in this block and in the one before.
    counts, sums = Each(2 * CHANNELS, within=COUNT), Each(2 * CHANNELS, within=_POSITIVE)
    began = Each(CHANNELS, within=COUNT)  # The sample since which it is unusual, or 0.
    ratio = Each(CHANNELS, within=(0, _HUGE))  # To the limit.
    strayed = Row(within=_READING)  # From what its neighbours say, in the last few samples.

    shock, height = Row(stored=False), Row(stored=False)  # Its error and its level, in errors.
    z = Setting()


@inner
def take_reading(part: Channels, i: int, prepared: Preparation, seen: float) -> None:
    value, error = prepared.reading[i], prepared.error[i]
    part.shock[i] = part.height[i] = math.nan
    if part.stopped[i]:
        anchor(part, i)
    if part.stopped[i] or math.isnan(value):
        return
    if math.isnan(error):  # The forecast begins again: after a gap, or for a newly found counter.
        anchor(part, i)
        if not prepared.scale[i]:
            _begin(part, i)
        return
    n, anchored = part.readings[i] + 1, part.anchored[i] + 1
    step = abs(value - part.recent[i, int(n - 1) % RECENT]) if anchored > 1 else 0.0
    part.readings[i], part.anchored[i], part.recent[i, int(n) % RECENT] = n, anchored, value
    if step:
        part.quantum[i], part.changes[i] = min(part.quantum[i] or step, step), part.changes[i] + 1
        if part.changes[i] == 1:  # The first step of a constant gives it limits.
            for k in range(NOISE):
                _set_limit(part, i, k)
    if anchored == 1:
        part.local[i] = value
    deviation, sd = value - part.local[i], math.sqrt(part.deviations[i])
    unit = max(math.sqrt(part.errors[i]), part.quantum[i] / 2)
    # A wild reading counts only as far as the one before bears it out, and for less where lone
    # ones are common.
    trust = min(4 * sd / part.wildest[i, 0], 1.0) if part.wildest[i, 0] else 1.0
    borne = trust * abs(part.deviation[i]) if deviation * part.deviation[i] > 0 else 0.0
    most = max(_CLIP * sd, borne, part.quantum[i]) if n > 8 else math.inf
    level = part.local[i] + _cut(deviation, most)
    part.local[i] += (level - part.local[i]) / min(anchored, RECENT)
    for k in range(NOISE):
        _follow(part, i, k, level, seen)
    if part.changes[i] > _MOVES:
        _follow(part, i, NOISE, min(abs(error), _CLIP * unit), seen)
        part.ratio[i, NOISE] *= _share_in_steps(part, i, step)
        # One that may be sticking would make its neighbours look wrong.
        if part.repeated[i] <= part.longest_repeated[i] + 2:
            part.shock[i] = _cut(_cut(error, max(_CLIP * unit, borne)) / unit, _HUGE)
            part.height[i] = _cut((level - part.slow[i, SLOWEST]) / unit, _HUGE)
    part.deviation[i], part.wildest[i, 2] = deviation, max(part.wildest[i, 2], abs(deviation))
    part.deviations[i] = _mean_square(part.deviations[i], deviation, n, part.quantum[i])
    part.errors[i] = _mean_square(part.errors[i], error, n, part.quantum[i])
    if n % _LEARNED == 0 and unit > _OUTDATED * max(prepared.scale[i], part.quantum[i]):
        _begin(part, i)


@inner
def _share_in_steps(part: Channels, i: int, step: float) -> float:
    """Errors also swell when the forecast lags behind a cycle. Real noise shows in the steps."""
    n, strides = part.averaged[i, NOISE], part.strides[i]
    step = min(step, (_CLIP + 1) * strides[1] + part.quantum[i]) if n > 8 else step
    strides[0] += (step - strides[0]) / min(n, QUICK[NOISE])
    strides[1] += (step - strides[1]) / min(n, _SLOW[NOISE])
    if not (strides[1] and part.slow[i, NOISE]):
        return 1.0
    swell = part.quick[i, NOISE] / part.slow[i, NOISE] - 1
    return (
        min(max((strides[0] / strides[1] - 1) / (_BORNE_OUT * swell), 0.0), 1.0) if swell else 1.0
    )


@inner
def compare_with_neighbours(part: Channels, i: int, seen: float) -> None:
    offset = residual(part, i, part.height[i], part.height)
    misfit = residual(part, i, part.shock[i], part.shock)
    part.strayed[i] += ((0.0 if math.isnan(offset) else offset) - part.strayed[i]) / 4
    # Where the neighbours explain little, these would only repeat the level and the noise.
    if part.rows[i] < READY or part.unexplained[i] > 0.5:
        restart_fit(part, i)
    elif not math.isnan(offset + misfit):
        _follow(part, i, OFFSET, offset, seen)
        _follow(part, i, MISFIT, min(abs(misfit), _CLIP), seen)


@inner
def restart_fit(part: Channels, i: int) -> None:
    for k in range(OFFSET, CHANNELS):
        part.averaged[i, k] = part.ratio[i, k] = part.began[i, k] = 0.0


@inner
def learn_limits(part: Channels, i: int) -> None:
    wildest, counts, sums = part.wildest[i], part.counts[i], part.sums[i]
    wildest[0] = max(wildest[0] * (1 - LESSON / _SPREAD_MEMORY), wildest[1])
    wildest[1], wildest[2] = wildest[2], 0.0
    for k in range(CHANNELS):
        # A drift takes longer to get there. Early on, it is more likely the start of a cycle.
        if k == SLOWEST and part.learned[i, k] > 3 * _SLOW[k] and (part.slot + 1) % _SLOWEST_LESSON:
            continue
        count, total = counts[CHANNELS + k], sums[CHANNELS + k]
        counts[CHANNELS + k], sums[CHANNELS + k], counts[k], sums[k] = counts[k], sums[k], 0.0, 0.0
        if not count:
            continue
        n = part.learned[i, k] = min(part.learned[i, k] + count, _MEMORY)
        part.power[i, k] = max(part.power[i, k] + (total - count * part.power[i, k]) / n, 0.0)
        _set_limit(part, i, k)


@inner
def _set_limit(part: Channels, i: int, k: int) -> None:
    n = part.learned[i, k]
    if n < max(_LEARNED, 4 * QUICK[k]) or not (part.power[i, k] or k < NOISE):
        return
    # Student's limit, for as many independent values as the history holds.
    z, freedom = part.z * _STRICTNESS[k], 2 * n / QUICK[k]
    z = min(math.sqrt(freedom * math.expm1(z * z / freedom)), 3 * z)
    unit = max(math.sqrt(part.errors[i]), part.quantum[i] / 2, 1e-300)
    least = _STEPS * part.quantum[i]
    if k in (NOISE, MISFIT):  # A short history may be steadier than chance allows.
        least = max(least, z * _SIZE_SD * unit)
    least /= math.sqrt(2 * QUICK[k] - 1) * (unit if k >= OFFSET else 1.0)
    # Finer steps, seen during a change, must not make the same change look larger.
    least = max(least, part.limit[i, k] if part.began[i, k] else 0.0)
    part.limit[i, k] = max(z * math.sqrt(part.power[i, k]), least)


@inner
def _follow(part: Channels, i: int, k: int, value: float, seen: float) -> None:
    n, limit = part.averaged[i, k] + 1, part.limit[i, k]
    slow = part.slow[i, k] if n > 1 else value
    quick = part.quick[i, k] + (value - part.quick[i, k]) / min(n, QUICK[k]) if n > 1 else value
    part.averaged[i, k], part.quick[i, k] = n, quick
    part.slow[i, k] = slow + (value - slow) / min(n, _SLOW[k])
    size = abs(quick - slow) if n > QUICK[k] else 0.0  # Until then they are the same average.
    if size * size <= 2 * part.power[i, k]:
        part.began[i, k] = 0.0
    elif not part.began[i, k]:
        part.began[i, k], part.origin[i, k] = seen, slow
    if limit:
        ratio = min(size / limit, _HUGE)
        early = k >= NOISE and seen - part.began[i, k] < _PATIENCE
        part.ratio[i, k], size = 0.0 if early else ratio, min(size, _TEACHES * limit)
    part.counts[i, k] += 1
    part.sums[i, k] += size * size


@inner
def _cut(value: float, bound: float) -> float:
    return min(max(value, -bound), bound)


@inner
def _mean_square(mean: float, value: float, n: float, quantum: float) -> float:
    square = min(value * value, _WILDEST**2 * mean + quantum**2) if n > 8 else value * value
    return mean + (square - mean) / min(n, _SPREAD_MEMORY)


@inner
def anchor(part: Channels, i: int) -> None:
    """The level may have moved unseen, so its averages begin again. Their limits stay."""
    part.anchored[i] = part.deviation[i] = 0.0
    for k in range(CHANNELS):
        part.ratio[i, k] = part.began[i, k] = 0.0
        if k < NOISE:
            part.averaged[i, k] = 0.0


@inner
def _begin(part: Channels, i: int) -> None:
    anchor(part, i)
    part.readings[i] = part.changes[i] = part.quantum[i] = 0.0
    part.deviations[i] = part.errors[i] = 0.0
    for k in range(3):
        part.wildest[i, k] = 0.0
    for k in range(CHANNELS):
        part.averaged[i, k] = part.learned[i, k] = part.power[i, k] = part.limit[i, k] = 0.0
    for k in range(2 * CHANNELS):
        part.counts[i, k] = part.sums[i, k] = 0.0
