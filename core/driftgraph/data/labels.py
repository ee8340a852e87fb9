"""Row labels as ordered groups: numbers and dates by value, and text by its words if it can be."""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import lru_cache
from numbers import Real
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from driftgraph.data.dates import read_time
from driftgraph.data.levels import natural_order
from driftgraph.errors import InputError
from driftgraph.parameters import brief

Kind = Literal["number", "date", "text"]
Indices = NDArray[np.intp]

MAX_COVARIATES = 16

# Such as 20240131, a day's sample 2024-01-31_12, or the dilution 1/2000.
_CODE = re.compile(r"\d+|\d{4}-?\d\d-?\d\d[^T ]\d+|\d+[-/]\d{4}")
_EPOCH, _MICROSECOND = dt.datetime(1970, 1, 1), dt.timedelta(microseconds=1)


@dataclass(frozen=True)
class Column:
    """One column of labels. `keys` order the rows; for numbers and dates they are positions."""

    name: str
    values: NDArray[Any]
    keys: NDArray[Any]
    kind: Kind
    ordered: bool = True  # If not, the keys only number the labels as they first appear.
    stated: bool = False  # whether the order is that of an ordered category

    @property
    def in_words(self) -> bool:
        """Whether the labels were given as text, which may spell dates."""
        return self.kind == "text" or (len(self.values) > 0 and isinstance(self.values[0], str))

    def take(self, rows: Indices | slice) -> Column:
        return replace(self, values=self.values[rows], keys=self.keys[rows])

    def ranked(self, order: Iterable[Any]) -> Column:
        """The same labels as names in this order."""
        rank = {label: i for i, label in enumerate(order)}
        keys = np.array([rank[label] for label in self.values.tolist()], dtype=np.intp)
        return Column(self.name, self.values.astype(object), keys, "text")

    def read_like(self, known: Column) -> Column:
        """Dates in words are only names if those of the fit were."""
        return replace(self, kind="text") if known.kind == "text" and self.in_words else self


@dataclass(frozen=True)
class Ordered:
    """Ordered categories without pandas or polars, as a column in a dict of labels."""

    labels: NDArray[Any]
    order: list[Any]


@dataclass(frozen=True)
class Groups:
    """The distinct labels in order: one entry per group in each column."""

    columns: tuple[Column, ...]

    @classmethod
    def numbered(cls, count: int) -> Groups:
        return cls((Column("y", np.arange(count), np.arange(count), "number"),))

    def __len__(self) -> int:
        return len(self.columns[0].keys)

    def take(self, groups: Indices) -> Groups:
        return Groups(tuple(column.take(groups) for column in self.columns))

    @property
    def labels(self) -> NDArray[Any]:
        """One label per group: a tuple when there are several columns."""
        if len(self.columns) == 1:
            return self.columns[0].values
        parts = [c.values.tolist() if c.kind == "number" else c.values for c in self.columns]
        return np.fromiter(zip(*parts, strict=True), dtype=object, count=len(self))

    def gap_factors(self) -> NDArray[np.float64] | None:
        """Median gap / gap between neighbours, or None for text or equal gaps."""
        column = self.columns[0]
        if column.kind == "text" or len(self) < 3:
            return None
        gaps = np.diff(column.keys).astype(float)
        factors = np.median(gaps) / gaps
        # Months in words are evenly spaced, although their days are not.
        slack = 0.12 if column.in_words else 1e-9
        return None if np.allclose(factors, 1, rtol=slack, atol=0) else factors

    def locate(self, columns: list[Column], *, nearest: bool) -> Indices:
        """The group of each row. With `nearest`, a new number or date takes the closest group."""
        if len(columns) == len(self.columns):
            columns = list(map(Column.read_like, columns, self.columns))
        if [column.kind for column in columns] != [column.kind for column in self.columns]:
            kinds = ", ".join(column.kind for column in self.columns)
            raise InputError(f"y must hold the same kinds of label as in the fit: {kinds}")
        if nearest and columns[0].kind != "text":
            known, wanted = self.columns[0].keys, columns[0].keys
            after = np.minimum(np.searchsorted(known, wanted), len(known) - 1)
            before = np.maximum(after - 1, 0)
            return np.where(wanted - known[before] <= known[after] - wanted, before, after)
        index = {label: t for t, label in enumerate(_identities(list(self.columns)))}
        found = np.array([index.get(label, -1) for label in _identities(columns)], dtype=np.intp)
        if (found < 0).any():
            label = Groups(tuple(columns)).labels[np.argmin(found)]
            raise InputError(f"the label {brief(plain_label(label))} did not occur in the fit")
        return found


