"""Whose move is accounted for by its neighbours in the graph of the normal period."""

from __future__ import annotations

import numpy as np

from driftgraph.causes.moves import KNEE, Moves, running_mean
from driftgraph.numerics import Array

_MOST_NEIGHBOURS, _CANDIDATES = 8, 200
# The t statistic that a neighbour must reach.
_SIGNIFICANT = 4.0
# A move may have begun so many rows before the bad period.
_LOOK_BACK = 15


def onsets(moves: Moves) -> Array:
    """The row of the bad period at which each move began, which may be negative. NaN if unclear."""
    size = abs(moves.during)
    out = size >= np.maximum(KNEE, size.max(axis=0) / 4)
    if len(out) > 8:  # There are rows enough to tell a spike from a start.
        out[:-1] &= out[1:]
    already = np.sign(moves.during[0]) * moves.before[::-1][:_LOOK_BACK] >= KNEE
    first = np.where(out[0], -np.cumprod(already, axis=0).sum(axis=0), out.argmax(axis=0))
    return np.where(out.any(axis=0), first, np.nan)


def accounted(moves: Moves, movers: Array, onset: Array) -> Array:
    """At [a, b], the part of mover a's move that mover b accounts for. Rows add up to 1 at most.

    A neighbour that moved later accounts for nothing. One that moved earlier accounts for all,
    since a follower under strain moves further than its normal slope says.
    """
    others = np.setdiff1d(np.arange(len(onset)), movers)
    nodes = np.r_[movers, others[np.argsort(-moves.evidence[others], kind="stable")]][:_CANDIDATES]
    normal, unit, correlation, rows = _graph(moves.before[:, nodes])
    size, began, k = moves.during[:, nodes], onset[nodes], len(movers)
    parts = np.zeros((k, k))
    for a in range(k):
        slopes = _regression(correlation, a, rows[a]) * unit[a] / unit
        along = (np.sign(size[:, a]) * np.log1p(size[:, a] ** 2)) @ size
        part = (slopes * along / max(along[a], 1e-12))[:k]
        part[began[:k] > began[a]] = 0
        part = np.where((began[:k] < began[a]) & (part > 0), np.maximum(part, 1), part)
        for b in np.flatnonzero((began[:k] < began[a]) & (part <= 0)):
            delay = min(int(began[a] - began[b]), len(normal) // 2)
            late = normal[delay:, a] @ normal[:-delay, b] / len(normal) * np.sign(along[b])
            # The normal period may show the same delay, which the graph of one moment misses.
            if late > max(_SIGNIFICANT / np.sqrt(rows[a]), abs(correlation[a, b])):
                part[b] = 1
        if part.sum() > 0:
            parts[a] = part.clip(0) / part.clip(0).sum() * min(part.sum(), 1)
    return parts


@np.errstate(all="ignore")
def implied(moves: Moves) -> Array:
    """What its neighbours add to each variable, if they account for over half of its variance."""
    nodes = np.argsort(-moves.evidence, kind="stable")[:_CANDIDATES]
    _, unit, correlation, rows = _graph(moves.before[:, nodes])
    slopes = np.array([_regression(correlation, a, rows[a]) for a in range(len(nodes))])
    slopes *= (slopes * correlation).sum(axis=1, keepdims=True) > 0.5
    unit, added = unit * moves.swing[nodes], np.zeros_like(moves.values)
    standard = np.nan_to_num((moves.values - moves.expected)[:, nodes] / unit).clip(-1e9, 1e9)
    added[:, nodes] = standard @ slopes.T * np.nan_to_num(unit, posinf=0)
    return added


def _graph(sizes: Array) -> tuple[Array, Array, Array, Array]:
    """Standardised rows, their units and correlations, and how many rows each column is worth."""
    # Clipping keeps earlier incidents out of the graph, and smoothing lets short delays in.
    normal = running_mean(sizes.clip(-2.5, 2.5), 3)
    normal -= normal.mean(axis=0)
    unit = normal.std(axis=0) + 1e-9
    normal /= unit
    memory = (normal[1:] * normal[:-1]).mean(axis=0).clip(0, 0.95) ** 2
    return normal, unit, normal.T @ normal / len(normal), len(normal) * (1 - memory) / (1 + memory)


def _regression(correlation: Array, a: int, rows: float) -> Array:
    """The slopes of variable `a` on the few others that clearly help, by forward selection."""
    left, chosen = correlation.copy(), list[int]()
    for _ in range(_MOST_NEIGHBOURS):
        variance = np.maximum(left.diagonal(), 1e-3)
        gains = left[a] ** 2 / variance
        gains[[a, *chosen]] = 0
        b = int(gains.argmax())
        if gains[b] * rows < _SIGNIFICANT**2 * max(left[a, a] - gains[b], 1e-3):
            break
        left -= np.outer(left[b], left[b] / variance[b])
        chosen.append(b)
    slopes = np.zeros(len(left))
    among = correlation[np.ix_(chosen, chosen)] + 1e-3 * np.eye(len(chosen))
    slopes[chosen] = np.linalg.solve(among, correlation[a, chosen])
    return slopes
