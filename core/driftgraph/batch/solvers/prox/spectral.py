"""Proximal operators that act on eigenvalues."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from driftgraph.batch.solvers.packing import pack_lower, unpack_lower
from driftgraph.batch.solvers.problem import Array
from driftgraph.batch.solvers.prox.eigen import bisect, count_positive, eigenvectors, tridiagonalise
from driftgraph.numerics.blas import TRANSPOSED, UPPER, dsyrk
from driftgraph.numerics.compiler import kernel
from driftgraph.numerics.simd import LANES, aligned_zeros, load, store
from driftgraph.numerics.threads import spread

# Beyond this many eigenpairs, LAPACK's blocked routines are the faster.
MAX_PAIRS = 256


def prox_logdet(packed: Array, barriers: Array, d: int) -> None:
    """Replace each row V with the X ⪰ 0 that minimises ½‖X − V‖² − barrier · log det X.

    A barrier of zero gives the projection onto the semidefinite cone.
    """
    spread(_prox_rows, len(packed), 30 * d * d, packed, barriers, d)


def _prox_rows(packed: Array, barriers: Array, d: int, first: int, last: int) -> None:
    width = -(-d // LANES) * LANES
    shapes = [(width // LANES, d, LANES), (d + 1, width), (8, width), (3, d, LANES), (d, width)]
    product, done = np.zeros((d, d)), np.zeros(last - first, dtype=np.bool_)
    rows, barriers = packed[first:last], barriers[first:last]
    _prox_separated(rows, barriers, done, product, *map(aligned_zeros, shapes))
    for t in np.flatnonzero(~done):
        unpack_lower(rows[t], product)
        values, vectors = np.linalg.eigh(product)
        gains = np.empty(d)
        _gains(values, barriers[t], gains)
        vectors = vectors[:, gains > 0] * gains[gains > 0]
        pack_lower(vectors @ vectors.T, rows[t])


@kernel
def _gains(values: Array, barrier: float, gains: Array) -> None:
    """The roots of the new eigenvalues."""
    for i in range(len(values)):
        root = np.sqrt(values[i] * values[i] + 4 * barrier)
        # The second form is the first without its cancellation.
        value = (values[i] + root) / 2 if values[i] >= 0 else 2 * barrier / (root - values[i])
        gains[i] = np.sqrt(value)


@kernel
def _prox_separated(
    packed: Array,
    barriers: Array,
    done: NDArray[np.bool_],
    product: Array,
    panels: Array,
    reflectors: Array,
    rows: Array,
    work: Array,
    factor: Array,
) -> None:
    """Treat the matrices whose eigenvalues are well apart, and mark them `done`."""
    d, width = factor.shape
    values, scaled, gains = rows[4], rows[5], rows[7]
    for t in range(len(packed)):
        if barriers[t] > 0 and d > MAX_PAIRS:
            continue
        norm = tridiagonalise(packed[t], panels, reflectors, rows)
        count = d if barriers[t] > 0 else count_positive(rows, d)
        if count > MAX_PAIRS:
            continue
        # Near a solution, the eigenvalues of a projection often crowd around zero.
        found = False
        for attempt in range(1 if barriers[t] > 0 else 2):
            found = found or bisect(rows, d, count, rows[4:], attempt > 0)
        if not found:
            continue
        for j in range(count):
            scaled[j] = values[j] * norm
        _gains(scaled, barriers[t], gains)
        for first in range(0, count, LANES):
            eigenvectors(rows, reflectors, values, gains, first, work)
            for i in range(d):
                store(factor, i * width + first, load(work, i * LANES))
        dsyrk((UPPER, TRANSPOSED, d, count, 1.0, factor, width, 0.0, product, d))
        pack_lower(product, packed[t])
        done[t] = True
