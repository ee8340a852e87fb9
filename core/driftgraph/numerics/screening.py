"""A quick test that passes most covariance matrices, so that only the others need exact checks."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import spotrf

from driftgraph.numerics import Array
from driftgraph.numerics.compiler import vector_kernel

# Smaller matrices are checked exactly in less time than this takes to compile.
MIN_SIZE = 128
TILE = 16
# Added to every correlation, to keep the factor clear of the slow subnormal numbers.
FLOOR = 1e-10


def is_clearly_covariance(matrix: Array, slack: float) -> bool:
    """True if it is finite and, to `slack` in its correlations, symmetric and semidefinite.

    The test is made in single precision, and False proves nothing.
    """
    variances = matrix.diagonal()
    if len(matrix) < MIN_SIZE or not (variances > 0).all() or not np.isfinite(variances).all():
        return False
    lifted = np.zeros(matrix.shape, dtype=np.float32)
    if _correlate(matrix, 1 / np.sqrt(variances), slack, lifted):
        return False
    return not spotrf(lifted.T, lower=True, overwrite_a=True, clean=False)[1]


@vector_kernel
def _correlate(matrix: Array, units: Array, slack: float, out: NDArray[np.float32]) -> int:
    """Fill the upper triangle with lifted correlations. Returns how many cannot be correlations."""
    d, faults = len(matrix), 0
    for i in range(d):
        row, others, target = matrix[i, i:], units[i:], out[i, i:]
        for j in range(len(row)):
            correlation = row[j] * units[i] * others[j]
            faults += not abs(correlation) < 2
            target[j] = correlation + FLOOR
        target[0] = 1 + slack
    for first in range(0, d, TILE):
        for i in range(first, d):
            for j in range(first, min(first + TILE, i)):
                faults += not abs(matrix[i, j] - matrix[j, i]) * units[i] * units[j] <= slack
    return faults
