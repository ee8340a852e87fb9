"""SciPy's BLAS and LAPACK, callable from cached Numba kernels.

The routines are linked by name. A ctypes pointer would be an address baked into the machine code,
which Numba refuses to cache.
"""

from __future__ import annotations

from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic

# Fortran's option letters.
PLAIN, TRANSPOSED, UPPER = (ord(letter) for letter in "NTU")


def _routine(library: str, name: str) -> Any:
    """Bind a Fortran routine, which is then called with one tuple of arguments.

    Scalars are passed by reference, arrays by their first element, and a pair (array, offset) by
    the element at that offset.
    """
    symbol = f"driftgraph_{name}"
    binding.add_symbol(symbol, get_cython_function_address(f"scipy.linalg.cython_{library}", name))
    pointer = ir.IntType(8).as_pointer()

    def address(context: Any, builder: Any, kind: Any, value: Any) -> Any:
        if isinstance(kind, types.Tuple):
            array, offset = cgutils.unpack_tuple(builder, value)
            return builder.gep(address(context, builder, kind.types[0], array), [offset])
        if isinstance(kind, types.Array):
            return context.make_array(kind)(context, builder, value).data
        if isinstance(kind, types.Integer):
            # A letter is read from the first byte, which is the low one on supported platforms.
            value = context.cast(builder, value, kind, types.int32)
        return cgutils.alloca_once_value(builder, value)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(signature.args[0], cgutils.unpack_tuple(builder, values[0]), strict=True)
        addresses = [builder.bitcast(address(context, builder, *pair), pointer) for pair in pairs]
        prototype = ir.FunctionType(ir.VoidType(), [pointer] * len(addresses))
        builder.call(cgutils.get_or_insert_function(builder.module, prototype, symbol), addresses)
        return context.get_dummy_value()

    return intrinsic(lambda typing_context, arguments: (types.void(arguments), generate))


dgemm = _routine("blas", "dgemm")
dsyrk = _routine("blas", "dsyrk")
dpotrf = _routine("lapack", "dpotrf")
dposv = _routine("lapack", "dposv")
