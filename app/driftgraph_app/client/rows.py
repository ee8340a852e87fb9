"""Users' containers as the rows, names, labels and times of a request."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from typing import Any

import numpy as np

from driftgraph import InputError
from driftgraph.data.arrays import Matrix, align_columns, as_matrix, check_names
from driftgraph.data.frames import split_times
from driftgraph.data.indexes import by_index, is_instance, row_index
from driftgraph.data.labels import plain_label, spelled_instant, stated_order


def named_rows(samples: Any, names: Sequence[str] | None) -> tuple[Matrix, list[str] | None]:
    values, own_names = as_matrix(split_times(samples)[0], allow_sample=True)
    if names is None:
        return values, own_names
    if len(names) != values.shape[1]:
        raise InputError(f"there are {len(names)} names for {values.shape[1]} values a row")
    given = check_names(names)
    if own_names and set(own_names) == set(given):
        values = align_columns(values, own_names, given)
    return values, given


def times_of(samples: Any, times: Any, rows: int) -> list[Any] | None:
    """The `times` that were given, or else a frame's column or index of dates."""
    times = split_times(samples)[1] if times is None else times
    if times is not None:
        return _one_per_row("times", times, samples, rows)
    if is_instance(samples, "pandas", "Series"):
        return [samples.name] if is_instance(samples.name, "pandas", "Timestamp") else None
    index = row_index(samples)
    if is_instance(index, "pandas", "PeriodIndex"):
        index = index.to_timestamp()
    if not is_instance(index, "pandas", "Index") or len(index) != rows or index.hasnans:
        return None
    return list(index) if all(map(_is_date, index)) else None


def _is_date(label: object) -> bool:
    return isinstance(label, date) or spelled_instant(label) is not None


def job_data(
    rows: Any, labels: Any, names: Sequence[str] | None, times: Any, **per_row: Any
) -> dict[str, Any]:
    values, names = named_rows(rows, names)
    roles = {
        role: _one_per_row(role, items, rows, len(values))
        for role, items in per_row.items()
        if items is not None
    }
    data = {"rows": values, "columns": names, "times": times_of(rows, times, len(values))} | roles
    if labels is None:
        return data
    if hasattr(labels, "columns"):
        labels = {name: labels[name] for name in labels.columns}
    columns = labels if isinstance(labels, Mapping) else {"y": labels}
    found, orders = {}, {}
    for name, column in columns.items():
        what = str(name) if columns is labels else "labels"
        found[str(name)] = _one_per_row(what, column, rows, len(values))
        if stated := stated_order(column):
            orders[str(name)] = plain_label(stated)
    return data | {
        "labels": found if columns is labels else found["y"],
        "label_orders": orders or None,
    }


def _one_per_row(what: str, items: Any, samples: Any, rows: int) -> list[Any]:
    items = by_index(items, samples, what)
    if isinstance(items, np.ma.MaskedArray):
        items = items.tolist()
    found = [items] if isinstance(items, str) or not isinstance(items, Iterable) else list(items)
    if len(found) != rows:
        raise InputError(f"{what} has {len(found)} entries for {rows} rows")
    return found
