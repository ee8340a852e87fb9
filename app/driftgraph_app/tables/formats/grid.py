"""What formats share whose files are already cut into cells, by rows or by columns."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain
from typing import Any

import numpy as np

from driftgraph import InputError
from driftgraph_app.tables.inference.header import LayoutFinder, NoRows, is_blank
from driftgraph_app.tables.options import ReadOptions
from driftgraph_app.tables.raw import HEAD_LINES, HEAD_ROWS, Column, RawRows, RawTable

BATCH_CELLS = 2**18
_COLUMN_BATCH_CELLS = 2**20

Rows = list[tuple[int, Sequence[Any]]]


def open_grid(batches: Iterable[Rows], options: ReadOptions, line_word: str) -> RawTable:
    """A table that may have a title, a header or neither. Batches hold rows with their numbers."""
    skipped = options.skip_lines or 0
    filled = (
        [(n, row) for n, row in rows if n > skipped and not is_blank(row)] for rows in batches
    )
    held: Rows = []
    failure = NoRows("the table is empty")
    for rows in filled:
        held += rows
        head = held[:HEAD_LINES]
        try:
            finder = LayoutFinder([r for _, r in head], [n for n, _ in head], options, line_word)
        except NoRows as error:
            failure = error
            if len(head) < HEAD_LINES:
                continue
            raise
        break
    else:
        raise failure
    layout = finder.find()
    width = len(layout.names)

    def block_of(rows: Rows) -> RawRows:
        cells = [(n, layout.fitted(row, line_word, n, options.pad_rows)) for n, row in rows]
        return RawRows.of(cells, width)

    first = block_of(held[layout.first : layout.first + HEAD_ROWS])
    parts = in_parts(chain([held[layout.first :]], filled), width)
    return RawTable(layout.names, first, lambda _: map(block_of, parts), layout.notes, line_word)


def open_columns(
    names: list[str], rows: int, cut: Callable[[slice], Sequence[Column]], options: ReadOptions
) -> RawTable:
    """A table whose columns have names and types. `cut` gives a slice of each column."""
    start, stop = options.skip_lines or 0, rows - options.skip_footer
    if not names or start >= stop:
        raise InputError("the table is empty")

    def block(first: int, count: int) -> RawRows:
        end = min(first + count, stop)
        return RawRows(cut(slice(first, end)), np.arange(first, end) + 1)

    names, size = [name.strip() for name in names], max(1, _COLUMN_BATCH_CELLS // len(names))
    blocks = (block(first, size) for first in range(start, stop, size))
    return RawTable(names, block(start, HEAD_ROWS), lambda _: blocks, line_word="row")


def in_microseconds(column: Any) -> Any:
    years = column[~np.isnat(column)].astype("M8[Y]")
    if ((years < np.datetime64("0001")) | (years > np.datetime64("9999"))).any():
        raise InputError("a date is outside the years 1 to 9999")
    return column.astype("M8[us]")


def in_parts(batches: Iterable[Rows], width: int) -> Iterator[Rows]:
    """Few enough rows at a time that filling them to `width` takes little memory."""
    size = max(HEAD_ROWS, BATCH_CELLS // max(width, 1))
    return (rows[i : i + size] for rows in batches for i in range(0, len(rows), size))


def without_last(rows: Rows, count: int) -> Rows:
    """`rows` without the last `count` that are filled."""
    if not count:
        return rows
    return [(number, row) for number, row in rows if not is_blank(row)][:-count]
