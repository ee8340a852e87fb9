"""Proximal operators of weighted norms on the rows of unsymmetric matrices.

Each matrix is stored as two packed rows, its symmetric and its antisymmetric part. Entry (i, j) has
the weight 1 / (scale[i] · scale[j]), which turns it back into the data's units.
"""

from __future__ import annotations

import numpy as np

from driftgraph.batch.solvers.packing import ROOT_HALF
from driftgraph.batch.solvers.problem import Array
from driftgraph.numerics.compiler import kernel, vector_kernel

MAX_NEWTON_STEPS = 100


@vector_kernel
def _prox_euclidean(row: Array, scale: Array, strength: float) -> None:
    """The prox of strength · ‖row / scale‖₂ in place, by Newton's method on the result's norm."""
    norm = 0.0
    for _ in range(MAX_NEWTON_STEPS):
        total = slope = 0.0
        for j in range(len(row)):
            reciprocal = scale[j] / (norm * scale[j] ** 2 + strength)
            square = (row[j] * reciprocal) ** 2
            total += square
            slope += square * reciprocal * scale[j]
        if total <= 1 + 1e-14:
            break
        norm += total * (np.sqrt(total) - 1) / slope
    for j in range(len(row)):
        row[j] *= norm * scale[j] ** 2 / (norm * scale[j] ** 2 + strength)


@vector_kernel
def _prox_maximum(row: Array, scale: Array, strength: float) -> None:
    """The prox of strength · max |row / scale| in place, by raising a clipping level."""
    level = 0.0
    for _ in range(len(row) + 1):
        total = mass = 0.0
        for j in range(len(row)):
            clipped = scale[j] if abs(row[j]) > level * scale[j] else 0.0
            total += abs(row[j]) * clipped
            mass += clipped * clipped
        if mass == 0 or total - strength <= level * mass * (1 + 1e-15):
            break
        level = (total - strength) / mass
    for j in range(len(row)):
        row[j] = min(max(row[j], -level * scale[j]), level * scale[j])


@kernel
def prox_rows(
    v: Array, scale: Array, strengths: Array, maximum: bool, out: Array, first: int, last: int
) -> None:
    """`v` and `out` have shape (2, steps, p)."""
    d = len(scale)
    matrix = np.empty((d, d))
    for t in range(first, last):
        k = 0
        for i in range(d):
            for j in range(i):
                matrix[i, j] = (v[0, t, k + j] + v[1, t, k + j]) * ROOT_HALF
                matrix[j, i] = (v[0, t, k + j] - v[1, t, k + j]) * ROOT_HALF
            matrix[i, i] = v[0, t, k + i]
            k += i + 1
        for i in range(d):
            if maximum:
                _prox_maximum(matrix[i], scale, strengths[t] / scale[i])
            else:
                _prox_euclidean(matrix[i], scale, strengths[t] / scale[i])
        k = 0
        for i in range(d):
            for j in range(i):
                out[0, t, k + j] = (matrix[i, j] + matrix[j, i]) * ROOT_HALF
                out[1, t, k + j] = (matrix[i, j] - matrix[j, i]) * ROOT_HALF
            out[0, t, k + i], out[1, t, k + i] = matrix[i, i], 0.0
            k += i + 1


@kernel
def row_norms(y: Array, scale: Array, maximum: bool, norms: Array) -> None:
    """Fill `norms` (steps, d), which must start at zero, with the weighted norm of each row."""
    for t in range(len(norms)):
        k = 0
        for i in range(len(scale)):
            for j in range(i + 1):
                weight = (ROOT_HALF if j < i else 1.0) / (scale[i] * scale[j])
                below = abs(y[0, t, k + j] + y[1, t, k + j]) * weight
                above = abs(y[0, t, k + j] - y[1, t, k + j]) * weight if j < i else 0.0
                if maximum:
                    norms[t, i] = max(norms[t, i], below)
                    norms[t, j] = max(norms[t, j], above)
                else:
                    norms[t, i] += below * below
                    norms[t, j] += above * above
            k += i + 1
        if not maximum:
            for i in range(len(scale)):
                norms[t, i] = np.sqrt(norms[t, i])
