"""Arithmetic on contiguous arrays whose size is a multiple of LANES, that many values at a time.

On rows of 20 to 100 values the compiler's own vector loops spend most of their time on set-up
and remainders. These have neither, and they sum in the same order on every processor.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from driftgraph.numerics.compiler import intrinsic
from driftgraph.numerics.simd import LANES, PACK, pack_at, repeated

BLOCK = 4
_ZEROS = ir.Constant(PACK, [0.0] * LANES)


@contextmanager
def _each_pack(context: Any, builder: Any, kinds: Any, args: Any) -> Iterator[tuple[Any, list]]:
    """Loop over the first array. Gives the pack's offset, and each argument's pack."""
    # The caller is vectorised already: unrolling it would only slow short rows and the compiler.
    builder.function.attributes.add("optsize")
    arrays = {
        k: context.make_array(kind)(context, builder, args[k])
        for k, kind in enumerate(kinds)
        if isinstance(kind, types.Array)
    }
    size = arrays[0].nitems
    with cgutils.for_range(builder, builder.udiv(size, size.type(LANES))) as loop:
        start = builder.mul(loop.index, size.type(LANES))
        packs = [
            builder.load(pack_at(builder, arrays[k].data, start), align=8)
            if k in arrays
            else repeated(builder, arg)
            for k, arg in enumerate(args)
        ]
        yield start, packs


def _assign(formula: Callable[..., Any], *kinds: Any) -> Any:
    """An intrinsic that stores `formula(builder, *packs)` in its first argument."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        out = context.make_array(signature.args[0])(context, builder, args[0])
        with _each_pack(context, builder, signature.args, args) as (start, packs):
            builder.store(formula(builder, *packs), pack_at(builder, out.data, start), align=8)
        return context.get_dummy_value()

    return types.void(
        *(k if isinstance(k, types.Array) else types.float64 for k in kinds)
    ), generate


@intrinsic
def clear(typing: Any, out: Any) -> Any:
    """out = 0"""
    return _assign(lambda ops, out: _ZEROS, out)


@intrinsic
def copy(typing: Any, out: Any, x: Any) -> Any:
    """out = x"""
    return _assign(lambda ops, out, x: x, out, x)


@intrinsic
def scale(typing: Any, out: Any, a: Any, x: Any) -> Any:
    """out = a x"""
    return _assign(lambda ops, out, a, x: ops.fmul(a, x), out, a, x)


@intrinsic
def multiply(typing: Any, out: Any, a: Any, x: Any, y: Any) -> Any:
    """out = (a x) y, elementwise"""
    return _assign(lambda ops, out, a, x, y: ops.fmul(ops.fmul(a, x), y), out, a, x, y)


@intrinsic
def add(typing: Any, out: Any, a: Any, x: Any) -> Any:
    """out += a x"""
    return _assign(lambda ops, out, a, x: ops.fadd(out, ops.fmul(a, x)), out, a, x)


@intrinsic
def add_two(typing: Any, out: Any, a: Any, x: Any, b: Any, y: Any) -> Any:
    """out += a x + b y"""

    def formula(ops: Any, out: Any, a: Any, x: Any, b: Any, y: Any) -> Any:
        return ops.fadd(out, ops.fadd(ops.fmul(a, x), ops.fmul(b, y)))

    return _assign(formula, out, a, x, b, y)


@intrinsic
def add_two_to_block(typing: Any, x: Any, y: Any, matrix: Any, first: Any) -> Any:
    """matrix += x xᵀ − y yᵀ, in BLOCK rows from `first` on. They share the loads of x and y."""

    def generate(context: Any, ops: Any, signature: Any, args: Any) -> Any:
        x, y, matrix = (
            context.make_array(signature.args[k])(context, ops, args[k]) for k in range(3)
        )
        rows = []
        for k in range(BLOCK):
            i = ops.add(args[3], args[3].type(k))
            a, b = (repeated(ops, ops.load(ops.gep(v.data, [i]))) for v in (x, y))
            rows.append((ops.gep(matrix.data, [ops.mul(i, x.nitems)]), a, b))
        with _each_pack(context, ops, signature.args[:2], args[:2]) as (start, (xs, ys)):
            for row, a, b in rows:
                place = pack_at(ops, row, start)
                change = ops.fsub(ops.fmul(a, xs), ops.fmul(b, ys))
                ops.store(ops.fadd(ops.load(place, align=8), change), place, align=8)
        return context.get_dummy_value()

    return types.void(x, y, matrix, types.intp), generate


@intrinsic
def dot(typing: Any, x: Any, y: Any) -> Any:
    """The sum of x y."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        sums = cgutils.alloca_once_value(builder, _ZEROS)
        with _each_pack(context, builder, signature.args, args) as (_, packs):
            builder.store(builder.fadd(builder.load(sums), builder.fmul(*packs)), sums)
        total = builder.load(sums)
        parts = [builder.extract_element(total, ir.IntType(32)(k)) for k in range(LANES)]
        while half := len(parts) // 2:
            parts = [builder.fadd(parts[k], parts[k + half]) for k in range(half)]
        return parts[0]

    return types.float64(x, y), generate
