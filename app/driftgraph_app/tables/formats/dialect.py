"""Which character separates the cells of a text table, and lines split by it."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator, Sequence

from driftgraph import InputError
from driftgraph_app.tables.cells.kinds import Kind, cell_kind
from driftgraph_app.tables.cells.units import is_quantity

SPACES = " "
# In order of preference: "1,5;2,5" splits evenly at commas too.
_CANDIDATES = ("\t", ";", "|", ",", SPACES)
_SAMPLE_LINES = 8
_SAMPLE_CELLS = 40
_HINT = re.compile(r'"?sep=([^\w"\n])"?[,;\t]*', re.IGNORECASE)


def hinted_delimiter(line: str) -> str | None:
    """Excel's `sep=;` line."""
    match = _HINT.fullmatch(line.rstrip("\r\n"))
    return match[1] if match and match[1].isascii() else None


def find_delimiter(lines: Sequence[str]) -> str:
    """The one that splits the last lines into values, with no other delimiter left in the cells."""
    sample = [line for line in lines if line.strip(' \t\r\n,;|"')][-_SAMPLE_LINES:]
    text = "".join(sample)
    present = [candidate for candidate in _CANDIDATES if candidate in text]
    if len(present) < 2:
        return present[0] if present and _merit(sample, present[0])[0] else ","
    return max(present, key=lambda candidate: _merit(sample, candidate))


def _merit(lines: Sequence[str], delimiter: str) -> tuple[bool, int, int]:
    rows = []
    for line in lines:
        try:
            rows += [row for _, row in split_rows(line, 1, delimiter) if row]
        except InputError:
            continue
    values = leftovers = 0
    widths: Counter[int] = Counter()
    for row in rows:
        words = [cell for cell in row[:_SAMPLE_CELLS] if cell_kind(cell) is Kind.TEXT]
        leftovers += any(map(_is_several_cells, words))
        if len(words) < len(row[:_SAMPLE_CELLS]):
            values += len(row) > 1
            widths[len(row)] += 1
    return values > 0, min(values, max(widths.values(), default=0)) - leftovers, values


def _is_several_cells(text: str) -> bool:
    spaced = all(cell_kind(part) is Kind.NUMBER for part in text[:100].split())
    return spaced or (any(mark in text for mark in "\t;|,") and not _is_measure(text))


def _is_measure(text: str) -> bool:
    return is_quantity(text) and text.count(",") == 1


def split_rows(text: str, first_line: int, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Each row with the number of its first line."""
    lines: Iterator[str] = io.StringIO(text, newline=None)
    if delimiter == SPACES:
        lines = (line.replace("\t", " ").strip(" \n") + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line = first_line
    try:
        for row in reader:
            following = first_line + reader.line_num
            if following > line + 1:
                _check_not_runaway(row, line, delimiter)
            yield line, row
            line = following
    except csv.Error:
        raise InputError(f"line {line} has a huge cell, or a quote that is never closed") from None


def _check_not_runaway(row: list[str], line: int, delimiter: str) -> None:
    """A cell may span lines, but one that holds whole rows of numbers lacks its closing quote."""
    for cell in row:
        for inner in cell.split("\n")[1:]:
            kinds = [cell_kind(part) for part in inner.split(delimiter)[:_SAMPLE_CELLS]]
            if kinds.count(Kind.NUMBER) >= max(2, min(len(row), _SAMPLE_CELLS) // 2):
                raise InputError(f"line {line} opens a quote that is not closed in its row")
