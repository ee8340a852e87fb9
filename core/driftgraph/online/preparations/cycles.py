"""Cycles, of any period and shape, by one long filter that all the variables share.

The filter learns to forecast a few sums of what the short forecasts leave over, so it comes to
pass exactly the frequencies that repeat (Widrow's adaptive line enhancer). Applied to a variable's
own history, it gives that variable's cycle.
"""

from __future__ import annotations

import math

import numpy as np

from driftgraph.numerics import Array, vectors
from driftgraph.numerics.compiler import inner
from driftgraph.online.kernels.parts import COUNT, Each, Number, Numbers, Part, Row
from driftgraph.prepare.record import NAMED_CYCLES

# A cycle that is longer moves so little in a step that following the level removes it.
LAGS = 384
# Nearer lags are the short forecast's business.
_FIRST_LAG = 4
_SUMS = 4
# The filter's noise adds about an eighth of this rate to the variance.
_RATE = 0.15
# It is in use while it explains this share of the sums, over so many samples.
_USEFUL, _JUDGED_OVER = 0.025, 200.0
_CLIP = 3.0


class Cycles(Part):
    sums = Numbers(lambda d: _SUMS * LAGS)  # A ring for each. Lag k is k places after `newest`.
    sizes = Numbers(lambda d: _SUMS)  # Their mean squares.
    newest = Number(within=(0, LAGS - 1))
    taps = Numbers(lambda d: LAGS)  # In the order of the rings, with which they turn.
    heard = Number(within=COUNT)  # Samples since the filter began.
    usefulness = Number()
    in_use_for = Number(within=COUNT)  # 0 while there is no cycle.
    history = Each(LAGS)  # Rings of readings less the baseline; empty if there is no cycle.
    baseline, spread = Row(math.nan), Row()
    leftover = Row(stored=False)  # The error in scales, had the cycle not been used.
    earlier_taps, pull = (Numbers(lambda d: LAGS, stored=False) for _ in range(2))

    def periods(self, i: int, step: float) -> tuple[float, ...]:
        """The periods in variable i's cycle, longest first, without their harmonics."""
        fine, window = 64 * LAGS, np.hanning(LAGS)
        gain, own = np.nan_to_num(np.roll([self.taps, self.history[i]], -int(self.newest), axis=1))
        gain = np.abs(np.fft.rfft(gain, fine))
        own = (own - np.average(own, weights=window)) / (np.abs(own).max() or 1)
        power = np.abs(np.fft.rfft(own * window, fine)) * (gain > gain.max() / 4)
        peaks = np.flatnonzero((power[1:-1] > power[:-2]) & (power[1:-1] >= power[2:])) + 1
        found: list[float] = []
        for line in peaks[(peaks > fine / LAGS) & (power[peaks] > power.max() / 3)]:
            period = _rounded(fine / line, step)
            # A week's seventh harmonic is the day.
            ratios = (longer / period for longer in found)
            if all(abs(ratio - round(ratio)) > 0.1 or round(ratio) == 7 for ratio in ratios):
                found.append(period)
        return tuple(found[:2])


def _rounded(period: float, step: float) -> float:
    """A day, a week or a whole number of rows, if the history cannot tell it from one."""
    named = [seconds / step for seconds in NAMED_CYCLES if step]
    near = (p for p in (*named, round(period)) if abs(1 / p - 1 / period) < 0.2 / LAGS)
    return float(next(near, round(period, 1)))


@inner
def turn(part: Cycles, steps: float) -> None:
    """Make room for this sample, and for those that were skipped."""
    taps, earlier = part.taps, part.earlier_taps
    for _ in range(int(min(steps, LAGS))):
        newest = int(part.newest - 1) % LAGS
        part.newest = newest
        vectors.copy(earlier, taps)
        _shift(taps, earlier)
        for k in range(_SUMS):
            part.sums[k * LAGS + newest] = 0.0
        if _is_recording(part):
            for i in range(part.d):
                part.history[i, newest] = 0.0


@inner
def _shift(target: Array, source: Array) -> None:
    later = source[1:]
    for k in range(LAGS - 1):
        target[k] = later[k]
    target[LAGS - 1] = source[0]


@inner
def _is_recording(part: Cycles) -> bool:
    return part.in_use_for > 0 or part.heard < 2 * LAGS


@inner
def expected(part: Cycles, i: int) -> tuple[float, float]:
    """The variable's cycle now, and its change since the sample before."""
    if not part.in_use_for:
        return 0.0, 0.0
    now = vectors.dot(part.history[i], part.taps)
    return now, now - vectors.dot(part.history[i], part.earlier_taps)


@inner
def record(part: Cycles, i: int, value: float, scale: float, spacing: float) -> None:
    if math.isnan(part.baseline[i]):
        part.baseline[i], part.spread[i] = value, 0.0
    rate = min(spacing / min(part.heard + 1, LAGS), 1.0)
    above, limit = value - part.baseline[i], 8 * max(part.spread[i], scale)
    if scale:
        above = min(max(above, -limit), limit)
    part.baseline[i] += rate * above
    part.spread[i] += rate * (abs(above) - part.spread[i])
    if _is_recording(part):
        part.history[i, int(part.newest)] = above


@inner
def listen(part: Cycles) -> None:
    """Let the filter learn from the sample's leftovers."""
    part.heard += 1
    newest, pull, energy, gain = int(part.newest), part.pull, 1.0, 0.0
    vectors.clear(pull)
    for k in range(_SUMS):
        total = 0.0
        for i in range(part.d):
            left = min(max(part.leftover[i], -_CLIP), _CLIP)
            total += -left if i & (1 << k >> 1) else left
        part.sizes[k] += (total * total - part.sizes[k]) / min(part.heard, LAGS)
        now = (
            min(max(total / math.sqrt(part.sizes[k]), -_CLIP), _CLIP) if part.sizes[k] > 0 else 0.0
        )
        ring = part.sums[k * LAGS : (k + 1) * LAGS]
        error = now - vectors.dot(ring, part.taps)
        vectors.add(pull, error, ring)
        energy, gain = energy + vectors.dot(ring, ring), gain + now * now - error * error
        ring[newest] = now
    for lag in range(_FIRST_LAG):
        pull[(newest + lag) % LAGS] = 0.0
    vectors.add(part.taps, _RATE / max(energy, 32.0 * _SUMS), pull)
    part.usefulness += (gain / _SUMS - part.usefulness) / _JUDGED_OVER
    _judge(part)


@inner
def _judge(part: Cycles) -> None:
    was_recording = part.in_use_for > 0 or part.heard <= 2 * LAGS
    if part.in_use_for:
        part.in_use_for = part.in_use_for + 1 if part.usefulness > -_USEFUL else 0.0
    elif part.usefulness > _USEFUL:
        part.in_use_for = 1.0
    if was_recording and not _is_recording(part):
        vectors.clear(part.history)
    # The filter must not know more of the past than the histories do.
    if not math.isfinite(part.usefulness) or (part.in_use_for and not was_recording):
        for numbers in part.sums, part.taps:
            vectors.clear(numbers)
        part.usefulness = _USEFUL
