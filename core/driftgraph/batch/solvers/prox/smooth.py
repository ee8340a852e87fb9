"""The exact prox of the lasso with squared differences along time, eight columns at once.

Column k minimises ½‖x − v‖² + step · (sparsity[k] ‖x‖₁ + strength[k] Σₜ gaps[t] (xₜ₊₁ − xₜ)²).
"""

from __future__ import annotations

import numpy as np

from driftgraph.batch.solvers.problem import Array
from driftgraph.numerics.compiler import kernel
from driftgraph.numerics.simd import LANES, if_less, load, splat, store

# Sign patterns settle in a few free rounds; after these, only a provably finite order is used.
FREE_ROUNDS = 8


@kernel
def _settle(work: Array, thresholds: Array, changes: Array) -> None:
    """Policy iteration on the signs of x; each round is one tridiagonal solve.

    Each row of `work` is (T + 2, 8), with a border of zeros at both ends of time.
    """
    v, springs, x, signs, stiffnesses, loads = work[0], work[1], work[2], work[3], work[4], work[5]
    end = (len(v) - 1) * LANES
    zero, one, threshold = splat(0.0), splat(1.0), load(thresholds, 0)
    margin = threshold * splat(1 + 1e-13)
    for t in range(LANES, end, LANES):
        negative = if_less(load(v, t), zero - threshold, zero - one, zero)
        sign = if_less(threshold, load(v, t), one, negative)
        store(signs, t, if_less(zero, threshold, sign, one))
    for attempt in range(FREE_ROUNDS + len(v) ** 2):
        # Elimination is arranged so that a very stiff spring causes no cancellation.
        carried_stiffness = carried_load = following = zero
        for t in range(LANES, end, LANES):
            sign, spring, stiffness = load(signs, t), load(springs, t), one + carried_stiffness
            force = load(v, t) - threshold * sign + carried_load
            share = spring / (spring + stiffness)
            carried_stiffness = if_less(zero, sign * sign, share * stiffness, spring)
            carried_load = sign * sign * share * force
            store(stiffnesses, t, stiffness)
            store(loads, t, force)
        for t in range(end - LANES, 0, -LANES):
            sign, stiffness = load(signs, t), load(stiffnesses, t)
            change = (load(loads, t) - stiffness * following) / (stiffness + load(springs, t))
            following = if_less(zero, sign * sign, following + change, zero)
            store(x, t, following)
        changed = False
        for direction in range(-1, 2, 2):
            if changed and attempt >= FREE_ROUNDS:
                break
            side, moved = splat(direction), zero
            for t in range(LANES, end, LANES):
                sign, value = load(signs, t), load(x, t)
                pull = load(v, t) + load(springs, t - LANES) * load(x, t - LANES)
                pull = pull + load(springs, t) * load(x, t + LANES)
                crossed = if_less(side * value, zero, zero, sign)
                freed = if_less(margin, side * pull, side, zero)
                new = if_less(zero, sign * sign + value * value, sign, freed)
                new = if_less(zero, side * sign * threshold, crossed, new)
                moved = moved + (new - sign) * (new - sign)
                store(signs, t, new)
            store(changes, 0, moved)
            for lane in range(LANES):
                changed |= changes[lane] > 0
        if not changed:
            return


@kernel
def prox_smooth(
    v: Array,
    sparsity: Array,
    strength: Array,
    gaps: Array,
    step: float,
    out: Array,
    first: int,
    last: int,
) -> None:
    n = len(v)
    work, thresholds, changes = np.zeros((6, n + 2, LANES)), np.zeros(LANES), np.empty(LANES)
    columns, filled = np.empty(LANES, np.int64), 0
    for k in range(first, last):
        threshold, largest = step * sparsity[k], 0.0
        for t in range(n):
            work[0, t + 1, filled] = v[t, k]
            largest = max(largest, abs(v[t, k]))
            out[t, k] = 0.0
        if largest > threshold:
            for t in range(n - 1):
                work[1, t + 1, filled] = 2 * step * strength[k] * gaps[t]
            thresholds[filled], columns[filled] = threshold, k
            filled += 1
        if filled == LANES or (filled and k == last - 1):
            _settle(work, thresholds, changes)
            for lane in range(filled):
                for t in range(n):
                    out[t, columns[lane]] = work[2, t + 1, lane]
            filled = 0
