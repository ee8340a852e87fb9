"""Finding where a table starts among the first rows of a text file or a worksheet."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any

from driftgraph import InputError
from driftgraph.parameters import brief
from driftgraph_app.tables.cells import units
from driftgraph_app.tables.cells.kinds import Kind, cell_kind, is_remark_name, is_time_name
from driftgraph_app.tables.cells.numbers import MISSING
from driftgraph_app.tables.inference import names as naming
from driftgraph_app.tables.options import ReadOptions
from driftgraph_app.tables.raw import check_width, text_of

Row = Sequence[Any]

_SAMPLE_ROWS = 12
_NOT_VALUES = (Kind.EMPTY, Kind.TEXT)
_NOT_NUMBERS = (Kind.BOOLEAN, Kind.DATE, Kind.CLOCK)
_COMPACT_DATE = re.compile(r"(1[89]|20)\d\d(0[1-9]|1[0-2])([0-3]\d)?")
_UNIT = re.compile(rf"[(\[{{].*[)\]}}]|-*|%|deg ?[cfk]?|{units.KNOWN}|USD|EUR|GBP|units?")


class NoRows(InputError):
    """No row holds a number or a date. More of a pipe may bring one."""


@dataclass
class Layout:
    """`first` indexes the first row of data. A row may end after `fewest_cells`."""

    names: list[str]
    first: int
    fewest_cells: int
    notes: list[str] = field(default_factory=list)

    def fitted(self, row: Row, word: str, line: int, pad: bool) -> Row:
        """The row with a cell for each name."""
        if len(row) == (width := len(self.names)):
            return row
        place = f"{word} {line}"
        found = f"{len(row)} cells" if len(row) != 1 else f"only {brief(row[0])}"
        if not is_blank(row[width:]):
            raise InputError(
                f"{place} has {found}, but the table has {width} columns. In text, a cell with "
                f"the delimiter in it needs quotes"
            )
        if len(row) < self.fewest_cells and not pad:
            raise InputError(
                f"{place} has {found}, but the table has {self.fewest_cells} columns. Add "
                f"--pad-rows if its last cells are missing, or --skip-footer N if the table ends "
                f"above it"
            )
        return [*row, *[""] * width][:width]


def is_blank(row: Row) -> bool:
    return not any(map(text_of, row))


class LayoutFinder:
    """The last rows show what data looks like here. What comes before the first such row is a
    header, if it has words where the data has values, or else a title.
    """

    def __init__(
        self, rows: Sequence[Row], lines: Sequence[int], options: ReadOptions, line_word: str
    ) -> None:
        """`rows` has no blank rows."""
        self._rows, self._lines, self._options, self._word = rows, lines, options, line_word
        missing = MISSING | {text.strip().lower() for text in options.missing}
        check_width(max(map(len, rows), default=0))
        self._kinds = cache(lambda i: [cell_kind(cell, missing) for cell in rows[i]])
        self._sample = self._typical_rows()
        self._width = len(rows[self._sample[0]])
        self._value_kinds = self._kinds_of_columns()
        self._used = max(_trimmed_length(rows[i]) for i in self._sample)

    def _typical_rows(self) -> list[int]:
        found: list[int] = []
        weights: Counter[int] = Counter()
        for i in reversed(range(len(self._rows))):
            if values := sum(kind not in _NOT_VALUES for kind in self._kinds(i)):
                found.append(i)
                weights[len(self._rows[i])] += values
            if len(found) == _SAMPLE_ROWS:
                break
        if not self._rows:
            raise NoRows("the table is empty")
        if not found:
            last = self._rows[-1]
            raise NoRows(
                f"the table has no rows of numbers: {self._place(-1)} holds {brief(list(last))}"
                + (". If that is several cells, give --delimiter" if len(last) == 1 else "")
            )
        width = weights.most_common(1)[0][0]
        return [i for i in found if len(self._rows[i]) == width]

    def _kinds_of_columns(self) -> dict[int, Kind]:
        found = {}
        for j, kinds in enumerate(zip(*map(self._kinds, self._sample), strict=True)):
            values = [kind for kind in kinds if kind not in _NOT_VALUES]
            if values and len(values) >= kinds.count(Kind.TEXT):
                found[j] = max(values, key=values.count)
        return found

    def _counts(self, i: int) -> tuple[int, int]:
        """How many of the columns of values hold their kind of value in this row, and a word."""
        pairs = [
            (k, self._value_kinds[j])
            for j, k in enumerate(self._kinds(i))
            if j in self._value_kinds
        ]
        words = (
            k is Kind.TEXT or (usual is Kind.NUMBER and k in _NOT_NUMBERS) for k, usual in pairs
        )
        return sum(k is usual for k, usual in pairs), sum(words)

    def _is_solid(self, i: int) -> bool:
        enough = 2 * self._counts(i)[0] > len(self._value_kinds)
        undated = any(
            kind is Kind.NUMBER and self._value_kinds.get(j) is Kind.DATE
            for j, kind in enumerate(self._kinds(i))
        )
        return enough and not undated and len(self._rows[i]) >= self._used

    def _is_names(self, i: int) -> bool:
        kinds = self._kinds(i)
        dated = any(k is Kind.DATE is self._value_kinds.get(j) for j, k in enumerate(kinds))
        return 2 * self._counts(i)[1] > len(self._value_kinds) and not dated

    def _first_solid_row(self) -> int:
        solid = filter(self._is_solid, range(len(self._rows)))
        first = next(solid, self._sample[-1])
        if not self._is_labelled(first):
            return first
        # Settings with a value for each channel can look like data, but the names follow them.
        later = next((i for i in solid if not self._is_labelled(i)), first)
        return later if any(map(self._is_names, range(first + 1, later))) else first

    def _is_labelled(self, i: int) -> bool:
        return 0 in self._value_kinds and self._kinds(i)[0] is Kind.TEXT

    def find(self) -> Layout:
        solid = self._first_solid_row()
        header, guessed = self._header_above(solid), False
        if header is None:
            first = self._first_data_row(solid)
            told = self._options.header
            if told or (told is None and self._has_numeric_names(first)):
                header = first
            elif told is None and naming.are_names(self._names(first), self._rows[first + 1 :]):
                header, guessed = first, True
        if header is None:
            layout = Layout([""] * self._width, first, self._used)
        else:
            header, layout = self._below(header)
        if guessed:
            layout.notes.append(
                f"The numbers in {self._place(first)} are unlike those below, so they are taken as "
                f"names; otherwise add --no-header."
            )
        if skipped := layout.first if header is None else header:
            layout.notes.insert(
                0,
                f"The table starts at {self._place(skipped)}; what is above it is left out "
                f"({brief(' '.join(map(text_of, self._rows[0])).strip())}"
                f"{' and more' if skipped > 1 else ''}).",
            )
        return layout

    def _header_above(self, solid: int) -> int | None:
        options = self._options
        if options.header is False:
            return None
        if options.skip_lines is not None and (options.header or self._is_names(0)):
            return 0
        last = next(filter(self._is_names, reversed(range(solid))), None)
        if last is None:
            # Too few names for the rows, as when decimal commas split the numbers.
            last = self._first_data_row(solid) - 1
            if last < 0 or set(self._kinds(last)) != {Kind.TEXT}:
                return None
        # A survey's export has the items' names, then their wording, then its own ids as JSON.
        if last > 1 and all(name.startswith('{"') for name in self._names(last)):
            return last - 2
        run = [last]
        while (
            len(run) < 4 and run[-1] and self._adjoins(run[-1] - 1) and self._is_names(run[-1] - 1)
        ):
            run.append(run[-1] - 1)
        best = max(run, key=self._merit)
        names = self._names(best)
        if self._used <= len(names) and _trimmed_length(names) <= self._width:
            return best
        comment = text_of(self._rows[best][0]).startswith(("#", "%", "//"))
        is_title = len(names) == 1 or comment or not self._adjoins(best)
        return None if is_title else best

    def _adjoins(self, i: int) -> bool:
        return self._lines[i + 1] == self._lines[i] + 1

    def _merit(self, i: int) -> tuple[Any, ...]:
        names = self._names(i)
        fits = _trimmed_length(names) <= self._width <= len(names) + 1
        distinct = len(set(names) - {""})
        timed = any(map(is_time_name, names))
        # Between equals in a table without dates, the lower one could be a row of stray words.
        place = i if Kind.DATE in self._value_kinds.values() else -i
        merit = distinct - self._counts(i)[0], not self._is_wording(i), timed, place
        return fits, not self._is_units(i), *merit

    def _is_wording(self, i: int) -> bool:
        """Whether the cells are questions or statements, as a survey's items are."""
        names = [name for j, name in enumerate(self._names(i)) if j in self._value_kinds]
        return 3 * sum(name.count(" ") > 2 or name.endswith("?") for name in names) > len(names)

    def _is_units(self, i: int) -> bool:
        texts = [text_of(cell) for j, cell in enumerate(self._rows[i]) if j in self._value_kinds]
        filled = [text for text in texts if text]
        return not filled or 2 * sum(bool(_UNIT.fullmatch(text)) for text in filled) > len(filled)

    def _first_data_row(self, solid: int) -> int:
        first = solid
        while first:
            kinds, (values, words) = self._kinds(first - 1), self._counts(first - 1)
            titled = kinds[0] is Kind.TEXT and (0 in self._value_kinds or not values)
            if titled or words > values:
                break
            first -= 1
        return first

    def _has_numeric_names(self, i: int) -> bool:
        """Whether a row of mostly numbers is a header: years, sensor numbers, pandas' 0, 1, 2."""
        names, kinds = self._names(i), self._kinds(i)
        below = [k for k in self._sample if k > i]
        if not below or len(set(names)) < len(names) or len(names) != self._width:
            return False
        if is_time_name(names[0]) or any(
            kinds[j] is Kind.TEXT for j, kind in self._value_kinds.items() if kind is Kind.DATE
        ):
            return True
        counting = [str(number) for number in range(len(names))]
        if names == ["", *counting[:-1]] and len(names) > 2:
            return True
        numbered = [j for j, name in enumerate(names) if name.isdecimal()]
        if (
            len(below) < 10
            or len(numbered) < max(2, kinds.count(Kind.NUMBER))
            or Kind.DATE in kinds
        ):
            return False
        whole = [text_of(self._rows[k][j]).lstrip("-").isdecimal() for k in below for j in numbered]
        if 10 * sum(whole) > len(whole):
            return False
        if names == counting or self._counts(i)[1]:
            return True
        raise InputError(
            f"{self._place(i)} holds only whole numbers, unlike the rows below it, so it could be "
            f"names or data: add --header or --no-header"
        )

    def _names(self, i: int) -> list[str]:
        names = [" ".join(text_of(cell).split()) for cell in self._rows[i]]
        if names[0] == "#" and len(names) > self._width:
            return names[1:]
        return [names[0].removeprefix("# "), *names[1:]]

    def _below(self, header: int) -> tuple[int, Layout]:
        """The header's first row, and the layout."""
        start, header, names = self._joined_header(header)
        notes = []
        if start < header:
            notes.append(f"The names join {self._place(start)} to {self._place(header)}.")
        if len(names) == self._used - 1 and self._starts_with_row_names():
            names.insert(1 if self._value_kinds.get(1) is Kind.CLOCK else 0, "")
        first = header + 1
        while first < len(self._rows) and self._is_subheading(first, header):
            row = [text_of(cell) for cell in self._rows[first]]
            if (
                row[0]
                and not any(row[1:])
                and len(row) > 2
                and (start < header or is_time_name(row[0]))
            ):
                # pandas gives the name of the index a row of its own.
                names[0] = row[0]
            else:
                notes.append(
                    f"Left out {self._place(first)}, as units, codes or a second header: "
                    f"{brief(row)}."
                )
            first += 1
        if len(names) < self._used:
            raise InputError(
                f"{self._place(header)} has {len(names)} names, but "
                f"{self._place(self._sample[-1])} has {self._used} cells. If the first is a title, "
                f"add --skip-lines {self._lines[header]}; otherwise check --delimiter, and that "
                f"numbers with commas in them are quoted"
            )
        named = _trimmed_length(names)
        width = max(named, self._width)
        needed = named - is_remark_name(names[named - 1])
        return start, Layout((names + [""] * width)[:width], first, max(needed, self._used), notes)

    def _joined_header(self, header: int) -> tuple[int, int, list[str]]:
        """The first and last row and the names, where it takes several to tell columns apart."""
        columns = [j for j, kind in self._value_kinds.items() if kind is Kind.NUMBER and j]
        spans = [
            (header - up, header - up + more) for more in range(3) for up in range(more, -1, -1)
        ]
        for start, end in spans:
            rows = range(start, end + 1)
            if start < 0 or end + 1 >= len(self._rows) or not all(map(self._adjoins, rows[:-1])):
                continue
            if any(i != header and (self._counts(i)[0] or not self._counts(i)[1]) for i in rows):
                continue
            if names := naming.joined([self._names(i) for i in rows], columns):
                return start, end, names
        return header, header, self._names(header)

    def _is_subheading(self, i: int, header: int) -> bool:
        values, words = self._counts(i)
        texts = [text for text in map(text_of, self._rows[i]) if text]
        if i <= header + 3 and values and self._is_codes(i, header):
            return True
        if i > header + 3 or values or not (words or set(texts) == {"-"}):
            return False
        names_time = len(texts) == 1 and is_time_name(texts[0])
        if (
            names_time
            or self._options.header
            or self._is_units(i)
            or self._is_wording(i)
            or (i + 1 < len(self._rows) and text_of(self._rows[i + 1][0]).startswith('{"'))
            or Kind.DATE in self._value_kinds.values()
        ):
            return True
        raise InputError(
            f"{self._place(i)} holds words, such as {brief(texts[-1])}, and no numbers. Add "
            f"--skip-lines {self._lines[i] - 1} if it has the names, --header to leave it out as "
            f"a second header, or --missing WORD if the words mark gaps"
        )

    def _is_codes(self, i: int, header: int) -> bool:
        """A word where the time should be labels a row of settings, one for each variable."""
        label = text_of(self._rows[i][0])
        timed = self._value_kinds.get(0) is not Kind.NUMBER or is_time_name(self._names(header)[0])
        worded = self._is_labelled(i) and not any(map(str.isdigit, label))
        whole = [all(text_of(c).isdecimal() for c in row[1:]) for row in self._rows[i : i + 9]]
        return worded and (
            timed or label.endswith(":") or (len(whole) == 9 and whole[0] and sum(whole) <= 3)
        )

    def _starts_with_row_names(self) -> bool:
        """R and pandas write no name above the column of row names or dates."""
        if self._value_kinds.get(0) is not Kind.NUMBER:
            return True
        cells = [text_of(self._rows[i][0]) for i in self._sample if not self._is_labelled(i)]
        if all(map(_COMPACT_DATE.fullmatch, cells)):
            return True
        if not all(cell.isdecimal() and len(cell) < 19 for cell in cells):
            return False
        return len(cells) > 2 and abs(int(cells[0]) - int(cells[-1])) == len(set(cells)) - 1 > 0

    def _place(self, i: int) -> str:
        return f"{self._word} {self._lines[i]}"


def _trimmed_length(row: Row) -> int:
    return next((j + 1 for j in reversed(range(len(row))) if text_of(row[j])), 0)
