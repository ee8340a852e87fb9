"""The kernels of block coordinate descent: each variable's lasso regression on the others.

They work on W, a guess at the inverse of the solution, in the data's units. Row j of `members`
lists the `sizes[j]` variables in regression j, and row j of `slopes` holds their coefficients.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from driftgraph.batch.solvers.problem import Array
from driftgraph.numerics.blas import UPPER, dposv
from driftgraph.numerics.compiler import vector_kernel
from driftgraph.numerics.elimination import Indices

# Coordinate descent gets this many passes before a linear solve helps it on.
PASSES = 6
MAX_ROUNDS = 30
# A regression takes in at least this many variables at a time, and at most doubles.
NEWCOMERS = 16
TILE = 16
# A variable with less than this share of its variance unexplained is lost in rounding.
SINGULAR = 1e-12


@vector_kernel
def _combine(matrix: Array, rows: Indices, weights: Array, count: int, out: Array) -> None:
    """The weighted sum of the first `count` of these rows."""
    for i in range(len(out)):
        out[i] = 0.0
    for k in range(0, count, 4):
        last = count - 1
        a, b = matrix[rows[k]], matrix[rows[min(k + 1, last)]]
        c, e = matrix[rows[min(k + 2, last)]], matrix[rows[min(k + 3, last)]]
        p, q = weights[k], weights[k + 1] if k + 1 < count else 0.0
        r, s = weights[k + 2] if k + 2 < count else 0.0, weights[k + 3] if k + 3 < count else 0.0
        for i in range(len(out)):
            out[i] += p * a[i] + q * b[i] + r * c[i] + s * e[i]


@vector_kernel
def _lasso(
    count: int, accuracy: float, squares: Array, work: Array, ranks: NDArray[np.int32]
) -> None:
    """Minimise ½ xᵀGx − ⟨target, x⟩ + Σ bound |x| from x, where G has a unit diagonal."""
    gram, system = squares[0], squares[1]
    x, target, bound, error, goal = work[0], work[1], work[2], work[3], work[4]
    width = (count + 3) & -4
    for _ in range(MAX_ROUNDS):
        for a in range(count):
            total = target[a]
            for b in range(count):
                total -= gram[a, b] * x[b]
            error[a] = total
        for _ in range(PASSES):
            change = 0.0
            for a in range(count):
                free = x[a] + error[a]
                new = free - min(max(free, -bound[a]), bound[a])
                step, x[a] = new - x[a], new
                change += step * step
                for b in range(width):
                    error[b] -= step * gram[a, b]
            unexplained = 1.0
            for a in range(count):
                unexplained -= x[a] * (target[a] - error[a])
            if change <= (accuracy * unexplained) ** 2:
                return
        # Go towards the answer for the present signs, as far as they hold.
        size = 0
        for a in range(count):
            if x[a] != 0:
                ranks[size + 1], goal[size] = a, target[a] - np.copysign(bound[a], x[a])
                size += 1
                for b in range(size):
                    system[size - 1, b] = gram[a, ranks[b + 1]]
        dposv((UPPER, size, 1, system, len(system), goal, len(goal), ranks))
        if ranks[0]:
            return
        reach = 1.0
        for k in range(size):
            if goal[k] * x[ranks[k + 1]] < 0:
                reach = min(reach, x[ranks[k + 1]] / (x[ranks[k + 1]] - goal[k]))
        for k in range(size):
            x[ranks[k + 1]] += reach * (goal[k] - x[ranks[k + 1]])


@vector_kernel
def sweep(
    covariance: Array,
    alphas: Array,
    reciprocal: Array,
    fitted: Array,
    members: Indices,
    slopes: Array,
    sizes: Indices,
    diagonal: Array,
    accuracy: float,
    rows: Array,
    squares: Array,
    work: Array,
    ranks: NDArray[np.int32],
) -> float:
    """Renew each row and column of `fitted`, and return the sum of the squared changes.

    Returns NaN if a regression outgrows its room, or leaves nothing unexplained.
    """
    d, room = members.shape
    new, excess, gram = rows[0], rows[1], squares[0]
    change = 0.0
    for j in range(d):
        sample, alpha, own = covariance[j], alphas[j % len(alphas)], reciprocal[j]
        chosen, slope, count = members[j], slopes[j], sizes[j]
        for _ in range(MAX_ROUNDS):
            for a in range(count):
                i = chosen[a]
                work[0, a] = slope[a] * own / reciprocal[i]
                work[1, a] = sample[i] * own * reciprocal[i]
                work[2, a] = alpha[i] * own * reciprocal[i]
                for b in range(count):
                    other = np.uintp(chosen[b])
                    gram[a, b] = fitted[i, other] * reciprocal[i] * reciprocal[other]
            _lasso(count, accuracy, squares, work, ranks)
            kept = int(np.intp(0))  # A literal would compile `_combine` once more.
            for a in range(count):
                chosen[kept], slope[kept] = chosen[a], work[0, a] * reciprocal[chosen[a]] / own
                kept += work[0, a] != 0
            count = kept
            _combine(fitted, chosen, slope, count, new)
            for a in range(count):
                new[chosen[a]] = sample[chosen[a]] - np.copysign(alpha[chosen[a]], slope[a])
            new[j] = sample[j]
            least, found = accuracy / own, 0
            for i in range(d):
                excess[i] = (abs(new[i] - sample[i]) - alpha[i]) * reciprocal[i]
                found += excess[i] > least
            if found == 0:
                break
            if count == room:
                return np.nan
            wanted = min(max(NEWCOMERS, count), room - count)
            while found > wanted:
                total = 0.0
                for i in range(d):
                    total += excess[i] if excess[i] > least else 0.0
                level, above = total / found, 0
                for i in range(d):
                    above += excess[i] > level
                if above == 0 or above == found:
                    break
                least, found = level, above
            limit = count + wanted
            for i in range(d):
                if excess[i] > least and count < limit:
                    chosen[count], slope[count] = i, 0.0
                    count += 1
        unexplained = sample[j]
        for a in range(count):
            unexplained -= slope[a] * new[chosen[a]]
        if not unexplained > SINGULAR * sample[j]:
            return np.nan
        sizes[j], diagonal[j] = count, 1 / unexplained
        row, moved = fitted[j], 0.0
        for i in range(d):
            entry = min(max(new[i], sample[i] - alpha[i]), sample[i] + alpha[i])
            moved += ((entry - row[i]) * reciprocal[i]) ** 2
            row[i] = entry
        for i in range(d):
            fitted[i, j] = row[i]
        change += moved * own * own
    return change


@vector_kernel
def start_within(covariance: Array, alphas: Array, units: Array, fitted: Array) -> None:
    """Move `fitted` straight towards the covariance, until it is within alpha of it everywhere.

    `units` multiply its rows and columns first. With none, it starts with no edges.
    """
    d, warm, farthest = len(fitted), len(units) > 0, 1.0
    for j in range(d):
        row, sample, alpha = fitted[j], covariance[j], alphas[j % len(alphas)]
        for i in range(d):
            row[i] = (row[i] * units[i] * units[j] if warm else 0.0) - sample[i]
        row[j], beyond = 0.0, 0
        for i in range(d):
            beyond += abs(row[i]) > farthest * alpha[i]
        for i in range(d if beyond else 0):
            # A warm start has met an unpenalised entry already, but for its tolerance.
            if abs(row[i]) > farthest * alpha[i] and (alpha[i] > 0 or not warm):
                farthest = abs(row[i]) / alpha[i]
    for j in range(d):
        for i in range(d):
            fitted[j, i] = covariance[j, i] + fitted[j, i] / farthest


@vector_kernel
def certify(
    fitted: Array,
    members: Indices,
    slopes: Array,
    sizes: Indices,
    diagonal: Array,
    product: Array,
    pairs: Indices,
    entries: Array,
    others: Indices,
    values: Array,
) -> tuple[int, float]:
    """List the lower triangle of the Θ that the regressions agree on. Returns its size and gap.

    An edge is in both of its regressions with one sign, so W − S is a subgradient of the penalty,
    and the gap is tr(E²) / 2 for E = ΘW − I.
    """
    d, size = len(fitted), 0
    for j in range(d):
        others[0], values[0], count = j, diagonal[j], int(np.intp(1))
        for a in range(sizes[j]):
            i, mirror = members[j, a], 0.0
            for b in range(sizes[i]):
                mirror += slopes[i, b] if members[i, b] == j else 0.0
            if mirror * slopes[j, a] > 0:
                others[count] = i
                values[count] = -(mirror * diagonal[i] + slopes[j, a] * diagonal[j]) / 2
                count += 1
        _combine(fitted, others, values, count, product[j])
        product[j, j] -= 1
        for a in range(count):
            if others[a] <= j:
                pairs[0, size], pairs[1, size], entries[size] = j, others[a], values[a]
                size += 1
    total = 0.0
    for first in range(0, d, TILE):
        last = min(first + TILE, d)
        for i in range(first, d):
            part = 0.0
            for j in range(first, last):
                part += product[i, j] * product[j, i]
            total += part if i < last else 2 * part
    return size, abs(total) / 2
