"""Reading a table whole, or in blocks. Both see the same blocks, and so give the same rows."""

from __future__ import annotations

import math
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import IO, BinaryIO, TypeVar

import numpy as np

from driftgraph import InputError, ParameterError, TooLargeError
from driftgraph.data.memory import ALWAYS_FITS_BYTES, available_bytes
from driftgraph_app.tables.cells.date_order import DateOrder, unordered_date
from driftgraph_app.tables.cells.labels import typed_labels
from driftgraph_app.tables.cells.times import DateReader
from driftgraph_app.tables.convert import Converter
from driftgraph_app.tables.findings import Findings
from driftgraph_app.tables.formats.detect import MAX_LOADED_BYTES, open_table
from driftgraph_app.tables.formats.source import Progress, Source
from driftgraph_app.tables.inference.order import Order, OrderWatch
from driftgraph_app.tables.inference.sheets import SheetWatch
from driftgraph_app.tables.options import ReadOptions
from driftgraph_app.tables.raw import (
    HEAD_ROWS,
    TRACK_TAKES_MORE,
    BadCell,
    Choice,
    Reread,
    Wanted,
    as_list,
    check_size,
    naming,
    text_of,
)
from driftgraph_app.tables.shapes.long import name_columns, pivoted, selected, with_numbers_as_names
from driftgraph_app.tables.shapes.panel import find_panel, sort_by_subject
from driftgraph_app.tables.shapes.refusals import OneSeries, check_layout
from driftgraph_app.tables.shapes.steps import resampled
from driftgraph_app.tables.shapes.transposed import transposed
from driftgraph_app.tables.spool import BLOCK_BYTES, Spool
from driftgraph_app.tables.table import Table, concatenate, listed
from driftgraph_app.tables.zones import set_zone

MAX_BYTES = 2**31

T = TypeVar("T")
Origin = Path | bytes | BinaryIO

_DEFAULTS = ReadOptions()
_MOST_READINGS = 8
# The blocks, the joined table, and one that is sorted; a pivot takes more.
_COPIES, _PIVOT_COPIES = 3, 8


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
    `text_only` is for a stream's request, which holds a few rows of one series. It refuses the
    binary formats, whose native parsers a damaged file could crash.
    """
    options = options or _DEFAULTS
    with naming(name):
        opened = Source(source, max_bytes, wait=True, text_only=text_only)
        table = _until_settled(opened, options, _whole)
        if text_only:
            OneSeries().see(table)
        else:
            check_layout(table, options)
        return table


def iter_table(
    source: Origin,
    options: ReadOptions | None = None,
    *,
    name: str | None = None,
    check: Callable[[Table], object] = lambda block: None,
    progress: Progress = lambda fraction, size: None,
    most_parked: float = math.inf,
) -> Iterator[Table]:
    """One series in blocks, in bounded memory. A block's `notes` are those not given before.

    A file is read to its end, with `check` called on every block, before the first one is yielded;
    but once `most_parked` bytes of rows in order are waiting, it goes on as a pipe does. A pipe
    that stays open has its rows yielded as they arrive. A table to be reshaped is loaded whole.
    """
    options = options or _DEFAULTS
    if options.labels:
        raise ParameterError("labels are read only with the whole table")
    with naming(name), tempfile.SpooledTemporaryFile(BLOCK_BYTES) as file:
        opened = Source(source, None, wait=False, progress=progress)

        def use(reading: _Reading) -> Iterator[Table]:
            if reading.converter.long or options.resample:
                table = _whole(reading)
                check(table)
                return iter([replace(table, total_rows=len(table))])
            if opened.live:
                first = next(reading.blocks, None)
                reading.blocks = chain([first] if first else [], reading.blocks)
                # Rows that run back in time are no live feed, and their end is needed first.
                if first and not reading.watch.runs_back:
                    return _as_they_come(reading, check, set())
            return _park(reading, file, check, most_parked)

        series = OneSeries()
        for number, block in enumerate(_until_settled(opened, options, use)):
            if number == 0 and (block.total_rows or len(block) >= HEAD_ROWS):
                check_layout(block, options)
            series.see(block)
            yield block


def read_cells(
    source: Origin, most_rows: int, name: str, day_first: bool | None
) -> list[tuple[str, list[str]]]:
    """Each column's name and texts, for a small table without variables. Dates are unambiguous."""
    with naming(name):
        opened, options = Source(source, 2**24, wait=True), ReadOptions(day_first=day_first)
        raw = open_table(opened, options, findings := _first_findings(opened, options))
        blocks = list(raw.blocks(Wanted([], range(len(raw.names)), lambda: None)))
        if sum(len(block.lines) for block in blocks) > most_rows:
            raise TooLargeError(f"the table is over the limit of {most_rows:,} rows")
        columns = [
            [text_of(cell) for block in blocks for cell in as_list(block.columns[j])]
            for j in range(len(raw.names))
        ]
        dates = [text for column in columns for text in column if unordered_date(text, "")]
        try:
            times = (reader := DateReader(findings.dates)).read(dates, lambda _: "the table")
        except BadCell as error:
            raise InputError(error.reason) from None
        if findings.dates.doubt:
            raise InputError(findings.dates.doubt)
        iso = {text: f"{t}{'Z' * bool(reader.utc)}" for text, t in zip(dates, times, strict=True)}
        texts = ([iso.get(text, text) for text in column] for column in columns)
        return list(zip(raw.names, texts, strict=True))


