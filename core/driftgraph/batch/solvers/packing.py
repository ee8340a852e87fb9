"""The solvers' coordinates: symmetric matrices, freed of their units and half-vectorised.

A packed row holds the lower triangle, row by row, with the off-diagonal entries times √2. Plain dot
products of packed rows are then inner products of the matrices.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from driftgraph.batch.solvers.problem import Array
from driftgraph.numerics.compiler import kernel

ROOT_TWO = np.sqrt(2.0)
ROOT_HALF = np.sqrt(0.5)

Pairs = tuple[NDArray[np.intp], NDArray[np.intp]]


@lru_cache(maxsize=2)
def _indices(d: int) -> tuple[NDArray[np.intp], ...]:
    rows, columns = np.tril_indices(d)
    place = np.empty((d, d), dtype=np.intp)
    place[rows, columns] = place[columns, rows] = np.arange(len(rows))
    return rows, columns, rows * d + columns, columns * d + rows, place


class Packing:
    """Coordinates in which variable i is measured in units of `scale[i]`.

    With `pairs`, a row holds only these entries of the lower triangle, and all others are zero.
    """

    def __init__(self, scale: Array, pairs: Pairs | None = None) -> None:
        self.scale = scale
        self.d = d = len(scale)
        self._place = None
        if pairs is None:
            self.rows, self.columns, self._lower, self._upper, self._place = _indices(d)
        else:
            self.rows, self.columns = rows, columns = pairs
            self._lower, self._upper = rows * d + columns, columns * d + rows
        self.size = len(self.rows)
        on_diagonal = self.rows == self.columns
        self.diagonal = np.flatnonzero(on_diagonal)
        # How many entries of the matrix a coordinate stands for.
        self.copies = 2.0 - on_diagonal
        # An entry of a precision matrix, in the data's units, is its coordinate times this.
        self.unit = 1 / (scale[self.rows] * scale[self.columns] * np.sqrt(self.copies))

    def pack_covariances(self, matrices: Array) -> Array:
        return self._pack(matrices, self.unit * self.copies)

    def pack(self, precisions: Array) -> Array:
        return self._pack(precisions, 1 / self.unit)

    def unpack(self, packed: Array) -> Array:
        """Exactly symmetric precision matrices, in the data's units."""
        if self._place is not None:
            return np.take(packed * self.unit, self._place, axis=-1)
        flat = np.zeros((len(packed), self.d**2))
        flat[:, self._lower] = flat[:, self._upper] = packed * self.unit
        return flat.reshape(-1, self.d, self.d)

    def _pack(self, matrices: Array, factors: Array) -> Array:
        flat = matrices.reshape(len(matrices), self.d**2)
        packed = np.take(flat, self._lower, axis=1)
        packed += np.take(flat, self._upper, axis=1)
        packed *= factors / 2
        return packed


@kernel
def unpack_lower(packed: Array, matrix: Array) -> None:
    """Fill the lower triangle of `matrix`, which is Fortran's upper one."""
    start = 0
    for i in range(len(matrix)):
        source, row = packed[start:], matrix[i]
        for j in range(i):
            row[j] = source[j] * ROOT_HALF
        row[i] = source[i]
        start += i + 1


@kernel
def mirror_lower(matrix: Array) -> None:
    for i in range(len(matrix)):
        for j in range(i):
            matrix[j, i] = matrix[i, j]


@kernel
def pack_lower(matrix: Array, packed: Array) -> None:
    start = 0
    for i in range(len(matrix)):
        target, row = packed[start:], matrix[i]
        for j in range(i):
            target[j] = row[j] * ROOT_TWO
        target[i] = row[i]
        start += i + 1
