"""Reading the time column: dates in any spelling, dates coded as numbers, clocks and counters."""

import re
from collections.abc import Callable, Sequence
from datetime import datetime, timedelta
from typing import Any

import numpy as np
from numpy.typing import NDArray

from driftgraph.data import dates
from driftgraph.parameters import brief
from driftgraph_app.tables.cells.date_order import FIRST, UNORDERED, DateOrder, unordered_date
from driftgraph_app.tables.cells.numbers import MISSING, parse_number
from driftgraph_app.tables.cells.texts import TextCoder
from driftgraph_app.tables.raw import (
    HEAD_ROWS,
    BadCell,
    Column,
    Reread,
    as_list,
    is_series,
    text_of,
)

Times = NDArray[Any]
Place = Callable[[int], str]

_EPOCH, _MICROSECOND = datetime(1970, 1, 1), timedelta(microseconds=1)
_NO_TIME = np.iinfo(np.int64).min
_YEAR_1000, _YEAR_2068 = np.datetime64("1000", "us"), np.datetime64("2068", "us")
_UNORDERED = re.compile(UNORDERED)
_MANY = 12
_FOOTER_HINT = "or add --skip-footer N if the table ends above it"

# A code's name, the range of its values, and its unit and origin in microseconds.
_UNIX_SECONDS = "seconds since 1970"
_SERIAL = "spreadsheet day numbers"
_COUNTED = {
    _UNIX_SECONDS: (3e8, 5e9, 1e6, 0),
    "milliseconds since 1970": (3e11, 5e12, 1e3, 0),
    "microseconds since 1970": (3e14, 5e15, 1, 0),
    "nanoseconds since 1970": (3e17, 5e18, 1e-3, 0),
    _SERIAL: (1e4, 8e4, 864e8, -25569 * 86_400_000_000),
}
_COMPACT = {"%Y%m": 6, "%Y%m%d": 8, "%Y%m%d%H%M": 12, "%Y%m%d%H%M%S": 14}