def _identities(columns: list[Column]) -> list[tuple[Any, ...]]:
    parts = [(c.values if c.kind == "text" else c.keys).tolist() for c in columns]
    return list(zip(*parts, strict=True))


def group_rows(columns: list[Column]) -> tuple[Groups, Indices]:
    """The combinations that occur, the last column varying fastest, and the group of each row."""
    codes = np.zeros(len(columns[0].keys), dtype=np.intp)
    for column in columns:
        levels, level = np.unique(column.keys, return_inverse=True)
        _, first, codes = np.unique(
            codes * len(levels) + level, return_index=True, return_inverse=True
        )
    return Groups(tuple(column.take(first) for column in columns)), codes


def plain_label(label: Any) -> Any:
    """A label as JSON holds it: a number, text, an ISO 8601 date, or a list of those."""
    if isinstance(label, tuple | list):
        return [plain_label(part) for part in label]
    if isinstance(label, np.datetime64):
        return str(np.datetime_as_string(label, unit="auto"))
    if isinstance(label, dt.date | dt.time):
        return label.isoformat()
    if isinstance(label, np.generic) and not isinstance(label, np.timedelta64):
        label = label.item()
    return label if isinstance(label, str | int | float) else str(label)


def read_labels(y: Any, rows: int) -> list[Column]:
    """The columns of `y`: a sequence, a series, a frame, a dict of columns or a 2-D array."""
    if hasattr(y, "get_columns"):
        named = [(series.name, series) for series in y.get_columns()]
    elif hasattr(y, "columns") or isinstance(y, dict):
        named = [(str(name), series) for name, series in y.items()]
    elif hasattr(y, "categories") or (hasattr(y, "to_frame") and not hasattr(y, "levels")):
        named = [(str(getattr(y, "name", None) or "y"), y)]
    else:
        cells = _as_array(y.tolist() if hasattr(y, "levels") else y)
        if cells.ndim == 1 and len(cells) and isinstance(cells[0], tuple):
            cells = _as_array(cells.tolist())
        if cells.ndim == 2:
            named = [(f"y{j}", cells[:, j]) for j in range(min(cells.shape[1], MAX_COVARIATES + 1))]
        else:
            named = [("y", cells)]
    if not 1 <= len(named) <= MAX_COVARIATES:
        raise InputError(f"y must have from 1 to {MAX_COVARIATES} columns of labels")
    return [_read_column(name, series, rows) for name, series in named]


def stated_order(series: Any) -> list[Any] | None:
    """The categories of a pandas ordered categorical or a polars Enum."""
    dtype: Any = getattr(series, "dtype", None)
    ordered = getattr(dtype, "ordered", False) or type(dtype).__name__ == "Enum"
    return list(dtype.categories) if ordered and hasattr(dtype, "categories") else None


def _as_array(labels: Any) -> NDArray[Any]:
    if np.ma.is_masked(labels) and isinstance(labels, np.ma.MaskedArray):
        return np.where(labels.mask, np.array(None), labels.data.astype(object))
    try:
        # As objects, so that NumPy does not turn a mix of numbers and text into text.
        return np.asarray(labels, dtype=object if isinstance(labels, list | tuple) else None)
    except (TypeError, ValueError) as error:
        raise InputError("y must have one label, or one row of covariates, per row") from error


def _read_column(name: str, series: Any, rows: int) -> Column:
    values = _as_array(series.labels if isinstance(series, Ordered) else series)
    if values.shape != (rows,):
        found = f"{len(values)} labels" if values.ndim == 1 else f"the shape {values.shape}"
        raise InputError(f"y must have one label per row: X has {rows} rows and y has {found}")
    kind = _kind_of(name, values)
    order = series.order if isinstance(series, Ordered) else stated_order(series)
    if kind == "number" and order and order != sorted(order):
        # Numbers in an order of their own, such as months from October, are only names.
        kind = "text"
    if kind == "text":
        return _text_column(name, values.astype(object), order)
    if kind == "date":
        return Column(name, values, _nanoseconds(values), kind)
    if values.dtype == object:
        values = np.array(values.tolist())
    if values.dtype == object:
        try:
            values = values.astype(float)
        except OverflowError as error:
            raise InputError(f"{name} holds a number too large to be a label") from error
    # Whole numbers stay whole: floats cannot tell nanosecond time stamps apart.
    keys = values.astype(np.int64 if np.can_cast(values.dtype, np.int64) else float)
    _refuse(name, ~np.isfinite(keys), "missing or infinite")
    return Column(name, values, keys, kind)


