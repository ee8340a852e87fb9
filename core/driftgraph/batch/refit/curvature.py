"""The exact Hessian of the deviance in a pattern's parameters, which conditioning cannot hurt."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs

from driftgraph.batch.refit.pattern import Pattern
from driftgraph.data.arrays import Matrix
from driftgraph.data.labels import Indices
from driftgraph.numerics.compiler import kernel


def hessian_cost(pattern: Pattern) -> float:
    """About the nanoseconds that it takes to build and factorise the Hessian."""
    return float((np.bincount(pattern.group) ** 2.0).sum() + pattern.size**3 / 100)


class Hessian:
    def __init__(self, pattern: Pattern, counts: Matrix, inverse: Matrix) -> None:
        matrix = np.zeros((pattern.size, pattern.size))
        ends = np.cumsum(np.bincount(pattern.group))
        _accumulate(ends, pattern.row, pattern.column, pattern.parameter, counts, inverse, matrix)
        matrix += matrix.T
        matrix.flat[:: pattern.size + 1] *= 1 + 1e-12
        self._factor, failure = dpotrf(matrix.T, overwrite_a=True, clean=False)
        self.usable = not failure

    def solve(self, gradient: Matrix) -> Any:
        return dpotrs(self._factor, gradient)[0]


@kernel
def _accumulate(
    ends: Indices,
    row: Indices,
    column: Indices,
    parameter: Indices,
    counts: Matrix,
    inverse: Matrix,
    out: Matrix,
) -> None:
    """Add each pair of entries of a group once, so that the Hessian is `out` plus its transpose."""
    first = 0
    for t in range(len(ends)):
        for a in range(first, ends[t]):
            left, right, target = inverse[t, row[a]], inverse[t, column[a]], out[parameter[a]]
            mass = counts[t] * (1.0 if row[a] == column[a] else 2.0)
            for b in range(first, a + 1):
                i, j = row[b], column[b]
                share = (0.5 if i == j else 1.0) * (0.5 if a == b else 1.0)
                target[parameter[b]] += mass * share * (left[i] * right[j] + left[j] * right[i])
        first = ends[t]
