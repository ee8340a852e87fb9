"""What the times of rows say about their order, and which of them are out of place."""

from __future__ import annotations

from bisect import bisect_right
from math import inf
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from driftgraph.data.arrays import Matrix
from driftgraph.data.times import GAP_STEPS, Times, newest_first

Order = Literal["keep", "reverse", "sort"]
Mask = NDArray[np.bool_]

_YEAR, _WIDEST_ZONE = 365 * 86_400, 14 * 3600
# Rows whose times go each way this often are shuffled: no clock is set back so much.
_SHUFFLED = 0.3
# A step under this share of the usual one is short, and a steady clock has few of them.
_SHORT, _FEW = 0.9, 0.05
# More samples than this in a row are no strays, but a clock that was set.
_MOST_STRAYS = 100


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
    if len(values) < 5 or not (usual := usual_step(values)):
        return values
    before, after = values[:-2], values[2:]
    outside = np.maximum(before - values[1:-1], values[1:-1] - after)
    stray = (before <= after) & (outside > GAP_STEPS * usual)
    mended = values.copy()
    mended[1:-1][stray] = (before + after)[stray] / 2
    # At either end the time may be true, so it is only brought near, and the gap stays.
    far = far_off(mended, times.dated)
    for end, inner, side in (0, 1, -1), (-1, -2, 1):
        if far[end] and not far[inner] and abs(mended[end] - mended[inner]) > GAP_STEPS * usual:
            mended[end] = mended[inner] + side * 2 * GAP_STEPS * usual
    return mended


def usual_step(values: Matrix) -> float:
    steps = np.abs(np.diff(values))
    return float(np.median(steps[steps > 0])) if (steps > 0).any() else 0.0


def far_off(seconds: Matrix, dated: bool = True) -> Mask:
    """The times of a clock that was unset: a few, far from the others, and years if `dated`."""
    known = np.sort(seconds[~np.isnan(seconds)])
    low, high, count, year = -inf, inf, len(known), _YEAR * dated
    if count > 2:
        gaps = np.diff(known)
        half = max(0, count // 2 - 1 - (count < 5))
        densest = (known[half:] - known[: count - half]).min()
        reach = max(year or GAP_STEPS * usual_step(known), 2 * densest)
        for below in (np.flatnonzero(gaps > reach) + 1).tolist():
            most = (count - 1) // 2 if gaps[below - 1] > 10 * year else 1 + count // 100
            if below <= most:
                low = known[below]
            elif count - below <= most:
                high = min(high, known[below - 1])
    return (seconds < low) | (seconds > high)


def _rising(seconds: Matrix) -> Mask:
    """The longest selection of times that never falls, without those that are far off."""
    keep = ~(np.isnan(seconds) | far_off(seconds))
    if (np.diff(seconds[keep]) >= 0).all():
        return keep
    ends: list[float] = []
    lengths = []
    for second in seconds[keep].tolist():
        length = bisect_right(ends, second)
        ends[length : length + 1] = [second]
        lengths.append(length)
    wanted = len(ends) - 1
    for row, length in zip(np.flatnonzero(keep)[::-1].tolist(), reversed(lengths), strict=True):
        keep[row] = chosen = length == wanted
        wanted -= chosen
    return keep


def steady(seconds: Matrix) -> Mask:
    """The samples whose times show where they are in the stream: neither late nor stray."""
    keep = _rising(seconds)
    stretch = np.cumsum(keep)
    long = np.bincount(stretch)[stretch] > _MOST_STRAYS
    return keep | (long & ~np.isnan(seconds) & ~far_off(seconds))


def in_order(seconds: Matrix) -> Matrix | None:
    """Times that never fall: one that is late, stray or missing is taken from its neighbours.

    None if that would move over a tenth of them far, or if most are missing.
    """
    keep, rows = _rising(seconds), np.arange(len(seconds))
    if 2 * np.count_nonzero(np.isnan(seconds)) >= len(seconds):
        return None
    placed = np.interp(rows, rows[keep], seconds[keep])
    moved = np.abs(placed - seconds) > (placed[-1] - placed[0]) / 20
    return placed if np.count_nonzero(moved) <= len(seconds) / 10 else None


def _believable(times: Times) -> np.ndarray:
    """The rows whose times are not far off, less those with no other time near theirs."""
    order = np.argsort(times.values)
    if len(order) < GAP_STEPS:  # Too few for any step to be usual.
        return order >= 0
    values = times.values[order]
    gaps = np.diff(values, prepend=-inf, append=inf)
    lone = np.minimum(gaps[:-1], gaps[1:]) > GAP_STEPS * usual_step(values)
    return np.sort(order[~(far_off(values, times.dated) | lone)])


def _was_set_back(values: Matrix, dated: bool) -> bool:
    """Whether the one fall goes to well before the first row, and by no more than time zones do."""
    apart = values[0] - values[-1] > GAP_STEPS * usual_step(values)
    return bool(apart and (not dated or -np.diff(values).min() <= _WIDEST_ZONE))


def _fit_together(values: Matrix) -> bool:
    """Whether sorting fills holes, and does not interleave two passes over the same times."""
    order = np.argsort(values, kind="stable")
    steps, new = np.diff(values), np.diff(values[order])
    # Of neighbouring steps the longer, as those of two passes alternate.
    short = _SHORT * usual_step(np.maximum(new[1:], new[:-1]).cumsum())
    # Years that were joined out of order are worth sorting even if each repeats an hour.
    slack = np.count_nonzero(np.abs(order - np.arange(len(order))) > 1) // 50
    before = np.count_nonzero(np.abs(steps) < short)
    if before <= _FEW * len(steps) and len(values) >= GAP_STEPS:
        return bool(np.count_nonzero(new < short) - before <= slack)
    repeats = np.count_nonzero(new == 0) - np.count_nonzero(steps == 0)
    repeats *= np.mean(steps == 0) <= _FEW  # A coarse clock repeats itself anyway.
    cuts, falls = np.count_nonzero(np.diff(order) != 1), np.count_nonzero(steps < 0)
    return bool(repeats <= slack and (cuts <= 3 * falls + slack or len(values) < GAP_STEPS))
