"""Tests the tracked model's edges, as `driftgraph.evidence.pairs` does for a table."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from driftgraph.evidence.pairs import Evidence, weigh_pairs
from driftgraph.numerics import Array, vectors
from driftgraph.numerics.compiler import inlined, inner
from driftgraph.online.evidence.correlations import (
    SLACK,
    Correlations,
    effective_rows,
)
from driftgraph.online.kernels.parts import Each, Numbers, Row, Setting, compiled
from driftgraph.online.kernels.roles import MAX_WEIGHT, Stream

_MAX_NEIGHBOURS = 24
# The penalty lets few false edges get as far as the test. So an edge stays at twice `fdr`, and
# enters at a quarter of that line, which keeps those near it from flickering.
_STAYING, _ENTERING = 2.0, 0.25
# The F statistic that a neighbour must reach, or it would only add noise to a regression.
_WORTHWHILE = 14.0
# A neighbour that the others explain as well as this adds nothing to a regression.
_COLLINEAR = 1e-4


class Tested(Correlations):
    name = "tested"

    # The variance that missing values add to the weights of a variable's edges.
    exposure = Row(within=(0, 1e12))
    neighbours, slopes = (Each(_MAX_NEIGHBOURS, stored=False) for _ in range(2))
    degree, residual = Row(stored=False), Row(stored=False)
    factor = Numbers(lambda d: _MAX_NEIGHBOURS**2, stored=False)
    fdr = Setting()

    def configure(self, params: dict[str, Any]) -> None:
        super().configure(params)
        self.fdr = params["fdr"]

    def correlation(self, step: int = 1) -> Array:
        """Of every `step`-th variable."""
        covariance = self.covariance[::step, ::step]
        sd = np.sqrt(np.maximum(covariance.diagonal(), 1e-12))
        matrix = np.clip(covariance / sd / sd[:, None], -MAX_WEIGHT, MAX_WEIGHT)
        np.fill_diagonal(matrix, 1)
        return matrix

    def rows(self, step: int = 1) -> Array:
        """The independent rows that each pair's correlation is worth."""
        variance = np.maximum(self.covariance.diagonal()[::step], 1e-12)
        echo, exposure = self.echo[::step] / variance, self.exposure[::step]
        return _worth.py_func(  # type: ignore[attr-defined]
            effective_rows.py_func(self.shared[::step, ::step], self.span),  # type: ignore[attr-defined]
            self.squares[::step, ::step] / np.outer(variance, variance),
            self.correlation(step),
            np.outer(echo, echo),
            exposure + exposure[:, None],
        )

    def usual_rows(self, step: int = 1) -> float:
        pairs = np.triu(self.rows(step), 1)
        return float(np.median(pairs[pairs > 0])) if pairs.any() else 0.0

    def evidence(self, estimate: Array) -> Evidence:
        """For every pair. The loop tests only those that the model's `estimate` joins."""
        found = weigh_pairs(self.correlation(), estimate, self.rows())
        shown = self.weights != 0
        i, j = (index[shown] for index in np.triu_indices(self.d, 1))
        for matrix, values in zip(found, (self.weights, self.worths), strict=True):
            matrix[i, j] = matrix[j, i] = values[shown]
        return found

    @compiled
    def test(self, stream: Stream) -> float:
        estimate, weights, worths, d = stream.model.estimate, self.weights, self.worths, self.d
        # Lists of the tested pairs: their places, whether they were edges, and their p-values.
        places, p_values = self.products.reshape(-1), stream.work.matrix_a.reshape(-1)
        were_edges = places[len(weights) :]
        for i in range(d):
            if stream.model.regresses:
                _choose_neighbours(self, i, estimate[i], 0.0)
            else:
                _choose_neighbours(self, i, self.working[i], self.floor[i])
            _regress(self, i)
        count = place = 0
        for i in range(d):
            for j in range(i + 1, d):
                if estimate[i, j] or weights[place]:
                    places[count], were_edges[count] = place, weights[place] != 0
                    weights[place], worths[place] = _weight(self, i, j), _rows(self, i, j)
                    z = math.atanh(weights[place]) * math.sqrt(worths[place])
                    unwanted = z < 0 and stream.model.nonnegative > 0
                    unwanted |= not estimate[i, j] and abs(weights[place]) < stream.model.alpha
                    p_values[count] = math.erfc(abs(z) / math.sqrt(2))
                    p_values[count], count = math.inf if unwanted else p_values[count], count + 1
                place += 1
        live = vectors.dot(self.active, self.active)
        pairs = max(live * (live - 1) / 2, 1.0)
        self.overlap = min(abs(vectors.dot(self.working, self.working) - d) / (2 * pairs), 1.0)
        line, self.edges = _cutoff(p_values[:count], _STAYING * self.fdr / pairs), 0
        for k in range(count):
            place = int(places[k])
            if p_values[k] > min(line if were_edges[k] else line * _ENTERING, self.fdr):
                weights[place] = worths[place] = 0.0
            self.edges += weights[place] != 0
        return 0.0


