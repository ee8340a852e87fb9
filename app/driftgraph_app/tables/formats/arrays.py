"""Parquet and npy, whose columns have types already."""

from __future__ import annotations

import io
import math
import tokenize
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.lib import format as npy

from driftgraph import InputError
from driftgraph_app.tables.formats.parquet_size import unpacked_size
from driftgraph_app.tables.formats.workbook import is_panic
from driftgraph_app.tables.options import ReadOptions
from driftgraph_app.tables.raw import (
    HEAD_ROWS,
    Block,
    Column,
    RawTable,
    Wanted,
    check_size,
    check_width,
)

_BLOCK_CELLS = 2**20


def open_parquet(data: bytes, options: ReadOptions, max_bytes: int) -> RawTable:
    import polars as pl

    check_size(unpacked_size(data), max_bytes)
    try:
        schema = pl.read_parquet_schema(io.BytesIO(data))
        check_width(len(schema))
        names = [
            name for name, kind in schema.items() if not (kind.is_nested() or kind == pl.Binary)
        ]
        frame = pl.read_parquet(io.BytesIO(data), columns=names) if names else pl.DataFrame()
        columns = [_plain_series(series) for series in frame.get_columns()]
    except BaseException as error:
        if not (isinstance(error, pl.exceptions.PolarsError | OSError) or is_panic(error)):
            raise
        raise InputError(f"the Parquet file is damaged: {str(error)[:200]}") from None
    table = _table(names, len(frame), lambda rows: [column[rows] for column in columns], options)
    table.utc_columns = [j for j, n in enumerate(names) if getattr(schema[n], "time_zone", None)]
    if nested := [name for name in schema if name not in names]:
        table.notes.append(f"Left out for not holding plain values: {', '.join(nested)[:500]}.")
    return table


def _plain_series(series: Any) -> Column:
    import polars as pl

    kind = series.dtype
    if kind.is_numeric() or kind in (pl.Boolean, pl.Null):
        return series.cast(pl.Float64).to_numpy()
    if kind in (pl.Date, pl.Datetime):
        return _moments(series.to_numpy())
    if kind == pl.Duration:
        return series.dt.total_microseconds().cast(pl.Float64).to_numpy() / 1e6
    return series.cast(pl.String)


def _moments(column: Any) -> Any:
    known = column[~np.isnat(column)].astype("M8[Y]")
    if len(known) and not np.datetime64("0001") <= known.min() <= known.max() <= np.datetime64(
        "9999"
    ):
        raise InputError("a date is outside the years 1 to 9999")
    return column.astype("M8[us]")


def open_npy(data: bytes, options: ReadOptions, max_bytes: int) -> RawTable:
    file = io.BytesIO(data)
    try:
        old = npy.read_magic(file) == (1, 0)
        shape, fortran, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(
            file
        )
    except (ValueError, SyntaxError, TypeError, tokenize.TokenError, RecursionError) as error:
        raise InputError(f"the npy file is damaged: {str(error)[:200]}") from None
    if dtype.hasobject:
        raise InputError(
            "the npy file holds Python objects, which are never unpickled: save array.astype(float)"
        )
    if len(shape) != (1 if dtype.names else 2) or min(shape) < 1 or not dtype.itemsize:
        raise InputError(
            f"the array has the shape {shape}, but a table has a row for each sample and a column "
            f"for each variable"
        )
    if math.prod(shape) * dtype.itemsize > len(data) - file.tell():
        raise InputError("the npy file is cut short")
    array = np.frombuffer(data, dtype, math.prod(shape), file.tell())
    array = array.reshape(shape, order="F" if fortran else "C")
    check_width(len(dtype.names) if dtype.names else shape[1])
    columns = [array[name] for name in dtype.names] if dtype.names else list(array.T)
    names = list(dtype.names or [""] * len(columns))
    return _table(names, len(array), lambda rows: [_plain_array(c[rows]) for c in columns], options)


def _plain_array(column: Any) -> Column:
    kind = column.dtype.kind if column.ndim == 1 else "nested"
    if kind in "fiub":
        with np.errstate(over="ignore", invalid="ignore"):
            return column.astype(np.float64)
    if kind == "M" and np.datetime_data(column.dtype)[0] != "generic":
        return _moments(column)
    if kind in "US":
        encoding = (
            "latin-1"
            if kind == "S"
            else f"utf-32-{'be' if column.dtype.byteorder == '>' else 'le'}"
        )
        cells = np.ascontiguousarray(column).view(f"V{column.dtype.itemsize}").tolist()
        return [cell.decode(encoding, errors="replace").rstrip("\0") for cell in cells]
    raise InputError(f"the array holds {column.dtype}, not real numbers")


def _table(
    names: list[str], rows: int, cut: Callable[[slice], Sequence[Column]], options: ReadOptions
) -> RawTable:
    start, stop = options.skip_lines or 0, rows - options.skip_footer
    if not names or start >= stop:
        raise InputError("the table is empty")

    def block(first: int, count: int) -> Block:
        end = min(first + count, stop)
        return Block(cut(slice(first, end)), np.arange(first, end) + 1)

    def blocks(wanted: Wanted) -> Iterator[Block]:
        size = max(1, _BLOCK_CELLS // len(names))
        return (block(first, size) for first in range(start, stop, size))

    return RawTable(
        [name.strip() for name in names], block(start, HEAD_ROWS), blocks, line_word="row"
    )
