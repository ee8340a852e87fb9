"""Which columns are variables, which is the time, and which are left out."""

import csv
import re
from collections.abc import Iterator, Sequence, Set
from contextlib import suppress
from itertools import pairwise
from typing import Any

import numpy as np

from driftgraph import InputError, ParameterError
from driftgraph.data.answers import BOOLEANS, is_on_a_scale
from driftgraph.data.dates import parse_clock
from driftgraph.parameters import brief
from driftgraph_app.tables.cells import calendar, times, units
from driftgraph_app.tables.cells.kinds import (
    NAME_COLUMN,
    Kind,
    column_kind,
    is_detail_name,
    is_remark_name,
    is_site_name,
    is_subject_name,
    is_time_name,
    is_value_name,
)
from driftgraph_app.tables.options import ReadOptions
from driftgraph_app.tables.raw import HEAD_ROWS, RawTable, text_of
from driftgraph_app.tables.table import listed, position

_UNNAMED = re.compile(r"|Unnamed: \d+|\.\.\.1|__index_level_0__")
_ROW_NUMBER_NAME = re.compile(
    r"#|index|idx|(respondent[ _]?)?id|no\.?|nr\.?|row[ _]?(names?|number|id|nr)?", re.I
)
_RECORD_NAME = re.compile(r"(record|rec|scan)[ _]?(no|nr|num|nbr|number|id|#)?", re.I)
_SCALE_NOTE = "Scales such as 'strongly disagree' to 'strongly agree' are read as 1 to 5."
_MOST_LONG_COLUMNS, _MOST_GROUPINGS = 6, 4
_COUNTER_NAME = re.compile(
    r"t( ?[(\[_].{1,10})?|step|sample|seq|frame|tick|epoch|period|day|week|month|year|seconds?"
    r"|x[ _]value",
    re.I,
)


