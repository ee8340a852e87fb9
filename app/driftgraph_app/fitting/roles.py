"""The columns that say whose each row is, and how much it counts."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from driftgraph import InputError
from driftgraph.data.frames import DAY
from driftgraph.parameters import brief

if TYPE_CHECKING:
    from driftgraph_app.tables import Table
    from driftgraph_app.tables.shapes.panel import Panel


class Roles(NamedTuple):
    subjects: NDArray[Any] | None = None
    weights: NDArray[np.float64] | None = None
    # If nobody named the subjects, but the table shows them.
    found: Panel | None = None


def columns_to_keep(by: Sequence[str], subject: str | None, weight: str | None) -> list[str]:
    """What the reader must keep as labels."""
    return list(dict.fromkeys([*by, *filter(None, (subject, weight))]))


def find_subjects(table: Table, given: str | None) -> Panel | None:
    """Leave out the subjects' counters. A column of subjects that is no label yet becomes one."""
    from driftgraph_app.tables.shapes.panel import find_panel, sort_by_subject
    from driftgraph_app.tables.table import as_option, listed, position

    names = list(table.labels)
    panel = find_panel(table, [names[position(names, "--subject", given)]] if given else None)
    if panel is None:
        return None
    name, is_new = panel.column, panel.column not in table.labels
    if name in table.columns:
        table.labels[name] = table.values[:, table.columns.index(name)].copy()
    elif is_new:
        table.labels[name] = np.array(table.levels[name], object)[table.texts.pop(name)]
    day = next(filter(DAY.fullmatch, panel.counters), None)
    if day and table.times is None and not panel.in_turn:
        days = table.values[:, table.columns.index(day)].copy()
        order = np.argsort(panel.subjects, kind="stable")
        if (np.diff(days[order]) >= 0)[np.diff(panel.subjects[order]) == 0].all():
            table.times = days  # So that nights and missed days are gaps.
    if left_out := {name, *panel.counters}.intersection(table.columns):
        kept = [j for j, column in enumerate(table.columns) if column not in left_out]
        table.columns = [table.columns[j] for j in kept]
        table.values = np.ascontiguousarray(table.values[:, kept])
    if is_new:
        sort_by_subject(table, panel)
        table.subjects, flag = name, as_option(name)
        table.notes.append(
            f"Each of the {panel.size:,} values of {brief(name)} is a series with its own levels, "
            f"as with --subject {flag}. --by {flag} gives each its own graph, and --drop {flag} "
            f"pools them."
        )
    if panel.counters:
        table.notes.append(f"Left out {listed(panel.counters)}, which count each subject's rows.")
    return panel if is_new else None


def take_roles(table: Table, by: Sequence[str], subject: str | None, weight: str | None) -> Roles:
    """Take these columns out of the table's labels, unless they also group its rows."""
    from driftgraph_app.tables.table import position

    found = find_subjects(table, subject)
    names, subject = list(table.labels), found.column if found else subject

    def take(flag: str, name: str | None) -> NDArray[Any] | None:
        if not name:
            return None
        name = names[position(names, flag, name)]
        if name in (names[position(names, "--by", each)] for each in by):
            return table.labels[name]
        if name not in table.labels:
            raise InputError(f"{brief(name)} cannot be both the subject and the weight")
        table.subjects = None if table.subjects == name else table.subjects
        return table.labels.pop(name)

    subjects, weights = take("--subject", subject), take("--weight", weight)
    if weights is not None and weights.dtype.kind not in "biuf":
        raise InputError(f"--weight: the column {brief(weight)} must hold numbers")
    return Roles(subjects, None if weights is None else weights.astype(float), found)
