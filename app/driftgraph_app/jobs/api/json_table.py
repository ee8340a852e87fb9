"""The rows, labels and times of a JSON request, as a table."""

from collections.abc import Sequence
from datetime import timedelta
from typing import Any

import numpy as np
from numpy.typing import NDArray

from driftgraph import InputError
from driftgraph.data.arrays import as_matrix, check_names, default_names
from driftgraph.data.dates import read_time
from driftgraph.data.labels import read_labels
from driftgraph.data.order import far_off, in_order, order_of
from driftgraph.data.times import Times, dates_of, newest_first
from driftgraph.parameters import brief
from driftgraph_app.fitting.roles import Roles
from driftgraph_app.jobs.api.schemas import JobData
from driftgraph_app.settings import JobSettings
from driftgraph_app.tables import Table
from driftgraph_app.times import Seconds, Time, clock_of


def table_of(data: JobData, settings: JobSettings) -> Table:
    rows = data.rows
    if not (isinstance(rows, list) and rows and all(isinstance(row, list) for row in rows)):
        raise InputError("data.rows must be a list of rows, each a list of numbers")
    settings.check_size(len(rows), len(rows[0]))
    values, _ = as_matrix(_cells(rows))
    width = values.shape[1]
    if data.columns is not None and len(data.columns) != width:
        raise InputError(f"data.columns has {len(data.columns)} names for {width} values a row")
    table = Table(check_names(data.columns or default_names(width)), values)
    if data.labels is not None:
        if not isinstance(data.labels, list | dict):
            raise InputError("data.labels must be a list, with one label per row")
        try:
            table.labels = {c.name: c.values for c in read_labels(data.labels, len(rows))}
        except InputError as error:
            raise InputError(f"data.labels (the estimator's y): {error}") from None
        table.orders = data.label_orders
    if data.times is not None:
        _read_times(table, data.times)
    return table


def roles_of(data: JobData) -> Roles:
    def read(name: str) -> Any:
        if (given := getattr(data, name)) is None:
            return None
        flat = isinstance(given, list) and all(isinstance(x, str | int | float) for x in given)
        if not flat or len(given) != len(data.rows):
            raise InputError(f"data.{name} must be a list of {len(data.rows)} values, one per row")
        try:
            return read_labels(given, len(given))[0].values
        except InputError as error:
            raise InputError(f"data.{name}: {error}") from None

    subjects, weights = read("subjects"), read("weights")
    if weights is not None and weights.dtype.kind not in "biuf":
        raise InputError("data.weights must be numbers")
    return Roles(subjects, None if weights is None else weights.astype(float))


def _cells(rows: list[list[Any]]) -> Any:
    if {type(cell) for row in rows for cell in row} <= {float, int, bool, type(None)}:
        # The library names the row of another length.
        return rows if len(set(map(len, rows))) > 1 else np.array(rows, dtype=float)
    # Found here: NumPy would first pad every cell to the length of the longest text.
    row, column, cell = next(
        (i, j, cell)
        for i, cells in enumerate(rows)
        for j, cell in enumerate(cells)
        if isinstance(cell, str | list | dict)
    )
    raise InputError(f"data.rows[{row}][{column}] is {brief(cell)}, not a number or null")


def _read_times(table: Table, times: Any) -> None:
    if not isinstance(times, list) or len(times) != len(table):
        raise InputError(f"data.times must be a list of {len(table)} times, one per row")
    if not all(type(time) in (int, float) for time in times):
        for row, time in enumerate(times):
            if not (isinstance(time, str) and read_time(time)):
                raise InputError(f"data.times[{row}] is {brief(time)}, not an ISO 8601 time")
    set_times(table, times)


def set_times(table: Table, times: Sequence[Time], *, epoch: bool = False) -> None:
    """As they are, in any order. With `epoch`, numbers may be dates too."""
    if not epoch and all(type(time) in (int, float) for time in times):
        table.times = np.array(times)
        return
    seconds, dated = clock_of(times)
    if not dated:
        table.times = seconds
        return
    table.times = _as_dates(dates_of(times))
    moments = [read_time(time) if isinstance(time, str) else None for time in times]
    texts = [str(time) for time, moment in zip(times, moments, strict=True) if moment]
    offsets = [moment.utcoffset() if moment else None for moment in moments]
    table.utc = not texts or any(offset is not None for offset in offsets)
    table.dates_only = not table.utc and not any(":" in text or "T" in text for text in texts)
    table.offsets = np.array([each or timedelta() for each in offsets], "m8[s]").astype(np.int32)


def settle_times(table: Table) -> int | None:
    """Take late, stray and missing times from their neighbours. No row is moved.

    If too many are out of order for that, it gives the row where the time falls the furthest.
    """
    seconds = table.seconds()
    rising = (np.diff(seconds) >= 0).all()
    if rising and not 0 < far_off(seconds).sum() <= 1 + len(seconds) // 100:
        return None
    if (placed := in_order(seconds)) is None:
        return None if rising else int(np.nan_to_num(np.diff(seconds)).argmin()) + 1
    assert table.times is not None
    moved, dated = placed != seconds, table.times.dtype.kind == "M"
    table.times = np.where(moved, _as_dates(placed.round(3)), table.times) if dated else placed
    table.notes.append(
        f"Times that were late, stray or missing were taken from the rows around them: "
        f"{moved.sum():,} of {len(moved):,}."
    )
    return None


def oldest_first(table: Table, roles: Roles) -> tuple[Table, Roles]:
    if table.times is None:
        return table, roles
    seconds, rows = table.seconds(), np.arange(len(table))
    # Groups and subjects may each have their own run of times, which the library looks at.
    grouped = table.labels or roles.subjects is not None
    order = "keep" if grouped else order_of(Times(seconds, table.times.dtype.kind == "M"))
    if order == "sort":
        rows = np.argsort(seconds, kind="stable")
        table.notes.append("The times are out of order, so the rows are sorted.")
    elif order == "reverse" or newest_first(seconds):
        rows = rows[::-1]
        table.notes.append("The rows are newest first, so they are read from the bottom up.")
    table = table.take(rows)
    if not grouped:
        settle_times(table)
    subjects, weights = (None if c is None else c[rows] for c in (roles.subjects, roles.weights))
    return table, Roles(subjects, weights)


def _as_dates(seconds: Seconds) -> NDArray[Any]:
    return (seconds * 1e6).round().astype("M8[us]")