class DateReader:
    """Text as datetime64[us]. Times with an offset are moved to UTC."""

    def __init__(self, order: DateOrder, pattern: str | None = None) -> None:
        self._order, self._pattern = order, pattern
        self.utc: bool | None = None
        self._has_short_years = "%y" in (pattern or "")
        self._short_year = ""
        self._moments: set[tuple[str, str]] = set()

    def read(self, column: Column, place: Place, clocks: Column | None = None) -> Times:
        """`clocks` are the times of day, if they have a column of their own."""
        if isinstance(column, np.ndarray) and column.dtype.kind == "M":
            return column
        if self._pattern is None and self._order.is_open:
            self._look_for_order(column, place, column if clocks is None else clocks)
        ticks = np.full(len(column), _NO_TIME)
        rows: Sequence[int] = range(len(column))
        rest = column
        if is_series(column):
            rows = self._read_in_bulk(column, ticks)
            rest = column.gather(rows)
        ticks[rows] = [self._read_cell(c, row) for c, row in zip(as_list(rest), rows, strict=True)]
        times = ticks.view("M8[us]")
        if not self._has_short_years or np.isnat(times).all():
            return times
        if self._order.see_years(times):
            raise Reread(f"from {place(0)} on, the years show that earlier ones were misread")
        times, row = self._order.in_century(times), int(np.isnat(times).argmin())
        self._short_year = self._short_year or (
            f"{brief(text_of(column[row]))} is in {times[row].astype('M8[Y]')}."
        )
        return times

    def _look_for_order(self, column: Column, place: Place, clocks: Column) -> None:
        head = zip(as_list(column[:HEAD_ROWS]), as_list(clocks[:HEAD_ROWS]), strict=True)
        starts = ((_UNORDERED.match(text_of(cell)), text_of(clock)) for cell, clock in head)
        moments = {(start[0], clock) for start, clock in starts if start}
        if not (moments or self._moments):
            return
        if len(self._moments) < HEAD_ROWS:
            self._moments |= moments
            self._order.has_hours |= len(self._moments) > len(dict(self._moments))
        if is_series(column):
            rows = column.str.strip_chars().str.extract(UNORDERED, 0).arg_unique().to_list()
        else:
            matches = map(_UNORDERED.match, map(text_of, column))
            days = [match and match[0] for match in matches]
            rows = sorted(dict(zip(days[::-1], range(len(days))[::-1], strict=True)).values())
        found = (unordered_date(text_of(column[row]), place(row)) for row in rows)
        if self._order.see(filter(None, found)):
            raise Reread(
                f"from {place(0)} on, the dates show that earlier ones were misread: add "
                f"--day-first, --month-first or --time-format"
            )

    def _read_in_bulk(self, series: Any, times: NDArray[np.int64]) -> list[int]:
        """Fill in the times that are spelled like one just read. Returns the other rows."""
        import polars as pl

        rows, texts = np.arange(len(series)), series
        for _ in range(4):
            if texts.null_count():
                rows, texts = rows[texts.is_not_null().to_numpy()], texts.drop_nulls()
            if not len(rows):
                break
            example = self._read_cell(texts[0], rows[0])
            if example == _NO_TIME:
                texts = texts.replace(texts[0], None)
                continue
            pattern = self._pattern or dates.pattern_of(texts[0].strip(), self._order.order)
            if pattern is None:
                break
            try:
                parsed = texts.str.to_datetime(
                    pattern.replace(".%f", "%.f"), time_unit="us", strict=False, cache=False
                ).to_numpy()
            except pl.exceptions.PolarsError:
                break
            if parsed.view(np.int64)[0] != example:
                break
            # polars takes "24" for the year 24, and may turn the century in another year.
            good = parsed >= _YEAR_1000
            good &= parsed < _YEAR_2068 if "%y" in pattern else True
            times[rows[good]] = parsed.view(np.int64)[good]
            rows, texts = rows[~good], texts.filter(~good)
        return list(rows.tolist())

    def _read_cell(self, cell: Any, row: int) -> int:
        text = text_of(cell)
        moment = self._parse(text)
        if moment is None:
            if text.lower() in MISSING:
                return _NO_TIME
            raise BadCell(self._complaint(text), row)
        offset = moment.utcoffset()
        short = self._pattern is None and str(moment.year) not in text and "24:00" not in text
        if self.utc is None:
            self.utc = offset is not None
            self._has_short_years |= short
        if short and not self._has_short_years:
            raise BadCell(f"{brief(text)} has a two-digit year, unlike the dates above", row)
        if self.utc != (offset is not None):
            has, others = ("no", "do") if self.utc else ("a", "do not")
            raise BadCell(f"{brief(text)} has {has} UTC offset, but the times above {others}", row)
        return (moment.replace(tzinfo=None) - _EPOCH - (offset or timedelta())) // _MICROSECOND

    def _parse(self, text: str) -> datetime | None:
        if self._pattern is None:
            return dates.parse_date(text, self._order.order)
        try:
            return datetime.strptime(text, self._pattern)
        except (ValueError, re.error):
            return None

    def _complaint(self, text: str) -> str:
        if self._pattern:
            return f"{brief(text)} is not a time like {self._pattern}. Correct it, {_FOOTER_HINT}"
        if dates.parse_date(text, "dmy") or dates.parse_date(text, "mdy"):
            return (
                f"{brief(text)} is not a date with the {FIRST[self._order.order]} first, the "
                f"order set by {self._order.source}"
            )
        return f"{brief(text)} is not a date. Correct it, or give --time-format, {_FOOTER_HINT}"

    def notes(self) -> list[str]:
        return list(filter(None, (self._order.note, self._short_year)))


def read_clocks(column: Column) -> Times:
    seconds = []
    for row, text in enumerate(map(text_of, as_list(column))):
        seconds.append(np.nan if text.lower() in MISSING else dates.parse_clock(text))
        if seconds[-1] is None:
            raise BadCell(f"{brief(text)} is not a time of day. Correct it, {_FOOTER_HINT}", row)
    return np.array(seconds, dtype=float)


