"""What a value really tells: a held value is no new reading, and a counter means its rate."""

from __future__ import annotations

import math

from driftgraph.data.arrays import MAX_VALUE
from driftgraph.data.times import GAP_STEPS
from driftgraph.numerics.compiler import inner
from driftgraph.online.kernels.parts import FINITE, Part, Row
from driftgraph.prepare.readings import MOST_RESETS, is_reset

# Noise moves one way this often in a row once in 130,000 tries at the most.
_RISES, _MOST_RISES = 18.0, 500.0
# So a counter stays one through two resets in a row, or as many as a table's may have.
_RESET_COST = 1 / MOST_RESETS - 1
_SPARE_RISES = 2 * _RESET_COST + 1
_is_reset = inner(is_reset)
# Changes at this many like intervals show a slower clock.
_REGULAR = 5.0
_POSITIVE = (0, FINITE[1])


class Readings(Part):
    previous = Row(math.nan, (-2 * MAX_VALUE, 2 * MAX_VALUE))  # The last value that was there.
    waited = Row(within=_POSITIVE)  # Steps since the last reading.
    spacing = Row(1.0, (1, FINITE[1]))  # The usual wait.
    unchanged = Row(within=_POSITIVE)  # Steps since the value last changed.
    hold, regularity = Row(within=_POSITIVE), Row(within=_POSITIVE)
    counter = Row(within=(0, 1))
    # Which way it is moving, its usual move, and its moves that way less the cost of its resets.
    direction, move, rises = Row(1.0, (-1, 1)), Row(within=_POSITIVE), Row(within=_POSITIVE)
    rises_needed = Row(_RISES, _POSITIVE)  # Grows with each sign that it is no counter.
    resumed = Row(stored=False)  # 1 if the reading follows a gap, or a long silence of its own.


@inner
def read(part: Readings, i: int, value: float, steps: float) -> float:
    """Variable i's new reading, or NaN."""
    part.waited[i] += steps
    part.unchanged[i] += steps
    if math.isnan(value) or _is_held(part, i, value):
        return math.nan
    rise, waited = value - part.previous[i], part.waited[i]
    part.previous[i], part.waited[i] = value, 0.0
    part.resumed[i] = waited > GAP_STEPS * part.spacing[i]
    if not math.isnan(rise):
        part.spacing[i] = min(max(waited, part.spacing[i] / 2), part.spacing[i] * 2)
    if abs(rise) > 0:
        _judge_counter(part, i, rise * part.direction[i])
    if not part.counter[i]:
        return value
    return rise / waited if rise * part.direction[i] >= 0 and not part.resumed[i] else math.nan


@inner
def _is_held(part: Readings, i: int, value: float) -> bool:
    hold = part.hold[i]
    if value == part.previous[i]:
        return part.regularity[i] >= _REGULAR and hold > 1 and part.unchanged[i] % hold != 0
    if abs(part.unchanged[i] - hold) <= hold / 4:
        part.regularity[i] = min(part.regularity[i] + 1, 2 * _REGULAR)
    elif part.regularity[i] >= 2:
        part.regularity[i] -= 2
    else:
        part.hold[i], part.regularity[i] = part.unchanged[i], 0.0
    part.unchanged[i] = 0.0
    return False


@inner
def _judge_counter(part: Readings, i: int, forward: float) -> None:
    needed, usual = part.rises_needed[i], part.move[i] or abs(forward)
    part.move[i] = usual + (min(abs(forward), 2 * usual) - usual) / 4
    if forward > 0:
        part.rises[i] = min(part.rises[i] + 1, needed)
    elif part.counter[i]:
        part.rises[i] = max(part.rises[i] - _RESET_COST, 0.0)
    else:
        turned = not (_is_reset(-forward, usual) and part.rises[i] > _RESET_COST)
        doubt = part.rises[i] if turned else 1.0
        part.rises_needed[i] = min(needed + doubt, max(needed, _MOST_RISES))
        part.rises[i] = 1.0 if turned else part.rises[i] - _RESET_COST
        part.direction[i] *= -1 if turned else 1
    if part.rises[i] >= needed:
        part.counter[i] = 1.0
    elif part.counter[i] and part.rises[i] <= needed - _SPARE_RISES:
        part.counter[i], part.rises[i], part.rises_needed[i] = 0.0, 0.0, min(4 * needed, 1e9)
