"""Tables that are rightly read, but have little to say about some of their variables."""

from collections.abc import Iterator

import numpy as np

from driftgraph_app.tables.shapes.refusals import looks_turned
from driftgraph_app.tables.shapes.steps import common_step, never_meet
from driftgraph_app.tables.table import Table, listed

_ROWS_LOOKED_AT = 5000


def few_rows(table: Table) -> Iterator[str]:
    plain = table.times is None and not (table.labels or table.text_columns)
    if plain and table.line_word in ("line", "row") and len(table) > 1 and looks_turned(table):
        yield (
            f"There are {table.total_rows or len(table):,} samples of {len(table.columns):,} "
            f"variables. If each row is a variable, add --transpose."
        )


def unshared_rows(table: Table) -> Iterator[str]:
    """Variables that never meet, or else ones that never have two values in a row."""
    values = table.values[:_ROWS_LOOKED_AT]
    present = ~np.isnan(values)
    if present.all():
        return
    if len(apart := never_meet(values)):
        yield (
            f"The variables {listed([table.columns[j] for j in apart])} almost never share the "
            f"same row with the others, so no edges can be found between them."
        )
        return
    counts, pairs = present.sum(axis=0), (present[1:] & present[:-1]).sum(axis=0)
    if len(sparse := np.flatnonzero((counts >= 10) & (20 * pairs < counts))):
        every = int(np.median(np.diff(np.flatnonzero(present[:, sparse[0]]))))
        rate = {2: "every second row", 3: "every third row"}.get(every, f"one row of {every}")
        remedy = (
            "" if table.times is None else f" Add --resample {common_step(table)}, or another step."
        )
        yield (
            f"{listed([table.columns[j] for j in sparse])}: there is a value only in {rate}, so "
            f"differences from row to row (diff, log_return) would lose it.{remedy}"
        )
