"""A raw table's blocks as numbers, times and labels, in the file's order."""

import re
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numpy as np

from driftgraph import InputError
from driftgraph.parameters import brief
from driftgraph_app.tables.cells import calendar, times, units
from driftgraph_app.tables.cells.kinds import Kind, column_kind
from driftgraph_app.tables.cells.numbers import NumberReader
from driftgraph_app.tables.cells.texts import TextCoder
from driftgraph_app.tables.findings import Findings
from driftgraph_app.tables.inference.roles import Roles
from driftgraph_app.tables.options import ReadOptions
from driftgraph_app.tables.raw import (
    HEAD_ROWS,
    BadCell,
    RawRows,
    RawTable,
    Reread,
    Wanted,
    as_list,
    is_series,
    text_of,
)
from driftgraph_app.tables.table import Table, listed, place_of
from driftgraph_app.tables.zones import offsets_in

T = TypeVar("T")

_MOST_GROUPS = 100_000
_LIKE_TOTALS = "looks like a row of totals. Add --skip-footer 1 to leave out the last row"
_SUMMARY = re.compile(r"(grand )?(totals?|sum|summe|gesamt|mean|average):?", re.IGNORECASE)


class Converter:
    def __init__(self, raw: RawTable, options: ReadOptions, findings: Findings) -> None:
        self._raw, self._options, self._findings = raw, options, findings
        self._numbers = NumberReader(
            findings.decimal, options.missing, semicolons=raw.delimiter == ";"
        )
        self._seen = [
            [*as_list(column), *findings.late_cells.get(j, ())]
            for j, column in enumerate(raw.head.columns)
        ]
        self._roles = roles = Roles(
            raw, self._seen, options, self._numbers.missing, may_be_long=findings.may_be_long
        )
        self.long, self.pivot = roles.long, [roles.names[j] for j in roles.pivot]
        self.unknown = roles.unknown
        self._numbers.words = {} if self.long else None
        self._coders = {
            j: TextCoder(np.inf if self.long else _MOST_GROUPS) for j in roles.groupings
        }
        self._code = None if roles.time is None else roles.date_code(roles.time)
        kind = None if roles.time is None else roles.kinds[roles.time]
        compact = self._code if self._code and times.is_pattern(self._code) else None
        self._dates = times.DateReader(findings.dates, options.time_format or compact)
        self._time_kind = Kind.DATE if options.time_format or compact else kind
        self._numeric = roles.variables.copy()
        if roles.time is not None and self._time_kind is Kind.NUMBER and not roles.parts:
            self._numeric.append(roles.time)
        # In the block at hand, for each column's rows that are in another unit.
        self._factors: dict[int | None, dict[int, float]] = {}
        self._dates_only: bool | None = None
        self._summary_row = self._untimed_row = ""

    def tables(self) -> Iterator[Table]:
        roles = self._roles
        plain = [
            j for j in self._numeric if roles.kinds[j] is not Kind.BOOLEAN and j not in roles.units
        ]
        plain += [j for j in roles.parts if roles.kinds[j] is Kind.NUMBER and j not in roles.labels]
        self._look_for_mark(head := self._without_units(self._raw.head))
        for j in self._numeric:
            self._numbers.check_mark(head.columns[j], self._placer(head, j))
        wanted = Wanted(
            plain,
            roles.labels + (roles.groupings if self.long else []),
            lambda: self._findings.decimal.value,
        )
        for block in self._raw.blocks(wanted):
            if len(block.lines) and len(table := self._convert(block)):
                yield table
        if self._summary_row and not self._options.skip_footer:
            raise InputError(self._summary_row)

    @property
    def tells_sheets_apart(self) -> bool:
        """Whether an option gives the column of the sheets' names a part to play."""
        return self._roles.sheet in self._roles.labels + self._roles.pivot

    def check_settled(self) -> None:
        if doubt := self._findings.decimal.doubt or self._findings.dates.doubt:
            raise InputError(doubt)

    def notes(self) -> list[str]:
        roles, notes = self._roles, list(self._raw.notes)
        if roles.time is not None:
            beside = (roles.clock, *list(roles.parts)[1:])
            others = [roles.names[j] for j in beside if j is not None]
            clock = f", with {listed(others)}" if others else ""
            code = f", read as {self._code}" if self._code else ""
            code += ", in seconds" if self._is_elapsed() else ""
            notes.append(f"The time column is {brief(roles.names[roles.time])}{clock}{code}.")
        notes += roles.notes + self._dates.notes() + self._numbers.notes()
        return [*notes, self._untimed_row] if self._untimed_row else notes

    def _convert(self, block: RawRows) -> Table:
        roles = self._roles
        for j in sorted(roles.unsure):
            self._check_role(block, j)
        block = self._without_units(block)
        self._look_for_mark(block)
        # Filled by column; whoever joins or stores the blocks turns them into rows.
        values = np.empty((len(roles.variables), len(block.lines))).T
        moments = self._read_times(block)
        for position, j in enumerate(roles.variables):
            booleans = self.long or roles.kinds[j] is Kind.BOOLEAN
            values[:, position] = self._guard(block, j, self._numbers.read, booleans=booleans)
            self._rescale(values[:, position], j)
        self._numbers.blank_codes(values)
        if self._numbers.blank_fills(values):
            self._check_finite(block, values)
        self._look_for_summary(block)
        table = Table(
            [roles.names[j] for j in roles.variables],
            values,
            moments,
            None if roles.time is None else roles.names[roles.time],
            {roles.names[j]: self._read_labels(block, j, moments) for j in roles.labels},
            text_columns=[roles.names[j] for j in roles.text],
            lines=block.lines,
            has_header=self._raw.has_header,
            utc=self._is_utc(),
            dates_only=bool(self._dates_only),
            line_word=self._raw.line_word,
            offsets=self._read_offsets(block, moments),
            elapsed=self._is_elapsed(),
            texts={roles.names[j]: c.encode(block.columns[j]) for j, c in self._coders.items()},
            levels={roles.names[j]: coder.texts for j, coder in self._coders.items()},
            orders=self._raw.orders,
            sheets=self._raw.sheets,
            keeps_order=self._options.keep_order,
            chosen=bool(self._options.columns),
        )
        return table if moments is None else self._without_empty_rows(table, moments)

    def _without_units(self, block: RawRows) -> RawRows:
        columns = list(block.columns)
        for j, unit in self._roles.units.items():
            columns[j], self._factors[j] = self._guard(
                block, j, units.without_unit, unit=unit, missing=self._numbers.missing
            )
        return RawRows(columns, block.lines)

    def _rescale(self, numbers: Any, j: int | None) -> None:
        if factors := self._factors.get(j):
            numbers[list(factors)] *= list(factors.values())

    def _look_for_mark(self, block: RawRows) -> None:
        for j in self._numeric:
            if self._findings.decimal.value is None:
                self._numbers.look_for_mark(j, block.columns[j], self._placer(block, j))

    def _placer(self, block: RawRows, j: int) -> Callable[[int], str]:
        return lambda row: f"{self._place(block, row)}, column {brief(self._roles.names[j])}"

    def _place(self, block: RawRows, row: int) -> str:
        return place_of(block.lines[row], self._raw.line_word, self._raw.sheets)

    def _guard(self, block: RawRows, j: int, read: Callable[..., T], **options: Any) -> T:
        try:
            column = block.columns[j]
            if isinstance(column, np.ndarray) and column.dtype.kind == "M" and j in self._numeric:
                raise BadCell("this is a date, not a number")
            return read(column, **options)
        except BadCell as bad:
            reason, text = bad.reason, _text_at(block.columns[j], bad.row)
            if _SUMMARY.fullmatch(text):
                reason = f"{brief(text)} {_LIKE_TOTALS}"
            elif not self._raw.has_header and block.lines[bad.row] == self._raw.head.lines[0]:
                reason += ". If this row holds names, add --header"
            raise InputError(f"{self._placer(block, j)(bad.row)}: {reason}") from None

    def _read_times(self, block: RawRows) -> times.Times | None:
        j, clock = self._roles.time, self._roles.clock
        if j is None:
            return None
        if self._roles.parts:
            return self._read_parts(block, self._roles.parts)
        if self._time_kind is Kind.CLOCK:
            return self._guard(block, j, times.read_clocks)
        if self._time_kind is Kind.NUMBER:
            found = self._guard(block, j, self._read_numeric_times)
            if not self._code:
                return found
        else:
            clocks = None if clock is None else block.columns[clock]
            found = self._guard(
                block, j, self._dates.read, place=self._placer(block, j), clocks=clocks
            )
        if clock is not None:
            found = times.add_clocks(found, self._guard(block, clock, times.read_clocks))
        if self._dates_only is None:
            head = found[:HEAD_ROWS][~np.isnat(found[:HEAD_ROWS])]
            lone_midnight = len(head) < 2 and (clock or ":" in _text_at(block.columns[j], 0))
            self._dates_only = bool((head == head.astype("M8[D]")).all()) and not lone_midnight
        return found

    def _read_parts(self, block: RawRows, columns: dict[int, str]) -> times.Times:
        parts = {p: self._guard(block, j, calendar.read_part, part=p) for j, p in columns.items()}
        self._dates_only = "hour" not in parts
        day = next((j for j, part in columns.items() if part.startswith("day")), min(columns))
        return self._guard(block, day, lambda _: calendar.join_parts(parts))

    def _read_offsets(self, block: RawRows, moments: times.Times | None) -> Any:
        j = self._roles.time
        if j is None or moments is None or moments.dtype.kind != "M":
            return None
        if j in self._raw.zones:
            return offsets_in(self._raw.zones[j], moments)
        return times.read_offsets(block.columns[j]) if self._dates.utc else None

    def _is_elapsed(self) -> bool:
        j = self._roles.time
        return (
            self._time_kind is Kind.CLOCK
            or j in self._raw.durations
            or (j is not None and self._roles.units.get(j) == "s")
        )

    def _read_numeric_times(self, column: Any) -> times.Times:
        numbers = self._numbers.read(column)
        self._rescale(numbers, self._roles.time)
        if np.isinf(numbers).any():
            raise BadCell("a time cannot be infinite", int(np.isinf(numbers).argmax()))
        return times.decode(numbers, self._code) if self._code else numbers

    def _is_utc(self) -> bool:
        native = self._roles.time in self._raw.utc_columns
        return native or bool(self._dates.utc) or bool(self._code and times.is_utc(self._code))

    def _read_labels(self, block: RawRows, j: int, moments: times.Times | None) -> Any:
        column = block.columns[j]
        if j == self._roles.time and self._roles.clock is None and not self._roles.parts:
            return moments
        if self._roles.kinds[j] is Kind.DATE:
            return self._guard(block, j, self._dates.read, place=self._placer(block, j))
        coder = TextCoder()
        codes = coder.encode(column)
        return np.array(coder.texts, dtype=object)[codes]

    def _check_finite(self, block: RawRows, values: Any) -> None:
        if (infinite := np.isinf(values)).any():
            row, position = np.argwhere(infinite)[0]
            raise InputError(
                f"{self._placer(block, self._roles.variables[position])(row)}: the value is "
                f"infinite. Correct it, or add --missing={values[row, position]} if it marks a gap"
            )

    def _check_role(self, block: RawRows, j: int) -> None:
        """Start again if a column that was empty, or held a few words, turns out otherwise."""
        column, seen, roles = block.columns[j], self._seen[j], self._roles
        if len(seen) > 3 * HEAD_ROWS:
            return
        if isinstance(column, np.ndarray):
            column = column[column == column][:HEAD_ROWS]
        elif is_series(column):
            column = column.unique(maintain_order=True).head(HEAD_ROWS)
        known = set(seen)
        new = [cell for cell in dict.fromkeys(as_list(column)) if cell not in known][:HEAD_ROWS]
        if not new:
            return
        seen += new
        before, after = roles.kinds[j], column_kind(seen, self._numbers.missing)
        if after is before:
            return
        if j in roles.variables and after in (Kind.NUMBER, Kind.BOOLEAN):
            roles.kinds[j] = after
            roles.unsure.remove(j)
            return
        self._findings.late_cells[j] = seen
        raise Reread(
            f"from {self._place(block, 0)} on, column {brief(roles.names[j])} holds "
            f"cells such as {brief(new[0])}, unlike the rows above. Choose the variables with "
            f"--columns or --drop, and name words that mark gaps with --missing"
        )

    def _look_for_summary(self, block: RawRows) -> None:
        """Beside a column of text, nothing else would notice a last row of totals."""
        self._summary_row = ""
        for j in self._roles.text + self._roles.labels:
            if j == self._roles.sheet:
                continue
            text = _text_at(block.columns[j], len(block.lines) - 1)
            alone = len(block.lines) < 2 or text != _text_at(block.columns[j], len(block.lines) - 2)
            if alone and _SUMMARY.fullmatch(text):
                self._summary_row = (
                    f"{self._placer(block, j)(-1)}: {brief(text)} {_LIKE_TOTALS}, or --drop "
                    f"the column to keep the row"
                )

    def _without_empty_rows(self, table: Table, moments: times.Times) -> Table:
        untimed = moments != moments
        if not untimed.any():
            return table
        empty = untimed & np.isnan(table.values).all(axis=1)
        if (kept := untimed & ~empty).any() and not self._untimed_row:
            self._untimed_row = (
                f"Rows without a time are kept where they are. The first is "
                f"{table.place(int(kept.argmax()))}."
            )
        return table.take(~empty)


def _text_at(column: Any, row: int) -> str:
    return text_of(column[int(row)])
