"""Advice on tables that can be used as they are, but probably should not be."""

import re

import numpy as np
from numpy.typing import NDArray

from driftgraph.prepare.codes import set_aside
from driftgraph_app.tables.hints import layout, values
from driftgraph_app.tables.shapes.panel import COUNTER_NAME, find_panel
from driftgraph_app.tables.table import Doubt, Table, listed

_ROWS_LOOKED_AT = 5000
_FEWEST_ROWS = 50
_LABEL_NAME = re.compile(
    r"anomaly|changepoint|label|class|target|fault|group|condition|id|index", re.I
)


def advice(table: Table, transform: object, *, prepared: bool = False) -> list[str]:
    """What probably makes the graph wrong, as `Doubt`s, and then what could make it better."""
    doubts = [*layout.few_rows(table), *layout.unshared_rows(table), *odd_values(table, prepared)]
    notes: list[str] = [Doubt(text) for text in doubts]
    head = table.values[:_ROWS_LOOKED_AT]
    if len(head) < _FEWEST_ROWS:
        return notes
    panel = find_panel(table)
    told = [panel.column, *panel.counters] if panel else []
    if suspects := [name for name in _not_measurements(table, head) if name not in told]:
        notes.append(
            f"Used as variables, but more like labels or counters: {listed(suspects)}. "
            f"--drop leaves columns out."
        )
    # What is doubted would mislead the choice of a transform.
    unaided = transform is None and not prepared
    return notes + (_transform_advice(head) if unaided and not doubts else [])


def odd_values(table: Table, prepared: bool) -> list[str]:
    """The part of the advice that any block of a file may give rise to."""
    far = values.far_cells(table.values)
    if prepared:
        # The preparation speaks for the codes that it sets aside.
        columns = far.any(axis=0)
        far[:, columns] &= ~np.isnan(set_aside(table.values[:, columns])[0])
    return [Doubt(text) for text in (*values.far_repeats(table, far), *values.spikes(table, far))]


def _not_measurements(table: Table, head: NDArray[np.float64]) -> list[str]:
    steps = np.diff(head, axis=0)
    usual = np.median(steps[:5], axis=0)
    # A counter may start again.
    counts = ((steps == usual).mean(axis=0) >= 0.95) & (usual != 0)
    whole = np.count_nonzero(head % 1 > 0, axis=0) == 0
    return [
        name
        for j, name in enumerate(table.columns)
        if counts[j] or (whole[j] and (_LABEL_NAME.fullmatch(name) or COUNTER_NAME.fullmatch(name)))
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
