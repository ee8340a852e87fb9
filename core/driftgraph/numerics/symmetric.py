"""Linear algebra on padded symmetric matrices, keeping them exactly symmetric."""

import math

from driftgraph.numerics import Array, vectors
from driftgraph.numerics.compiler import inlined, inner

# A pivot that has lost this much of its diagonal entry is rounding noise.
_SINGULAR = 1e-13


@inner
def eliminate(matrix: Array, k: int, scratch: Array) -> None:
    """Goodnight's sweep: regress the other variables on variable k, in place."""
    inverse_root = 1 / math.sqrt(matrix[k, k])
    vectors.scale(scratch, inverse_root, matrix[k])
    for i in range(len(matrix)):
        vectors.add(matrix[i], -scratch[i], scratch)
    for i in range(len(matrix)):
        matrix[i, k] = matrix[k, i] = scratch[i] * inverse_root
    matrix[k, k] = -inverse_root * inverse_root


@inner
def invert(out: Array, matrix: Array, scratch: Array) -> bool:
    """Write the inverse to `out`. False if the matrix is not safely positive definite."""
    vectors.copy(out, matrix)
    for k in range(len(matrix)):
        if not out[k, k] > _SINGULAR * abs(matrix[k, k]):
            return False
        eliminate(out, k, scratch)
    vectors.scale(out, -1.0, out)
    return True


@inner
def product(out: Array, left: Array, right: Array) -> None:
    """out = left right, skipping the zeros of `left`."""
    vectors.clear(out)
    for i in range(len(left)):
        for k in range(len(left)):
            if left[i, k] != 0:
                vectors.add(out[i], left[i, k], right[k])


@inner
def add_transpose(out: Array, matrix: Array, diagonal: float) -> None:
    """out = matrix + matrixᵀ off the diagonal, and `diagonal` times matrix on it."""
    for i in range(len(matrix)):
        for j in range(i):
            out[i, j] = out[j, i] = matrix[i, j] + matrix[j, i]
        out[i, i] = diagonal * matrix[i, i]


@inner
def half_dot(a: Array, b: Array) -> float:
    """The inner product of two symmetric matrices' half-vectorisations."""
    total = vectors.dot(a, b)
    for i in range(len(a)):
        total += a[i, i] * b[i, i]
    return total / 2


@inner
def isolate(matrix: Array, k: int) -> None:
    for i in range(len(matrix)):
        matrix[i, k] = matrix[k, i] = 0.0


@inlined
def soft_threshold(value: float, threshold: float) -> float:
    return value - min(max(value, -threshold), threshold)
