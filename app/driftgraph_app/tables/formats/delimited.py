"""CSV, TSV and space-separated text."""

from __future__ import annotations

import io
import re
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import chain, islice

from driftgraph import InputError
from driftgraph_app.tables.cells.numbers import is_number
from driftgraph_app.tables.formats.bulk import BulkParser
from driftgraph_app.tables.formats.dialect import find_delimiter, hinted_delimiter, split_rows
from driftgraph_app.tables.formats.grid import BATCH_CELLS
from driftgraph_app.tables.formats.lines import Piece
from driftgraph_app.tables.formats.sections import Row, TableEnd, first_table
from driftgraph_app.tables.inference.header import Layout, LayoutFinder, NoRows
from driftgraph_app.tables.options import ReadOptions
from driftgraph_app.tables.raw import HEAD_LINES, HEAD_ROWS, RawRows, RawTable, Wanted, is_series

_HEAD_BYTES = 2**20
# Smaller pieces are split in Python, which takes less time than polars takes to start.
BULK_BYTES = 2**15
_AHEAD_BYTES = 2**22


def open_text(
    pieces: Iterator[Piece], options: ReadOptions, notes: list[str], *, live: bool
) -> RawTable:
    pieces = _from_line(pieces, (options.skip_lines or 0) + 1)
    if options.skip_footer:
        pieces = without_footer(pieces, options.skip_footer)
    held: list[Piece] = []
    lines: list[str] = []
    failure = NoRows("the table is empty")
    for piece in pieces:
        held.append(piece)
        lines += _first_lines(piece.data, HEAD_LINES - len(lines))
        try:
            splitter = _Splitter(lines, held[0].first, options, notes)
        except NoRows as error:
            failure = error
            if len(lines) == HEAD_LINES or len(piece.data) > _HEAD_BYTES:
                raise InputError(f"{error}. If it starts further down, add --skip-lines") from None
        else:
            return splitter.table(chain(held, pieces), live)
    raise failure


def _first_lines(data: bytes, most: int) -> list[str]:
    lines, size = [], 0
    for line in islice(io.BytesIO(data), most):
        lines.append(line.decode())
        size += len(line)
        if size > _HEAD_BYTES and len(lines) > 20:
            break
    return lines


def _from_line(pieces: Iterable[Piece], first: int) -> Iterator[Piece]:
    for piece in pieces:
        skipped = first - piece.first
        if skipped <= 0:
            yield piece
        elif skipped < piece.lines:
            yield Piece(piece.data.split(b"\n", skipped)[-1], first, piece.lines - skipped)


def without_footer(pieces: Iterable[Piece], filled_lines: int) -> Iterator[Piece]:
    held = b""
    for piece in pieces:
        data, line = held + piece.data, piece.first - held.count(b"\n")
        end, wanted = len(data), filled_lines
        while end and wanted:
            start = data.rfind(b"\n", 0, end - 1) + 1
            wanted -= bool(data[start:end].strip(b' \t\r\n,;|"'))
            end = start
        held = data[end:]
        if end:
            yield Piece(data[:end], line, data.count(b"\n", 0, end))


def _parsed(
    pieces: Iterable[Piece], parser: BulkParser, *, ahead: bool
) -> Iterator[tuple[Piece, RawRows | None]]:
    """With `ahead`, polars works on the next large piece while the caller converts this one."""
    waiting: list[tuple[Piece, Future[RawRows | None]]] = []
    with ThreadPoolExecutor(2) as threads:
        for piece in pieces:
            if ahead and (waiting or len(piece.data) >= _AHEAD_BYTES):
                waiting.append((piece, threads.submit(parser.parse, piece)))
                if len(waiting) > 2:
                    earliest, future = waiting.pop(0)
                    yield earliest, future.result()
            else:
                yield piece, parser.parse(piece) if len(piece.data) >= BULK_BYTES else None
        for piece, future in waiting:
            yield piece, future.result()


