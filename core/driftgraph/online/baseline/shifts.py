"""Which edges differ between the latest samples and the time before, and since when."""

from __future__ import annotations

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from driftgraph.numerics import Array
from driftgraph.online.baseline.regressions import BLOCK, KEPT, Regressions
from driftgraph.online.kernels.parts import place

# The chance that an alert names an edge although none at all has changed.
_FALSE_EDGE = 0.03
_FEWEST_ROWS = 12
# A weight under this is told as no edge, and a move under the second as none.
NO_EDGE, _TINY = 0.15, 0.08

Pair = tuple[int, int]
_place = place.py_func  # type: ignore[attr-defined]


class Shift(NamedTuple):
    i: int
    j: int
    before: float
    after: float
    z: float

    @property
    def is_of_an_edge(self) -> bool:
        """Whether a graph shows the pair, before or after, and would show the difference."""
        shown = max(abs(self.before), abs(self.after)) >= NO_EDGE
        return shown and abs(self.after - self.before) >= _TINY


class Comparison:
    """The detector's latest scores, oldest first, beside its long-run covariance."""

    def __init__(self, part: Regressions) -> None:
        self.part, self.d = part, part.d
        self.scores = part.ordered()
        self.slopes = part.slopes.reshape(self.d, self.d)

    def pairs_at(self, nodes: list[int], rows: int) -> list[Pair]:
        """These nodes' edges, and their pairs with those that they have lately gone with most."""
        recent, pairs = self.scores[:, -rows:], []
        for i in nodes:
            closest = np.argsort(-np.abs(recent @ recent[i]).round(6), kind="stable")[:3]
            others = [*np.flatnonzero(self.slopes[i]).tolist(), *closest.tolist()]
            pairs += [(min(i, j), max(i, j)) for j in others if j != i]
        return list(dict.fromkeys(pairs))

    def rows_since(self, pairs: list[Pair]) -> int:
        """The likeliest number of samples for which these pairs have differed."""
        tails = np.zeros(KEPT)
        for i, j in pairs:
            a, b = self._residuals(i), self._residuals(j)
            usual = self._usual(i, j)
            moved = (a * b - usual * (a * a + b * b) / 2) * (a * b != 0)
            tails += np.cumsum(np.clip(moved / max(1 - usual**2, 0.3), -4, 4)[::-1]) ** 2
        rows = np.arange(1, KEPT + 1)
        # Short stretches differ more among themselves, so chance favours them.
        fit = (tails / rows + 2 * np.log(rows)) * (rows >= _FEWEST_ROWS)
        return int(np.argmax(fit.round(6))) + 1

    def _usual(self, i: int, j: int) -> float:
        """Twice the mean product of their residuals, over the sum of their variances."""
        weights = np.zeros((2, self.d))
        weights[[0, 1], [i, j]] = 1
        weights = (weights - self.slopes[[i, j]]) / np.sqrt(self._unexplained([i, j]))[:, None]
        products = weights @ self.part.covariance.reshape(self.d, self.d) @ weights.T
        return float(np.clip(2 * products[0, 1] / max(products.trace(), 1e-6), -1, 1))

    def _unexplained(self, nodes: list[int]) -> Array:
        return np.where(self.part.unexplained[nodes] > 0, self.part.unexplained[nodes], 1.0)

    def _residuals(self, i: int) -> Array:
        left = (self.scores[i] - self.slopes[i] @ self.scores) * (self.scores[i] != 0)
        return left / math.sqrt(self.part.unexplained[i] or 1)

    def shifts(self, pairs: list[Pair], rows: int) -> list[Shift]:
        """Each pair's partial correlation before and in the last `rows`, surest change first."""
        found = [self._shift(i, j, [], rows) for i, j in pairs]
        # New neighbours must be allowed for as well, or their neighbours would seem to have moved.
        partners = [shift[:2] for shift in sorted(found, key=lambda s: -s.z) if shift.z > 2.5]
        found = [self._shift(i, j, partners, rows) for i, j in pairs]
        return sorted(found, key=lambda shift: -shift.z)

    def supported(self, shifts: list[Shift]) -> list[Shift]:
        """By Benjamini and Hochberg's rule, over all the pairs there are."""
        step = _FALSE_EDGE / max(self.d * (self.d - 1), 10)
        lines = (-NormalDist().inv_cdf(step * (k + 1)) for k in range(len(shifts)))
        passed = [k for k, line in enumerate(lines) if shifts[k].z > line]
        return [shift for shift in shifts[: max(passed, default=-1) + 1] if shift.is_of_an_edge]

    def _shift(self, i: int, j: int, partners: list[Pair], rows: int) -> Shift:
        part, strength = self.part, np.abs(self.slopes[[i, j]]).sum(axis=0)
        new = [b if a in (i, j) else a for a, b in partners if {a, b} & {i, j}]
        old = np.argsort(-strength, kind="stable")[: np.count_nonzero(strength)].tolist()
        there = (self.scores[:, -rows:] != 0).mean(axis=1) > 0.6
        others = [k for k in dict.fromkeys(old[:2] + new + old) if k not in (i, j) and there[k]]
        nodes = [i, j, *others[: rows // 4]]
        recent = self.scores[nodes, -rows:]
        # The long run has already learned the whole blocks among these samples.
        learned = recent[:, : rows - (int(part.slot) + 1) % BLOCK]
        whole = part.shared[_place(self.d, i, j)]
        share = np.count_nonzero(learned[0] * learned[1]) / max(whole, 1)
        count = np.count_nonzero(recent[0] * recent[1])
        if count < _FEWEST_ROWS or share > 0.8:
            return Shift(i, j, 0.0, 0.0, 0.0)
        earlier = part.covariance.reshape(self.d, self.d)[np.ix_(nodes, nodes)]
        earlier = (earlier - share * _covariance(learned)) / (1 - share)
        if np.linalg.eigvalsh(earlier)[0] < 0:  # Near copies that saw different samples.
            return Shift(i, j, 0.0, 0.0, 0.0)
        before = _partial(earlier)
        # Less their means, or a sensor with an offset would seem to have lost its edges.
        present = recent != 0
        means = recent.sum(axis=1) / np.maximum(present.sum(axis=1), 1)
        after = _partial(_covariance((recent - means[:, None]) * present))
        variance = sum(1 / max(n - len(nodes) - 1, 1) for n in (count, whole * (1 - share)))
        z = abs(math.atanh(after) - math.atanh(before)) / math.sqrt(variance)
        # A pair is picked for its large change, so a lost edge often seems to have reversed.
        if before * after < 0 and abs(before) > NO_EDGE and math.atanh(after) ** 2 < 9 * variance:
            after = 0.0
        return Shift(i, j, before, after, round(z, 4))


def supported_at(part: Regressions, nodes: list[int], rows: float) -> tuple[list[Shift], int]:
    """The edges of the first few `nodes` that have changed in the last `rows`, and since when."""
    comparison, rows = Comparison(part), int(min(rows, KEPT))
    pairs = comparison.pairs_at(nodes[:3], rows)
    if shifts := comparison.supported(comparison.shifts(pairs, rows)):
        rows = comparison.rows_since([shift[:2] for shift in shifts])
        shifts = comparison.supported(comparison.shifts(pairs, rows)) or shifts
    return shifts, rows


def _covariance(scores: Array) -> Array:
    present = (scores != 0).astype(float)
    return scores @ scores.T / np.maximum(present @ present.T, 1)


def _partial(covariance: Array) -> float:
    """Of the first two. Rounded, so that no library's last digits reach a stored alert."""
    values, vectors = np.linalg.eigh(covariance)
    precision = vectors / np.maximum(values, 1e-3) @ vectors.T
    weight = -precision[0, 1] / math.sqrt(precision[0, 0] * precision[1, 1])
    return round(float(np.clip(weight, -0.999, 0.999)), 3) + 0.0