def read_unshaped(source: bytes, options: ReadOptions) -> tuple[Table, list[str]]:
    """The rows as they stand, and the columns that name the variables if the table is long."""
    return _until_settled(
        Source(source, None, wait=True),
        options,
        lambda reading: reading.named(concatenate(list(reading.blocks))),
    )


def _whole(reading: _Reading) -> Table:
    options, converter = reading.options, reading.converter
    parts, cells, needed, room = [], 0, 0, math.inf
    copies = _PIVOT_COPIES if converter.long else _COPIES
    for part in reading.blocks:
        parts.append(part)
        cells += part.values.size
        check_size(cells, reading.source.max_bytes)
        needed += copies * (part.values.nbytes + 2 * part.lines.nbytes)
        if needed > ALWAYS_FITS_BYTES and room == math.inf:
            room = available_bytes()
        # The rest of a file is seldom far less dense than its start.
        if max(needed, needed / (reading.source.fraction or 1) / 4) > room:
            raise TooLargeError(
                f"the table is too large for the {room / 1e9:.1f} GB of memory that are free. Use "
                f"a part of it; {TRACK_TAKES_MORE}"
            )
    order, notes = reading.finish(sorts_itself=converter.long or bool(options.resample))
    table = concatenate(parts)
    parts.clear()
    table.notes = notes
    for label in table.labels:
        table.labels[label] = typed_labels(table, label, reading.findings.decimal.current)
    set_zone(table, options.timezone)
    table, columns = reading.named(table)
    if columns:
        table = selected(pivoted(table, columns, options.resample), converter.unknown)
        check_size(table.values.size, reading.source.max_bytes)
    elif options.resample:
        # No mean is taken across subjects.
        panel = find_panel(table)
        table = resampled(table, options.resample, [panel.subjects] if panel else [])
    elif order == "sort":
        assert table.times is not None
        table = table.take(np.argsort(table.times, kind="stable"))
    elif order == "reverse":
        table = table.take(slice(None, None, -1))
    if table.labels and (panel := find_panel(table, table.labels)):
        table.subjects = panel.column
        sort_by_subject(table, panel)
    return table


