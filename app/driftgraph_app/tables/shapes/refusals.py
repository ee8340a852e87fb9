"""Tables that can be read, but whose rows are not the samples that a model would take them for."""

import re

import numpy as np

from driftgraph import InputError
from driftgraph.data.dates import match_date
from driftgraph.parameters import brief
from driftgraph_app.tables.cells.kinds import NAME_COLUMN, is_site_name, is_subject_name
from driftgraph_app.tables.options import ReadOptions
from driftgraph_app.tables.raw import HEAD_ROWS
from driftgraph_app.tables.shapes.panel import FEWEST_ROWS, find_panel
from driftgraph_app.tables.shapes.steps import common_step, never_meet, staggered
from driftgraph_app.tables.table import Table, as_option, concatenate, listed

_ROWS_LOOKED_AT, _MOST_PIVOTED = 5000, 100
_VARIABLE_NAME = re.compile(
    r"#?(gene|otu|asv|feature|probe|taxon|variable|protein|metabolite)s?[ _.]?(id|name|symbol)?",
    re.I,
)
_SAMPLE_NAME = re.compile(r"#?(sample|cell|case|obs(ervation)?)s?[ _.]?(id|name|no)?", re.I)


def check_layout(table: Table, options: ReadOptions) -> None:
    """For a whole file, or the first block of one."""
    if table.times is not None:
        _check_not_long(table)
        _check_shared_rows(table, options)
    elif options.transpose is None and not table.labels and _has_variables_in_rows(table):
        raise InputError(
            f"there are {len(table):,} rows and {len(table.columns):,} columns, and each row seems "
            f"to be a variable, so the table may need to be transposed. Add --transpose, or "
            f"--no-transpose if each row is a sample"
        )


def _has_variables_in_rows(table: Table) -> bool:
    rows, width = table.total_rows or len(table), len(table.columns)
    if table.line_word not in ("line", "row") or rows < 2:
        return False
    if width > 2 and all(map(match_date, table.columns[:20])):
        return True
    # Without names for its rows, a wide table is what a sparse model is made for.
    names = [name for name in table.text_columns if name not in table.texts]
    if any(map(_VARIABLE_NAME.fullmatch, names)):
        return (width > 5 and not table.texts) or looks_turned(table)
    samples = any(_SAMPLE_NAME.fullmatch(name) or is_subject_name(name) for name in names)
    return bool(names) and not samples and looks_turned(table)


def looks_turned(table: Table) -> bool:
    rows, width = table.total_rows or len(table), len(table.columns)
    numbered = len({re.sub(r"\d+", "", name) for name in table.columns}) <= width / 10
    return width >= 20 and width > (rows if numbered else 3 * rows)


def _check_not_long(table: Table) -> None:
    """A long table whose sensors have numbers for names."""
    if len(table.columns) != 2 or table.labels or table.chosen:
        return
    for name, column in zip(table.columns, table.values[:_ROWS_LOOKED_AT].T, strict=True):
        few = 1 < len(np.unique(column)) <= len(column) / 10 and not (column % 1).any()
        named = NAME_COLUMN.search(name) or re.search(r"(?<![a-z])[a-z]?id$|I[dD]$", name)
        if few and (named or find_panel(table, [name])):
            raise InputError(
                f"the numbers in {brief(name)} seem to name the variables. Add --pivot "
                f"{as_option(name)}, or --columns {as_option(*table.columns)} if they are measured"
            )


def _check_shared_rows(table: Table, options: ReadOptions) -> None:
    if len(apart := never_meet(table.values[:_ROWS_LOOKED_AT])):
        names = listed([table.columns[j] for j in apart])
        fault = f"the variables {names} have different times, and almost never share the same row"
    elif not options.resample and staggered(table):
        fault = "the variables have different times, and often miss the same row"
    else:
        return
    raise InputError(
        f"{fault}, so their edges cannot be found. Add --resample {common_step(table)}, or another "
        f"step, to put them on one grid of times"
    )


class OneSeries:
    """Refuses several subjects where the rows go to an online model, which follows one series."""

    def __init__(self) -> None:
        self._head: Table | None = None
        self._rows = 0

    def see(self, block: Table) -> None:
        # A pipe's first rows come one at a time.
        fresh, self._rows = self._rows < HEAD_ROWS, self._rows + len(block)
        if fresh:
            self._head = block if self._head is None else concatenate([self._head, block])
        assert self._head is not None
        panel = find_panel(self._head) if fresh else None
        if panel and (not panel.in_turn or is_subject_name(panel.column)):
            raise _several(panel.column, panel.size, panel.shares_times, panel.counters)
        times = self._head.times
        for name in filter(is_site_name, block.texts):
            count = len({*block.levels[name]} - {""})
            shared = times is not None and len(np.unique(times)) < len(times)
            if count > 1 and (shared or FEWEST_ROWS * count <= (block.total_rows or self._rows)):
                raise _several(name, count, shared, [])


def _several(column: str, count: int, shares_times: bool, counters: list[str]) -> InputError:
    name = as_option(column)
    pivot = f", or add --pivot {name} to give each its own variables"
    return InputError(
        f"the rows belong to {count:,} values of {brief(column)}, but an online model follows one "
        f"series, and their levels would become edges. Give it the rows of one"
        f"{pivot * (shares_times and count <= _MOST_PIVOTED)}. `driftgraph fit` takes them all, as "
        f"with --subject. If they are one series after all, add --drop "
        f"{as_option(column, *counters)}"
    )
