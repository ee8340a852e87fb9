"""The times of rows, as seconds."""

from __future__ import annotations

import datetime as dt
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from driftgraph.data.dates import date_of
from driftgraph.data.indexes import by_index, row_index
from driftgraph.data.labels import read_labels, spelled_instant, stated_order
from driftgraph.errors import InputError
from driftgraph.parameters import brief

# A pause of more than this many usual steps is a gap, and no forecast reaches across it.
GAP_STEPS = 10


class Times(NamedTuple):
    """Seconds since 1970 if `dated`; otherwise the user's own numbers, in an unknown unit."""

    values: NDArray[np.float64]
    dated: bool


def dates_of(times: Sequence[str | float | None]) -> NDArray[np.float64]:
    """Seconds since 1970, and NaN for what is no date."""
    return np.array(list(map(date_of, times)), dtype=float)


def newest_first(times: NDArray[Any], after: float = -np.inf) -> bool:
    """Whether a batch's times fall throughout, so that its rows are to be reversed.

    `after` is the time of the row before the batch. One fall to before it is a clock that was
    set back, and those rows are in order.
    """
    steps = np.diff(times)
    falls = np.count_nonzero(steps < 0)
    return bool((steps <= 0).all() and (falls > 1 or (falls == 1 and not times[-1] < after)))


def holds_dates(column: Any) -> bool:
    """Whether an index or a series begins and ends with dates, as objects or as text."""
    if getattr(column.dtype, "kind", "O") in "iufb":
        return False
    cells = getattr(column, "array", column)
    return len(cells) > 0 and all(
        isinstance(cell, dt.date | dt.timedelta)
        or type(cell).__name__ == "Period"
        or spelled_instant(cell) is not None
        for cell in (cells[0], cells[len(cells) - 1])
    )


def read_times(X: Any, times: Any, rows: int) -> Times | None:
    """The `times` that were given, or else a frame's time index."""
    times = by_index(times, X, "times")
    if times is None:
        index = None if hasattr(X, "to_frame") else row_index(X)
        if index is None or index.nlevels > 1 or not holds_dates(index) or index.hasnans:
            return None
        times = index
    if getattr(times, "tz", None) is not None and hasattr(times, "tz_convert"):
        times = times.tz_convert(None)
    if not hasattr(times, "__len__") or isinstance(times, str):
        times = [times]
    plain = np.asarray(times) if hasattr(times, "dtype") else None
    if plain is not None and plain.shape == (rows,) and plain.dtype.kind in "Mm":
        if np.isnat(plain).any():
            raise InputError(f"the time in row {np.argmax(np.isnat(plain))} is missing")
        micros = plain.astype(f"{plain.dtype.kind}8[us]").astype(np.int64)
        return Times(micros / 1e6, True)
    try:
        # A category's own order does not count among times.
        (column,) = read_labels({"times": plain if stated_order(times) else times}, rows)
    except InputError as error:
        raise InputError(
            str(error).replace("y must", "times must").replace(" y ", " times ")
        ) from None
    if column.kind == "text":
        dates = dates_of(column.values.tolist())
        if not np.isnan(dates).any():
            return Times(dates, True)
        row = int(np.isnan(dates).argmax())
        raise InputError(
            f"times must be numbers or dates, and text must have one reading, as ISO 8601 has "
            f"(2024-01-31T08:00), but the time in row {row} is {brief(column.values[row])}"
        )
    dated = column.kind == "date"
    return Times((column.keys / 10**9 if dated else column.keys).astype(float), dated)