class _Reading:
    """One pass over a source."""

    def __init__(self, source: Source, options: ReadOptions, findings: Findings) -> None:
        self.findings, self.watch = findings, OrderWatch(options)
        self.source, self.options = source, options
        raw = open_table(source, options, findings)
        if options.transpose and raw.sheets:
            raise InputError(f"--transpose needs --sheet, to choose one of {listed(raw.sheets)}")
        if options.transpose:
            raw = transposed(raw, source.max_bytes or MAX_LOADED_BYTES)
        self.converter = Converter(raw, options, findings)
        asked = options.sheet is not None or self.converter.tells_sheets_apart
        self._sheets = SheetWatch(raw.sheets, asked=asked)
        self.blocks = self._blocks()
        self.last: Table | None = None

    def _blocks(self) -> Iterator[Table]:
        for block in self.converter.tables():
            self.watch.see(block)
            self._sheets.see(block)
            self.last = block
            yield block
        if self.last is None:
            raise InputError("the table has no rows of numbers")

    @property
    def is_settled(self) -> bool:
        """Whether the rows so far are in order, and can be read in only one way."""
        doubt = self.findings.decimal.doubt or self.findings.dates.doubt
        return not doubt and self.watch.runs_forward

    def named(self, table: Table) -> tuple[Table, list[str]]:
        """The table, and its columns that name the variables if it is long."""
        if self.converter.pivot or not self.converter.long:
            return table, self.converter.pivot
        if not (columns := name_columns(table := with_numbers_as_names(table))):
            self.findings.may_be_long = False
            raise Reread("the table is not long")
        return table, columns

    def finish(self, *, sorts_itself: bool = False) -> tuple[Order, list[str]]:
        self.converter.check_settled()
        in_order = self._sheets.are_in_order() or self.options.keep_order
        if sorts_itself:
            return "keep", self.converter.notes()
        order, notes = self.watch.decide(short_years=self.findings.dates.may_wrap)
        if order == "keep" and not in_order:
            order, notes = "sort", ["The sheets are out of order, so the rows are sorted."]
        return order, self.converter.notes() + notes


def _first_findings(source: Source, options: ReadOptions) -> Findings:
    return Findings(
        Choice(".", options.decimal, "give the decimal mark with --decimal"),
        DateOrder(options.day_first),
        may_be_long=not (source.live or source.text_only),
    )


def _until_settled(source: Source, options: ReadOptions, use: Callable[[_Reading], T]) -> T:
    findings = _first_findings(source, options)
    for _ in range(0 if source.live else _MOST_READINGS - 1):
        with suppress(Reread):
            return use(_Reading(source, options, findings))
    return use(_Reading(source, options, findings))


def _park(
    reading: _Reading, file: IO[bytes], check: Callable[[Table], object], most_bytes: float
) -> Iterator[Table]:
    file.seek(0)
    spool, failure, flowing = None, None, False
    for block in reading.blocks:
        spool = spool or Spool(file, block)
        spool.add(block)
        try:
            check(block)
        except InputError as error:
            # Held back, because a later row may yet change how this one is read.
            failure = failure or error
        if flowing := file.tell() > most_bytes and reading.is_settled:
            break
    order, notes = reading.finish()
    if failure:
        raise failure
    assert spool is not None
    blocks = spool.tables(order)
    first = next(blocks)
    first.notes = notes
    if not flowing:
        return chain([first], blocks)
    parked = (replace(block, total_rows=None) for block in chain([first], blocks))
    return chain(parked, _as_they_come(reading, check, set(notes)))


def _as_they_come(
    reading: _Reading, check: Callable[[Table], object], given: set[str]
) -> Iterator[Table]:
    for block in reading.blocks:
        reading.converter.check_settled()
        check(block)
        notes = reading.converter.notes() + reading.watch.arrival_notes()
        block.notes = [note for note in notes if note not in given]
        given.update(notes)
        yield block.take(slice(None))
    # What ended the table, such as another one, is known only now.
    if reading.last and (
        notes := [note for note in reading.converter.notes() if note not in given]
    ):
        yield replace(reading.last.take(slice(0)), notes=notes)