def read_offsets(column: Column) -> NDArray[np.int32]:
    """The UTC offsets of times that were read without an error."""
    if isinstance(column, np.ndarray) or (is_series(column) and column.str.ends_with("Z").all()):
        return np.zeros(len(column), np.int32)
    coder = TextCoder()
    endings = (
        column.str.strip_chars().str.tail(6)
        if is_series(column)
        else [text_of(c)[-6:] for c in column]
    )
    codes = coder.encode(endings)
    return np.array(list(map(dates.offset_of, coder.texts)), np.int32)[codes]


def add_clocks(days: Times, seconds: Times) -> Times:
    return days + np.round(seconds * 1e6).astype("m8[us]")


def sample_numbers(cells: Sequence[Any]) -> NDArray[np.float64]:
    """The numbers among a column's first cells, with either decimal mark."""
    texts = map(text_of, cells)
    found = (
        parse_number(text, "," if text.rfind(",") > text.rfind(".") else ".") for text in texts
    )
    values = np.array([number for number in found if number is not None], dtype=float)
    return values[np.isfinite(values)]


def find_code(name: str, values: NDArray[np.float64]) -> str | None:
    """How these numbers stand for dates, if they do."""
    if not len(values):
        return None
    dated = bool(re.search("date|datum|fecha|day|month", name, re.IGNORECASE))
    # Only months step from 200112 to 200201.
    months = len(np.unique(values)) > _MANY and (np.abs(np.diff(np.unique(values))) > 80).any()
    texts = [text_of(value) for value in values.tolist()]
    for pattern, digits in _COMPACT.items():
        if (dated or months or digits > 6) and all(_is_compact(t, pattern, digits) for t in texts):
            return pattern
    for code, (low, high, _, _) in _COUNTED.items():
        if low <= np.abs(values).max() <= high and (code != _SERIAL or dated or _in_days(values)):
            # Seconds that start near zero count from the start of the run.
            return None if code in (_UNIX_SECONDS, _SERIAL) and values.min() < low else code
    return None


def are_surely_dates(name: str, cells: Sequence[Any]) -> bool:
    """Whether numbers are dates though their column's name does not say so."""
    if not (cells and re.fullmatch(r"[12]\d{5,18}(\.\d*)?", text_of(cells[0]))):
        return False
    values = sample_numbers(cells)
    code = find_code("", values)
    if code is None or code == _SERIAL:
        return False
    if re.search(r"time|stamp|epoch|nano|(?<![a-z])(ts|ns)(?![a-z])", name, re.IGNORECASE):
        return True
    steps = np.diff(values)
    ordered = max(np.mean(steps >= 0), np.mean(steps <= 0)) >= 0.9 if len(steps) else False
    # Counts of seconds or milliseconds could as well be sums of money or of bytes.
    telling = is_pattern(code) or (values.min() > 1e15 and ordered)
    return bool(telling and len(np.unique(values)) > _MANY)


def _in_days(values: NDArray[np.float64]) -> bool:
    """Whole seconds of a day, with more decimals than a count of seconds would have."""
    seconds, tenthousandths = values * 86400, values * 1e4
    whole = np.allclose(seconds, seconds.round(), rtol=0, atol=0.05)
    return (
        len(values) > 2 and whole and np.abs(tenthousandths - tenthousandths.round()).max() > 1e-3
    )


def _is_compact(text: str, pattern: str, digits: int) -> bool:
    if len(text) != digits or not "18" <= text[:2] <= "21":
        return False
    try:
        return datetime.strptime(text, pattern).strftime(pattern) == text
    except ValueError:
        return False


def decode(values: NDArray[np.float64], code: str) -> Times:
    _, high, unit, origin = _COUNTED[code]
    if (wild := np.abs(values) > 1.5 * high).any():
        row = int(wild.argmax())
        raise BadCell(f"{values[row]:g} is not a time in {code}, as those above are", row)
    # A day number holds about a microsecond, so its last digits are noise.
    ticks = np.round(values * unit, -3 if code == _SERIAL else 0)
    if code == _SERIAL:
        seconds = np.round(ticks, -6)
        ticks = np.where(np.abs(ticks - seconds) <= 5000, seconds, ticks)
    return np.datetime64(origin, "us") + ticks.astype("m8[us]")


def is_pattern(code: str) -> bool:
    return code in _COMPACT


def is_utc(code: str) -> bool:
    return code.endswith("1970")
