"""Each variable's usual level, and how far it usually moves in a step, in a while and in all.

No reading moves any of these by more than a few times itself, and none does during an incident.
"""

from __future__ import annotations

import math

import numpy as np

from driftgraph.numerics import Array
from driftgraph.numerics.compiler import inlined, inner
from driftgraph.online.kernels.parts import COUNT, FINITE, Each, Part, Row

POSITIVE, READING = (0, FINITE[1]), (-1e153, 1e153)
RECENT = 16
_VOLATILITY, _MEDIUM, _MEMORY, _LONG_MEMORY = 128.0, 256.0, 2000.0, 6000.0
# In standard deviations: how far a lone reading counts, and one that the last bears out.
LONE, _FARTHEST = 3.0, 64.0
# And how far a reading teaches a spread.
_WILDEST, _WIDEST = 10.0, 6.0
_FIRST = 8
# Errors under this share of their usual size are no chance, and limits shrink down to the second.
_CALM, _CALMEST = 0.85, 0.6


class Spreads(Part):
    recent = Each(RECENT, within=READING)  # A ring of readings.
    readings, changes = Row(within=COUNT), Row(within=COUNT)
    quantum = Row(within=POSITIVE)  # The smallest step.
    local, medium, mean = (Row(within=READING) for _ in range(3))  # Averages, the quickest first.
    # The mean squares about each of them, and that of the forecast errors.
    about_local, about_medium, variance, errors = (Row(within=POSITIVE) for _ in range(4))
    quick_size, slow_size = Row(within=POSITIVE), Row(within=POSITIVE)  # Of the errors.
    deviation = Row(within=READING)  # Of the last reading, from `local`.
    wildest = Each(3, within=POSITIVE)  # Deviation: of late, and in the last two stretches.
    before = Each(2, within=READING)  # `local`, one and two stretches ago.


@inlined
def cut(value: float, bound: float) -> float:
    return min(max(value, -bound), bound)


@inlined
def latest(part: Spreads, i: int, back: int) -> float:
    return part.recent[i, int(part.readings[i] - back) % RECENT]


@inlined
def lately(part: Spreads, i: int) -> float:
    """The median of the last three readings."""
    a, b = latest(part, i, 0), latest(part, i, 1)
    return max(min(a, b), min(max(a, b), latest(part, i, 2)))


@inlined
def unit(part: Spreads, i: int) -> float:
    """The usual size of a forecast error."""
    return max(math.sqrt(part.errors[i]), part.quantum[i] / 2)


@inlined
def swing(part: Spreads, i: int) -> float:
    """The standard deviation in the long run."""
    return max(math.sqrt(part.variance[i]), part.quantum[i] / 2)


@inlined
def volatility(part: Spreads, i: int) -> float:
    """The factor for a limit in a calm spell. Noise often shrinks with the load."""
    share = part.quick_size[i] / part.slow_size[i] if part.slow_size[i] else 1.0
    return min(max(1 - 2 * (_CALM - share), _CALMEST), 1.0)


@inner
def usual_move(part: Spreads, i: int, steps: float, carry: float) -> float:
    """The standard deviation of the level's change in so many steps, noise apart.

    `carry` is the share of a shock that lasts to the next sample.
    """
    # A walk's variance about an average of memory m is m / 2 times that of its steps.
    wander = max(part.about_medium[i] - part.about_local[i], 0.0) / ((_MEDIUM - RECENT) / 2)
    shocks = part.errors[i] * carry**2 * min(steps, 2 / max(1 - carry**2, 1e-12))
    cycle = max(part.variance[i] - part.about_local[i], 0.0) * min(steps / _MEDIUM, 1.0) ** 2
    return math.sqrt(max(wander * steps, shocks) + cycle)


