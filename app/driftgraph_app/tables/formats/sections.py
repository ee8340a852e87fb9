"""Where a table ends: above the next table of the same file, or at a marker such as EOF."""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from driftgraph.data.dates import Order, parse_date
from driftgraph.parameters import brief
from driftgraph_app.tables.cells.kinds import Kind, cell_kind
from driftgraph_app.tables.raw import text_of
from driftgraph_app.tables.table import Doubt

Row = tuple[int, Sequence[Any]]

_ORDERS: tuple[Order, ...] = ("dmy", "mdy")
_MOST_HELD = 30
_FEWEST_ROWS = 10
_LONGEST_MARKER = 60


class TableEnd:
    """Rows of words are held back until what follows shows whether they start another table."""

    def __init__(
        self, names: Sequence[str] | None, notes: list[str], start: int, above: Sequence[Row] = ()
    ) -> None:
        """`above` are the file's rows above the table's first."""
        self._names, self._notes, self._above = names, notes, [row for _, row in above]
        self.held: list[Row] = []
        self.last_line = start
        self.reached = False
        self._last_cell: Any = None

    def rows_before(self, rows: Iterable[Row]) -> Iterator[Row]:
        """`rows` has no blank rows."""
        for line, row in rows:
            # Most rows end in a number and start with no letter, which is quick to see.
            plain = row[-1].lstrip("-").replace(".", "", 1).isdecimal() and not row[0][:1].isalpha()
            worded = not plain and (_is_words(row) or self._is_title(row))
            if worded and len(self.held) < _MOST_HELD:
                self.held.append((line, row))
                continue
            earlier, self._last_cell = self._last_cell, row[0]
            if self._repeats(self.held) and (
                [row for _, row in self.held] == self._above or _is_later(row[0], earlier)
            ):
                # The same table goes on under the same title, or another such as the next month's.
                self.held = self.held[-1:]
            if self.held and self._heads_a_table(len(row)):
                self.reached, first = True, self.held[0][0]
                self._notes.append(
                    Doubt(
                        f"The file has several tables, and only the first is read. The next starts "
                        f"at line {first}: --skip-lines {first - 1} reads that one."
                    )
                )
                return
            held, self.held, self.last_line = self.held, [], line
            # The comments above a repeated header go with it.
            yield from (
                held[-1:]
                if all(_is_comment(r) for _, r in held[:-1]) and self._repeats(held)
                else held
            )
            yield line, row

    def rest(self, first_row: Sequence[Any]) -> list[Row]:
        """What is held at the end. Where rows start with a digit, a word is no row cut short."""
        if len(self.held) == 1 and text_of(first_row[0])[:1].isdigit():
            line, row = self.held[0]
            text = " ".join(map(text_of, row)).strip()
            apart = line > self.last_line + 1 and not _is_words(row)
            alone = apart or len(row) < len(first_row) or text == text_of(row[0])
            worded = not text[0].isdigit() and re.search(r"[^\W\d]{3}", text)
            if alone and len(text) <= _LONGEST_MARKER and (worded or not re.search(r"\d", text)):
                self._notes.append(f"Left out line {line}, as an end marker: {brief(text)}.")
                return []
        return self.held

    def _is_title(self, row: Sequence[Any]) -> bool:
        """Split at its spaces, a title may have numbers for cells, as "Returns since 1990" has."""
        if not text_of(row[0])[:1].isalpha() or not text_of(self._last_cell)[:1].isdigit():
            return False
        kinds = list(map(cell_kind, row))
        return kinds[0] is Kind.TEXT and 2 * kinds.count(Kind.TEXT) >= len(kinds)

    def _repeats(self, rows: list[Row]) -> bool:
        return bool(rows) and [text_of(cell) for cell in rows[-1][1]] == self._names

    def _heads_a_table(self, width: int) -> bool:
        titled, before = False, self.last_line
        for line, row in self.held:
            words = {text_of(cell) for cell in row if cell_kind(cell) is Kind.TEXT}
            if _is_comment(row):
                before = line - 2
                continue
            # Where spaces align the columns, the one of dates or row names may have no name.
            is_header = width - 1 <= len(row) <= width and len(words) >= max(
                2, sum(map(bool, row)) - 1
            )
            if is_header and (titled or (line > before + 1 and not self._repeats([(line, row)]))):
                return True
            titled |= len(row) != width or sum(map(bool, row)) == 1 or not _is_words(row)
            before = line
        return False


def first_table(rows: list[Row]) -> list[Row]:
    """The first rows of a file, without any that follow a whole table."""
    run = 0
    for i, (line, row) in enumerate(rows):
        alike = run and len(row) == len(rows[i - 1][1])
        run = (run + 1 if alike else 1) if len(row) > 2 and text_of(row[0])[:1].isdigit() else 0
        if run == _FEWEST_ROWS:
            end = TableEnd(None, [], line)
            kept = list(end.rows_before(rows[i + 1 :]))
            return rows[: i + 1] + kept if end.reached else rows
    return rows


def _is_later(cell: Any, earlier: Any) -> bool:
    readings = ([parse_date(text_of(c), order) for c in (cell, earlier)] for order in _ORDERS)
    later = [a.replace(tzinfo=None) > b.replace(tzinfo=None) for a, b in readings if a and b]
    return bool(later) and all(later)


def _is_words(row: Sequence[Any]) -> bool:
    worded = False
    for cell in reversed(row):
        kind = cell_kind(cell)
        if kind in (Kind.NUMBER, Kind.DATE, Kind.CLOCK):
            return False
        if kind is Kind.BOOLEAN and not _is_comment(row):
            return False
        worded |= kind is Kind.TEXT
    return worded


def _is_comment(row: Sequence[Any]) -> bool:
    return text_of(row[0]).startswith("#")
