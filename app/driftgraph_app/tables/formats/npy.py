"""NumPy's npy files: a matrix, or an array of records."""

import io
import math
import tokenize
from typing import Any

import numpy as np
from numpy.lib import format as npy

from driftgraph import InputError
from driftgraph_app.tables.formats.grid import in_microseconds, open_columns
from driftgraph_app.tables.options import ReadOptions
from driftgraph_app.tables.raw import Column, RawTable, check_width

SIGNATURE = b"\x93NUMPY"


def read_header(data: bytes) -> tuple[tuple[int, ...], bool, Any, int]:
    """The shape, whether the order is Fortran's, the type, and where the array starts."""
    file = io.BytesIO(data)
    try:
        old = npy.read_magic(file) == (1, 0)
        read = npy.read_array_header_1_0 if old else npy.read_array_header_2_0
        shape, fortran, dtype = read(file)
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
    return shape, fortran, dtype, file.tell()


def open_npy(data: bytes, options: ReadOptions, max_bytes: int) -> RawTable:
    shape, fortran, dtype, start = read_header(data)
    if math.prod(shape) * dtype.itemsize > len(data) - start:
        raise InputError("the npy file is cut short")
    array = np.frombuffer(data, dtype, math.prod(shape), start)
    array = array.reshape(shape, order="F" if fortran else "C")
    check_width(len(dtype.names) if dtype.names else shape[1])
    columns = [array[name] for name in dtype.names] if dtype.names else list(array.T)
    names = list(dtype.names or [""] * len(columns))
    return open_columns(
        names, len(array), lambda rows: [_plain_array(c[rows]) for c in columns], options
    )


def _plain_array(column: Any) -> Column:
    kind = column.dtype.kind if column.ndim == 1 else "nested"
    if kind in "fiub":
        with np.errstate(over="ignore", invalid="ignore"):
            return column.astype(np.float64)
    if kind == "M" and np.datetime_data(column.dtype)[0] != "generic":
        return in_microseconds(column)
    if kind in "US":
        encoding = (
            "latin-1"
            if kind == "S"
            else f"utf-32-{'be' if column.dtype.byteorder == '>' else 'le'}"
        )
        cells = np.ascontiguousarray(column).view(f"V{column.dtype.itemsize}").tolist()
        return [cell.decode(encoding, errors="replace").rstrip("\0") for cell in cells]
    raise InputError(f"the array holds {column.dtype}, not real numbers")
