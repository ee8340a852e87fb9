"""Advice on tables that can be used as they are, but probably should not be."""

import re

import numpy as np
from numpy.typing import NDArray

from driftgraph_app.tables.table import Table, listed

_ROWS_LOOKED_AT = 5000
_FEWEST_ROWS = 50
_SENTINELS = (-999.0, -9999.0, -99999.0, -999.9, -9999.9, -999.25)
_LABEL_NAME = re.compile(r"anomaly|changepoint|label|class|target|fault|group|condition", re.I)
_CALENDAR_NAME = re.compile(r"year|month|day|hour|minute|week|weekday|id|index", re.I)


def advice(table: Table, transform: object) -> list[str]:
    values = table.values[:_ROWS_LOOKED_AT]
    if len(values) < _FEWEST_ROWS:
        return []
    notes = []
    if suspects := _not_measurements(table, values):
        notes.append(
            f"Used as variables, but more like labels or counters: {listed(suspects)}. "
            f"--drop leaves columns out."
        )
    times = None if table.times is None else table.times[:_ROWS_LOOKED_AT]
    if times is not None and table.text_columns and np.mean(times[1:] == times[:-1]) >= 0.45:
        notes.append(
            f"The times repeat. If each value of {listed(table.text_columns[:1])} is a variable, "
            f"pivot the table first, so that each has its own column."
        )
    for code in _SENTINELS:
        if (values == code).sum() > 1:
            notes.append(f"{code:g} is read as a number. If it marks gaps, add --missing={code:g}.")
    if transform is None:
        notes += _transform_advice(values)
    return notes


def _not_measurements(table: Table, values: NDArray[np.float64]) -> list[str]:
    steps = np.diff(values, axis=0)
    counts = (steps == steps[0]).all(axis=0) & (steps[0] != 0)
    whole = np.count_nonzero(values % 1 > 0, axis=0) == 0
    return [
        name
        for j, name in enumerate(table.columns)
        if counts[j]
        or (whole[j] and (_LABEL_NAME.fullmatch(name) or _CALENDAR_NAME.fullmatch(name)))
    ]


def _transform_advice(values: NDArray[np.float64]) -> list[str]:
    columns = [column[~np.isnan(column)] for column in values.T[:200]]
    columns = [c / np.abs(c).max() for c in columns if len(c) >= _FEWEST_ROWS and np.ptp(c) > 0]
    if not columns:
        return []
    positive = all(column.min() > 0 for column in columns)
    if np.mean([_wanders(column) for column in columns]) >= 0.7:
        choice = "log_return (for prices) or diff" if positive else "diff"
        return [
            f"Most variables wander like random walks, which makes unrelated ones look linked. "
            f"Consider --transform {choice}."
        ]
    skewed = [np.mean((c - c.mean()) ** 3) > 2 * c.std() ** 3 for c in columns]
    if positive and np.mean(skewed) >= 0.7:
        return ["Most variables are positive and strongly skewed. Consider --transform log."]
    return []


def _wanders(column: NDArray[np.float64]) -> bool:
    # For a random walk of n steps, the steps' variance is about 6 / n of the levels'.
    return bool(np.diff(column).var() < min(30 / len(column), 0.2) * column.var())
