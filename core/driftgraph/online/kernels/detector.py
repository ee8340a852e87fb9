"""The change detector: does a fast average of whitened samples still look uncorrelated?"""

import math

from driftgraph.online.kernels import lanes
from driftgraph.online.kernels import layout as at
from driftgraph.online.kernels.compiler import inner
from driftgraph.online.kernels.layout import Array

FAST_RATE = 1 / 80
_SLOW_RATE = 1 / 2000
_LEVEL_RATE = 1 / 500
_HISTORY_RATE = 1 / 3000
_PRIOR_HISTORY = 300.0
_CLIP = 6.0
_LEAD_IN = 10
_LONGEST_GAP = 10
_COLLINEAR = 1e-10


@inner
def watch(matrices: Array, rows: Array, registers: Array, settings: Array) -> float:
    """Take in SAMPLE, and give the score: standard deviations above the usual, or 0 if unarmed."""
    factor, recent = matrices[at.FACTOR], matrices[at.RECENT]
    d, active = len(factor), rows[at.ACTIVE]
    count = lanes.dot(active, active)
    for i in range(d):
        if active[i] and rows[at.SILENCE, i] > _LONGEST_GAP:
            return 0.0
    if count < 2:
        return 0.0
    if registers[at.WATCHED] == 0:
        lanes.clear(factor)
        lanes.clear(recent)
        lanes.clear(rows[at.WHITENED])
        registers[at.NOISE] = 0.0
    registers[at.WATCHED] += 1
    _remove_autocorrelation(rows, registers[at.WATCHED], d)
    n = registers[at.WATCHED] - _LEAD_IN
    if n < 1:
        return 0.0
    whitened = rows[at.ROW_B]
    rank = _whiten(factor, rows)
    length = lanes.dot(whitened, whitened)
    if n <= 1.5 * count + 10:
        _update_factor(factor, rows, 1 / (n + 1), 1.0)
        return 0.0
    if not (rank >= 2 and 1e-200 < length < 1e200):
        return 0.0
    _update_factor(factor, rows, max(1.3 / n, _SLOW_RATE), rank / length)
    lanes.scale(whitened, math.sqrt(rank / length), whitened)
    ratio = _update_average(recent, rows, registers)
    score = _calibrate(ratio, rank, registers)
    return score if n > 2 * count + 40 else 0.0


@inner
def _remove_autocorrelation(rows: Array, n: float, d: int) -> None:
    """Leave in ROW_A the residual of each variable's regression on its own last value."""
    level, spread, lagged = rows[at.LEVEL], rows[at.SPREAD], rows[at.LAGGED]
    rate = max(1 / n, _LEVEL_RATE)
    for i in range(d):
        value = rows[at.SAMPLE, i] if rows[at.ACTIVE, i] else 0.0
        if n == 1:
            level[i], spread[i], lagged[i], rows[at.BEFORE, i] = value, 0.0, 0.0, value
        now, before = value - level[i], rows[at.BEFORE, i] - level[i]
        slope = min(max(lagged[i] / spread[i], -1.0), 1.0) if spread[i] > 0 else 0.0
        rows[at.ROW_A, i] = now - slope * before
        rows[at.BEFORE, i] = value
        if n > _LEAD_IN and spread[i] > 0:
            limit = _CLIP * math.sqrt(spread[i])
            now, before = min(max(now, -limit), limit), min(max(before, -limit), limit)
        level[i] += rate * now
        spread[i] += rate * ((now * now + before * before) / 2 - spread[i])
        lagged[i] += rate * (now * before - lagged[i])


@inner
def _whiten(factor: Array, rows: Array) -> float:
    """Whiten ROW_A into ROW_B, and count the variables that the others do not determine."""
    whitened = rows[at.ROW_B]
    lanes.copy(whitened, rows[at.ROW_A])
    rank = 0.0
    for j in range(len(factor)):
        residual, weights = whitened[j], factor[j]
        for k in range(j + 1, len(factor)):
            whitened[k] -= residual * weights[k]
        free = weights[j] > _COLLINEAR * rows[at.SPREAD, j]
        whitened[j] = residual / math.sqrt(weights[j]) if free else 0.0
        rank += free
    return rank


@inner
def _update_factor(factor: Array, rows: Array, rate: float, weight: float) -> None:
    """Move UᵀDU by `rate` towards `weight` times ROW_A's outer product (Gill and others, 1974)."""
    residuals = rows[at.ROW_A]
    weight *= rate
    for j in range(len(factor)):
        residual, weights = residuals[j], factor[j]
        old = max((1 - rate) * weights[j], 0.01 * _COLLINEAR * rows[at.SPREAD, j])
        new = old + weight * residual * residual
        if not 1e-300 < new < 1e305:
            continue
        gain = weight * residual / new
        weight *= old / new
        weights[j] = new
        for k in range(j + 1, len(factor)):
            residuals[k] -= residual * weights[k]
            weights[k] += gain * residuals[k]


@inner
def _update_average(recent: Array, rows: Array, registers: Array) -> float:
    """Add ROW_B to the fast average. Its sum of squares off the diagonal, over that expected."""
    whitened, last = rows[at.ROW_B], rows[at.WHITENED]
    own = lanes.dot(whitened, whitened) ** 2
    shared = lanes.dot(whitened, last) ** 2
    lanes.copy(rows[at.ROW_C], whitened)
    root = rows[at.ROW_C]
    lanes.scale(root, math.sqrt(FAST_RATE), whitened)
    lanes.scale(recent, 1 - FAST_RATE, recent)
    diagonal = 0.0
    for i in range(len(recent)):
        lanes.add(recent[i], root[i], root)
        diagonal += recent[i, i] * recent[i, i]
        own -= whitened[i] ** 4
        shared -= (whitened[i] * last[i]) ** 2
    lanes.copy(last, whitened)
    registers[at.NOISE] = (1 - FAST_RATE) ** 2 * registers[at.NOISE] + FAST_RATE**2 * own
    return (lanes.dot(recent, recent) - diagonal) / (registers[at.NOISE] + 1e-12)


@inner
def _calibrate(ratio: float, rank: float, registers: Array) -> float:
    variance = 4 / (9 * rank * (rank - 1))
    value = (max(ratio, 0.0) ** (1 / 3) - 1 + variance) / math.sqrt(variance)
    excess = value - max(registers[at.USUAL], 0.0)
    score = excess / math.sqrt(max(1 + registers[at.SCATTER], 1.0))
    registers[at.HISTORY] += 1
    rate = max(1 / (registers[at.HISTORY] + _PRIOR_HISTORY), _HISTORY_RATE)
    error = value - registers[at.USUAL]
    registers[at.USUAL] += rate * error
    registers[at.SCATTER] += rate * (error * error - 1 - registers[at.SCATTER])
    return score
