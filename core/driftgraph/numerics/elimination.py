"""The determinant and inverse of a sparse positive definite matrix, by Gaussian elimination.

Variables with few neighbours are eliminated one by one, the fewest first. Those that remain form a
dense core. The inverse is then built backwards (Takahashi's recurrence), either in full or only
where the factor has entries, which costs no more than the elimination did.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dpotrf, dpotri

from driftgraph.numerics import Array
from driftgraph.numerics.cholesky import BLOCK, invert
from driftgraph.numerics.compiler import kernel, vector_kernel

Indices = NDArray[np.intp]

# A variable joined to more than this share of those that remain is cheaper in the core.
CORE_DENSITY = 0.2
MAX_NEIGHBOURS = 128
# For a single factorisation, a plan repays itself only on a large matrix with short rows.
MIN_PLANNED_SIZE, MAX_PLANNED_ENTRIES = 256, 8


class Elimination:
    """A plan for matrices whose only entries are at (rows, columns) and their mirror images."""

    def __init__(self, d: int, rows: Indices, columns: Indices) -> None:
        joined = np.zeros((d, d), dtype=np.bool_)
        degrees, self.position, starts = (np.zeros(size, dtype=np.intp) for size in (d, d, d + 1))
        neighbours = np.empty(d * min(d, MAX_NEIGHBOURS) + 1, dtype=np.intp)
        count = _order(rows, columns, joined, degrees, self.position, starts, neighbours)
        self.d, self.core_size = d, d - count
        self.starts = starts[: count + 1]
        self.neighbours = self.position[neighbours[: starts[count]]]
        ends = self.position[rows], self.position[columns]
        self.places = np.maximum(*ends) * d + np.minimum(*ends)

    @property
    def cost(self) -> float:
        """About the nanoseconds that `Factor.inverse_entries` takes."""
        dense = self.core_size**2 * (3 + self.core_size / 40)
        return float(3 * np.square(np.diff(self.starts)).sum() + 40 * self.d + dense)


class Factor:
    """One thread's workspace. Each method takes a matrix's entries, in the order of the plan's.

    A log-determinant of NaN says that the matrix is not positive definite.
    """

    def __init__(self, plan: Elimination, matrix: Array) -> None:
        self.plan, self.matrix, size = plan, matrix, plan.core_size
        self._core, self._solved = np.empty((size, size)), np.empty((BLOCK, size))
        self._block = np.zeros((BLOCK, BLOCK))
        self._factor = (plan.starts, plan.neighbours, np.empty(len(plan.neighbours)), matrix)

    def logdet(self, entries: Array) -> float:
        logdet = _eliminate(entries, self.plan.places, *self._factor, self._core)
        return float(logdet + _factorise(self._core))

    def inverse_entries(self, entries: Array, out: Array) -> float:
        """Put the same entries of the inverse in `out`, and return the log-determinant."""
        logdet = _eliminate(entries, self.plan.places, *self._factor, self._core)
        logdet += invert(self._core, self._block, self._solved)
        _substitute(*self._factor, self._core, False)
        self.matrix.take(self.plan.places, out=out, mode="clip")
        return float(logdet)

    def inverse(self, entries: Array) -> float:
        """Leave entry (i, j) of the inverse in `matrix`, at the plan's positions of i and j."""
        logdet = self.logdet(entries)
        dpotri(self._core.T, overwrite_c=True)
        _substitute(*self._factor, self._core, True)
        return logdet


def logdet_of(rows: Indices, columns: Indices, entries: Array, work: Array) -> float:
    """Of the matrix with these entries in its lower triangle; NaN unless it is definite."""
    if _worth_planning(len(work), len(entries)):
        return Factor(Elimination(len(work), rows, columns), work).logdet(entries)
    work.fill(0.0)
    work[rows, columns] = entries
    return _factorise(work)


def inverse_of(rows: Indices, columns: Indices, entries: Array, out: Array) -> bool:
    """Invert the matrix with these entries in its lower triangle. False unless it is definite."""
    if _worth_planning(len(out), len(entries)):
        factor = Factor(plan := Elimination(len(out), rows, columns), out)
        logdet = factor.inverse(entries)
        out.take(plan.position, axis=0).take(plan.position, axis=1, out=out, mode="clip")
    else:
        out.fill(0.0)
        out[rows, columns] = entries
        logdet = _factorise(out)
        dpotri(out.T, overwrite_c=True)
        out += np.tril(out, -1).T
    return not np.isnan(logdet)