def _filled(rows: Iterable[Row]) -> Iterator[Row]:
    return ((line, row) for line, row in rows if row and (row[0].strip() or "".join(row).strip()))


class _Splitter:
    def __init__(
        self, lines: list[str], first_line: int, options: ReadOptions, notes: list[str]
    ) -> None:
        hint = hinted_delimiter(lines[0])
        if hint:
            lines, first_line = lines[1:], first_line + 1
        self._delimiter = options.delimiter or hint or find_delimiter(lines)
        self._pad, self._notes = options.pad_rows, notes
        found = split_rows("".join(lines), first_line, self._delimiter)
        self._head = first_table(list(_filled(found)))
        numbers, rows = [line for line, _ in self._head], [row for _, row in self._head]
        self._layout: Layout = LayoutFinder(rows, numbers, options, "line").find()
        if self._layout.first >= len(rows):
            raise NoRows("the table has a header, but no rows")
        self._header = next(
            (row for row in rows[: self._layout.first] if self._is_header(row)), None
        )
        self._repeats_header = False

    def _is_header(self, row: Sequence[str]) -> bool:
        """Joined files repeat it. One that has numbers for names could not be told from data."""
        names = [cell.strip() for cell in row]
        return any(names) and names == self._layout.names and not any(map(is_number, names))

    def table(self, pieces: Iterable[Piece], live: bool) -> RawTable:
        layout, width = self._layout, len(self._layout.names)
        head = self._head[layout.first : layout.first + HEAD_ROWS]
        above = self._head[: layout.first]
        self._notes += layout.notes
        pieces = _from_line(pieces, head[0][0])

        def blocks(wanted: Wanted) -> Iterator[RawRows]:
            parser = BulkParser(self._delimiter, width, wanted)
            end = TableEnd(layout.names, self._notes, head[0][0], above)
            for piece, block in _parsed(pieces, parser, ahead=not live):
                if block is None or end.held or self._may_hold_words(piece, block, wanted):
                    found = split_rows(piece.data.decode(), piece.first, self._delimiter)
                    yield from self._gathered(end.rows_before(_filled(found)))
                    if end.reached:
                        return
                elif len(block.lines):
                    end.last_line = block.lines[-1]
                    yield block
            yield from self._gathered(end.rest(head[0][1]))

        ahead = TableEnd(layout.names, [], head[0][0], above)
        head = [
            *ahead.rows_before(head),
            *([] if ahead.reached else ahead.rest(head[0][1])),
        ] or head
        rows = [(n, [*row, *[""] * width][:width]) for n, row in head if row != self._header]
        first = RawRows.of(rows, width)
        return RawTable(layout.names, first, blocks, self._notes, delimiter=self._delimiter)

    def _may_hold_words(self, piece: Piece, block: RawRows, wanted: Wanted) -> bool:
        last = piece.data[-200:].rstrip().rpartition(b"\n")[2]
        if not re.search(rb"\d", last) and re.match(rb'"?\W*[A-Za-z]', last):
            return True
        if not all(is_series(block.columns[j]) for j in wanted.numeric):
            return False
        if len(wanted.numeric) > 1:
            one, two = (block.columns[j] for j in wanted.numeric[:2])
            if ((one != two) & one.str.contains(r"^\s*\pL") & two.str.contains(r"^\s*\pL")).any():
                return True
        return self._header is not None and all(n.encode() in piece.data for n in self._header[:5])

    def _gathered(self, found: Iterable[Row]) -> Iterator[RawRows]:
        width, rows = len(self._layout.names), []
        for line, row in found:
            if row == self._header:
                if not self._repeats_header:
                    self._notes.append(f"Line {line} repeats the header. Such lines are left out.")
                self._repeats_header = True
                continue
            rows.append((line, self._layout.fitted(row, "line", line, self._pad)))
            # Python's strings take several times the space of the text.
            if len(rows) * width > BATCH_CELLS:
                yield RawRows.of(rows, width)
                rows = []
        yield RawRows.of(rows, width)
