"""How the kernels are compiled and cached, and how the one loop calls any model's kernels."""

from __future__ import annotations

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
from llvmlite import ir
from numba import extending, types

F = TypeVar("F", bound=Callable[..., Any])

# Numba's own annotations count the typing context as an argument of every call.
intrinsic: Any = extending.intrinsic

VECTOR, MATRIX, STACK = types.float64[::1], types.float64[:, ::1], types.float64[:, :, ::1]
_MODEL_KERNEL = types.float64(STACK, MATRIX, VECTOR)
_INNER: dict[str, Any] = {
    "error_model": "numpy",
    "_nrt": False,
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
}

# Numba only notices edits to a cached function's own file, not to the functions that it calls.
_SOURCES = zlib.crc32(b"".join(p.read_bytes() for p in sorted(Path(__file__).parent.glob("*.py"))))


def inner(function: F) -> F:
    """A function that only kernels call. It cannot allocate, so views cost no reference counts."""
    return numba.njit(**_INNER)(function)


def inlined(function: F) -> F:
    """An inner function so small that a call would cost more than its work."""
    return numba.njit(forceinline=True, **_INNER)(function)


def entry_point(function: Callable[..., Any], signature: Any) -> Any:
    """`function` for Python to call, with one signature only: no later call can compile."""
    return _cached(numba.njit, function, signature, nogil=True, no_cfunc_wrapper=True)


def model_kernel(function: Callable[..., float]) -> Any:
    """`function(matrices, rows, settings) -> float`, compiled to an address for `call`."""
    return _cached(numba.cfunc, function, _MODEL_KERNEL)


def _cached(decorator: Any, function: Callable[..., Any], signature: Any, **options: bool) -> Any:
    function.__qualname__ = f"{function.__name__}_{_SOURCES:08x}"
    try:
        return decorator(signature, cache=True, error_model="numpy", **options)(function)
    except (RuntimeError, OSError):  # There is nowhere to write the cache.
        return decorator(signature, error_model="numpy", **options)(function)


@intrinsic
def call(typing: Any, address: Any, matrices: Any, rows: Any, settings: Any) -> Any:
    """Call a model's kernel by address. Passing the function itself would defeat the cache."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(ir.DoubleType(), [arg.type for arg in args[1:]])
        return builder.call(builder.inttoptr(args[0], kind.as_pointer()), args[1:])

    return types.float64(types.int64, STACK, MATRIX, VECTOR), generate
