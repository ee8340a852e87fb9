"""What the reader returns."""

from __future__ import annotations

import difflib
import shlex
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from driftgraph import ParameterError
from driftgraph.parameters import brief

# In joined sheets, the lines of each start at a multiple of this.
SHEET_LINES = 2**40

_MOST_GROUPS = 20
_MOST_LISTED = 20


class Doubt(str):
    """A note on something that probably makes the result wrong."""

    prefix = "Warning"


@dataclass
class Table:
    """Rows of variables, in time order where the file has times.

    `values` is float64 with NaN for a missing cell. `times` is datetime64[us] (in UTC if the file
    gave offsets) or numbers. Each array of `labels` holds numbers, datetimes or text. `notes` say
    what was assumed or left out. `text_columns` were left out for holding text. `lines` gives each
    row's place in the file, from 1. In a block of a file, `total_rows` counts the whole file's.

    `offsets` are the seconds by which local time is ahead of `times`. `elapsed` times are seconds.
    `texts` holds the left-out columns that could group the rows, as positions in `levels`. `orders`
    gives the stated order of a label's values, and `subjects` names the label that makes a panel.
    `sheets` were joined to make the table. If `chosen`, the user named the variables, and if
    `keeps_order`, the user asked that no row be moved.
    """

    columns: list[str]
    values: NDArray[np.float64]
    times: NDArray[Any] | None = None
    time_column: str | None = None
    labels: dict[str, NDArray[Any]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    text_columns: list[str] = field(default_factory=list)
    lines: NDArray[np.int64] = field(default_factory=lambda: np.empty(0, np.int64))
    has_header: bool = True
    utc: bool = False
    dates_only: bool = False
    line_word: str = "line"
    total_rows: int | None = None
    offsets: NDArray[np.int32] | None = None
    elapsed: bool = False
    texts: dict[str, NDArray[np.int32]] = field(default_factory=dict)
    levels: dict[str, list[str]] = field(default_factory=dict)
    orders: dict[str, list[Any]] = field(default_factory=dict)
    subjects: str | None = None
    sheets: Sequence[str] = ()
    chosen: bool = False
    keeps_order: bool = False

    def __len__(self) -> int:
        return len(self.values)

    @property
    def label_columns(self) -> list[str]:
        """The columns that could group the rows: text, and variables with few distinct values."""
        sample = np.sort(self.values[:: max(1, len(self) // 2000)], axis=0)
        distinct = 1 + (np.diff(sample, axis=0) > 0).sum(axis=0)
        few = (distinct > 1) & (distinct <= min(_MOST_GROUPS, len(sample) // 4))
        return self.text_columns + [self.columns[j] for j in np.flatnonzero(few)]

    def place(self, row: int) -> str:
        """Where a row is in the file, in words."""
        return place_of(
            self.lines[row] if len(self.lines) else row + 1, self.line_word, self.sheets
        )

    def take(self, rows: slice | NDArray[Any]) -> Table:
        """The table with only these rows."""
        return replace(
            self,
            values=np.ascontiguousarray(self.values[rows]),
            times=None if self.times is None else self.times[rows],
            labels={name: column[rows] for name, column in self.labels.items()},
            lines=self.lines[rows] if len(self.lines) else self.lines,
            offsets=None if self.offsets is None else self.offsets[rows],
            texts={name: codes[rows] for name, codes in self.texts.items()},
        )

    def with_columns(self, kept: Sequence[int]) -> Table:
        values = np.ascontiguousarray(self.values[:, kept])
        return replace(self, columns=[self.columns[j] for j in kept], values=values)

    def seconds(self) -> NDArray[np.float64]:
        """Dates as seconds since 1970, other times as they are, and NaN for a missing one."""
        assert self.times is not None
        if self.times.dtype.kind == "M":
            return (self.times - np.datetime64(0, "s")) / np.timedelta64(1, "s")
        return self.times.astype(float)

    def local_shift(self, period_s: float) -> NDArray[Any] | None:
        """What to add to the times to cut them. Up to an hour UTC does, and never repeats."""
        if self.offsets is None or period_s <= 3600 or not self.offsets.any():
            return None
        return self.offsets.astype("m8[s]")

    def time_values(self) -> list[Any] | None:
        """The times for JSON: numbers, or ISO 8601 text. A missing time is None."""
        times = self.times
        if times is None:
            return None
        if times.dtype.kind != "M":
            return [_plain_number(time) for time in times.tolist()]
        known = ~np.isnat(times)
        # Each time is spelled by its own value, so how a file is cut into blocks never shows.
        texts = np.datetime_as_string(times, unit="s").astype(object)
        for unit, coarser in (("ms", "s"), ("us", "ms")):
            finer = known & (times != times.astype(f"M8[{coarser}]"))
            texts[finer] = np.datetime_as_string(times[finer].astype(f"M8[{unit}]"))
        if self.dates_only:
            midnight = times == times.astype("M8[D]")
            texts[midnight] = np.datetime_as_string(times[midnight], unit="D")
        elif self.utc:
            texts += "Z"
        texts[~known] = None
        return list(texts.tolist())


def concatenate(parts: Sequence[Table]) -> Table:
    """One table from consecutive blocks of the same file."""
    first = parts[0]
    offsets: list[Any] = [part.offsets for part in parts]
    values = np.empty((sum(map(len, parts)), len(first.columns)))
    return replace(
        first,
        values=np.concatenate([part.values for part in parts], out=values),
        times=None if first.times is None else np.concatenate([part.times for part in parts]),
        labels={key: np.concatenate([part.labels[key] for part in parts]) for key in first.labels},
        notes=[note for part in parts for note in part.notes],
        lines=np.concatenate([part.lines for part in parts]),
        offsets=None if any(o is None for o in offsets) else np.concatenate(offsets),
        texts={key: np.concatenate([part.texts[key] for part in parts]) for key in first.texts},
    )


def place_of(line: int, word: str, sheets: Sequence[str]) -> str:
    sheet, line = divmod(line, SHEET_LINES)
    return f"{word} {line} of {brief(sheets[sheet])}" if sheets else f"{word} {line}"


def listed(names: Sequence[str]) -> str:
    """Column names for a message."""
    more = f" and {len(names) - _MOST_LISTED:,} more" if len(names) > _MOST_LISTED else ""
    return ", ".join(map(brief, names[:_MOST_LISTED])) + more


def position(names: Sequence[str], flag: str, name: str) -> int:
    """Where the column is that an option names."""
    if name in names:
        return names.index(name)
    alike = [j for j, other in enumerate(names) if other.casefold() == name.casefold()]
    if len(alike) == 1:
        return alike[0]
    close = difflib.get_close_matches(name[:100], [other[:100] for other in names], 1)
    hint = f"did you mean {brief(close[0])}?" if close else f"there are {listed(names)}"
    raise ParameterError(f"{flag}: there is no column {brief(name)}; {hint}")


def as_option(*names: str) -> str:
    """Column names as the value of an option, ready for a shell."""
    return shlex.quote(",".join(f'"{n}"' if "," in n and len(names) > 1 else n for n in names))[
        :300
    ]


def _plain_number(number: float) -> float | None:
    if number != number:
        return None
    return int(number) if abs(number) < 2**53 and number == int(number) else number