def _text_column(name: str, values: NDArray[Any], order: list[Any] | None) -> Column:
    distinct = list(dict.fromkeys(values.tolist()))
    if not order and spelled_instant(distinct[0]) is not None:
        instants = {label: spelled_instant(label) for label in distinct}
        if None not in instants.values():
            keys = np.array([instants[label] for label in values.tolist()], dtype=object)
            return Column(name, values, keys, "date")
    known = order or natural_order(distinct)
    column = Column(name, values, values, "text").ranked(known or distinct)
    return replace(column, ordered=bool(known), stated=bool(order))


def spelled_instant(label: Any) -> int | None:
    """Nanoseconds since 1970, if `label` is text that spells a time and could be no code."""
    if not isinstance(label, str) or _CODE.fullmatch(label) or (moment := read_time(label)) is None:
        return None
    since = moment.replace(tzinfo=None) - _EPOCH - (moment.utcoffset() or dt.timedelta())
    return 1000 * (since // _MICROSECOND)


def _refuse(name: str, bad: NDArray[np.bool_], fault: str) -> None:
    if bad.any():
        raise InputError(f"the label in row {np.argmax(bad)} of {name} is {fault}")


def _kind_of(name: str, values: NDArray[Any]) -> Kind:
    if values.dtype.kind in "fiub":
        return "number"
    if values.dtype.kind in "Mm":
        _refuse(name, np.isnat(values), "missing")
        return "date"
    kinds = [_kind_of_label(label) for label in values.tolist()]
    _refuse(name, np.array([kind == "missing" for kind in kinds]), "missing")
    _refuse(name, np.array([kind is None for kind in kinds]), "not a number, a date or text")
    found = sorted(set(kinds))
    if len(found) > 1:
        raise InputError(f"{name} mixes {' and '.join(found)} labels: use one kind")
    return found[0] if found else "number"


def _kind_of_label(label: Any) -> Any:
    if isinstance(label, str | bytes):
        return "text"
    if label is None or type(label).__name__ in ("NAType", "NaTType"):
        return "missing"
    if isinstance(label, np.datetime64 | np.timedelta64):
        return "missing" if np.isnat(label) else "date"
    if isinstance(label, Real | Decimal | np.bool_):
        return "missing" if label != label else "number"
    if isinstance(label, dt.date | dt.timedelta | dt.time) or type(label).__name__ == "Period":
        return "date"
    return "text" if type(label).__name__ == "Interval" else None


def _nanoseconds(values: NDArray[Any]) -> NDArray[Any]:
    """Dates and durations as Python integers, which neither overflow nor round."""
    distinct, codes = (
        np.unique(values, return_inverse=True) if values.dtype != object else (values, slice(None))
    )
    return np.array([_instant(label) for label in distinct], dtype=object)[codes]


@lru_cache(256)
def _start_of(period: Any) -> Any:
    """pandas is slow at this, and the rows of a period all ask."""
    return period.start_time


def _instant(label: Any) -> int:
    if hasattr(type(label), "start_time"):
        label = _start_of(label)
    if hasattr(label, "asm8"):
        label = label.asm8
    elif isinstance(label, dt.datetime) and label.utcoffset() is not None:
        label = label.astimezone(dt.UTC).replace(tzinfo=None)
    elif isinstance(label, dt.time):
        label = dt.datetime.combine(dt.date.min, label, tzinfo=None)
    duration = isinstance(label, dt.timedelta | np.timedelta64)
    moment = np.array(label, dtype="m8" if duration else "M8")
    if np.datetime_data(moment.dtype)[0] == "ns":
        return int(moment.astype(np.int64))
    return 1000 * int(moment.astype("m8[us]" if duration else "M8[us]").astype(np.int64))