def _worth_planning(d: int, entries: int) -> bool:
    return d >= MIN_PLANNED_SIZE and entries <= MAX_PLANNED_ENTRIES * d


def _factorise(matrix: Array) -> float:
    """Cholesky's factor, in place of the lower triangle. Returns the log-determinant."""
    if dpotrf(matrix.T, overwrite_a=True, clean=False)[1]:
        return np.nan
    return 2 * float(np.log(matrix.diagonal()).sum())


@kernel
def _order(
    rows: Indices,
    columns: Indices,
    joined: NDArray[np.bool_],
    degrees: Indices,
    position: Indices,
    starts: Indices,
    neighbours: Indices,
) -> int:
    """Fill `position` and the eliminated variables' neighbours. Returns how many those are."""
    d = len(joined)
    for k in range(len(rows)):
        if rows[k] != columns[k]:
            joined[rows[k], columns[k]] = joined[columns[k], rows[k]] = True
            degrees[rows[k]] += 1
            degrees[columns[k]] += 1
    count = most = 0
    # Each pass takes every variable with at most `most` neighbours. The last stays, as a core.
    while count < d - 1 and most <= CORE_DENSITY * (d - count) and most < MAX_NEIGHBOURS:
        before = count
        for node in range(d):
            if 0 <= degrees[node] <= most and count < d - 1:
                first = last = starts[count]
                for other in range(d):
                    neighbours[last] = other
                    last += joined[node, other]
                for a in range(first, last):
                    row, added = joined[neighbours[a]], -2
                    for b in range(first, last):
                        added += not row[neighbours[b]]
                        row[neighbours[b]] = True
                    row[node] = row[neighbours[a]] = False
                    degrees[neighbours[a]] += added
                position[node], degrees[node] = count, -1
                count += 1
                starts[count] = last
        most += count == before
    place = count
    for node in range(d):
        if degrees[node] >= 0:
            position[node] = place
            place += 1
    return count


@kernel
def _eliminate(
    entries: Array,
    places: Indices,
    starts: Indices,
    neighbours: Indices,
    ratios: Array,
    matrix: Array,
    core: Array,
) -> float:
    """Fill `ratios` and the lower triangle of `core`. Returns the logarithm of the other pivots."""
    d, count = len(matrix), len(starts) - 1
    for j in range(count):
        for a in range(starts[j], starts[j + 1]):
            matrix[neighbours[a], j] = 0.0
    for i in range(len(core)):
        row = matrix[count + i, count:]
        for j in range(i + 1):
            row[j] = 0.0
    for k in range(len(places)):
        matrix.flat[places[k]] = entries[k]
    logdet = 0.0
    for j in range(count):
        logdet += np.log(matrix[j, j]) if matrix[j, j] > 0 else np.nan
        for a in range(starts[j], starts[j + 1]):
            one = neighbours[a]
            entry = matrix[one, j]
            ratios[a] = entry / matrix[j, j]
            for b in range(starts[j], a + 1):
                matrix[max(one, neighbours[b]), min(one, neighbours[b])] -= entry * ratios[b]
    for i in range(d - count):
        row = matrix[count + i, count:]
        for j in range(i + 1):
            core[i, j] = row[j]
    return logdet


@vector_kernel
def _substitute(
    starts: Indices, neighbours: Indices, ratios: Array, matrix: Array, core: Array, whole: bool
) -> None:
    """Turn the pivots in `matrix` into the inverse, given the core's in its lower triangle."""
    count = len(starts) - 1
    for i in range(len(core)):
        for j in range(i + 1):
            matrix[count + i, count + j] = matrix[count + j, count + i] = core[i, j]
    for j in range(count - 1, -1, -1):
        first, last = starts[j], starts[j + 1]
        if whole:
            row = matrix[j, j + 1 :]
            for i in range(len(row)):
                row[i] = 0.0
            for a in range(first, last):
                source, ratio = matrix[neighbours[a], j + 1 :], ratios[a]
                for i in range(len(row)):
                    row[i] -= ratio * source[i]
            for i in range(len(row)):
                matrix[j + 1 + i, j] = row[i]
        else:
            for a in range(first, last):
                source, total = matrix[neighbours[a]], 0.0
                for b in range(first, last):
                    total -= ratios[b] * source[neighbours[b]]
                matrix[j, neighbours[a]] = matrix[neighbours[a], j] = total
        diagonal = 1 / matrix[j, j]
        for a in range(first, last):
            diagonal -= ratios[a] * matrix[j, neighbours[a]]
        matrix[j, j] = diagonal
