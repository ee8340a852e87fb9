"""Cycles, of any period and shape, by one long filter that all the variables share.

The filter learns to forecast a few sums of what the short forecasts leave over, so it comes to
pass exactly the frequencies that repeat (Widrow's adaptive line enhancer). Applied to a variable's
own history, it gives that variable's cycle.
"""

from __future__ import annotations

import math
from collections import Counter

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
# Noise gives a peak this many times the spectrum around it at one frequency in 65,000.
_LINE = 4.0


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

    def periods(self, seasonal: Array, step: float) -> list[tuple[float, ...]]:
        """Each variable's periods, longest first. A harmonic counts as the most usual period."""
        lines = [self._lines(i, step) if used else [] for i, used in enumerate(seasonal)]
        counts = Counter(period for each in lines for period in each)
        usual = sorted(counts, key=lambda period: (-counts[period], -period))
        named = {p: next(longer for longer in usual if _is_harmonic(p, longer)) for p in usual}
        return [tuple(sorted({named[p] for p in each}, reverse=True)[:2]) for each in lines]

    def _lines(self, i: int, step: float) -> list[float]:
        """The periods of the lines in the variable's spectrum that the filter passes."""
        fine, window = 64 * LAGS, np.hanning(LAGS - 1)
        gain, own = np.nan_to_num(np.roll([self.taps, self.history[i]], -int(self.newest), axis=1))
        gain, own = np.abs(np.fft.rfft(gain, fine)), own / (np.abs(own).max() or 1)
        # Whitened, since a wandering level has peaks too, which the filter may pass.
        own = own[1:] - own[:-1] * (own[1:] @ own[:-1]) / (own @ own or 1)
        height = np.abs(np.fft.rfft((own - np.average(own, weights=window)) * window, fine))
        peaks = np.flatnonzero((height[1:-1] > height[:-2]) & (height[1:-1] >= height[2:])) + 1
        around = np.abs(peaks[:, None] + 64 * np.arange(-16, 17)).clip(max=len(height) - 1)
        lines = peaks[height[peaks] > _LINE * np.median(height[around], axis=1)]
        lines = lines[(lines > 2 * 64) & (gain[lines] > gain.max() / 4)]
        lines = lines[height[lines] > height[lines].max(initial=0) / 5]
        return [_rounded(fine / line, step) for line in lines]


def _is_harmonic(period: float, longer: float) -> bool:
    """A week's seventh harmonic is the day, which is a cycle of its own."""
    order = round(longer / period)
    return (
        order > 0 and (order != 7 or period < 7) and abs(1 / period - order / longer) < 0.5 / LAGS
    )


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
