"""Proximal operators that act on eigenvalues."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from driftgraph.batch.solvers.blas import PLAIN, UPPER, VECTORS, dsyevd, dsyrk, kernel
from driftgraph.batch.solvers.packing import pack_lower, unpack_lower
from driftgraph.batch.solvers.problem import Array
from driftgraph.batch.solvers.threads import spread


def prox_logdet(packed: Array, barriers: Array, d: int) -> NDArray[np.int64]:
    """Replace each row V with the X ⪰ 0 that minimises ½‖X − V‖² − barrier · log det X.

    A barrier of zero gives the projection onto the semidefinite cone. Returns the ranks.
    """
    ranks = np.zeros(len(packed), dtype=np.int64)
    spread(_prox_logdet, len(packed), 100 * d * d, packed, barriers, d, ranks)
    return ranks


@kernel
def _prox_logdet(
    packed: Array, barriers: Array, d: int, ranks: NDArray[np.int64], first: int, last: int
) -> None:
    vectors, product, values = np.empty((d, d)), np.empty((d, d)), np.empty(d)
    work, integers = np.empty(1 + 70 * d + 2 * d * d), np.empty(4 + 5 * d, np.int32)
    status = (integers, len(integers) - 1)
    for t in range(first, last):
        unpack_lower(packed[t], vectors)
        dsyevd(
            (VECTORS, UPPER, d, vectors, d, values, work, len(work), integers, 3 + 5 * d, status)
        )
        rank = 0
        for i in range(d):
            root = np.sqrt(values[i] ** 2 + 4 * barriers[t])
            if values[i] >= 0:
                value = (values[i] + root) / 2
            else:  # the same number, without the cancellation
                value = 2 * barriers[t] / (root - values[i])
            if value != 0:
                rank += 1
                factor = np.sqrt(value)
                for j in range(d):
                    vectors[i, j] *= factor
        ranks[t] = rank
        dsyrk((UPPER, PLAIN, d, rank, 1.0, (vectors, (d - rank) * d), d, 0.0, product, d))
        pack_lower(product, packed[t])
