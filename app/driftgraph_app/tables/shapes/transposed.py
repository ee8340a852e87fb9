"""A table with a row for each variable, turned before its cells mean anything."""

import re
from typing import Any

import numpy as np

from driftgraph_app.tables.cells.kinds import Kind, column_kind
from driftgraph_app.tables.cells.numbers import MISSING, plain_floats
from driftgraph_app.tables.raw import (
    HEAD_ROWS,
    RawRows,
    RawTable,
    Wanted,
    as_list,
    check_size,
    check_width,
    text_of,
)
from driftgraph_app.tables.table import listed


def transposed(raw: RawTable, max_bytes: int | None) -> RawTable:
    """The header becomes a column, and the first column of distinct texts gives the names."""
    width = len(raw.names)
    rows: list[tuple[Any, ...]] = []
    for block in raw.blocks(Wanted([], range(width), lambda: None)):
        check_width(len(rows) + len(block.lines))
        # Every cell becomes a Python string.
        check_size(64 * (len(rows) + len(block.lines)) * width, max_bytes)
        rows += zip(*map(as_list, block.columns), strict=True)
    kinds = [column_kind(as_list(column), MISSING) for column in raw.head.columns]
    texts = [j for j, kind in enumerate(kinds) if kind is Kind.TEXT]
    if len({re.sub(r"\d+", "0", name) for name in raw.names[:2]}) > 1:
        # Under a name unlike the next, even numbers are the variables' names.
        texts = sorted({0, *texts})
    named = max(texts, key=lambda j: len({row[j] for row in rows}), default=None)
    if others := [raw.names[j] for j in texts if j != named]:
        raw.notes.append(f"Left out for not holding numbers: {listed(others)}.")
    kept = [
        j for j in range(width) if j not in texts and (raw.names[j] or kinds[j] is not Kind.EMPTY)
    ]
    names = ["" if named is None else text_of(row[named]) for row in rows]
    columns = [[row[j] for j in kept] for row in rows]
    if raw.has_header:
        header = [raw.names[j] for j in kept]
        names, columns = [_header_name(header), *names], [header, *columns]
    block = RawRows(columns, np.array(kept, dtype=np.int64) + 1)
    head = RawRows([column[:HEAD_ROWS] for column in columns], block.lines[:HEAD_ROWS])
    return RawTable(names, head, lambda _: [block], raw.notes, "the file's column", raw.delimiter)


def _header_name(header: list[str]) -> str:
    if (numbers := plain_floats(header)) is not None:
        return "time" if (np.diff(numbers) > 0).all() else ""
    return "sample" if column_kind(header[:HEAD_ROWS], MISSING) is Kind.TEXT else "time"
