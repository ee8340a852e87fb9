"""Headers that are not one row of words."""

from collections.abc import Sequence
from itertools import accumulate
from typing import Any

import numpy as np

from driftgraph_app.tables.cells.kinds import is_time_name
from driftgraph_app.tables.cells.numbers import plain_floats
from driftgraph_app.tables.raw import text_of

_FEWEST_ROWS, _MOST_ROWS = 10, 50
_FEWEST_IN_ORDER = 8


def joined(levels: list[list[str]], columns: Sequence[int]) -> list[str] | None:
    """One name from each row, if that tells these columns apart. A blank repeats its neighbour."""
    if any(len(level) != len(levels[0]) for level in levels) or max(columns, default=0) >= len(
        levels[0]
    ):
        return None
    if len(levels) == 1:
        filled = [levels[0][j] for j in columns if levels[0][j]]
        return levels[0] if len(set(filled)) == len(filled) else None
    upper = [[row[0], *accumulate(row[1:], _or_before)] for row in levels[:-1]]
    names: list[str] = []
    for parts in zip(*upper, levels[-1], strict=True):
        timed = next(filter(is_time_name, parts), None) if not names else None
        names.append(timed or (" ".join(filter(None, parts)) if parts[-1] or not names else ""))
    return names if len({names[j] for j in columns} - {""}) == len(columns) else None


def _or_before(before: str, name: str) -> str:
    return name or before


def _is_ramp(row: list[str]) -> bool:
    """A word, and at the end whole numbers that count up, such as years."""
    last = row[-_FEWEST_IN_ORDER:]
    if len(row) <= len(last) or not row[0][:1].isalpha() or plain_floats(row[:1]) is not None:
        return False
    return all(c.isdecimal() and len(c) < 10 for c in last) and set(np.diff([*map(int, last)])) == {
        1
    }


def are_names(row: list[str], below: Sequence[Sequence[Any]]) -> bool:
    """Whether a first row of distinct numbers is unlike all others, as wavelengths are."""
    rows = [list(map(text_of, cells)) for cells in below[:_MOST_ROWS] if len(cells) == len(row)]
    if rows and len(set(row)) == len(row) and _is_ramp(row) and not any(map(_is_ramp, rows)):
        return True
    if len(rows) < _FEWEST_ROWS or len(row) < 3 or len(set(row)) < len(row):
        return False
    first = plain_floats(row[1:])
    rest = plain_floats([cell or "nan" for cells in rows for cell in cells[1:]])
    if first is None:
        return False
    ids = {cells[0] for cells in rows}
    # Row names have no name above them.
    if (
        not row[0]
        and len(ids - {""}) == len(rows)
        and (plain_floats(list(ids)) is None or all(map(str.isdecimal, ids)))
    ):
        return True
    if rest is None or not np.isfinite(first).all() or np.isinf(rest).any():
        return False
    if (first % 1).all() and not (rest % 1 > 0).any():
        return True
    rising = (np.diff([first, *rest.reshape(len(rows), -1)]) > 0).mean(axis=1)
    return (
        len(first) >= _FEWEST_IN_ORDER
        and rising[0] in (0, 1)
        and abs(rising[1:] - rising[0]).min() > 0.15
    )
