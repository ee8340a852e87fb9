"""Arrays, lists and frames as checked float matrices."""

from __future__ import annotations

import math
from collections import Counter, deque
from collections.abc import Mapping, Sequence
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from driftgraph.data.indexes import is_instance, joined
from driftgraph.errors import InputError
from driftgraph.parameters import brief

Matrix = NDArray[np.float64]

# The square of anything much larger is not a float.
MAX_VALUE = 1e150

_NUMERIC_KINDS = "fiub"
_PLAIN = {list, tuple, np.ndarray, float, int}


def as_matrix(X: Any, *, allow_sample: bool = False) -> tuple[Matrix, list[str] | None]:
    """`X` as a C-ordered (n, d) float array with NaN for missing values, and its column names.

    The array may share memory with `X` and may be read-only: never write to it. With
    `allow_sample`, one sample (a vector, a pandas row or a dict) becomes a single row.
    A dict of columns is a table, and so is a list of dicts. Series are matched by their indexes.
    """
    names: list[str] | None = None
    if type(X) is np.ndarray and X.dtype.names is None:
        cells = X
    else:
        cells, names = _cells_and_names(X, allow_sample)
    if allow_sample and cells.ndim == 1:
        cells = cells[None, :]
    if cells.ndim != 2:
        raise InputError(
            f"expected a table with a row per sample and a column per variable, "
            f"not an array of shape {cells.shape}"
        )
    if cells.shape[1] == 0:
        raise InputError("the data has no columns")
    values = _as_floats(cells, names)
    infinite = np.isinf(values)
    if np.count_nonzero(infinite):
        raise InputError(
            f"{describe_first(infinite, names)} is infinite; use NaN for a missing value"
        )
    return values, names


def default_names(d: int) -> list[str]:
    return [f"x{i}" for i in range(d)]


def check_names(names: Sequence[object]) -> list[str]:
    """The names as text, which must all differ."""
    texts = [str(name) for name in names]
    if len(set(texts)) < len(texts):
        repeated = next(name for name, count in Counter(texts).items() if count > 1)
        raise InputError(f"the name {brief(repeated)} is a duplicate: column names must differ")
    return texts


def align_columns(values: Matrix, names: Sequence[str] | None, expected: Sequence[str]) -> Matrix:
    """`values` with its columns in the order of `expected`; by position if it has no names."""
    if names is None:
        if values.shape[1] != len(expected):
            raise InputError(
                f"the data has {values.shape[1]} columns, but the model has "
                f"{len(expected)} variables"
            )
        return values
    if list(names) == list(expected):
        return values
    position = {name: i for i, name in enumerate(names)}
    known = set(expected)
    faults = [
        f"{label} {brief(found)}"
        for label, found in (
            ("missing", [name for name in expected if name not in position]),
            ("unexpected", [name for name in names if name not in known]),
        )
        if found
    ]
    if faults:
        raise InputError(f"the columns are not the model's variables: {'; '.join(faults)}")
    return np.ascontiguousarray(values[:, [position[name] for name in expected]])


def describe_first(mask: NDArray[np.bool_], names: Sequence[str] | None) -> str:
    """The place of the first true cell, in words."""
    row, column = np.unravel_index(np.argmax(mask), mask.shape)
    return _describe_cell(int(row), int(column), names)


def _describe_cell(row: int, column: int, names: Sequence[str] | None) -> str:
    return f"the value in row {row}, column {brief(names[column]) if names else column}"


def _cells_and_names(X: Any, allow_sample: bool) -> tuple[NDArray[Any], list[str] | None]:
    if is_instance(X, "xarray", "DataArray") and X.ndim in (1, 2):
        X = X.to_pandas()
    if is_instance(X, "polars", "DataFrame"):
        return _polars_cells(X), check_names(X.columns)
    if is_instance(X, "pandas", "DataFrame"):
        return _pandas_cells(X, list(X.dtypes)), _pandas_names(X.columns)
    if allow_sample and is_instance(X, "pandas", "Series"):
        return _pandas_cells(X, [X.dtype]), _pandas_names(X.index)
    if is_instance(X, "pyarrow", "Table") or is_instance(X, "pyarrow", "RecordBatch"):
        names = check_names(X.column_names)
        return _dict_cells(dict(zip(names, map(np.asarray, X.columns), strict=True))), names
    if isinstance(X, np.ndarray | np.void) and X.dtype.names:
        X = {name: X[name] for name in X.dtype.names}
    if isinstance(X, Mapping) and X and all(_is_column(column) for column in X.values()):
        return _dict_cells(joined(X)), check_names(list(X))
    if allow_sample and (row := _named_row(X)) is not None:
        return np.fromiter(row.values(), dtype=object, count=len(row)), check_names(list(row))
    if isinstance(X, np.ma.MaskedArray):
        return _unmasked(X), None
    if hasattr(X, "toarray"):
        raise InputError("sparse matrices are not supported: pass X.toarray()")
    if isinstance(X, list | tuple | deque) and not set(map(type, X)) <= _PLAIN:
        rows = list(map(_named_row, X))
        if any(row is not None for row in rows):
            return _record_cells(rows)
        X = list(map(_unmasked, X))
    return _plain_cells(X), None


