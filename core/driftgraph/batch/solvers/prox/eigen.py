"""The largest eigenpairs of a symmetric matrix, eight at a time in vector registers.

Householder reduction, bisection and twisted factorisations are LAPACK's methods too, but on small
matrices its routines are bound by call overhead and by the latency of one division after another.
Vectors of nearly equal eigenvalues would not be orthogonal, so such a matrix is declined.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from driftgraph.batch.solvers.packing import ROOT_HALF
from driftgraph.batch.solvers.problem import Array
from driftgraph.numerics.compiler import inlined, kernel, vector_kernel
from driftgraph.numerics.simd import LANES, if_less, load, splat, store

# As shares of the matrix's norm. The vectors are orthogonal to about 1e-16 / MIN_SEPARATION.
MIN_SEPARATION = 1e-5
# Bisection isolates each eigenvalue, and Newton's method ends on a step smaller than SETTLED.
BISECTIONS, NEWTON_STEPS, SETTLED = 20, 8, 1e-11
FINE_BISECTIONS, ROUNDING = 50, 1e-14
# Minors are rescaled after this many rows, before they can underflow.
RESCALE = 32
MIN_PIVOT = 1e-30


@vector_kernel
def tridiagonalise(packed: Array, panels: Array, reflectors: Array, bands: Array) -> float:
    """Reduce a packed matrix to tridiagonal form of norm at most 1, and return the divisor.

    bands[0] becomes the diagonal, and bands[1, i] the entry between i − 1 and i. Row m of
    `reflectors` (d + 1, width) becomes the u of I − uuᵀ. `panels` (width / 8, d, 8) is workspace.
    """
    d, width = panels.shape[1], reflectors.shape[1]
    k = 0
    for i in range(d):
        for j in range(i):
            panels[j >> 3, i, j & 7] = panels[i >> 3, j, i & 7] = packed[k + j] * ROOT_HALF
        panels[i >> 3, i, i & 7] = packed[k + i]
        for j in range(d, width):
            panels[j >> 3, i, j & 7] = 0.0
        k += i + 1
    # Each pass applies the last reflection, A − vwᵀ − wvᵀ, and multiplies by the next.
    w, product = bands[2], bands[3]
    for j in range(width):
        w[j] = reflectors[d, j] = 0.0
    for m in range(d - 1, -1, -1):
        u, v = reflectors[m], reflectors[m + 1]
        for j in range(0, m + 1, LANES):
            row = load(panels, j * d + m * LANES)
            store(u, j, row - splat(v[m]) * load(w, j) - splat(w[m]) * load(v, j))
        bands[0, m], square = u[m], 0.0
        for j in range(m, min(m + LANES, width)):
            u[j] = 0.0
        for j in range(m):
            square += u[j] * u[j]
        bands[1, m] = factor = 0.0
        if square > 1e-280:
            bands[1, m] = -np.copysign(np.sqrt(square), u[m - 1])
            factor = 1 / np.sqrt(square - bands[1, m] * u[m - 1])
            u[m - 1] -= bands[1, m]
        for j in range(0, m, LANES):
            store(u, j, load(u, j) * splat(factor))
        for j in range(0, m, LANES):
            v_part, w_part, total = load(v, j), load(w, j), splat(0.0)
            for i in range(m):
                place = j * d + i * LANES
                entry = load(panels, place) - splat(v[i]) * w_part - splat(w[i]) * v_part
                store(panels, place, entry)
                total = total + entry * splat(u[i])
            store(product, j, total)
        overlap = 0.0
        for j in range(m):
            overlap += u[j] * product[j]
        for j in range(0, m, LANES):
            store(w, j, load(product, j) - splat(overlap / 2) * load(u, j))
    norm = 1e-300
    for i in range(d):
        below = abs(bands[1, i + 1]) if i + 1 < d else 0.0
        norm = max(norm, abs(bands[0, i]) + abs(bands[1, i]) + below)
    for i in range(d):
        bands[0, i] /= norm
        bands[1, i] /= norm
        # A zero here would give 0 / 0 at a zero pivot.
        bands[2, i] = max(bands[1, i] * bands[1, i], 1e-100)
    return norm


@kernel
def count_positive(bands: Array, d: int) -> int:
    count, pivot = 0, np.inf
    for i in range(d):
        pivot = bands[0, i] - bands[2, i] / pivot
        count += 1 / pivot > 0
    return count


@kernel
def bisect(bands: Array, d: int, count: int, work: Array, finely: bool) -> bool:
    """Put the `count` largest eigenvalues in work[0], descending. False if two are too close.

    Both stages run the recurrence of the leading minors, which needs no division. `finely`
    judges each gap against its eigenvalue, which suits a caller that weighs the vector by that.
    """
    values, below, steps = work[0], work[1], work[2]
    zero, one = splat(0.0), splat(1.0)
    for j in range(0, count, LANES):
        for lane in range(j, j + LANES):
            below[lane] = d - min(lane, count - 1)
        shift, radius = zero, 0.5
        for _ in range(FINE_BISECTIONS if finely else BISECTIONS):
            minor, last, sign, left = one, zero, zero, load(below, j)
            for i in range(d):
                minor, last = (
                    (splat(bands[0, i]) - shift) * minor - splat(bands[2, i]) * last,
                    minor,
                )
                before, sign = sign, if_less(minor, zero, one, zero)
                left = left - (sign - before) * (sign - before)
                if i % RESCALE == RESCALE - 1:
                    unit = one / (_size(minor) + _size(last))
                    minor, last = minor * unit, last * unit
            shift = shift + if_less(zero, left, splat(radius), splat(-radius))
            radius /= 2
        settled = 0
        for _ in range(NEWTON_STEPS):
            minor, last, slope, last_slope = one, zero, zero, zero
            for i in range(d):
                pivot, square = splat(bands[0, i]) - shift, splat(bands[2, i])
                slope, last_slope = pivot * slope - (square * last_slope + minor), slope
                minor, last = pivot * minor - square * last, minor
                if i % RESCALE == RESCALE - 1:
                    unit = one / (_size(minor) + _size(last))
                    minor, last = minor * unit, last * unit
                    slope, last_slope = slope * unit, last_slope * unit
            store(steps, 0, minor / slope)
            shift, settled = shift - load(steps, 0), 0
            for lane in range(LANES):
                settled += abs(steps[lane]) < (ROUNDING if finely else SETTLED)
            if settled == LANES:
                break
        if settled < LANES:
            return False
        store(values, j, shift)
    # Distinct roots, as many as there are positive ones, can only be the right ones.
    closest = 1.0
    for j in range(1, count):
        closest = min(closest, (values[j - 1] - values[j]) / (abs(values[j - 1]) if finely else 1))
    signed = count == 0 or values[count - 1] > ROUNDING or (count == d and not finely)
    return closest >= MIN_SEPARATION and signed


@inlined
def _size(lanes: Any) -> Any:
    return if_less(lanes, splat(0.0), splat(0.0) - lanes, lanes)


@kernel
def eigenvectors(
    bands: Array, reflectors: Array, values: Array, gains: Array, first: int, work: Array
) -> None:
    """Put eight vectors, from number `first`, in work[0] (d, 8), with lengths `gains`."""
    d = len(reflectors) - 1
    vectors, down, up = work[0], work[1], work[2]
    zero, one, tiny = splat(0.0), splat(1.0), splat(MIN_PIVOT)
    shift, forward, backward = load(values, first), zero, zero
    # Eliminate from both ends. `forward` and `backward` are what each takes from the diagonal.
    for i in range(d):
        j = d - 1 - i
        pivot = splat(bands[0, i]) - shift - forward
        pivot = if_less(pivot * pivot, tiny * tiny, tiny, pivot)
        store(down, i * LANES, pivot)
        forward = splat(bands[2, i + 1] if j else 0.0) / pivot
        pivot = splat(bands[0, j]) - shift - backward
        pivot = if_less(pivot * pivot, tiny * tiny, tiny, pivot)
        store(up, j * LANES, pivot)
        backward = splat(bands[2, j]) / pivot
    # The two meet where the pivot is least, which is where the vector is largest.
    least, twist = splat(np.inf), zero
    for i in range(d):
        pivot = load(down, i * LANES) + load(up, i * LANES) - splat(bands[0, i]) + shift
        twist = if_less(pivot * pivot, least, splat(i), twist)
        least = if_less(pivot * pivot, least, pivot * pivot, least)
    entry = zero
    for i in range(d - 1, -1, -1):
        ratio = splat(-bands[1, i + 1] if i + 1 < d else 0.0) / load(down, i * LANES)
        entry = if_less(splat(i), twist, ratio * entry, one)
        store(vectors, i * LANES, entry)
    square = zero
    for i in range(d):
        ratio = splat(-bands[1, i]) / load(up, i * LANES)
        entry = if_less(twist, splat(i), ratio * entry, load(vectors, i * LANES))
        store(vectors, i * LANES, entry)
        square = square + entry * entry
    store(down, 0, square)
    for lane in range(LANES):
        down[0, lane] = gains[first + lane] / np.sqrt(down[0, lane])
    for i in range(d):
        store(vectors, i * LANES, load(vectors, i * LANES) * load(down, 0))
    for m in range(1, d):
        u, overlap = reflectors[m], zero
        for i in range(m):
            overlap = overlap + splat(u[i]) * load(vectors, i * LANES)
        for i in range(m):
            store(vectors, i * LANES, load(vectors, i * LANES) - splat(u[i]) * overlap)
