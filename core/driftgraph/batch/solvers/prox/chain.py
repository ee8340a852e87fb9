"""The exact prox of the fused lasso along time, for each column of a (T, p) array.

Column k minimises ½‖x − v‖² + step · (sparsity[k] ‖x‖₁ + strength[k] Σₜ gaps[t] |xₜ₊₁ − xₜ|).
"""

from __future__ import annotations

import numpy as np

from driftgraph.batch.solvers.problem import Array
from driftgraph.numerics.compiler import kernel, vector_kernel

# Columns are screened this many at a time, in vector registers, while their rows stay in cache.
TILE = 256
# The taut string is the quicker method, until it reads each entry this many times.
MAX_READS = 12


@kernel
def shrink(value: float, threshold: float) -> float:
    return value - min(max(value, -threshold), threshold)


@vector_kernel
def _find_survivors(
    v: Array,
    sparsity: Array,
    strength: Array,
    gaps: Array,
    step: float,
    out: Array,
    start: int,
    work: Array,
) -> None:
    """Zero a tile of `out`, and make work[2] positive for the columns whose answer is not zero.

    Zero is optimal if the flows between neighbours can absorb whatever exceeds the threshold.
    The flows that could do so form an interval, which is carried along the chain.
    """
    low, high, excess = work[0], work[1], work[2]
    for k in range(len(sparsity)):
        low[k] = high[k] = excess[k] = 0.0
    for t in range(len(v)):
        row, target = v[t, start:], out[t, start:]
        gap = step * gaps[t] if t < len(gaps) else 0.0
        for k in range(len(sparsity)):
            threshold, capacity = step * sparsity[k], gap * strength[k]
            low[k] = max(low[k] + row[k] - threshold, -capacity)
            high[k] = min(high[k] + row[k] + threshold, capacity)
            excess[k] = max(excess[k], low[k] - high[k])
        for k in range(len(sparsity)):
            target[k] = 0.0


@kernel
def _taut_string(x: Array, gaps: Array, strength: float, shares: Array, out: Array) -> bool:
    """Total-variation denoising, run by run. False if it rereads so much that it gives up.

    Each further entry narrows the levels that the run could have. When none is left, the run ends
    where the bound that was crossed was set. `shares[k]` is 1 / (k + 1).
    """
    n, first, flow, budget = len(x), 0, 0.0, MAX_READS * len(x)
    while first < n and budget > 0:
        total, low, high, low_at, high_at, falls = flow, -np.inf, np.inf, first, first, True
        for t in range(first, n):
            total += x[np.uintp(t)]
            capacity = strength * gaps[np.uintp(t)] if t < n - 1 else 0.0
            share = shares[np.uintp(t - first)]
            floor, ceiling = (total - capacity) * share, (total + capacity) * share
            if ceiling < low or floor > high:
                falls = ceiling < low
                break
            low_at, high_at = t if floor >= low else low_at, t if ceiling <= high else high_at
            low, high = max(low, floor), min(high, ceiling)
        budget -= t - first + 1
        last, level = (low_at, low) if falls else (high_at, high)
        for t in range(first, last + 1):
            out[np.uintp(t)] = level
        flow = strength * gaps[last] * (1 if falls else -1) if last < n - 1 else 0.0
        first = last + 1
    return first == n


@kernel
def _total_variation(x: Array, gaps: Array, strength: float, work: Array) -> None:
    """Total-variation denoising in place, by Johnson's dynamic programme, in linear time."""
    n = len(x)
    mean = reach = 0.0
    for t in range(n):
        mean += x[t] / n
    for t in range(n):
        reach += abs(x[t] - mean)
    # No flow can exceed this, and a far larger capacity would swamp the data in rounding.
    reach *= 4

    # The derivative of the cost so far is piecewise linear. Knots left..right hold its changes.
    knots, slopes, offsets, floors, ceilings = work[0], work[1], work[2], work[3], work[4]
    left, right, previous = n, n - 1, 0.0
    for t in range(n):
        capacity = min(strength * gaps[t], reach) if t < n - 1 else 0.0
        slope, offset = 1.0, capacity - previous - x[t]
        while left <= right and slope * knots[left] + offset < 0:
            slope += slopes[left]
            offset += offsets[left]
            left += 1
        upper_slope, upper_offset = 1.0, previous - capacity - x[t]
        while left <= right and upper_slope * knots[right] + upper_offset > 0:
            upper_slope -= slopes[right]
            upper_offset -= offsets[right]
            right -= 1
        left -= 1
        right += 1
        floors[t] = knots[left] = -offset / slope
        ceilings[t] = knots[right] = -upper_offset / upper_slope
        slopes[left], offsets[left] = slope, offset
        slopes[right], offsets[right] = -upper_slope, -upper_offset
        previous = capacity
    x[n - 1] = floors[n - 1]
    for t in range(n - 2, -1, -1):
        x[t] = min(max(x[t + 1], floors[t]), ceilings[t])


@kernel
def prox_fused(
    v: Array,
    sparsity: Array,
    strength: Array,
    gaps: Array,
    step: float,
    out: Array,
    first: int,
    last: int,
) -> None:
    """The fused lasso: total variation, then soft-thresholding."""
    n = len(v)
    screen, column, work = np.empty((3, TILE)), np.empty(n), np.empty((5, 2 * n + 1))
    shares, levels = np.empty(n), np.empty(n)
    for t in range(n):
        shares[t] = 1 / (t + 1)
    for start in range(first, last, TILE):
        stop = min(start + TILE, last)
        _find_survivors(
            v, sparsity[start:stop], strength[start:stop], gaps, step, out, start, screen
        )
        for k in range(start, stop):
            if screen[2, k - start] > 0:
                for t in range(n):
                    column[t] = v[t, k]
                found = levels
                if not _taut_string(column, gaps, step * strength[k], shares, levels):
                    _total_variation(column, gaps, step * strength[k], work)
                    found = column
                for t in range(n):
                    out[t, k] = shrink(found[t], step * sparsity[k])


@vector_kernel
def prox_lasso(v: Array, sparsity: Array, step: float, out: Array) -> None:
    for t in range(len(v)):
        for k in range(len(sparsity)):
            out[t, k] = shrink(v[t, k], step * sparsity[k])
