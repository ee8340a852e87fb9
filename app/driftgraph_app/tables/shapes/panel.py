"""Several subjects or sites in one table: stacked, interleaved, or one after another in time."""

import re
from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from driftgraph.data.dates import MONTHS
from driftgraph_app.tables.cells.kinds import is_site_name, is_subject_name
from driftgraph_app.tables.shapes.levels import (
    Codes,
    jump_between_rows,
    jump_between_runs,
    steps_within_and_across,
)
from driftgraph_app.tables.table import Table

COUNTER_NAME = re.compile(
    r"(year|quarter|month|day|hour|hr|minute|second|week|weekday|period|interval|slot|beep|trial"
    r"|session|wave|visit)[ _.]?(no|nr|num|number)?",
    re.I,
)
FEWEST_ROWS = 4

_CALENDAR = re.compile(rf"{'|'.join(MONTHS)}|(mon|tue|wed|thu|fri|sat|sun)(\w*day)?|q[1-4]", re.I)
_MOST_COLUMNS, _MOST_VARIABLES = 8, 100


class Panel(NamedTuple):
    """`subjects` numbers each row's subject. `counters` are variables that count within one.

    If `in_turn`, the table is also one sequence, in which each subject follows the one before.
    """

    column: str
    subjects: Codes
    counters: list[str]
    shares_times: bool
    in_turn: bool

    @property
    def size(self) -> int:
        return int(self.subjects.max()) + 1


def find_panel(table: Table, among: Collection[str] | None = None) -> Panel | None:
    """The finest division into subjects, by a column that is named for them if there is one."""
    if len(table) < 2 * FEWEST_ROWS:
        return None
    head = table.values[:200]
    whole = np.flatnonzero((head == head.round()).all(axis=0))[:_MOST_COLUMNS]
    numbers = {} if table.chosen else {table.columns[j]: table.values[:, j] for j in whole}
    times = table.times
    one_series = times is not None and (times[1:] > times[:-1]).all() and _in_file_order(table)
    found = (
        _panel_by(name, column, table, numbers)
        for name, column in (table.labels | table.texts | numbers).items()
        if (among is None or name in among)
        and not (name == table.time_column or COUNTER_NAME.fullmatch(name))
        and (not one_series or name in table.texts or is_site_name(name) or is_subject_name(name))
    )
    # Among numbers, one of a subject's counters could pass for a finer division.
    return max(
        filter(None, found),
        key=lambda panel: (
            is_subject_name(panel.column),
            panel.size * (panel.column not in numbers),
        ),
        default=None,
    )


def _panel_by(
    name: str, column: NDArray[Any], table: Table, numbers: dict[str, NDArray[Any]]
) -> Panel | None:
    subjects, times = by_appearance(column), table.times
    if not 2 <= subjects.max() + 1 <= len(table) / FEWEST_ROWS:
        return None
    others = {other: values for other, values in numbers.items() if other != name}
    counters = list(_counters(subjects, others))
    shares = times is not None and _share_times(subjects, times, sparse=name not in numbers)
    stacked, values = _is_stacked(subjects, table), table.values[:, :_MOST_VARIABLES]
    # Whole numbers under a name such as "room" may be what was measured there.
    named = is_subject_name(name) or (is_site_name(name) and (stacked or name not in numbers))
    if times is None:
        abreast = named or len(counters) > (not stacked)
        abreast = abreast or (name not in numbers and _far_apart(subjects, values))
    else:
        abreast = shares or ((stacked or named) and _overlap(subjects, times))
    if not (abreast or named):
        # A label that was asked for has its part to play, and the calendar is no site.
        if name not in table.texts or all(map(_CALENDAR.fullmatch, table.levels[name])):
            return None
        if not (jump_between_runs if stacked else jump_between_rows)(subjects, values):
            return None
        abreast, counters = times is not None and not stacked, []
    counters = [other for other in others if other in counters or COUNTER_NAME.fullmatch(other)]
    return Panel(name, subjects, counters, shares, not abreast)


def sort_by_subject(table: Table, panel: Panel) -> None:
    """Each subject's rows together, and in order of time."""
    untimed = table.times is not None and (table.times != table.times).any()
    if panel.in_turn or table.keeps_order or untimed:
        return
    disorder = ("The times are out of", "The time goes back")
    table.notes[:] = [note for note in table.notes if not note.startswith(disorder)]
    keys = [panel.subjects] if table.times is None else [table.times, panel.subjects]
    vars(table).update(vars(table.take(np.lexsort(keys))))


def _in_file_order(table: Table) -> bool:
    return bool((np.diff(table.lines) > 0).all())


def by_appearance(column: NDArray[Any]) -> Codes:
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
    """Whether each subject's rows are together, in the file or in time."""
    in_file = subjects[np.argsort(table.lines, kind="stable")] if len(table.lines) else subjects
    return any(np.count_nonzero(np.diff(rows)) == subjects.max() for rows in (in_file, subjects))


def _overlap(subjects: Codes, times: NDArray[Any]) -> bool:
    """Whether, in order of time, the rows go back and forth between subjects."""
    changes = np.count_nonzero(np.diff(subjects[np.argsort(times, kind="stable")]))
    return bool(changes > max(3 * (subjects.max() + 1), len(times) / 20))


def _far_apart(subjects: Codes, values: NDArray[np.float64]) -> bool:
    """Whether most variables step much further from one subject's row to another's."""
    within, across = steps_within_and_across(subjects, values)
    return bool(np.mean(across > 5 * within) > 0.5)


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
    if not (steps >= 0).all() or np.count_nonzero(steps) < max(len(starts), FEWEST_ROWS):
        return False
    # A running total rises too, but by all sorts of steps.
    even = np.mean(steps[steps > 0] == steps[steps > 0].min()) >= 0.6
    return bool(even and np.mean(starts <= np.min(starts) + 1) >= 0.6)
