"""Matching rows by their pandas index, wherever two things each bring their own."""

from __future__ import annotations

import sys
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from driftgraph.errors import InputError
from driftgraph.parameters import brief


def is_instance(X: Any, module: str, name: str) -> bool:
    # A frame can only exist if its library was imported, so never import one here.
    return module in sys.modules and isinstance(X, getattr(sys.modules[module], name, ()))


def row_index(X: Any) -> Any:
    """The pandas index of the rows that `as_matrix` makes of `X`, or None."""
    if is_instance(X, "xarray", "DataArray"):
        return X.indexes.get(X.dims[0]) if X.ndim else None
    if isinstance(X, Mapping):
        return _joint_index(X)
    return X.index if _is_pandas(X) else None


def by_index(values: Any, X: Any, name: str = "y") -> Any:
    """`values`, which has an entry for each row of `X`, in the order of those rows.

    Only where both have an index is anything moved. `name` says in messages what the values are.
    """
    if isinstance(values, Mapping):
        return {key: by_index(column, X, f"{name}[{key!r}]") for key, column in values.items()}
    if not _is_pandas(values) or (index := row_index(X)) is None or index.equals(values.index):
        return values
    own = values.index
    if own.is_unique and own.nlevels == index.nlevels:
        with suppress(TypeError, ValueError):
            if ((rows := own.get_indexer(index)) >= 0).all():
                return values.iloc[rows]
    # 0, 1, 2, ... beside dates or names is no index, only what pandas puts in place of one.
    unlabelled = any(
        _is_default(a) and b.dtype.kind not in "iu" for a, b in ((own, index), (index, own))
    )
    if len(own) == len(index) and not unlabelled:
        fault = "lacks some of X's" if own.is_unique else "has repeats, and is not X's"
        raise InputError(
            f"the index of {name} {fault}, so their rows cannot be matched: give both the same "
            f"index, or pass {name}.to_numpy() to match them by position"
        )
    return values


def joined(columns: Mapping[Any, Any]) -> Mapping[Any, Any]:
    """Series on the union of their indexes, with NaN where one lacks a row."""
    index = _joint_index(columns)
    if index is None or all(c.index.equals(index) for c in columns.values() if _is_pandas(c)):
        return columns
    for name, column in columns.items():
        if not _is_pandas(column):
            raise InputError(
                f"column {brief(name)} has no index, and those of the other columns differ: "
                f"make it a series too, or pass only arrays to match the rows by position"
            )
    if len(index) == sum(map(len, columns.values())):
        raise InputError(
            "the series share no entry of their indexes: resample them to the same dates, or "
            "pass arrays to match the rows by position"
        )
    return {name: column.reindex(index) for name, column in columns.items()}


def _joint_index(columns: Mapping[Any, Any]) -> Any:
    indexes = {name: column.index for name, column in columns.items() if _is_pandas(column)}
    union = next(iter(indexes.values()), None)
    if union is None or all(index.equals(union) for index in indexes.values()):
        return union
    for name, index in indexes.items():
        if not index.is_unique:
            raise InputError(
                f"the series have different indexes, and that of {brief(name)} has repeats, so "
                f"their rows cannot be matched"
            )
        try:
            union = union.union(index)
        except (TypeError, ValueError, NotImplementedError) as error:
            raise InputError(f"the index of {brief(name)} is unlike the others: {error}") from None
    return union


def _is_pandas(X: Any) -> bool:
    return is_instance(X, "pandas", "Series") or is_instance(X, "pandas", "DataFrame")


def _is_default(index: Any) -> bool:
    return bool(index.equals(sys.modules["pandas"].RangeIndex(len(index))))
