"""Cutting a table into consecutive windows, by row count or by calendar period."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from driftgraph import InputError, ParameterError
from driftgraph.data.durations import Duration, parse_duration, read_duration
from driftgraph.data.order import usual_step
from driftgraph.parameters import brief

if TYPE_CHECKING:
    # Workers load this module too, and must not import the reader's polars before they fork.
    from driftgraph_app.tables import Table

# Each unit as a multiple of a NumPy unit, and the NumPy unit in which its start is written.
_UNITS: dict[str, tuple[int, Any, Any]] = {
    "us": (1, "us", "us"),
    "ms": (1, "ms", "ms"),
    "s": (1, "s", "s"),
    "min": (1, "m", "m"),
    "h": (1, "h", "m"),
    "d": (1, "D", "D"),
    "w": (7, "D", "D"),
    "mo": (1, "M", "D"),
    "q": (3, "M", "D"),
    "y": (1, "Y", "D"),
}
_MONDAY = 4  # in days from 1970-01-01
_DEFAULT_PERIODS = ("1s", "10s", "1min", "5min", "15min", "1h", "6h", "1d", "1w", "1mo", "1q", "1y")
_MOST_DEFAULT_WINDOWS = 40


@dataclass(frozen=True)
class Windows:
    """`numbers` gives each row's window. A period without rows leaves a gap in the numbers."""

    numbers: NDArray[np.int64]
    labels: list[Any]
    notes: list[str]


def parse_window(window: int | str) -> int | Duration:
    text = str(window).strip()
    if period := read_duration(text):
        if text.isdigit() and period.length:
            return period.length
        if not text.replace(".", "").isdigit() and period.unit in _UNITS:
            return parse_duration(text, "window")
    raise ParameterError(
        f"window must be a number of rows, or a period such as 15min, 1w, 1mo or 1q, not "
        f"{brief(window)}"
    )


def cut(table: Table, window: int | Duration) -> Windows:
    return _by_rows(table, window) if isinstance(window, int) else _by_period(table, window)


def enough_rows(variables: int) -> int:
    return max(30, 2 * variables)


def default_window(table: Table) -> int | Duration:
    """A period or a round row count that gives each window enough rows for its variables."""
    rows, variables = table.values.shape
    enough = enough_rows(variables)
    if table.times is not None and table.times.dtype.kind == "M" and not _undated(table).any():
        for name in _DEFAULT_PERIODS:
            period = parse_duration(name, "window")
            sizes = np.unique(_period_numbers(table, period), return_counts=True)[1]
            if 4 <= len(sizes) <= _MOST_DEFAULT_WINDOWS and np.median(sizes) >= enough:
                return period
    return _round_size(rows, enough)


def _round_size(rows: int, enough: int) -> int:
    size = min(max(enough, rows // 20), max(rows // 2, 2))
    return size - size % 10 ** max(len(str(size)) - 2, 1) if size >= 10 else size


def row_labels(table: Table, rows: NDArray[Any]) -> list[Any]:
    """What to call these rows: their times, or else their numbers from 0."""
    if table.times is None:
        return rows.tolist()
    times = replace(table, times=table.times[rows]).time_values()
    return times if times and None not in times else rows.tolist()


def cut_each(table: Table, subjects: NDArray[np.intp], size: int | None) -> tuple[int, Windows]:
    """Windows of each subject's own rows, so that the first holds everyone's first rows."""
    counts = np.bincount(subjects)
    longest = replace(table.take(subjects == counts.argmax()), times=None)
    size = size or _round_size(len(longest), -(-enough_rows(len(table.columns)) // len(counts)))
    found, places = _by_rows(longest, size), np.empty(len(table), np.intp)
    starts = np.repeat(counts.cumsum() - counts, counts)
    places[np.argsort(subjects, kind="stable")] = np.arange(len(table)) - starts
    return size, replace(found, numbers=found.numbers[places], notes=[])


def _by_rows(table: Table, size: int) -> Windows:
    numbers = np.arange(len(table)) // size
    whole, rest = divmod(len(table), size)
    notes = []
    if whole and rest and 2 * rest < size:
        numbers[-rest:] -= 1
        notes.append(f"The last window has {size + rest} rows: it takes in the {rest} left over.")
    elif whole and rest:
        notes.append(f"The last window has only {rest} rows.")
    return Windows(numbers, row_labels(table, np.arange(numbers[-1] + 1) * size), notes)


def _by_period(table: Table, period: Duration) -> Windows:
    elapsed = table.elapsed and not period.months
    if table.times is None or not (table.times.dtype.kind == "M" or elapsed):
        raise InputError(
            f"a window of {period} needs dates, and the data has none: "
            f"give the window as a number of rows"
        )
    if (undated := _undated(table)).any():
        place = table.place(int(undated.argmax()))
        raise InputError(f"{place} has no time: fill it in, or give the window as a number of rows")
    if period.unit == "min" and period.seconds < 86_400 <= usual_step(table.seconds()):
        raise InputError(
            f"a window of {period} is shorter than the days between rows: for months, write "
            f"{period.length}mo"
        )
    numbers = _period_numbers(table, period)
    present, first, sizes = np.unique(numbers, return_index=True, return_counts=True)
    labels = _period_starts(present, period, table.take(first), _shift(table, period) is not None)
    notes = []
    # The data seldom begins and ends with a period, and a sliver of one gives a noisy graph.
    for end, neighbour, word in ((0, 1, "first"), (-1, -2, "last")):
        if len(present) > 2 and 4 * sizes[end] < np.median(sizes):
            numbers[numbers == present[end]] = present[neighbour]
            notes.append(
                f"The {word} period ({labels.pop(end)}) has only {sizes[end]} of the usual "
                f"{np.median(sizes):.0f} rows, so it is joined to its neighbour."
            )
    return Windows(numbers - numbers.min(), labels, notes)


def _undated(table: Table) -> NDArray[np.bool_]:
    assert table.times is not None
    return table.times != table.times


def _shift(table: Table, period: Duration) -> NDArray[Any] | None:
    return table.local_shift(period.seconds)


def _period_numbers(table: Table, period: Duration) -> NDArray[np.int64]:
    assert table.times is not None
    if table.elapsed:
        return np.floor(np.round(table.times / period.seconds, 6)).astype(np.int64)
    multiple, unit, _ = _UNITS[period.unit]
    times = table.times if (shift := _shift(table, period)) is None else table.times + shift
    ticks = times.astype(f"M8[{unit}]").astype(np.int64)
    return (ticks - _origin(period)) // (multiple * period.length)


def _period_starts(
    numbers: NDArray[np.int64], period: Duration, first_rows: Table, local: bool
) -> list[Any]:
    if first_rows.elapsed:
        return replace(first_rows, times=np.round(numbers * period.seconds, 6)).time_values() or []
    multiple, unit, shown = _UNITS[period.unit]
    starts = (numbers * multiple * period.length + _origin(period)).astype(f"M8[{unit}]")
    zones = ["Z" if first_rows.utc and shown != "D" else ""] * len(starts)
    if local and shown != "D" and first_rows.offsets is not None:
        minutes = (first_rows.offsets // 60).tolist()
        zones = [f"{'-' if m < 0 else '+'}{abs(m) // 60:02}:{abs(m) % 60:02}" for m in minutes]
    return [
        f"{a}{b}" for a, b in zip(np.datetime_as_string(starts, unit=shown), zones, strict=True)
    ]


def _origin(period: Duration) -> int:
    return _MONDAY if period.unit == "w" else 0