class Roles:
    """Positions of columns in the file, worked out from their names and their first cells."""

    def __init__(
        self,
        raw: RawTable,
        cells: Sequence[Sequence[Any]],
        options: ReadOptions,
        missing: Set[str],
        *,
        may_be_long: bool,
    ) -> None:
        self._cells, self._options = cells, options
        self._durations, names = raw.durations, raw.names
        self._given = ["" if _UNNAMED.fullmatch(name) else name for name in names]
        self.kinds = [column_kind(column, missing) for column in cells]
        texts = (j for j, kind in enumerate(self.kinds) if kind is Kind.TEXT)
        self.units = {j: unit for j in texts if (unit := units.column_unit(cells[j], missing))}
        for j in self.units:
            self.kinds[j] = Kind.NUMBER
        # A sheet's name is a word, even if it is 2024.
        self.sheet = len(names) - 1 if raw.sheets else None
        if self.sheet:
            self.kinds[self.sheet] = Kind.TEXT
            self.units.pop(self.sheet, None)
        self._has_header = any(self._given)
        filled = [j for j, kind in enumerate(self.kinds) if kind is not Kind.EMPTY]
        self._last_filled = filled[-1] if filled else 0
        self.notes: list[str] = []
        self.names = self._unique_names()
        # Names that are no columns may yet be variables of the pivoted table.
        self.unknown: dict[str, list[str]] = {"--columns": [], "--drop": []}
        self._may_pivot = may_be_long or bool(options.pivot)
        chosen = self._find("--columns", options.columns)
        self.dropped = set(self._find("--drop", options.drop))
        self.labels = self._find("--by", options.labels)
        if both := [j for j in chosen if j in self.labels]:
            raise ParameterError(f"{brief(self.names[both[0]])} cannot be a variable and a label")
        self.pivot = self._find("--pivot", [options.pivot] if options.pivot else [])
        if options.pivot and (not self.pivot or {*self.pivot} & {*chosen, *self.labels}):
            raise ParameterError("--pivot needs a column that is neither a variable nor a label")
        # The columns of a date that is spread over several, from the year down.
        self.parts: dict[int, str] = {}
        self.time = self._time_column({*chosen, *self.dropped, *self.pivot})
        self.clock = None if self.parts else self._clock_column()
        self._find_states()
        self.text: list[int] = []
        # Columns whose later cells could show that their role is another.
        self.unsure: set[int] = set()
        taken = {self.time, self.clock, *self.parts, *self.dropped, *self.labels, *self.pivot}
        if chosen:
            if self.time in chosen:
                raise ParameterError(
                    f"{brief(self.names[self.time])} cannot be time and a variable"
                )
            self.variables = [j for j in chosen if j not in self.dropped]
        else:
            self.variables = [j for j in range(len(names)) if j not in taken and self._admit(j)]
        self.units = {j: u for j, u in self.units.items() if j in self.variables or j == self.time}
        if self.units:
            names = [f"{self.names[j]}: {unit}" for j, unit in self.units.items()]
            self.notes.append(
                f"Units are removed from the cells, which are read in: {listed(names)}."
            )
        words = [j for j, kind in enumerate(self.kinds) if kind is Kind.TEXT and j not in taken]
        self.long = bool(self.pivot) or (may_be_long and self._looks_long(words))
        for flag, unknown in self.unknown.items():
            if unknown and not self.long:
                position(self.names, flag, unknown[0])
        # Text that is read all the same, since it may name variables or subjects.
        repeated = [
            j
            for j in words
            if 2 * len(set(cells[j])) <= len(cells[j])
            or (j < 2 and len(cells[j]) >= HEAD_ROWS and self._repeats_times())
            or is_site_name(self._given[j])
        ]
        if chosen:
            numbers = (j for j, kind in enumerate(self.kinds) if kind is Kind.NUMBER)
            unused = (j for j in numbers if j not in taken and j not in chosen)
            repeated += [j for j in unused if is_subject_name(self._given[j])]
        repeated.sort(key=lambda j: not is_site_name(self._given[j]))
        self.groupings = sorted(self.pivot + words) if self.long else repeated[:_MOST_GROUPINGS]
        if (told := [j for j in self.text if j != self.sheet]) and not (
            self.long and self.variables
        ):
            self.notes.append(self._text_note(told))
        if not self.variables:
            raise InputError(" ".join(["the table has no columns of numbers.", *self.notes]))

    def _find_states(self) -> None:
        """A long table's values may begin with words, such as on and off."""
        names = [name for j, name in enumerate(self._given) if self.kinds[j] is Kind.TEXT]
        numbers = any(kind is Kind.NUMBER and j != self.time for j, kind in enumerate(self.kinds))
        named = self.pivot or any(map(NAME_COLUMN.search, names))
        if self._may_pivot and named and self.time is not None and not numbers:
            for name in filter(is_value_name, names):
                self.kinds[self._given.index(name)] = Kind.NUMBER

    def _unique_names(self) -> list[str]:
        shift = not self._given[0] and self.kinds[0] is Kind.DATE
        names = [name or f"x{j - shift}" for j, name in enumerate(self._given)]
        if shift:
            names[0] = "time"
        if not self._has_header:
            self.notes.append(
                f"There is no header, so the columns are called {listed(names[:3])}..."
            )
        taken, renamed = set(self._given), []
        uses: dict[str, int] = {}
        for j, name in enumerate(names):
            if name in uses or (not self._given[j] and name in taken):
                while names[j] in taken or names[j] == name:
                    uses[name] = uses.get(name, 1) + 1
                    names[j] = f"{name}_{uses[name]}"
                renamed.append(names[j])
            elif self._given[j]:
                uses[name] = 1
            taken.add(names[j])
        if renamed:
            self.notes.append(f"Columns that repeat a name are called {listed(renamed)}.")
        return names

    def _find(self, flag: str, requests: Sequence[str]) -> list[int]:
        found = []
        for request in requests:
            whole = request.strip() in self.names or "," not in request
            parts = [request]
            with suppress(csv.Error):
                parts = parts if whole else next(csv.reader(parts, skipinitialspace=True))
            for name in filter(None, map(str.strip, parts)):
                try:
                    found.append(position(self.names, flag, name))
                except ParameterError:
                    if not (self._may_pivot and flag in self.unknown):
                        raise
                    self.unknown[flag].append(name)
        return list(dict.fromkeys(found))

    def _time_column(self, excluded: set[int]) -> int | None:
        told = self._options.time_column
        if told is not None:
            unwanted = told.lower() == "none" and told not in self.names
            return None if unwanted else position(self.names, "--time-column", told.strip())
        free = [j for j in range(len(self.names)) if j not in excluded]
        named = [j for j in free if is_time_name(self._given[j])]
        if self._options.time_format:
            dated = [j for j in free if self.kinds[j] in (Kind.DATE, Kind.TEXT)]
            return next(iter(named + dated + free), None)
        numbers = [j for j in free[:8] if self.kinds[j] is Kind.NUMBER and j not in self.labels]
        for found in (
            (j for j in named + free if self.kinds[j] is Kind.DATE),
            (j for j in named if self.date_code(j)),
            self._find_parts(free),
            (j for j in numbers if times.are_surely_dates(self._given[j], self._cells[j])),
            (j for j in named + free if self.kinds[j] is Kind.CLOCK),
            (j for j in self._durations if j in free and self._is_ordered(j)),
        ):
            if (first := next(found, None)) is not None:
                return first
        for j in named + free[:1]:
            if self.kinds[j] is Kind.NUMBER and j not in self.labels and self._counts_time(j):
                return j
        return None

    def _find_parts(self, free: list[int]) -> Iterator[int]:
        self.parts = calendar.find_parts({j: self._given[j] for j in free}, self._cells)
        yield from self.parts

    def _is_ordered(self, j: int) -> bool:
        """Whether the numbers run one way, except where a column of text changes too."""
        values = times.sample_numbers(self._cells[j])
        steps = np.diff(values)
        groups = (
            [k for k, kind in enumerate(self.kinds) if kind is Kind.TEXT] + self.pivot + self.labels
        )
        if groups and len(values) == len(self._cells[j]):
            keys = list(zip(*(self._cells[k] for k in groups), strict=True))
            within = np.array([a == b for a, b in pairwise(keys)], bool)
            steps = steps[within] if 4 * within.sum() > 3 * len(steps) else steps
        return bool(
            (steps >= 0).all()
            or (steps <= 0).all()
            or (self.pivot and is_time_name(self._given[j]))
        )

    def _repeats_times(self) -> bool:
        return self.time is not None and 2 * len(set(self._cells[self.time])) <= len(
            self._cells[self.time]
        )

    def _looks_long(self, words: list[int]) -> bool:
        """Whether one column has the values, and any other only numbers what the text names."""
        if self.time is None or len(self.variables) > _MOST_LONG_COLUMNS:
            return False
        valued = any(is_value_name(self._given[j]) for j in self.variables)
        if not words:
            return valued and len(self.variables) > 2
        filled = [j for j in self.variables if self.kinds[j] is not Kind.EMPTY]
        keys = list(zip(*(self._cells[j] for j in words), strict=True))
        fractional = [j for j in filled if (times.sample_numbers(self._cells[j]) % 1).any()]
        measured = [
            j
            for j in filled
            if len(set(zip(keys, self._cells[j], strict=True))) > len(set(keys))
            and (j in fractional or not is_detail_name(self._given[j]))
        ]
        if len({*zip(keys, self._cells[self.time], strict=True)}) < 0.9 * len(keys):
            # Numbers may tell apart the readings that the text does not.
            return valued or len(fractional) <= 1
        return len(filled) == 1 or len(measured or fractional) == 1

    def date_code(self, j: int) -> str | None:
        """How a column's numbers stand for dates, if they do."""
        if self.kinds[j] is not Kind.NUMBER or self._options.time_format or self.parts:
            return None
        return times.find_code(self._given[j], times.sample_numbers(self._cells[j]))

    def _counts_time(self, j: int) -> bool:
        name = self._given[j]
        if name and not is_time_name(name) and (j or not _COUNTER_NAME.fullmatch(name)):
            return False
        values = times.sample_numbers(self._cells[j])
        steps, code = np.diff(values), self.date_code(j)
        ordered = self._is_ordered(j)
        if is_time_name(name):
            if not ordered:
                self.notes.append(
                    f"{brief(name)} is not in order, so it is a variable. Otherwise add "
                    f"--time-column {brief(name)}, which sorts the rows, or --drop it."
                )
            return bool(ordered)
        if not name:
            # An unnamed column counts time only if it has dates, or pandas' index of fractions.
            fractions = self._has_header and (values % 1).any()
            return (
                j == 0 and len(values) > 2 and bool(ordered and steps.all() and (code or fractions))
            )
        # A capital T is more often a temperature.
        if name.startswith("T") and name[1:2] != "i":
            return len(values) > 3 and bool(steps[0] and np.allclose(steps, steps[0]))
        return bool(ordered)

    def _clock_column(self) -> int | None:
        """The time of day, where it has a column of its own beside the date."""
        if self.time is None:
            return None
        dated = self.kinds[self.time] is Kind.DATE or self._options.time_format
        if not (dated or self.date_code(self.time)):
            return None
        if any(
            ":" in text and not text.endswith("00:00:00")
            for text in map(text_of, self._cells[self.time][:20])
        ):
            return None
        for j in (self.time + 1, self.time - 1):
            if 0 <= j < len(self.names) and j not in self.dropped and self._is_clock(j):
                return j
        return None

    def _is_clock(self, j: int) -> bool:
        if self.kinds[j] is Kind.DATE and is_time_name(self._given[j]):
            return all(parse_clock(text_of(c)) is not None for c in self._cells[j] if c)
        return self.kinds[j] is Kind.CLOCK

    def _admit(self, j: int) -> bool:
        kind, cells = self.kinds[j], self._cells[j]
        if kind is Kind.EMPTY or (kind is Kind.TEXT and len(set(cells)) <= 5 and j != self.sheet):
            self.unsure.add(j)
        if kind is Kind.EMPTY and not self._given[j]:
            # Without a header, only separators at the ends of the lines make no column.
            return not self._has_header and j < self._last_filled
        if kind is Kind.EMPTY and is_remark_name(self._given[j]):
            return False
        if kind in (Kind.TEXT, Kind.DATE, Kind.CLOCK):
            self.text.append(j)
            return False
        if j == 0 and kind is Kind.NUMBER and j not in self.units and self._numbers_rows():
            self.notes.append(
                f"Left out the first column, {brief(self.names[0])}, which numbers the rows."
            )
            return False
        if kind is Kind.NUMBER and self._counts_records(j):
            self.notes.append(f"Left out {brief(self.names[j])}, which numbers the records.")
            return False
        if kind is Kind.BOOLEAN and any(is_on_a_scale(text_of(c).lower()) for c in set(cells)):
            self.notes += [_SCALE_NOTE] * (_SCALE_NOTE not in self.notes)
        elif kind is Kind.BOOLEAN and BOOLEANS.keys() & {text_of(c).lower() for c in cells}:
            self.notes.append(f"In {brief(self.names[j])}, true or yes is 1, and false or no is 0.")
        return True

    def _counts_records(self, j: int) -> bool:
        """A logger's count goes up by one, and may start again."""
        if not _RECORD_NAME.fullmatch(self._given[j]):
            return False
        values = times.sample_numbers(self._cells[j])
        jumps = int(np.count_nonzero(np.abs(np.diff(values)) != 1))
        return not (values % 1).any() and jumps <= len(values) // 10 + 1

    def _numbers_rows(self) -> bool:
        name = self._given[0]
        if name and not _ROW_NUMBER_NAME.fullmatch(name):
            return False
        values = times.sample_numbers(self._cells[0])
        steps = np.diff(values)
        if (values % 1).any():
            return False
        if self._has_header:
            # Sorting or filtering a frame leaves its index in any order.
            distinct = len(set(values.tolist())) == len(values)
            return not name or bool(distinct and ((steps > 0).all() or (steps < 0).all()))
        return len(values) >= 10 and values[0] in (0, 1) and bool((steps == 1).all())

    def _text_note(self, columns: list[int]) -> str:
        names = [self.names[j] for j in columns]
        example = next(filter(None, map(text_of, self._cells[columns[0]])), "")
        note = f"Left out for not holding numbers: {listed(names)} (such as {brief(example)})."
        if self.time is None and any(map(is_time_name, names)):
            note += " If these are times, give their pattern with --time-format."
        return note
