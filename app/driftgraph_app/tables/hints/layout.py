"""Tables whose rows are not what a model takes them for."""

import re
from collections.abc import Iterator

import numpy as np

from driftgraph.parameters import brief
from driftgraph_app.tables.shapes.long import NAME_COLUMN
from driftgraph_app.tables.shapes.panel import Panel
from driftgraph_app.tables.shapes.steps import common_step, never_meet, staggered
from driftgraph_app.tables.table import Table, as_option, listed

_ROWS_LOOKED_AT = 5000
_VARIABLE_NAME = re.compile(
    r"#?(gene|otu|asv|feature|probe|taxon|variable|protein|metabolite)s?[ _.]?(id|name|symbol)?",
    re.I,
)


def symmetric(table: Table) -> Iterator[str]:
    values = table.values
    if not 3 <= len(values) == values.shape[1]:
        return
    ones = values == 1
    if (ones.sum(axis=0) == 1).all() and (ones.sum(axis=1) == 1).all():
        # The rows of a correlation matrix may have been sorted.
        values = values[ones.argmax(axis=0)]
    filled = np.where(np.isnan(values), values.T, values)
    diagonal = np.diagonal(values)
    if (diagonal > 0).all() and np.allclose(filled, filled.T, rtol=1e-3, atol=0):
        kind = "correlation" if np.allclose(diagonal, 1) else "covariance"
        yield (
            f"This looks like a {kind} matrix, not samples, so its graph means nothing. Give the "
            f"samples that it came from, or use fit_covariances in Python."
        )


def variables_in_rows(table: Table) -> Iterator[str]:
    rows, width = table.values.shape
    if (
        table.times is not None
        or table.labels
        or table.line_word not in ("line", "row")
        or rows < 2
    ):
        return
    numbered = len({re.sub(r"\d+", "", name) for name in table.columns}) <= width / 10
    named = any(map(_VARIABLE_NAME.fullmatch, table.text_columns)) and not table.texts
    if (named and width > 5) or (width >= 20 and width > (rows if numbered else 3 * rows)):
        yield (
            f"There are {rows:,} samples of {width:,} variables. If each row is a variable, "
            f"the table needs to be transposed: add --transpose."
        )


def numbered_series(table: Table) -> Iterator[str]:
    """A long table whose sensors have numbers for names."""
    if table.times is None or len(table.columns) != 2 or table.labels:
        return
    for name, column in zip(table.columns, table.values[:_ROWS_LOOKED_AT].T, strict=True):
        few = 1 < len(np.unique(column)) <= len(column) / 10 and not (column % 1).any()
        if few and (NAME_COLUMN.search(name) or name.lower().endswith("id")):
            yield (
                f"{brief(name)} is used as a variable. If its values name the variables, add "
                f"--pivot {as_option(name)}."
            )


def pooled(table: Table, panel: Panel | None) -> Iterator[str]:
    if panel is None:
        return
    name, count = as_option(panel.column), panel.subjects.max() + 1
    drop = f"--drop {as_option(*panel.counters)}"
    counters = (
        f" Counters, not measurements: {listed(panel.counters)}; add {drop}."
        if panel.counters
        else ""
    )
    if panel.column not in table.labels:
        pivot = (
            f" --pivot {name} gives each its own variables."
            if panel.shares_times and count <= 100
            else ""
        )
        yield (
            f"The rows belong to {count:,} values of {brief(panel.column)} and are pooled, so "
            f"differences between those become edges. In a batch fit, --by {name} gives each "
            f"its own graph, and --subject {name} one for all.{pivot}{counters}"
        )
    elif counters:
        yield counters.strip()


def unshared_rows(table: Table) -> Iterator[str]:
    """Variables that never meet, or else ones that never have two values in a row."""
    values = table.values[:_ROWS_LOOKED_AT]
    present = ~np.isnan(values)
    if present.all():
        return
    remedy = (
        "" if table.times is None else f" Add --resample {common_step(table)}, or another step."
    )
    if len(apart := never_meet(values)):
        names = listed([table.columns[j] for j in apart])
        yield (
            f"The variables {names} have different times: they almost never share the same row "
            f"with the others, so no edges can be found between them.{remedy}"
        )
        return
    if staggered(table):
        yield f"The variables have different times, so they often miss the same row.{remedy}"
        return
    counts, pairs = present.sum(axis=0), (present[1:] & present[:-1]).sum(axis=0)
    if len(sparse := np.flatnonzero((counts >= 10) & (20 * pairs < counts))):
        every = int(np.median(np.diff(np.flatnonzero(present[:, sparse[0]]))))
        rate = {2: "every second row", 3: "every third row"}.get(every, f"one row of {every}")
        yield (
            f"{listed([table.columns[j] for j in sparse])}: there is a value only in {rate}, so "
            f"differences from row to row (diff, log_return) would lose it.{remedy}"
        )
