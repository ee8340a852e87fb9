"""Numbers as people write them: either decimal mark, thousands separators, signs and gaps."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from driftgraph import InputError
from driftgraph.data.answers import STATES, answer
from driftgraph.parameters import brief
from driftgraph_app.tables.cells.thousands import Thousands, find_thousands
from driftgraph_app.tables.raw import (
    HEAD_ROWS,
    BadCell,
    Choice,
    Column,
    as_list,
    is_series,
    text_of,
)

# Compared in lower case.
MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "nan", "-nan", "nat", "null", "none", "<na>", "\\n", "missing"}
    | {"-", "--", "–", "—", "?", ".", "#n/a", "#na", "#nv", "#div/0!", "#value!", "#ref!"}
    | {"#num!", "#name?", "#null!", "#n/a n/a"}
)
# What netCDF, rasters and instruments write where they have no value.
_FILLS = ("9.96921e+36", "9.9e+37", "9.91e+37", "3.4e+38", "3.40282e+38", "1.79769e+308")
_LEAST_FILL = 9e36

_CURRENCY = "[$€£¥₹]?"
_DECORATED = re.compile(
    rf"(?P<open>\()?(?P<sign>[-+])?{_CURRENCY} ?(?P<late_sign>-)?"
    r"(?P<digits>[\d.,](?:[\d.,' ]{0,400}[\d.,])?)(?P<exponent>[eEdD][-+]?\d{1,4})?"
    rf" ?(?P<percent>%)?{_CURRENCY}(?(open)\)|(?P<end_sign>-)?)"
)
_PLAIN_SIGNS = str.maketrans("−–’\u00a0\u202f\u2009．，", "--'   .,")


def _grouped(mark: str) -> str:
    """Digits in threes (or, in India, twos and a three), with an optional fraction."""
    separators = ("[.]" if mark == "," else ",", " ", "'")
    wholes = [rf"[1-9]\d{{0,2}}(?:{separator}\d{{3}})+" for separator in separators]
    wholes += [r"[1-9]\d?(?:,\d\d)+,\d{3}"] if mark == "." else []
    return rf"(?:{'|'.join(wholes)})(?:[{mark}]\d*)?"


_DIGITS = {mark: re.compile(rf"\d+(?:[{mark}]\d*)?|[{mark}]\d+|{_grouped(mark)}") for mark in ".,"}
_NOT_DIGITS = {".": str.maketrans("", "", ", '"), ",": str.maketrans(",", ".", ". '")}
_OTHER_MARK = {".": ",", ",": "."}
_MARK_NAMES = {".": "point", ",": "comma"}
_GIVE_MARK = "Give the decimal mark: --decimal , or --decimal ."
_FEWEST_CHECKED = 10


def parse_number(text: str, mark: str) -> float | None:
    """`text` as a number with this decimal mark, or None if it is not one."""
    if "_" not in text and (mark == "." or "." not in text):
        try:
            return float(text if mark == "." else text.replace(",", "."))
        except ValueError:
            pass
    match = _DECORATED.fullmatch(text if text.isascii() else text.translate(_PLAIN_SIGNS))
    if not match or not _DIGITS[mark].fullmatch(match["digits"]):
        return None
    signs = [sign for sign in match.group("open", "sign", "late_sign", "end_sign") if sign]
    if len(signs) > 1:
        return None
    exponent = int((match["exponent"] or "e0")[1:]) - (2 if match["percent"] else 0)
    number = float(f"{match['digits'].translate(_NOT_DIGITS[mark])}e{exponent}")
    return -number if signs and signs != ["+"] else number


def is_number(text: str) -> bool:
    return parse_number(text, ".") is not None or parse_number(text, ",") is not None


def plain_floats(cells: Sequence[Any]) -> NDArray[np.float64] | None:
    """The quick way, for cells that are all numbers as a program writes them."""
    try:
        if "_" in "".join(cells):
            return None
    except TypeError:
        if not set(map(type, cells)) <= {float, int, bool, type(None)}:
            return None
    try:
        return np.array(cells, dtype=np.float64)
    except (ValueError, OverflowError):
        return None


def _row_of(found: Thousands, column: Column) -> int:
    texts = list(map(text_of, as_list(column)))
    return next((texts.index(text) for text in (found.marked, found.whole) if text in texts), 0)


class NumberReader:
    """Reads columns with one decimal mark, which the first cell that can only mean one settles."""

    def __init__(self, decimal: Choice[str], missing: Iterable[str], *, semicolons: bool) -> None:
        self._decimal, self._semicolons = decimal, semicolons
        self.missing = MISSING | {text.strip().lower() for text in missing}
        readings = ([parse_number(text.strip(), mark) for mark in ".,"] for text in missing)
        codes = (comma if point is None else point for point, comma in readings)
        self._codes = [code for code in codes if code is not None]
        self._fills: set[str] = set()
        # In a long table, the words that stand among the values, and mark gaps.
        self.words: dict[str, None] | None = None
        self.assumption = self._thousands = ""
        # Each column's latest cells, while the mark is open: a pipe gives them one at a time.
        self._recent: dict[int, list[Any]] = {}
        self._marked: set[int] = set()

    def look_for_mark(self, j: int, column: Column, place: Callable[[int], str]) -> None:
        decimal = self._decimal
        if isinstance(column, np.ndarray):
            return
        if is_series(column):
            rows = column.str.contains("[.,]").arg_true()
            cells = zip(rows, column.gather(rows), strict=True)
        else:
            cells = zip(range(len(column)), column, strict=True)
        for row, cell in cells:
            if not isinstance(cell, str) or not ("." in cell or "," in cell):
                continue
            text = cell.strip()
            point, comma = parse_number(text, "."), parse_number(text, ",")
            if text.lower() in self.missing or point == comma:
                continue
            if point is None or comma is None:
                self.assumption = ""
                return decimal.settle(
                    "," if point is None else ".", f"{brief(text)} ({place(row)})"
                )
            self._marked.add(j)
            if "," in text and not decimal.doubt:
                decimal.doubt = (
                    f"{place(row)}: {brief(text)} could be {comma:g} or {point:g}, and no other "
                    f"number tells which. {_GIVE_MARK}"
                )
            elif "." in text and not self.assumption:
                self.assumption = text
        earlier = self._recent.get(j, [])
        self._recent[j] = [*earlier, *as_list(column[-HEAD_ROWS:])][-HEAD_ROWS:]
        if j in self._marked and (found := self._thousands_in([*earlier, *as_list(column)])):
            where = place(_row_of(found, column))
            evidence = f"{brief(found.marked)} beside {brief(found.whole)} ({where})"
            if found.sure:
                self.assumption = ""
                decimal.settle("," if "." in found.marked else ".", evidence)
            elif not decimal.doubt:
                decimal.doubt = f"{evidence} could have thousands or a fraction. {_GIVE_MARK}"

    def check_mark(self, head: Column, place: Callable[[int], str]) -> None:
        """Refuse a column that separates thousands with the other columns' decimal mark."""
        decimal = self._decimal
        if not decimal.evidence or len(head) < _FEWEST_CHECKED or isinstance(head, np.ndarray):
            return
        found = self._thousands_in(as_list(head))
        if found and found.sure and decimal.current in found.marked:
            raise InputError(
                f"{place(_row_of(found, head))}: {brief(found.marked)} beside {brief(found.whole)} "
                f"seems to have thousands, but {decimal.evidence} has a decimal "
                f"{_MARK_NAMES[decimal.current]}. Write all numbers with one mark, or add "
                f"--decimal {decimal.current} if it is a fraction"
            )

    def _thousands_in(self, cells: Iterable[Any]) -> Thousands | None:
        return find_thousands(t for t in map(text_of, cells) if t.lower() not in self.missing)

    def read(self, column: Column, *, booleans: bool = False) -> NDArray[np.float64]:
        if self._decimal.value is None and (self._decimal.doubt or self.assumption):
            self._decimal.used = True
        if isinstance(column, np.ndarray):
            return column
        if is_series(column):
            return self._read_series(column, booleans)
        quick = plain_floats(column) if self._decimal.current == "." else None
        return self._read_cells(column, range(len(column)), booleans) if quick is None else quick

    def blank_codes(self, values: NDArray[np.float64]) -> None:
        """A code such as -999 marks a gap however it is spelled."""
        for code in self._codes:
            values[values == code] = np.nan

    def blank_fills(self, values: NDArray[np.float64]) -> bool:
        """Blank the fill values. Returns whether any value was that large, or infinite."""
        if max(np.fmax.reduce(values, None), -np.fmin.reduce(values, None)) > _LEAST_FILL:
            for value in np.unique(values[np.abs(values) > _LEAST_FILL])[[0, -1]].tolist():
                if f"{abs(value):.6g}" in _FILLS:
                    values[values == value] = np.nan
                    self._fills.add(f"{value:.6g}")
            return True
        return False

    def _read_series(self, series: Any, booleans: bool) -> NDArray[np.float64]:
        import polars as pl

        mark = self._decimal.current
        text = pl.first().str.strip_chars()
        bare = text.str.replace_all("[, ']" if mark == "." else "[. ']", "")
        # A point that does not group thousands must not be read where the mark is a comma.
        other = text if mark == "." else text.str.replace(".", "x", literal=True)
        plain = pl.when(text.str.contains(f"^-?{_grouped(mark)}$")).then(bare).otherwise(other)
        number = plain.str.replace(mark, ".", literal=True).cast(pl.Float64, strict=False)
        parsed = series.to_frame().select(number).to_series()
        values = parsed.to_numpy(writable=True)
        left = parsed.is_null() & series.is_not_null()
        if not self._thousands:
            # The first cell with a thousands separator goes the slow way, which notes it.
            left.scatter(series.str.contains(_OTHER_MARK[mark], literal=True).arg_true()[:1], True)
        rows = left.arg_true()
        values[rows.to_numpy()] = self._read_cells(as_list(series.gather(rows)), rows, booleans)
        return values

    def _read_cells(
        self, cells: Sequence[Any], rows: Iterable[int], booleans: bool
    ) -> NDArray[np.float64]:
        mark, values = self._decimal.current, []
        for row, cell in zip(rows, cells, strict=True):
            number: float | None
            if isinstance(cell, float | bool):
                number = cell
            elif (lower := (text := text_of(cell)).lower()) in self.missing:
                number = math.nan
            elif booleans and (meant := STATES.get(lower, answer(lower))) is not None:
                number = meant
            elif (number := parse_number(text, mark)) is None:
                if self.words is None or any(map(str.isdigit, text)):
                    raise BadCell(self._complaint(text), row)
                number = math.nan
                if len(self.words) < 10:
                    self.words[text] = None
            elif not self._thousands and _OTHER_MARK[mark] in text:
                self._thousands = f"{brief(text)} is {number:.12g}"
            values.append(number)
        return np.array(values, dtype=np.float64)

    def _complaint(self, text: str) -> str:
        if is_number(text):
            source = self._decimal.evidence or "--decimal"
            return (
                f"{brief(text)} is not a number with a decimal "
                f"{_MARK_NAMES[self._decimal.current]}, the mark set by {source}. Write all "
                f"numbers with one mark, and name it with --decimal"
            )
        return (
            f"{brief(text)} is not a number. Correct it, or add --missing {brief(text)} if it "
            f"marks a gap, or --drop the column"
        )

    def notes(self) -> list[str]:
        notes = [f"{fill} is a fill value, so it is read as a gap." for fill in sorted(self._fills)]
        if self.words:
            notes.append(f"Words among the values are gaps: {', '.join(map(brief, self.words))}.")
        return self._mark_notes() + notes

    def _mark_notes(self) -> list[str]:
        notes = [f"Thousands are separated: {self._thousands}."] if self._thousands else []
        if self._decimal.value == "," and self._decimal.evidence:
            return [f"Numbers have a decimal comma, as in {self._decimal.evidence}.", *notes]
        if self._decimal.value is None and self.assumption and self._semicolons:
            return [
                f"The point in {self.assumption} is read as a decimal point. If it separates "
                f"thousands, add --decimal ,"
            ]
        return notes
