"""The rows, labels and times of a JSON request, as a table."""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np
from numpy.typing import NDArray

from driftgraph import InputError
from driftgraph.data.arrays import as_matrix, check_names, default_names
from driftgraph.parameters import brief
from driftgraph_app.fitting.roles import Roles
from driftgraph_app.jobs.api.schemas import JobData
from driftgraph_app.settings import JobSettings
from driftgraph_app.tables import Table


def table_of(data: JobData, settings: JobSettings) -> Table:
    from driftgraph.data.labels import read_labels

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
        _order_dates(table)
    if data.times is not None:
        set_times(table, data.times)
    return table


def roles_of(data: JobData) -> Roles:
    from driftgraph.data.labels import read_labels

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


def _order_dates(table: Table) -> None:
    """JSON spells dates as text, which the library takes in order of first appearance."""
    for name, labels in table.labels.items():
        if labels.dtype != object or name in table.orders:
            continue
        distinct = list(dict.fromkeys(labels.tolist()))
        try:
            moments = [_moment(label, 0).replace(tzinfo=None) for label in distinct]
        except InputError:
            continue
        if moments != sorted(moments):
            moment_of = dict(zip(distinct, moments, strict=True))
            table.labels[name] = np.array([moment_of[label] for label in labels], dtype="M8[us]")
            table.notes.append("The labels are dates out of order, so they were ordered by value.")


def set_times(table: Table, times: Sequence[Any] | None) -> None:
    if not isinstance(times, list) or len(times) != len(table):
        raise InputError(f"data.times must be a list of {len(table)} times, one per row")
    found: NDArray[Any]
    if all(type(time) in (int, float) for time in times):
        found = np.array(times)
    else:
        moments = [_moment(time, row) for row, time in enumerate(times)]
        offsets = [datetime.fromisoformat(time).utcoffset() or timedelta() for time in times]
        found = np.array([moment.replace(tzinfo=None) for moment in moments], dtype="M8[us]")
        table.utc = any(moment.tzinfo for moment in moments)
        table.dates_only = all(len(time) <= len("2000-01-01") for time in times)
    if (backwards := found[1:] < found[:-1]).any():
        raise InputError(f"data.times[{backwards.argmax() + 1}] is earlier than the time before it")
    table.times = found
    if found.dtype.kind == "M":
        table.offsets = np.array(offsets, "m8[s]").astype(np.int32)


def _moment(time: Any, row: int) -> datetime:
    try:
        moment = datetime.fromisoformat(time)
        return moment.astimezone(UTC) if moment.tzinfo else moment
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"data.times[{row}] is {brief(time)}, not an ISO 8601 time") from None
