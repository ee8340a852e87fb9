"""Several subjects or sites in one table, stacked or interleaved."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from driftgraph_app.tables.table import Table

COUNTER_NAME = re.compile(
    r"(year|month|day|hour|minute|week|weekday|beep|trial|session|wave|visit)"
    r"[ _.]?(no|nr|num|number)?",
    re.I,
)
_SUBJECT_NAME = re.compile(
    r"(subj|subject|participant|patient|person|animal)[ _.]?(id|no|nr)?|p?id", re.I
)
_FEWEST_ROWS = 4
_MOST_COLUMNS = 8

Codes = NDArray[np.intp]


class Panel(NamedTuple):
    """`subjects` numbers each row's subject. `counters` are variables that count within one."""

    column: str
    subjects: Codes
    counters: list[str]
    shares_times: bool


def find_panel(table: Table) -> Panel | None:
    head = table.values[:200]
    whole = np.flatnonzero((head == head.round()).all(axis=0))[:_MOST_COLUMNS]
    numbers = {table.columns[j]: table.values[:, j] for j in whole}
    columns = table.labels | table.texts | numbers
    times = table.times
    if times is not None and (times[1:] > times[:-1]).all() and _in_file_order(table):
        columns = {name: c for name, c in columns.items() if _SUBJECT_NAME.fullmatch(name)}
    for name in sorted(columns, key=lambda name: not _SUBJECT_NAME.fullmatch(name)):
        if name == table.time_column or COUNTER_NAME.fullmatch(name):
            continue
        subjects = _by_appearance(columns[name])
        if not 2 <= subjects.max() + 1 <= len(table) / _FEWEST_ROWS:
            continue
        others = {other: column for other, column in numbers.items() if other != name}
        counters = list(_counters(subjects, others))
        shares = times is not None and _share_times(subjects, times, sparse=name not in numbers)
        stacked = _is_stacked(subjects, table) and (
            bool(counters) if times is None else _overlap(subjects, times)
        )
        if (
            shares
            or stacked
            or _SUBJECT_NAME.fullmatch(name)
            or (times is None and len(counters) > 1)
        ):
            named = [
                other for other in others if other in counters or COUNTER_NAME.fullmatch(other)
            ]
            return Panel(name, subjects, named, shares)
        if times is None and name not in numbers and _jumps(subjects, table.values[:, :100]):
            return Panel(name, subjects, [], False)
    return None


def by_subject(table: Table, *, keep_order: bool) -> Table:
    """If a label makes the table a panel, each subject's rows together, and in order of time."""
    panel = find_panel(table)
    if panel is None or panel.column not in table.labels:
        return table
    table.subjects = panel.column
    if keep_order or (table.times is not None and (table.times != table.times).any()):
        return table
    table.notes = [note for note in table.notes if not note.startswith("The times are out of")]
    keys = [panel.subjects] if table.times is None else [table.times, panel.subjects]
    return table.take(np.lexsort(keys))


def _in_file_order(table: Table) -> bool:
    return bool((np.diff(table.lines) > 0).all())


def _by_appearance(column: NDArray[Any]) -> Codes:
    if column.dtype == object:
        codes: dict[Any, int] = {}
        return np.array([codes.setdefault(cell, len(codes)) for cell in column.tolist()])
    _, first, inverse = np.unique(column, return_index=True, return_inverse=True)
    return first.argsort().argsort()[inverse]


def _share_times(subjects: Codes, times: NDArray[Any], *, sparse: bool) -> bool:
    """Whether the times repeat, but not within a subject."""
    distinct, codes = np.unique(times, return_inverse=True)
    count, rows = subjects.max() + 1, len(times)
    # Any measurement would tell the rows apart too, with many more values than it takes.
    if len(distinct) > 0.75 * rows or not (sparse or count * len(distinct) <= 2 * rows):
        return False
    return len(np.unique(codes * count + subjects)) >= 0.98 * rows


def _is_stacked(subjects: Codes, table: Table) -> bool:
    in_file = subjects[np.argsort(table.lines, kind="stable")] if len(table.lines) else subjects
    return bool(np.count_nonzero(np.diff(in_file)) == subjects.max())


def _overlap(subjects: Codes, times: NDArray[Any]) -> bool:
    """Whether, in order of time, the rows go back and forth between subjects."""
    changes = np.count_nonzero(np.diff(subjects[np.argsort(times, kind="stable")]))
    return bool(changes > max(3 * (subjects.max() + 1), len(times) / 20))


def _jumps(subjects: Codes, values: NDArray[np.float64]) -> bool:
    """Whether most variables step much further from one subject's row to another's."""
    order = np.argsort(subjects, kind="stable")
    within = np.diff(values[order], axis=0)[np.diff(subjects[order]) == 0]
    across = np.diff(values, axis=0)[np.diff(subjects) != 0]
    usual, crossing = (np.nansum(np.abs(steps), axis=0) / len(steps) for steps in (within, across))
    return bool(np.mean(crossing > 5 * usual) > 0.5)


def _counters(subjects: Codes, columns: dict[str, NDArray[Any]]) -> Iterator[str]:
    """Columns that start again with each subject, or with each value of such a column."""
    order = np.argsort(subjects, kind="stable")
    same = np.diff(subjects[order]) == 0
    left = {name: column[order] for name, column in columns.items()}
    while name := next((name for name in left if _counts(left[name], same)), None):
        same = same & (np.diff(left.pop(name)) == 0)
        yield name


def _counts(values: NDArray[Any], same: NDArray[np.bool_]) -> bool:
    steps, starts = np.diff(values)[same], values[np.append(True, ~same)]
    rising = (steps >= 0).all() and np.count_nonzero(steps) >= max(len(starts), _FEWEST_ROWS)
    return bool(rising and np.mean(starts <= np.min(starts) + 1) >= 0.6)
