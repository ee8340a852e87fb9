"""Columns of ordered categories, or of a survey's worded answers, as numbers."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from driftgraph.data.answers import VAGUE, answer
from driftgraph.data.arrays import Matrix
from driftgraph.data.indexes import is_instance
from driftgraph.data.labels import stated_order


def numbered_scales(X: Any) -> tuple[Any, set[str]]:
    """A frame or a dict of columns with numbers for such columns, and their names."""
    pandas, polars = (is_instance(X, name, "DataFrame") for name in ("pandas", "polars"))
    if not (pandas or polars or isinstance(X, Mapping)):
        return X, set()
    columns = (X.to_dict() if polars else X).items()
    found = {name: x for name, column in columns if (x := _numbers(column)) is not None}
    if found and polars:
        X = X.with_columns(**found)
    elif found:
        X = X.copy() if pandas else dict(X)
        for name, numbers in found.items():
            indexed = is_instance(X[name], "pandas", "Series")
            X[name] = type(X[name])(numbers, X[name].index) if indexed else numbers
    return X, set(map(str, found))


def _numbers(column: Any) -> Matrix | None:
    if order := stated_order(column):
        amounts = all(isinstance(x, int | float) for x in order) and order == sorted(order)
        points = dict(zip(order, order if amounts else range(1, len(order) + 1), strict=True))
        return np.array([points.get(cell, np.nan) for cell in column], dtype=float)
    if not hasattr(column, "__len__") or (cells := np.asarray(column)).dtype.kind not in "OUT":
        return None
    words = {cell: cell.strip().lower() for cell in cells.flat if isinstance(cell, str)}
    points = {cell: answer(word) if word else np.nan for cell, word in words.items()}
    if cells.ndim != 1 or None in points.values() or {*words.values()} <= {*VAGUE, ""}:
        return None
    if any(isinstance(cell, int | float) and cell == cell for cell in cells.tolist()):
        return None  # Beside 2 to 6, "strongly agree" is not 5.
    return np.array([points[x] if isinstance(x, str) else np.nan for x in cells], dtype=float)
