"""Numbers that loggers and surveys write in place of a missing value, such as -999.

A value is taken for a code if it is spelled like one and lies far from its variable's other
readings. `runs_needed` is that rule, for a table here and for a stream in the online models.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from driftgraph.data.arrays import Matrix
from driftgraph.options import AUTO, DETECT
from driftgraph.parameters import brief

# How much a spelling says. A machine may well be held at a round number, and a load at 99.9.
POSSIBLE, LIKELY, UNMISTAKABLE = range(3)
_NINES = [
    float("9" * n + tail) for n in range(2, 11) for tail in ("", ".9", ".99")[: max(6 - n, 1)]
]
_HUGE = [1e20, 1e30, 1e35, 1e36, 9.96921e36, 1e37, 9.9e37, 9.91e37, 1e38, 3.40282e38, 1e99]
_REFUSALS = [77, 88, 97, 98, 666, 777, 888, 997, 998, 6666, 7777, 8888, 9997, 9998]
_REGISTERS = [327.67, 655.35, 3276.7, 6553.5, 32767, 65535, 2**31 - 1, 2**32 - 1]
_SPELLINGS: dict[float, int] = {
    **dict.fromkeys([*_NINES, *_REFUSALS, 255, -1, -7, -8, -9, -100], POSSIBLE),
    **dict.fromkeys([-n for n in _REFUSALS], POSSIBLE),
    **dict.fromkeys([*_REGISTERS, -127, -273.15, *range(-1000, -100, 100), -1e4, -1e5], LIKELY),
    **dict.fromkeys([*(n for n in _NINES if n > 100), *(-n for n in _NINES)], UNMISTAKABLE),
    **dict.fromkeys([-999.25, -6999, -7999, -32767, -32768, -3276.8, -(2**31)], UNMISTAKABLE),
    **dict.fromkeys([*_HUGE, *(-n for n in _HUGE)], UNMISTAKABLE),
}
CODES, SAYS = np.array(sorted(_SPELLINGS.items()), dtype=float).T.copy()
# Single precision, or six digits in print, move a code by this share.
ROUNDING = 2e-6
# Readings that show a variable's range; and the separate runs that rule out one spell at a limit.
_ENOUGH, _RECURRING = 5, 3
# A code stands this many of the readings' ranges away, or the second if it is known elsewhere.
_FAR, _APART = 1.5, 0.1
# So many repeats outweigh one stray reading near the code, or beyond it.
_OUTWEIGHS = 10


def runs_needed(
    value: float, says: float, low: float, high: float, count: float, fine: bool, known: bool
) -> float:
    """In how many separate runs `value` must come to be a code; infinite if it is a reading.

    The variable's `count` other readings span `low` to `high`, and are `fine` unless all are
    multiples of 5. The value is `known` if it is a code in another variable.
    """
    if count == 0:
        return 1.0 if known or says == UNMISTAKABLE else math.inf
    gap, span = max(low - value, value - high), high - low
    far = gap > max(_FAR * span, min(abs(low), abs(high)) / 4) or value < -1 < 0 <= low
    if known and (far or gap > max(_APART * span, 1.0)):
        return 1.0
    if not (far or value < 0 < low):
        return math.inf
    if says == UNMISTAKABLE:
        return 1.0
    if count < _ENOUGH or not (fine and span > 0):
        return math.inf
    return 1.0 if says == LIKELY else float(_RECURRING)


def resolve_codes(given: Any, prepared: bool) -> Any:
    return given if given != AUTO else DETECT if prepared else None


def set_aside(values: Matrix, codes: Any = DETECT) -> tuple[Matrix, list[dict[str, int]]]:
    """`values` with NaN for its codes, and how often each column had each, as `spelled`.

    `codes` is "detect", None, or the numbers that are codes wherever they stand.
    """
    if codes == DETECT:
        found = [_codes_in(column, ()) for column in values.T]
        if known := {code for each in found for code in each}:
            found = [_codes_in(column, known) for column in values.T]
    else:
        found = [[] if codes is None else np.ravel(codes).tolist()] * values.shape[1]
    counts: list[dict[str, int]] = [{} for _ in found]
    cleared = values.copy() if any(found) else values
    for column, own, counted in zip(cleared.T, found, counts, strict=True):
        for code in own:
            if (cells := is_code(column, code)).any():
                column[cells], counted[spelled(code)] = np.nan, int(cells.sum())
    return cleared, counts


def is_code(values: Any, code: Any) -> Any:
    return abs(values - code) <= ROUNDING * abs(code)


def _codes_in(column: Matrix, known: Collection[float]) -> list[float]:
    ordered, slack = np.sort(column[~np.isnan(column)]), ROUNDING * np.abs(CODES)
    starts = np.searchsorted(ordered, CODES - slack)
    ends = np.searchsorted(ordered, CODES + slack, side="right")
    present = np.flatnonzero(ends > starts)
    if not len(present):
        return []
    rest = np.delete(ordered, np.concatenate([np.arange(starts[k], ends[k]) for k in present]))
    found, fine = [], bool((rest % 5).any())
    for k in present:
        code, strays = float(CODES[k]), min((ends[k] - starts[k]) // _OUTWEIGHS, len(rest) // 100)
        low, high = rest[[strays, -1 - strays]].tolist() if len(rest) else (code, code)
        needed = runs_needed(code, SAYS[k], low, high, len(rest), fine, code in known)
        # A column of nothing else is a constant, and one large number is an outlier.
        if code not in known and (not len(rest) or (0 < code < 1e20 and ends[k] - starts[k] < 2)):
            continue
        if (
            needed < math.inf
            and (np.diff(1 * is_code(column, code), prepend=0) > 0).sum() >= needed
        ):
            found.append(code)
    return found


def spelled(code: float) -> str:
    return f"{code:.12g}"


def code_cautions(counts: Mapping[str, Mapping[str, int]]) -> list[str]:
    """From how often each named variable had each `spelled` code."""
    totals: Counter[str] = sum(map(Counter, counts.values()), Counter())
    cautions = []
    for code, total in totals.most_common():
        first, *others = (name for name in counts if code in counts[name])
        more = f" and {len(others)} other variable{'s' * (len(others) > 1)}" * bool(others)
        cautions.append(
            f"{code} was taken for a missing value, {total:,} time{'s' * (total > 1)} in "
            f"{brief(first)}{more}. If it is a reading, set missing_codes to none, or to a list "
            "of the true codes."
        )
    return cautions
