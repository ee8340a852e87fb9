"""Finds a period in what the forecasts leave over, and learns each variable's profile over it."""

from __future__ import annotations

import math

from driftgraph.numerics import Array
from driftgraph.numerics.compiler import inner
from driftgraph.online.kernels.parts import COUNT, FINITE, Each, Number, Numbers, Row
from driftgraph.online.preparations.readings import Readings

# A longer cycle moves so little in a step that following the level removes it.
MAX_PERIOD = 384
# The search watches this many sums of the variables, with different signs, whatever d is.
_SUMS = 4
_SEARCH_EVERY, _SEARCH_MEMORY = 32, 2000.0
# In standard errors. Noise gets there in fewer than one search in 10,000.
_CLEAR = 5.0
_PROFILE_MEMORY, _LEARNED_AFTER = 16.0, 6.0  # cycles
_DAY = 86_400.0


class Cycles(Readings):
    sums = Numbers(lambda d: _SUMS * MAX_PERIOD)  # A ring for each, newest first.
    newest = Number(within=(0, MAX_PERIOD - 1))
    sizes = Numbers(lambda d: _SUMS)  # Their mean squares.
    echoes = Numbers(lambda d: MAX_PERIOD)  # Sums of products, at lags from 1.
    searched = Number(within=COUNT)  # Samples behind the echoes.
    changes = Number(within=COUNT)  # Of the period. Each makes the next wait longer.
    period, phase = Number(within=(0, MAX_PERIOD)), Number(within=(0, MAX_PERIOD - 1))
    turns = Number(within=(0, FINITE[1]))  # Cycles behind the profiles.
    baseline = Row(math.nan)
    profile = Each(MAX_PERIOD)
    last_season = Row()  # The profile at the last reading, before it took that in.
    seasonal = Row(within=(0, 1))  # Whether the variable's forecast uses its profile.


@inner
def turn(part: Cycles, steps: float) -> None:
    for _ in range(int(min(steps, MAX_PERIOD))):
        part.newest = (part.newest - 1) % MAX_PERIOD
        for k in range(_SUMS):
            part.sums[k * MAX_PERIOD + int(part.newest)] = 0.0
    if part.period:
        part.phase = (part.phase + steps) % part.period
        part.turns += 1 / part.period


@inner
def learn_profile(part: Cycles, i: int, value: float) -> None:
    if math.isnan(part.baseline[i]):
        part.baseline[i] = value
    rate, slot = 1 / min(math.floor(part.turns) + 1, _PROFILE_MEMORY), int(part.phase)
    part.last_season[i] = part.profile[i, slot]
    part.profile[i, slot] += rate * (value - part.baseline[i] - part.profile[i, slot])
    part.baseline[i] += (value - part.baseline[i]) * min(1.0, part.spacing[i] / (2 * part.period))


@inner
def listen(part: Cycles) -> bool:
    """Take in the sample's scores. True if the period is a new one."""
    if part.period and part.turns < _LEARNED_AFTER:
        return False
    part.searched += 1
    newest, echoes = int(part.newest), part.echoes
    for k in range(_SUMS):
        total = 0.0
        for i in range(part.d):
            if not math.isnan(part.score[i]):
                total += -part.score[i] if i & (1 << k >> 1) else part.score[i]
        part.sizes[k] += (total * total - part.sizes[k]) / min(part.searched, _SEARCH_MEMORY)
        now = total / math.sqrt(part.sizes[k]) if part.sizes[k] > 0 else 0.0
        now = min(max(now, -3.0), 3.0)
        ring = part.sums[k * MAX_PERIOD : (k + 1) * MAX_PERIOD]
        _add(echoes, now, ring[newest + 1 :])
        _add(echoes[MAX_PERIOD - newest - 1 :], now, ring[:newest])
        ring[newest] = now
    if part.searched % _SEARCH_EVERY:
        return False
    if part.searched > _SEARCH_MEMORY:
        for lag in range(MAX_PERIOD):
            echoes[lag] *= 1 - _SEARCH_EVERY / _SEARCH_MEMORY
    return _adopt(part, _clearest_period(part))


@inner
def _add(target: Array, factor: float, source: Array) -> None:
    for k in range(len(source)):
        target[k] += factor * source[k]


@inner
def _clearest_period(part: Cycles) -> int:
    """The lag whose multiples echo the most above the lags in general, or 0."""
    echoes, count = part.echoes, min(part.searched, _SEARCH_MEMORY)
    lags = int(min(MAX_PERIOD - 1, count / 2))
    usual = 0.0
    for lag in range(lags):
        usual += echoes[lag] / lags
    # With fewer variables than that, some of the sums are the same.
    repeats = 2.5 if part.d == 2 else 1.5 if part.d <= 4 else 1.0
    # A profile that is in use leaves a faint echo of its own.
    clear = _CLEAR * (1.5 if part.period else 1.0)
    best, clearest = 0, clear * math.sqrt(_SUMS * count * repeats)
    for period in range(2, lags + 1):
        total = 0.0
        for lag in range(period, lags + 1, period):
            # What echoes more at half the lag is persistence, not a cycle.
            total += echoes[lag - 1] - max(usual, echoes[lag - 1 - period // 2])
        total /= math.sqrt(lags // period)
        if total > clearest:
            best, clearest = period, total
    return best


@inner
def _adopt(part: Cycles, found: int) -> bool:
    old, in_use = int(part.period), False
    if found and part.step and abs(found * part.step / _DAY - 1) < 0.04:
        found = min(int(_DAY / part.step + 0.5), MAX_PERIOD)
    if not found or (old and old % found == 0):
        return False
    if old and part.turns < _LEARNED_AFTER * min(part.changes, 10.0):
        return False
    for i in range(part.d):
        in_use |= part.seasonal[i] > 0
    both = old * found // math.gcd(old, found)
    keep = in_use and 0 < both <= MAX_PERIOD
    for i in range(part.d):
        for slot in range(MAX_PERIOD):
            part.profile[i, slot] = part.profile[i, slot % old] if keep and slot < both else 0.0
    if keep:
        part.period, part.turns = both, 2.0
    else:
        part.period, part.turns, part.phase = found, 0.0, 0.0
    for lag in range(MAX_PERIOD):
        part.echoes[lag] = 0.0
    part.searched, part.changes = 0.0, part.changes + 1
    return not keep