@inner
def _choose_neighbours(part: Tested, i: int, strengths: Array, least: float) -> None:
    """Its strongest neighbours, strongest first, and no more than its rows allow."""
    near, count = part.neighbours[i], 0
    most = min(_MAX_NEIGHBOURS, 1 + int(effective_rows(part.shared[i, i], part.span) / 4))
    for j in range(part.d):
        if abs(strengths[j]) > least and j != i and part.active[j]:
            place = count
            while place and abs(strengths[int(near[place - 1])]) < abs(strengths[j]):
                if place < most:
                    near[place] = near[place - 1]
                place -= 1
            if place < most:
                near[place] = j
            count = min(count + 1, most)
    part.degree[i] = count


@inner
def _regress(part: Tested, i: int) -> None:
    """Least squares on the neighbours, by a Cholesky factor that skips those that do not fit in."""
    near, slopes, count = part.neighbours[i], part.slopes[i], int(part.degree[i])
    factor, working = part.factor.reshape((_MAX_NEIGHBOURS, _MAX_NEIGHBOURS)), part.working
    residual, least = (
        1.0,
        _WORTHWHILE / (effective_rows(part.shared[i, i], part.span) + _WORTHWHILE),
    )
    for a in range(count):
        row, pivot, along = working[int(near[a])], 1.0, working[i, int(near[a])]
        for b in range(a):
            entry = row[int(near[b])]
            for c in range(b):
                entry -= factor[a, c] * factor[b, c]
            factor[a, b] = entry * factor[b, b]
            pivot -= factor[a, b] ** 2
            along -= factor[a, b] * slopes[b]
        # Pairs that saw different samples need not make a valid correlation matrix.
        usable = pivot > _COLLINEAR and least < along * along / (pivot * residual) < 1
        factor[a, a] = 1 / math.sqrt(pivot) if usable else 0.0
        slopes[a] = along * factor[a, a]
        residual -= slopes[a] ** 2
    exposure = _mismatch(part, i) * (1 - residual)
    for a in range(count - 1, -1, -1):
        for b in range(a + 1, count):
            slopes[a] -= factor[b, a] * slopes[b]
        slopes[a] *= factor[a, a]
        exposure += _mismatch(part, int(near[a])) * slopes[a] ** 2
    part.residual[i] = max(residual, _COLLINEAR)
    part.exposure[i] = min(exposure / part.residual[i], 1e9)


@inlined
def _mismatch(part: Tested, i: int) -> float:
    """The variance by which its correlations differ from those of complete samples."""
    return part.absence[i] / max(min(part.shared[i, i], part.span), 1.0)


@inner
def _weight(part: Tested, i: int, j: int) -> float:
    working, total = part.working, part.working[i, j]
    for b in range(int(part.degree[j])):
        other = int(part.neighbours[j, b])
        total -= part.slopes[j, b] * (working[i, other] - (other == i) * part.residual[i])
    for a in range(int(part.degree[i])):
        one = int(part.neighbours[i, a])
        left = working[one, j] - (one == j) * part.residual[j]
        for b in range(int(part.degree[j])):
            left -= part.slopes[j, b] * working[one, int(part.neighbours[j, b])]
        total -= part.slopes[i, a] * left
    total /= math.sqrt(part.residual[i] * part.residual[j])
    return min(max(total, -MAX_WEIGHT), MAX_WEIGHT)


@inner
def _rows(part: Tested, i: int, j: int) -> float:
    unit = (part.inverse_sd[i] * part.inverse_sd[j]) ** 2
    rows = _worth(
        effective_rows(part.shared[i, j], part.span),
        part.squares[i, j] * unit,
        part.working[i, j],
        part.echo[i] * part.echo[j] * unit,
        part.exposure[i] + part.exposure[j],
    )
    return max(rows - 3 - (part.degree[i] + part.degree[j]) / 2, 0.0)


@inlined
def _worth(rows: Any, squares: Any, correlation: Any, echo: Any, exposure: Any) -> Any:
    """Rows are worth less if a few of them make the correlation, or if both scores persist."""
    rows = rows / np.maximum(1.0, rows * squares / (SLACK * (1 + 2 * correlation**2)))
    echo = np.minimum(np.maximum(echo, 0.0), 0.99)
    rows = rows * (1 - echo) / (1 + echo)
    return rows / (1 + rows * exposure)


@inner
def _cutoff(p_values: Array, step: float) -> float:
    """Benjamini and Hochberg's line, found from above without sorting."""
    count = len(p_values)
    while True:
        passed = 0
        for k in range(len(p_values)):
            passed += p_values[k] <= step * count
        if passed >= count:
            return step * count if count else -1.0
        count = passed
