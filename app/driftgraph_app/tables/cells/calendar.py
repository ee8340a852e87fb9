"""A date that is spread over columns: year, month, and maybe day, hour, minute and second."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from driftgraph_app.tables.cells.dates import MONTHS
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
}


def find_parts(names: dict[int, str], cells: Sequence[Sequence[Any]]) -> list[int]:
    """The positions of the parts, from the year down, if there is at least a month."""
    found: list[int] = []
    for pattern, low, high in _PARTS.values():
        for j, name in names.items():
            if j not in found and re.fullmatch(f"#?(?:{pattern})", name, re.IGNORECASE):
                values = _numbers(cells[j])
                values = (
                    values[values == values] if 2 * np.isnan(values).sum() < len(values) else values
                )
                if _are_within(values, low, high).all():
                    found.append(j)
                    break
        else:
            break
    return found if len(found) > 1 else []


def read_part(column: Column, position: int) -> NDArray[np.int64]:
    part, (_, low, high) = list(_PARTS.items())[position]
    values = _numbers(column)
    if not (good := _are_within(values, low, high)).all():
        row = int(good.argmin())
        raise BadCell(
            f"{text_of(column[row])!r} is no {part}. Correct it, or add --time-column none", row
        )
    return values.astype(np.int64)


def join_parts(parts: Sequence[NDArray[np.int64]]) -> NDArray[Any]:
    months = ((parts[0] - 1970) * 12 + parts[1] - 1).astype("M8[M]")
    days = months.astype("M8[D]") + (parts[2] - 1 if len(parts) > 2 else 0)
    if (beyond := days.astype("M8[M]") != months).any():
        row = int(beyond.argmax())
        raise BadCell(f"{months[row]} has no such day. Correct it, or add --time-column none", row)
    seconds = sum(part * size for part, size in zip(parts[3:], (3600, 60, 1), strict=False))
    return days.astype("M8[us]") + seconds * 10**6


def _numbers(column: Column) -> NDArray[np.float64]:
    values = column if isinstance(column, np.ndarray) else plain_floats(as_list(column))
    if values is not None:
        return values
    texts = (text_of(cell).lower() for cell in as_list(column))
    return np.array([float(t) if t.isdecimal() else MONTHS.get(t, np.nan) for t in texts])


def _are_within(values: NDArray[np.float64], low: int, high: int) -> NDArray[np.bool_]:
    return (values >= low) & (values <= high) & (values == values.round())
