"""The inverse and log-determinant of a positive definite matrix, almost wholly by matrix products.

At these sizes that is about three times as fast as LAPACK's Cholesky inverse. It loses more digits
on an ill-conditioned matrix, so it only steers the iterations and never certifies an answer.
"""

from __future__ import annotations

import numpy as np

from driftgraph.numerics import Array
from driftgraph.numerics.blas import PLAIN, TRANSPOSED, dgemm
from driftgraph.numerics.compiler import vector_kernel

BLOCK = 8
MIN_SPARSE_SIZE = 64
MAX_DENSITY = 0.1


@vector_kernel
def _invert_block(block: Array, size: int) -> float:
    """Gauss-Jordan elimination in place. Returns the log-determinant, or NaN if not definite."""
    determinant = 1.0
    for k in range(size):
        pivot = block[k, k]
        if not pivot > 0:
            return np.nan
        determinant *= pivot
        block[k, k] = 1.0
        reciprocal = 1 / pivot
        for j in range(BLOCK):
            block[k, j] *= reciprocal
        for i in range(size):
            if i != k:
                factor = block[i, k]
                block[i, k] = 0.0
                for j in range(BLOCK):
                    block[i, j] -= factor * block[k, j]
    return np.log(determinant)


@vector_kernel
def _multiply_if_sparse(matrix: Array, k: int, b: int, solved: Array) -> bool:
    """Multiply the `b` rows below the leading k x k block by it, if they are mostly zero."""
    count = 0
    for i in range(b):
        border = matrix[k + i]
        for j in range(k):
            count += border[j] != 0
    if k < MIN_SPARSE_SIZE or count > MAX_DENSITY * b * k:
        return False
    for i in range(b):
        border, target = matrix[k + i], solved[i]
        for column in range(k):
            target[column] = 0.0
        for j in range(k):
            entry = border[j]
            if entry != 0:
                for column in range(k):
                    target[column] += entry * matrix[j, column]
    return True


@vector_kernel
def invert(matrix: Array, block: Array, solved: Array) -> float:
    """Replace `matrix`, given by its lower triangle, with its inverse; return its log-determinant.

    Returns NaN if it is not positive definite. The inverse of the leading rows grows by BLOCK rows
    at a time. `block` (BLOCK, BLOCK) and `solved` (BLOCK, d) are workspace.
    """
    d = len(matrix)
    logdet = 0.0
    for k in range(0, d, BLOCK):
        b = min(BLOCK, d - k)
        border = (matrix, k * d)
        for i in range(b):
            for j in range(i + 1):
                block[i, j] = block[j, i] = matrix[k + i, k + j]
        if k:
            if not _multiply_if_sparse(matrix, k, b, solved):
                dgemm((PLAIN, PLAIN, k, b, k, 1.0, matrix, d, border, d, 0.0, solved, d))
            dgemm((TRANSPOSED, PLAIN, b, b, k, -1.0, border, d, solved, d, 1.0, block, BLOCK))
        logdet += _invert_block(block, b)
        if np.isnan(logdet):
            break
        if k:
            dgemm((PLAIN, PLAIN, k, b, b, -1.0, solved, d, block, BLOCK, 0.0, border, d))
            dgemm((PLAIN, TRANSPOSED, k, k, b, -1.0, solved, d, border, d, 1.0, matrix, d))
        for j in range(k):
            for i in range(b):
                matrix[j, k + i] = matrix[k + i, j]
        for i in range(b):
            for j in range(i + 1):
                matrix[k + i, k + j] = matrix[k + j, k + i] = block[i, j]
    return logdet