def _plain_cells(X: Any) -> NDArray[Any]:
    try:
        cells = np.asarray(X)
        # One string makes NumPy turn every number into text, which would hide the culprit.
        return np.asarray(X, dtype=object) if cells.dtype.kind in "US" else cells
    except (ValueError, TypeError) as error:
        raise InputError(_describe_ragged(X)) from error


def _unmasked(cells: Any) -> Any:
    if not isinstance(cells, np.ma.MaskedArray):
        return cells
    data = cells.data if cells.dtype.kind in _NUMERIC_KINDS else cells.data.astype(object)
    return np.where(np.ma.getmaskarray(cells), np.nan, data)


def _named_row(row: Any) -> Mapping[Any, Any] | None:
    if is_instance(row, "pandas", "Series"):
        names = _pandas_names(row.index)
        return None if names is None else dict(zip(names, row, strict=True))
    if isinstance(row, tuple) and hasattr(row, "_asdict"):
        return dict(row._asdict())
    return row if isinstance(row, Mapping) else None


def _record_cells(rows: list[Any]) -> tuple[NDArray[Any], list[str]]:
    """A name that a row lacks is a missing value."""
    if None in rows:
        raise InputError(f"row {rows.index(None)} has no names for its values, but others do")
    keys = list(dict.fromkeys(key for row in rows for key in row))
    cells = (row.get(key) for row in rows for key in keys)
    return np.fromiter(cells, dtype=object).reshape(len(rows), len(keys)), check_names(keys)


def _is_column(value: Any) -> bool:
    return isinstance(value, list | tuple) or len(getattr(value, "shape", ())) == 1


def _dict_cells(columns: Mapping[Any, Any]) -> NDArray[Any]:
    (first, length), *others = ((name, len(column)) for name, column in columns.items())
    for name, other in others:
        if other != length:
            raise InputError(
                f"column {brief(name)} has {other} values, but {brief(first)} has {length}"
            )
    return _plain_cells(list(map(_unmasked, columns.values()))).T


def _describe_ragged(rows: Any) -> str:
    if isinstance(rows, list | tuple):
        lengths = [len(row) if hasattr(row, "__len__") else 1 for row in rows]
        for index, length in enumerate(lengths):
            if length != lengths[0]:
                return f"row {index} has {length} values, but row 0 has {lengths[0]}"
    return "the data is not a rectangular table of numbers"


def _polars_cells(frame: Any) -> NDArray[Any]:
    import polars

    for name, dtype in frame.schema.items():
        if not (dtype.is_numeric() or dtype in (polars.Boolean, polars.Null)):
            raise InputError(f"column {brief(name)} holds {dtype}, not numbers: leave it out")
    return frame.cast(polars.Float64).to_numpy(order="c").reshape(frame.shape)


def _pandas_cells(frame: Any, dtypes: list[Any]) -> NDArray[Any]:
    for name, dtype in zip(getattr(frame, "columns", ()), dtypes, strict=False):
        # Two labels are a yes or no, and ordered ones are a scale.
        if dtype.name == "category" and not dtype.ordered and np.max(frame[name].nunique()) > 2:
            raise InputError(
                f"column {brief(name)} is a category, whose codes are labels and not amounts: "
                "leave it out, pass it as y or subjects, or make it an ordered category"
            )
    if all(dtype.kind in _NUMERIC_KINDS for dtype in dtypes):
        return frame.to_numpy(dtype=np.float64, na_value=np.nan)
    return np.where(frame.isna().to_numpy(), np.nan, frame.to_numpy(dtype=object))


def _pandas_names(labels: Any) -> list[str] | None:
    # 0, 1, 2, ... is what pandas puts where there are no names.
    found = labels.tolist()
    return None if found == list(range(len(found))) else check_names(found)


def _as_floats(cells: NDArray[Any], names: Sequence[str] | None) -> Matrix:
    if cells.dtype.kind in _NUMERIC_KINDS:
        values = np.ascontiguousarray(cells, dtype=np.float64)
        return values if values.flags.aligned else values.copy()
    if cells.dtype.kind not in "OUS":
        raise InputError(f"the data must be real numbers, not {cells.dtype}")
    values = np.empty(cells.shape)
    for (row, column), cell in np.ndenumerate(cells):
        if cell is None or cell is np.ma.masked or is_instance(cell, "pandas.api.typing", "NAType"):
            values[row, column] = math.nan
        elif isinstance(cell, Real | Decimal | np.bool_):
            try:
                values[row, column] = float(cell)
            except OverflowError:
                values[row, column] = math.inf
        else:
            place = _describe_cell(row, column, names)
            raise InputError(f"{place} is {brief(cell)}, which is not a real number")
    return values