@inner
def tame(part: Spreads, i: int, value: float, bounded: bool = True) -> float:
    """Note the reading, and give it as far as it can be believed.

    In an incident it need not be `bounded`, and a huge step would seem to grow for long if it were.
    """
    n, step = part.readings[i] + 1, abs(value - latest(part, i, 0))
    part.readings[i], part.recent[i, int(n) % RECENT] = n, value
    if n == 1:
        part.local[i] = part.medium[i] = part.mean[i] = value
    elif step:
        part.quantum[i], part.changes[i] = min(part.quantum[i] or step, step), part.changes[i] + 1
    deviation, sd = value - part.local[i], math.sqrt(part.about_local[i])
    # Where lone wild readings are common, a second one is believed less.
    trust = min(4 * sd / part.wildest[i, 0], 1.0) if part.wildest[i, 0] else 1.0
    borne = trust * abs(part.deviation[i]) if deviation * part.deviation[i] > 0 else 0.0
    borne = min(borne, _FARTHEST * sd) if bounded else borne
    most = max(LONE * sd, borne, part.quantum[i]) if n > _FIRST else math.inf
    level, part.deviation[i] = part.local[i] + cut(deviation, most), deviation
    part.local[i] += (level - part.local[i]) / min(n, RECENT)
    return level


@inner
def learn(part: Spreads, i: int, level: float, error: float) -> None:
    n, quantum, wildest, before = part.readings[i], part.quantum[i], part.wildest[i], part.before[i]
    part.about_local[i] = _mean_square(part.about_local[i], part.deviation[i], n, quantum)
    part.about_medium[i] = _mean_square(part.about_medium[i], level - part.medium[i], n, quantum)
    part.medium[i] += (level - part.medium[i]) / min(n, _MEDIUM)
    part.errors[i] = _mean_square(part.errors[i], error, n, quantum)
    size = min(abs(error), LONE * unit(part, i))
    part.quick_size[i] += (size - part.quick_size[i]) / min(n, _VOLATILITY)
    part.slow_size[i] += (size - part.slow_size[i]) / min(n, _MEMORY)
    away = latest(part, i, 0) - part.mean[i]
    away = cut(away, _WIDEST * swing(part, i)) if n > _FIRST else away
    part.mean[i] += away / min(n, _LONG_MEMORY)
    part.variance[i] += (away * away - part.variance[i]) / min(n, _LONG_MEMORY)
    bound = _FARTHEST * max(math.sqrt(part.about_local[i]), quantum)
    wildest[2] = max(wildest[2], min(abs(part.deviation[i]), bound))
    if n % RECENT == 0 or n == 1:
        before[1], before[0] = before[0] if n > 1 else level, part.local[i]
        wildest[0] = max(wildest[0] * (1 - RECENT / _MEMORY), wildest[1])
        wildest[1], wildest[2] = wildest[2], 0.0


@inlined
def _mean_square(mean: float, value: float, n: float, quantum: float) -> float:
    square = min(value * value, _WILDEST**2 * mean + quantum**2) if n > _FIRST else value * value
    return mean + (square - mean) / min(n, _MEMORY)


@inner
def unlearn(part: Spreads, i: int) -> None:
    """The start of an incident is no sign of how wild the variable is."""
    part.wildest[i, 1] = part.wildest[i, 2] = 0.0


@inner
def resume(part: Spreads, i: int, level: float) -> None:
    """Go on from this level, which is taken for normal."""
    shift, part.deviation[i] = level - part.local[i], 0.0
    part.local[i], part.medium[i] = level, part.medium[i] + shift
    if abs(level - part.mean[i]) > _WIDEST / 2 * swing(part, i):
        part.mean[i] += shift


@inner
def forget(part: Spreads, i: int) -> None:
    part.readings[i] = part.changes[i] = part.quantum[i] = part.deviation[i] = 0.0
    part.about_local[i] = part.about_medium[i] = part.variance[i] = part.errors[i] = 0.0
    part.wildest[i, 0] = part.wildest[i, 1] = part.wildest[i, 2] = 0.0


def newest_first(part: Spreads, i: int) -> Array:
    return part.recent[i, (int(part.readings[i]) - np.arange(RECENT)) % RECENT]
