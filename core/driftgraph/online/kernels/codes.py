"""The streaming form of `driftgraph.prepare.codes`: a code such as -999 becomes a missing value."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from driftgraph.numerics import Array
from driftgraph.numerics.compiler import inlined, inner
from driftgraph.online.kernels.parts import COUNT, FINITE, Numbers, Part, Row, Setting
from driftgraph.options import DETECT, MAX_CODES
from driftgraph.prepare.codes import CODES, ROUNDING, SAYS, is_code, runs_needed, spelled

# A reading within this share of a code shows that it was none, unless it has had so many runs.
_NEAR, _ESTABLISHED = 0.1, 10
_is, _runs_needed = inlined(is_code), inner(runs_needed)


class Codes(Part):
    # Of the values that are not spelled like a code.
    low, high = Row(within=FINITE), Row(within=FINITE)
    count, fine = Row(within=COUNT), Row(within=(0, 1))
    suspect = Row(math.nan, FINITE)  # The last value that stood apart, and its separate runs.
    runs = Row(within=COUNT)
    code = Row(math.nan, FINITE)  # The last that was set aside, and how often.
    times = Row(within=COUNT)
    since = Row(math.nan, COUNT)  # Samples since either came.
    automatic, listed = Setting(), Setting()
    given = Numbers(lambda d: MAX_CODES, stored=False)

    def configure(self, params: dict[str, Any]) -> None:
        codes = params["missing_codes"]
        given = () if codes in (DETECT, None) else codes
        self.automatic, self.listed = codes == DETECT, len(given)
        self.given[: len(given)] = given

    def counts(self, i: int) -> dict[str, int]:
        return {spelled(self.code[i]): int(self.times[i])} if self.times[i] else {}


@inner
def set_aside(part: Codes, values: Array) -> None:
    for i in range(part.d):
        value = values[i]
        part.since[i] += 1
        for k in range(int(part.listed)):
            if _is(value, part.given[k]):
                values[i] = _take(part, i, part.given[k])
        if not part.automatic or math.isnan(values[i]):
            continue
        k = -1 if part.count[i] and part.low[i] <= value <= part.high[i] else _spelling(value)
        if part.times[i] > 1 and _is(value, part.code[i]):  # Even if a spike has gone past it.
            values[i] = _take(part, i, part.code[i])
        elif k < 0:
            _extend(part, i, value)
        elif _is_code(part, i, CODES[k], SAYS[k]):
            values[i] = _take(part, i, CODES[k])


@inner
def _spelling(value: float) -> int:
    """The place of the code that it is spelled like, or -1."""
    k = min(int(np.searchsorted(CODES, value - 2 * ROUNDING * abs(value))), len(CODES) - 1)
    return k if _is(value, CODES[k]) else -1


@inlined
def _extend(part: Codes, i: int, value: float) -> None:
    part.low[i] = min(value, part.low[i]) if part.count[i] else value
    part.high[i] = max(value, part.high[i]) if part.count[i] else value
    part.count[i] += 1
    if not part.fine[i]:
        part.fine[i] = value % 5 != 0
    if abs(value - part.suspect[i]) < _NEAR * abs(value) and part.runs[i] < _ESTABLISHED:
        part.runs[i] = part.times[i] = 0.0
        part.suspect[i] = part.code[i] = math.nan


@inner
def _is_code(part: Codes, i: int, code: float, says: float) -> bool:
    known = False
    for j in range(part.d):
        # One that was only guessed, before any reading, vouches for nothing.
        known |= part.code[j] == code and part.count[j] > 0 and part.times[j] > 1
    low, high, count, fine = part.low[i], part.high[i], part.count[i], part.fine[i] > 0
    needed = _runs_needed(code, says, low, high, count, fine, known)
    if needed == math.inf:
        return False
    _count_run(part, i, code)
    return part.runs[i] >= needed


@inner
def _count_run(part: Codes, i: int, code: float) -> None:
    if part.suspect[i] != code:
        part.suspect[i], part.runs[i] = code, 1.0
    elif part.since[i] > 1:
        part.runs[i] += 1
    part.since[i] = 0.0


@inner
def _take(part: Codes, i: int, code: float) -> float:
    part.times[i] = part.times[i] + 1 if part.code[i] == code else 1.0
    part.code[i] = code
    _count_run(part, i, code)
    return math.nan
