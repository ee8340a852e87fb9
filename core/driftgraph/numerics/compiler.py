"""How kernels are compiled and cached, and how one kernel calls another by its address."""

from __future__ import annotations

import re
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

F = TypeVar("F", bound=Callable[..., Any])

# Numba's own annotations count the typing context as an argument of every call.
intrinsic: Any = extending.intrinsic

_INNER: dict[str, Any] = {
    "error_model": "numpy",
    "_nrt": False,
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
}
_ROOT = Path(__file__).parents[2]
_IMPORT = re.compile(rb"^from (driftgraph\.[\w.]+) import (\([^)]*|.*)", re.MULTILINE)


def inner(function: F) -> F:
    """A function that only kernels call. It cannot allocate, so views cost no reference counts."""
    return numba.njit(**_INNER)(function)


def inlined(function: F) -> F:
    """An inner function so small that a call would cost more than its work."""
    return numba.njit(forceinline=True, **_INNER)(function)


def kernel(function: Callable[..., Any], signature: Any = None, **options: Any) -> Any:
    """A function for Python to call. Given a signature, it compiles now and never again."""
    return _cached(numba.njit, function, signature, nogil=True, no_cfunc_wrapper=True, **options)


def vector_kernel(function: Callable[..., Any]) -> Any:
    """A kernel whose sums may be reordered. NaN and infinity keep their meaning."""
    return kernel(function, fastmath={"reassoc", "contract", "nsz"})


def addressable(function: Callable[..., float], *arguments: Any) -> Any:
    """`function` compiled for these types of arguments, with an `address` for `call`."""
    return _cached(numba.cfunc, function, types.float64(*arguments))


@intrinsic
def call(typing: Any, address: Any, arguments: Any) -> Any:
    """Call a function by address on a tuple. Passing the function itself would defeat the cache."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        values = cgutils.unpack_tuple(builder, args[1])
        kind = ir.FunctionType(ir.DoubleType(), [value.type for value in values])
        return builder.call(builder.inttoptr(args[0], kind.as_pointer()), values)

    return types.float64(types.int64, arguments), generate


def _cached(decorator: Any, function: Callable[..., Any], signature: Any, **options: Any) -> Any:
    # Numba only notices edits to a cached function's own file, not to what that file imports.
    sources = _fingerprint(Path(function.__code__.co_filename))
    function.__qualname__ = f"{function.__name__}_{sources:08x}"
    # NumPy's error model, since a check for zero before each division blocks vectorisation.
    try:
        return decorator(signature, cache=True, error_model="numpy", **options)(function)
    except (RuntimeError, OSError):  # There is nowhere to write the cache.
        return decorator(signature, error_model="numpy", **options)(function)


@cache
def _fingerprint(file: Path) -> int:
    """A checksum of a file and of every module of ours that it imports, directly or not."""
    checksums, waiting = {}, [file]
    while waiting:
        if (path := waiting.pop()) not in checksums:
            checksums[path], imported = _read(path)
            waiting += imported
    return zlib.crc32(repr(sorted(checksums.values())).encode())


@cache
def _read(file: Path) -> tuple[int, list[Path]]:
    source = file.read_bytes() if file.is_file() else b""
    candidates = []
    for module, names in _IMPORT.findall(source):
        place = _ROOT.joinpath(*module.decode().split("."))
        if not place.is_dir():
            candidates.append(place.with_suffix(".py"))
            continue
        for name in re.findall(r"(?<!as )\b\w+", names.decode()):
            member = place / f"{name}.py"
            candidates.append(member if member.is_file() else place / "__init__.py")
    return zlib.crc32(source), candidates
