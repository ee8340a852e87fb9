"""A date that is spread over columns: year, month, and maybe day, hour, minute and second.

A quarter or a day of the year may stand for what lies between the year and the hour.
"""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from driftgraph.data.dates import MONTHS
from driftgraph_app.tables.cells.numbers import plain_floats
from driftgraph_app.tables.raw import BadCell, Column, as_list, text_of

# Each part's names and range.
_PARTS = {
    "year": ("year|yr|yy|yyyy|jahr|jaar|année|annee|año|ano|anno", 1000, 2999),
    "month": ("month|mon|mo|mm|mth|mnth|monat|maand|mois|mes|mese", 1, 12),
    "day": ("day|dy|dd|da|tag|dag|jour|día|dia|giorno", 1, 31),
    "hour": ("hour|hr|hh|stunde|heure|hora", 0, 24),
    "minute": ("minute|min|mn|mi|mm|minuto", 0, 59),
    "second": ("second|sec|ss|sekunde", 0, 60),
    "quarter": ("quarter|qtr|quartal|trimestre", 1, 4),
    "day of the year": ("doy|yday|jday|day[ _]?of[ _]?year|julian[ _]?day", 1, 366),
}
_CLOCK = {"hour": 3600, "minute": 60, "second": 1}
_SEQUENCES = (
    ("year", "month", "day", *_CLOCK),
    ("year", "day of the year", *_CLOCK),
    ("year", "quarter"),
)


def find_parts(names: dict[int, str], cells: Sequence[Sequence[Any]]) -> dict[int, str]:
    """The part in each position, from the year down, if there is more than a year."""
    found = (_find(sequence, names, cells) for sequence in _SEQUENCES)
    return next((parts for parts in found if len(parts) > 1), {})


def _find(
    sequence: Sequence[str], names: dict[int, str], cells: Sequence[Sequence[Any]]
) -> dict[int, str]:
    found: dict[int, str] = {}
    for part in sequence:
        pattern, low, high = _PARTS[part]
        for j, name in names.items():
            if j not in found and re.fullmatch(f"#?(?:{pattern})", name, re.IGNORECASE):
                values = _numbers(cells[j])
                values = (
                    values[values == values] if 2 * np.isnan(values).sum() < len(values) else values
                )
                if _are_within(values, low, high).all():
                    found[j] = part
                    break
        else:
            break
    return found


def read_part(column: Column, part: str) -> NDArray[np.int64]:
    _, low, high = _PARTS[part]
    values = _numbers(column)
    if not (good := _are_within(values, low, high)).all():
        row = int(good.argmin())
        raise BadCell(
            f"{text_of(column[row])!r} is no {part}. Correct it, or add --time-column none", row
        )
    return values.astype(np.int64)


def join_parts(parts: dict[str, NDArray[np.int64]]) -> NDArray[Any]:
    starts: NDArray[Any] = (parts["year"] - 1970).astype("M8[Y]")
    if "day of the year" not in parts:
        starts = starts.astype("M8[M]") + parts.get("month", 3 * parts.get("quarter", 1) - 2) - 1
    days = starts.astype("M8[D]") + parts.get("day", parts.get("day of the year", 1)) - 1
    if (beyond := days.astype(starts.dtype) != starts).any():
        row = int(beyond.argmax())
        raise BadCell(f"{starts[row]} has no such day. Correct it, or add --time-column none", row)
    seconds = sum(parts.get(part, 0) * size for part, size in _CLOCK.items())
    return days.astype("M8[us]") + seconds * 10**6


def _numbers(column: Column) -> NDArray[np.float64]:
    values = column if isinstance(column, np.ndarray) else plain_floats(as_list(column))
    if values is not None:
        return values
    texts = (text_of(cell).lower() for cell in as_list(column))
    return np.array([float(t) if t.isdecimal() else MONTHS.get(t, np.nan) for t in texts])


def _are_within(values: NDArray[np.float64], low: int, high: int) -> NDArray[np.bool_]:
    return (values >= low) & (values <= high) & (values == values.round())
