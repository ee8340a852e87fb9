"""Cutting a sequence of covariances where the partial correlations seem to change.

Each stretch of groups is compared with the rest of its segment, and pays for the number of
stretches tried. The cuts are proposals: a change of variance alone can cause one.
"""

from __future__ import annotations

import math
from itertools import pairwise

import numpy as np
from scipy.special import chdtrc, fdtrc

from driftgraph.evidence.contrasts import LARGEST
from driftgraph.evidence.pairs import Mask, regressions
from driftgraph.evidence.runs import FEWEST_ROWS, Indices, Products, products_under
from driftgraph.evidence.steps import StepTest
from driftgraph.numerics import Array

_STRONGEST = 32
_BATCH_CELLS = 2**20
# The median of a squared standard normal, and its relative error in one draw.
_MEDIAN, _MEDIAN_ERROR = 0.455, 2.33


def places(count: int) -> float:
    """How many separate tests the cuts between `count` groups amount to."""
    return max(min(count - 1, 20 * math.log(count)), 1)


def propose_cuts(covariances: Array, rows: Array, guide: Array, level: float) -> list[int]:
    """The groups that begin a new segment. `rows` (T, d, d) is each pair's worth in each."""
    count, cuts = len(rows), []
    pending = [(0, count)]
    while pending:
        first, last = pending.pop()
        if last - first > 1:
            scan = _Scan(covariances[first:last], rows[first:last], guide)
            if cut := scan.best_cut(level * (last - first) / count):
                cuts.append(first + cut)
                pending += [(first, first + cut), (first + cut, last)]
    return sorted(cuts)


def restlessness(covariances: Array, rows: Array, guide: Array) -> float:
    """By how much the usual pair moves more from step to step than its rows explain.

    That is persistence or volatility that nothing allowed for. A change must stand out from it.
    """
    scan = _Scan(covariances, rows, guide)
    worth = np.cumsum(np.append(0, np.median(rows, axis=(1, 2))))
    ends = np.unique(worth // (2 * FEWEST_ROWS), return_index=True)[1]
    if len(ends) < 5:
        return 1.0
    steps = np.unique(np.linspace(0, len(ends) - 3, 32).astype(int))
    sides = (scan.between(ends[steps + k], ends[steps + k + 1]) for k in (0, 1))
    (z, n), (other_z, other_n) = map(_fisher, sides)
    known = (n > 0) & (other_n > 0)
    squares = (z - other_z)[known] ** 2 / (1 / n[known] + 1 / other_n[known])
    if len(squares) < 100:
        return 1.0
    ratio = float(np.median(squares)) / _MEDIAN
    return ratio if ratio > 1 + 3 * _MEDIAN_ERROR / math.sqrt(len(squares)) else 1.0


class _Scan:
    """One segment's running sums, under the regressions that would hold if nothing changed."""

    def __init__(self, covariances: Array, rows: Array, guide: Array) -> None:
        sizes = rows.max(axis=(1, 2)) + 1e-9
        pooled = np.average(covariances, axis=0, weights=sizes)
        products = products_under(covariances, regressions(pooled, guide, sizes.sum()), rows)
        self.count = len(rows)
        self._sums = np.zeros((len(Products._fields), self.count + 1, products.rows.shape[1]))
        for total, part in zip(self._sums, products, strict=True):
            np.cumsum(part, axis=0, out=total[1:])

    def between(self, starts: Indices, stops: Indices) -> Array:
        return self._sums[:, stops] - self._sums[:, starts]

    def best_cut(self, level: float) -> int:
        """0 if the segment is of one piece."""
        count = self.count
        heads = np.arange(1, count)
        p_values, gains = self._test(0 * heads, heads, count)
        starts, stops = _inner_stretches(count)
        share = 0.7 if len(starts) else 1.0
        passed = p_values.min() * places(count) <= share * level
        if len(starts):
            inner_p, inner_gains = self._test(starts, stops, count)
            clear = inner_p.min() * len(starts) <= (1 - share) * level
            if clear and (not passed or inner_gains.max() > 2 * gains.max()):
                stop = stops[np.argmax(inner_gains)]
                heads, passed = np.arange(1, stop), True
                gains = self._test(0 * heads, heads, stop)[1]
        return int(heads[np.argmax(gains)]) if passed else 0

    def _test(self, starts: Indices, stops: Indices, end: int) -> tuple[Array, Array]:
        """For each stretch against the rest up to `end`: Simes's p-value, and the evidence."""
        pairs = self._sums.shape[2]
        size, found = max(1, _BATCH_CELLS // pairs), []
        for a, b in pairwise([*range(0, len(starts), size), len(starts)]):
            inside = self.between(starts[a:b], stops[a:b])
            squares = _deviances(inside, self._sums[:, end, None] - inside)
            simes = chdtrc(1, squares) * pairs / np.arange(1, squares.shape[1] + 1)
            excess = np.maximum(squares - math.log(pairs), 0).sum(axis=1)
            found.append([simes.min(axis=1), excess])
        p_values, gains = np.hstack(found)
        return p_values, gains


def _inner_stretches(count: int) -> tuple[Indices, Indices]:
    """Stretches that touch neither end, of lengths 1, 2, 4 and so on, overlapping by half."""
    found = [
        (start, start + length)
        for length in (2**k for k in range(count.bit_length()))
        for start in range(1, count - length, max(length // 2, 1))
    ]
    starts, stops = np.array(found, dtype=np.intp).reshape(-1, 2).T
    return starts, stops


def _fisher(sums: Array) -> tuple[Array, Array]:
    cross, first, second, rows = sums
    weights = cross / np.sqrt(np.maximum(first * second, 1e-300))
    enough: Mask = rows >= FEWEST_ROWS
    return np.arctanh(np.clip(weights, -LARGEST, LARGEST)), (rows - 3) * enough


def _deviances(inside: Array, outside: Array) -> Array:
    """The largest of each stretch's likelihood ratios, in falling order."""
    (z, n), (other_z, other_n) = _fisher(inside), _fisher(outside)
    gap, total = z - other_z, np.maximum(n + other_n, 1)
    most = min(_STRONGEST, gap.shape[1])
    top = np.argpartition(-(gap**2) * n * other_n / total, most - 1, axis=1)[:, :most]
    gap, n, other_n = (np.take_along_axis(x, top, 1) for x in (gap, n, other_n))
    return -np.sort(-_deviance(gap, n, other_n), axis=1)


def _deviance(gap: Array, n: Array, other_n: Array) -> Array:
    # With few rows, Fisher's z has these tails and not a Gaussian's.
    share = n / np.maximum(n + other_n, 1)
    return 2 * (n * np.log(np.cosh(gap * (1 - share))) + other_n * np.log(np.cosh(gap * share)))


def edge_step_test(spread: Array, freedom: float) -> StepTest:
    """The test of a step between two sums of `Products`. `spread` multiplies a pair's variance."""

    def test(before: Array, after: Array, pairs: Indices) -> tuple[Array, Array]:
        (z, n), (other_z, other_n) = _fisher(before), _fisher(after)
        squares = _deviance(z - other_z, n, other_n) * (n * other_n > 0) / spread[pairs]
        return squares, fdtrc(1, freedom, squares)

    return test
