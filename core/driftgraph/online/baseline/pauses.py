"""Each variable's pauses, in its values and in their changes, against the longest so far."""

from __future__ import annotations

import math

from driftgraph.numerics.compiler import inner
from driftgraph.online.kernels.parts import COUNT, Part, Row

WORKING, STUCK, SILENT = range(3)
# Of n pauses of chance lengths, the next is three times the longest about once in n³ / 6 tries.
_LONGER, _GRACE = 3.0, 10.0
# So it takes this many to know the longest, unless they all last about as long.
_ENOUGH, _ENOUGH_IF_REGULAR = 200.0, 12.0
# Samples before a newcomer is missed.
_SETTLED = 100.0
# The longest pause is forgotten over so many others.
_FORGOTTEN = 5000.0


class Pauses(Part):
    last = Row(math.nan)  # The last value, as it was given.
    absent, repeated = Row(within=COUNT), Row(within=COUNT)  # The pauses that are going on.
    longest_absent, longest_repeated = Row(within=COUNT), Row(within=COUNT)
    values, moves = Row(within=COUNT), Row(within=COUNT)
    age = Row(within=COUNT)  # Samples since its first value.
    stopped = Row(within=(WORKING, SILENT))


@inner
def note(part: Pauses, i: int, value: float) -> None:
    """An outage teaches nothing, or it would excuse the next."""
    was = part.stopped[i]
    if math.isnan(value):
        if part.values[i]:
            part.age[i] += 1
            part.absent[i] += 1
            if _too_long(part.absent[i], part.longest_absent[i], part.values[i], part.age[i]):
                part.stopped[i] = SILENT
        return
    part.age[i] += 1
    part.values[i] += 1
    part.longest_absent[i] = _longest(part.longest_absent[i], part.absent[i] * (was != SILENT))
    part.absent[i] = 0.0
    if value != part.last[i]:
        pause = part.repeated[i] * (was == WORKING)
        part.longest_repeated[i] = _longest(part.longest_repeated[i], pause)
        part.last[i], part.repeated[i], part.stopped[i] = value, 0.0, WORKING
        part.moves[i] += 1
        return
    part.repeated[i] += 1
    stuck = _too_long(part.repeated[i], part.longest_repeated[i], part.moves[i], part.values[i])
    part.stopped[i] = STUCK if stuck else WORKING


@inner
def forget(part: Pauses, i: int) -> None:
    part.absent[i] = part.repeated[i] = part.longest_absent[i] = part.longest_repeated[i] = 0.0
    part.values[i] = part.moves[i] = part.age[i] = part.stopped[i] = 0.0


@inner
def _longest(longest: float, pause: float) -> float:
    return max(longest * (1 - 1 / _FORGOTTEN), pause)


@inner
def _too_long(pause: float, longest: float, count: float, span: float) -> bool:
    if pause < _LONGER * longest + _GRACE or span - pause < _SETTLED:
        return False
    regular = longest + 1 <= 1.5 * (span - pause) / count
    return count >= (_ENOUGH_IF_REGULAR if regular else _ENOUGH)
