"""The two sides of a comparison, cut from users' tables."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from driftgraph import InputError, ParameterError
from driftgraph.data.dates import read_time
from driftgraph.data.labels import Indices, group_rows, read_labels
from driftgraph.evidence.permutation import FEWEST_ROWS
from driftgraph.parameters import brief
from driftgraph.plot.style import label_text
from driftgraph_app.tables import Table
from driftgraph_app.tables.table import as_option, listed, position


class Side(NamedTuple):
    """One table, or one for each of `subjects`."""

    label: str
    tables: list[Table]
    subjects: Sequence[str] = ()

    def data(self) -> list[dict[str, Any]]:
        return [dict(zip(table.columns, table.values.T, strict=True)) for table in self.tables]

    def times(self) -> list[Any] | None:
        each: list[Any] = [table.times for table in self.tables]
        return None if any(t is None or (t != t).any() for t in each) else each


Pair = tuple[Side, Side]


def by_file(tables: list[Table], files: list[str], notes: list[str]) -> Pair:
    first, second = (set(table.columns) for table in tables)
    shared = [name for name in tables[0].columns if name in second]
    if len(shared) < 2:
        raise InputError(
            f"the files must share at least 2 variables, but one has {listed(tables[0].columns)} "
            f"and the other {listed(tables[1].columns)}"
        )
    if first != second:
        notes.append(f"Left out, as only one file has them: {listed(sorted(first ^ second))}.")
    labels = [Path(file).name for file in files]
    labels = files if labels[0] == labels[1] else labels
    one, other = (
        replace(t, columns=shared, values=t.values[:, [*map(t.columns.index, shared)]])
        for t in tables
    )
    return Side(labels[0], [one]), Side(labels[1], [other])


def by_column(table: Table, column: str, between: tuple[str, str] | None) -> Pair:
    groups = _rows_by(table, "--by", column)
    if between is None and len(groups) != 2:
        advice = "; choose two with --between A B" * (len(groups) > 2)
        raise InputError(
            f"--by needs two groups, but {brief(column)} has {len(groups):,}: "
            f"{listed([*groups])}{advice}"
        )
    first, second = between or groups
    for value in (first, second):
        if value not in groups:
            raise ParameterError(f"--between: there is no {brief(value)} among {listed([*groups])}")
    if first == second:
        raise ParameterError("--between needs two different values")
    return Side(first, [table.take(groups[first])]), Side(second, [table.take(groups[second])])


def comparable(table: Table, text: str, flag: str) -> tuple[Any, Any]:
    """The rows' times and this one, on one clock. Without times, rows are numbered from 0."""
    times = np.arange(len(table)) if table.times is None else table.times
    if times.dtype.kind == "M":
        moment = _moment(text, flag)
        if moment.tzinfo is None and table.offsets is not None:
            times = times + table.offsets.astype("m8[s]")
        elif moment.tzinfo is not None and table.utc:
            moment = moment.astimezone(UTC)
        cut: Any = np.datetime64(moment.replace(tzinfo=None), "us")
    else:
        cut = _number(
            text, "the rows have no times, so give a row's number" * (table.times is None), flag
        )
    return times, cut


def at_time(table: Table, text: str) -> Pair:
    times, cut = comparable(table, text, "--at")
    before, after = times < cut, times >= cut
    if not (before.any() and after.any()):
        first, last = (label_text(end(times[before | after])) for end in (np.min, np.max))
        raise InputError(f"--at {text} leaves one side empty: the rows run from {first} to {last}")
    name = f"row {text}" if table.times is None else text
    return Side(f"before {name}", [table.take(before)]), Side(f"from {name}", [table.take(after)])


def subject_column(pair: Pair, found: set[str]) -> str | None:
    """The column in which the files showed subjects, unless each side is a single one."""
    if not found:
        return None
    column = min(found)
    if len(found) > 1 or any(column not in side.tables[0].labels for side in pair):
        raise InputError(
            f"only one of the files seems to hold several subjects in {brief(column)}. Name the "
            f"column that both have with --subject, or --drop it to pool the rows"
        )
    several = any(len(set(side.tables[0].labels[column].tolist())) > 1 for side in pair)
    return column if several else None


def by_subject(pair: Pair, column: str, paired: bool | None, notes: list[str]) -> tuple[Pair, bool]:
    """The same with a table for each subject, and whether the two lists are of the same ones."""
    each = [_rows_by(side.tables[0], "--subject", column) for side in pair]
    # With one row each, people are rows, of which a stray repeat has no clear partner.
    by_row = all(np.median([*map(len, rows.values())]) == 1 for rows in each)
    least, most = (1, 1) if by_row else (FEWEST_ROWS, math.inf)
    odd = [name for rows in each for name in rows if not least <= len(rows[name]) <= most]
    each = [{name: at for name, at in rows.items() if least <= len(at) <= most} for rows in each]
    if odd:
        count = "several" if by_row else f"under {FEWEST_ROWS}"
        notes.append(f"Left out of a side, with {count} rows in it: {listed(odd)}.")
    shared = [name for name in each[0] if name in each[1]]
    if paired is None:
        paired = len(shared) >= max(2, max(map(len, each)) / 2)
    if paired:
        notes.append(
            f"{len(shared):,} subjects are on both sides, and each is compared with itself."
        )
        if lone := sorted(each[0].keys() ^ each[1].keys()):
            notes.append(f"Left out, as they are on one side only: {listed(lone)}.")
        each = [{name: rows[name] for name in shared} for rows in each]
    if min(map(len, each)) < 2:
        raise InputError(
            f"--subject needs at least 2 subjects of {FEWEST_ROWS} rows or more on each side, but "
            f"there are {len(each[0])} and {len(each[1])}. To compare rows instead, --drop "
            f"{as_option(column)}."
        )
    if by_row:
        each = [
            {side.label: np.concatenate([*rows.values()])}
            for side, rows in zip(pair, each, strict=True)
        ]
    first, second = (
        Side(side.label, [side.tables[0].take(at) for at in rows.values()], list(rows))
        for side, rows in zip(pair, each, strict=True)
    )
    return (first, second), paired


def _rows_by(table: Table, flag: str, column: str) -> dict[str, Indices]:
    names = list(table.labels)
    name = names[position(names, flag, column)]
    groups, codes = group_rows(read_labels({name: table.labels[name]}, len(table)))
    rows = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    return dict(zip(map(label_text, groups.labels), rows, strict=True))


def _moment(text: str, flag: str) -> datetime:
    if (moment := read_time(f"{text}-01" if len(text) == len("2026") else text)) is None:
        raise ParameterError(
            f"{flag} must be a date or a time, such as 2026-01-05 or 2026-01-05T10:00, not "
            f"{brief(text)}"
        )
    return moment


def _number(text: str, advice: str, flag: str) -> float:
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        advice = advice or "the rows' times are numbers, so give a number"
        raise ParameterError(f"{flag}: {advice}, not {brief(text)}")
    return number
