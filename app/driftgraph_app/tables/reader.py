"""Reading a table whole, or in blocks. Both see the same blocks, and so give the same rows."""

from __future__ import annotations

import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from itertools import chain
from pathlib import Path
from typing import IO, BinaryIO, TypeVar

import numpy as np

from driftgraph import InputError, ParameterError
from driftgraph_app.tables.cells.labels import typed_labels
from driftgraph_app.tables.convert import Converter
from driftgraph_app.tables.formats.detect import open_table
from driftgraph_app.tables.formats.source import Source
from driftgraph_app.tables.inference.order import Order, OrderWatch
from driftgraph_app.tables.options import ReadOptions
from driftgraph_app.tables.raw import Choice, Findings, Reread, check_size
from driftgraph_app.tables.spool import BLOCK_BYTES, Spool
from driftgraph_app.tables.table import Table, concatenate

MAX_BYTES = 2**31

T = TypeVar("T")
Origin = Path | bytes | BinaryIO

_DEFAULTS = ReadOptions()
_MOST_READINGS = 8


def read_table(
    source: Origin,
    options: ReadOptions | None = None,
    *,
    name: str | None = None,
    max_bytes: int | None = MAX_BYTES,
    text_only: bool = False,
) -> Table:
    """The whole table, in time order. `max_bytes` limits its unpacked size.

    The format is told by the content. `name` only says in errors which file is meant.
    `text_only` refuses the binary formats, whose native parsers a damaged file could crash.
    """
    options = options or _DEFAULTS

    def read(reading: _Reading) -> Table:
        parts, cells = [], 0
        for part in reading.blocks:
            parts.append(part)
            cells += part.values.size
            check_size(cells, max_bytes)
        order, notes = reading.finish()
        table = concatenate(parts)
        table.notes = notes
        for label in table.labels:
            table.labels[label] = typed_labels(table, label, reading.findings.decimal.current)
        if order == "sort":
            assert table.times is not None
            return table.take(np.argsort(table.times, kind="stable"))
        return table.take(slice(None, None, -1)) if order == "reverse" else table

    with _naming(name):
        opened = Source(source, max_bytes, wait=True, text_only=text_only)
        return _until_settled(opened, options, read)


def iter_table(
    source: Origin,
    options: ReadOptions | None = None,
    *,
    name: str | None = None,
    check: Callable[[Table], object] = lambda block: None,
) -> Iterator[Table]:
    """The table in blocks, in bounded memory. A block's `notes` are those not given before.

    A file is read to its end, with `check` called on every block, before the first one is yielded.
    A pipe that stays open has its rows yielded as they arrive.
    """
    options = options or _DEFAULTS
    if options.labels:
        raise ParameterError("labels are read only with the whole table")
    with _naming(name), tempfile.SpooledTemporaryFile(BLOCK_BYTES) as file:
        opened = Source(source, None, wait=False)
        if opened.live:
            reading = _Reading(opened, options, _no_findings(options))
            first = next(reading.blocks, None)
            reading.blocks = chain([first] if first else [], reading.blocks)
            # Rows that run back in time are no live feed, and their end is needed first.
            if first and not reading.watch.runs_back:
                yield from _as_they_come(reading, check)
            else:
                yield from _park(reading, file, check)
        else:
            yield from _until_settled(opened, options, lambda reading: _park(reading, file, check))


class _Reading:
    """One pass over a source."""

    def __init__(self, source: Source, options: ReadOptions, findings: Findings) -> None:
        self.findings, self.watch = findings, OrderWatch(options)
        self.converter = Converter(open_table(source, options, findings), options, findings)
        self.blocks = self._blocks()
        self._rows = 0

    def _blocks(self) -> Iterator[Table]:
        for block in self.converter.tables():
            self.watch.see(block)
            self._rows += len(block)
            yield block

    def finish(self) -> tuple[Order, list[str]]:
        if not self._rows:
            raise InputError("the table has no rows of numbers")
        self.converter.check_settled()
        order, notes = self.watch.decide(short_years=self.converter.has_short_years)
        return order, self.converter.notes() + notes


def _no_findings(options: ReadOptions) -> Findings:
    return Findings(
        Choice(".", options.decimal, "give the decimal mark with --decimal"),
        Choice(True, options.day_first, "add --day-first or --month-first"),
    )


def _until_settled(source: Source, options: ReadOptions, use: Callable[[_Reading], T]) -> T:
    findings = _no_findings(options)
    for _ in range(_MOST_READINGS - 1):
        with suppress(Reread):
            return use(_Reading(source, options, findings))
    return use(_Reading(source, options, findings))


def _park(reading: _Reading, file: IO[bytes], check: Callable[[Table], object]) -> Iterator[Table]:
    file.seek(0)
    spool, failure = None, None
    for block in reading.blocks:
        spool = spool or Spool(file, block)
        spool.add(block)
        try:
            check(block)
        except InputError as error:
            # Held back, because a later row may yet change how this one is read.
            failure = failure or error
    order, notes = reading.finish()
    if failure:
        raise failure
    assert spool is not None
    blocks = spool.tables(order)
    first = next(blocks)
    first.notes = notes
    return chain([first], blocks)


def _as_they_come(reading: _Reading, check: Callable[[Table], object]) -> Iterator[Table]:
    given: set[str] = set()
    for block in reading.blocks:
        reading.converter.check_settled()
        check(block)
        notes = reading.converter.notes() + reading.watch.arrival_notes()
        block.notes = [note for note in notes if note not in given]
        given.update(notes)
        yield block.take(slice(None))


@contextmanager
def _naming(name: str | None) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        if name:
            error.args = (f"{name}: {error}",)
        raise
