"""Readings that each come at their own time, put on one grid of times."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from driftgraph import TooLargeError

MAX_CELLS = 2**28


class Aligned(NamedTuple):
    """`values[i, j]` is `names[j]` in the step from `times[i]`, or NaN without a reading."""

    times: NDArray[np.float64]
    names: list[str]
    values: NDArray[np.float64]


def align(readings: Sequence[tuple[float, str, float]], step: float) -> Aligned:
    """One row for each step that has a reading, from (time in seconds, name, value) in any order.

    Steps start at multiples of `step`. Names are in the order of their first reading. No value is
    carried into a later step, since a repeated value would pass for a measurement.
    """
    names: dict[str, int] = {}
    columns = np.array([names.setdefault(name, len(names)) for _, name, _ in readings], np.intp)
    times, cells = np.array([(time, value) for time, _, value in readings], float).reshape(-1, 2).T
    # In whole microseconds, so that 0.3 falls in the fourth step of 0.1.
    ticks = round(step * 1e6)
    steps, rows = np.unique((times * 1e6).round() // ticks, return_inverse=True)
    return Aligned(steps * ticks / 1e6, list(names), spread(rows, columns, cells, len(names)))


def spread(
    rows: NDArray[np.integer], columns: NDArray[np.integer], cells: NDArray[np.float64], width: int
) -> NDArray[np.float64]:
    """A matrix with the mean of the cells in each place, and NaN where there is none."""
    height = int(rows.max(initial=-1)) + 1
    if height * width > MAX_CELLS:
        raise TooLargeError(
            f"{height:,} times of {width:,} variables are over the limit of {MAX_CELLS:,} cells; "
            f"use a longer step, or fewer variables"
        )
    known = cells == cells
    places = (rows.astype(np.int64) * width + columns)[known]
    sums = np.bincount(places, cells[known], height * width).astype(float, copy=False)
    with np.errstate(invalid="ignore"):
        sums /= np.bincount(places, minlength=height * width)
    return sums.reshape(height, width)
