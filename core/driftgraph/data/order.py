"""What the times of rows say about their order. The library and the file reader both ask here."""

from __future__ import annotations

from typing import Literal

import numpy as np

from driftgraph.data.arrays import Matrix
from driftgraph.data.times import GAP_STEPS, Times, newest_first

Order = Literal["keep", "reverse", "sort"]

_YEAR, _WIDEST_ZONE = 366 * 86_400, 14 * 3600
# Rows whose times go each way this often are shuffled: no clock is set back so much.
_SHUFFLED = 0.3
# A step under this share of the usual one is short, and a steady clock has few of them.
_SHORT, _FEW = 0.9, 0.05


def order_of(times: Times) -> Order:
    """How to put the rows in the order in which they were measured.

    Rows that are shuffled, late or joined out of order are sorted. A clock that was set back or
    started again is not, and a stray time is no reason to move any row.
    """
    values = times.values
    if not (values[1:] < values[:-1]).any():
        return "keep"
    if newest_first(values):
        return "reverse"
    values = values[_believable(times)]
    falls, rises = np.count_nonzero(np.diff(values) < 0), np.count_nonzero(np.diff(values) > 0)
    if min(falls, rises) >= max(3, _SHUFFLED * (falls + rises)):
        return "sort"
    backwards = falls > rises
    values = values[::-1] if backwards else values
    set_back = min(falls, rises) == 1 and _was_set_back(values, times.dated)
    if min(falls, rises) and not set_back and _fit_together(values):
        return "sort"
    return "reverse" if backwards else "keep"


def without_strays(times: Times) -> Matrix:
    """The times of rows in order, each lone wrong one replaced by what its neighbours suggest."""
    values = times.values
    if len(values) < 5 or not (usual := _usual_step(values)):
        return values
    before, after = values[:-2], values[2:]
    outside = np.maximum(before - values[1:-1], values[1:-1] - after)
    stray = (before <= after) & (outside > GAP_STEPS * usual)
    mended = values.copy()
    mended[1:-1][stray] = (before + after)[stray] / 2
    # At either end the time may be true, so it is only brought near, and the gap stays.
    for end, inner, side in (0, 1, -1), (-1, -2, 1):
        if abs(mended[end] - mended[inner]) > _far(times, usual):
            mended[end] = mended[inner] + side * 2 * GAP_STEPS * usual
    return mended


def _usual_step(values: Matrix) -> float:
    steps = np.abs(np.diff(values))
    return float(np.median(steps[steps > 0])) if steps.any() else 0.0


def _far(times: Times, usual: float) -> float:
    """Times this far from the rest are another clock's, such as one that started from 1970."""
    return max(max(len(times.values), GAP_STEPS) * usual, _YEAR * times.dated)


def _believable(times: Times) -> np.ndarray:
    """The rows of the clock that most rows have, less those with no other time near theirs."""
    order = np.argsort(times.values)
    usual = _usual_step(times.values[order])
    gaps = np.diff(times.values[order], prepend=-np.inf, append=np.inf)
    if len(order) < GAP_STEPS:  # Too few for any step to be usual.
        return order >= 0
    clock = np.cumsum(gaps[:-1] > _far(times, usual))
    lone = np.minimum(gaps[:-1], gaps[1:]) > GAP_STEPS * usual
    return np.sort(order[(clock == np.bincount(clock).argmax()) & ~lone])


def _was_set_back(values: Matrix, dated: bool) -> bool:
    """Whether the one fall goes to well before the first row, and by no more than time zones do."""
    apart = values[0] - values[-1] > GAP_STEPS * _usual_step(values)
    return bool(apart and (not dated or -np.diff(values).min() <= _WIDEST_ZONE))


def _fit_together(values: Matrix) -> bool:
    """Whether sorting fills holes, and does not interleave two passes over the same times."""
    order = np.argsort(values, kind="stable")
    steps, new = np.diff(values), np.diff(values[order])
    # Of neighbouring steps the longer, as those of two passes alternate.
    short = _SHORT * _usual_step(np.maximum(new[1:], new[:-1]).cumsum())
    # Years that were joined out of order are worth sorting even if each repeats an hour.
    slack = np.count_nonzero(np.abs(order - np.arange(len(order))) > 1) // 50
    before = np.count_nonzero(np.abs(steps) < short)
    if before <= _FEW * len(steps) and len(values) >= GAP_STEPS:
        return bool(np.count_nonzero(new < short) - before <= slack)
    repeats = np.count_nonzero(new == 0) - np.count_nonzero(steps == 0)
    repeats *= np.mean(steps == 0) <= _FEW  # A coarse clock repeats itself anyway.
    cuts, falls = np.count_nonzero(np.diff(order) != 1), np.count_nonzero(steps < 0)
    return bool(repeats <= slack and (cuts <= 3 * falls + slack or len(values) < GAP_STEPS))
