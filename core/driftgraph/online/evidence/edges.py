"""Tests the tracked model's edges, as `driftgraph.evidence.pairs` does for a table."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from driftgraph.evidence import pairs
from driftgraph.numerics import Array, vectors
from driftgraph.numerics.compiler import inner
from driftgraph.online.evidence import correlations, lags, regressions, scores
from driftgraph.online.kernels.parts import Setting, child, compiled, link
from driftgraph.online.kernels.roles import Evidence, Stream

# The penalty lets few false edges get as far as the test. So an edge stays at twice `fdr`, and
# enters at a quarter of that line, which keeps those near it from flickering.
_STAYING, _ENTERING = 2.0, 0.25


class EdgeTests(Evidence):
    name = "tested"

    scores, correlations = child(scores.Scores), child(correlations.Correlations)
    regressions = child(regressions.Regressions)
    lags = link(lags.Lags)  # Owned only by a stream with lags, as it takes so much room.
    fdr, lagged = Setting(), Setting()

    def configure(self, params: dict[str, Any]) -> None:
        self.fdr, self.lagged = params["fdr"], params["lags"] > 0
        if self.lagged and "lags" not in self.owned:
            self.lags = self.owned["lags"] = lags.Lags(self.d)
        super().configure(params)

    def usual_rows(self, step: int = 1) -> float:
        rows = np.triu(self.correlations.rows(self.regressions.exposure, step), 1)
        return float(np.median(rows[rows > 0])) if rows.any() else 0.0

    def evidence(self, estimate: Array) -> pairs.Evidence:
        """For every pair. The loop tests only those that the model's `estimate` joins."""
        rows = self.correlations.rows(self.regressions.exposure)
        found = pairs.weigh_pairs(self.correlations.matrix(), estimate, rows)
        shown = self.weights != 0
        i, j = (index[shown] for index in np.triu_indices(self.d, 1))
        for matrix, values in zip(found, (self.weights, self.worths), strict=True):
            matrix[i, j] = matrix[j, i] = values[shown]
        return found

    @compiled
    def take(self, stream: Stream) -> float:
        moments, prepared = self.correlations, stream.preparation
        rate = 1 / min(stream.seen, moments.span)
        scores.adjust(self.scores, prepared.score, moments.covariance, rate, prepared.cycling)
        if self.lagged:
            lags.remove_effects(self.lags, self.scores, moments, prepared.carry, stream.seen)
        vectors.multiply(moments.centred, 1.0, self.scores.sample, moments.inverse_sd)
        return 0.0

    @compiled
    def learn(self, stream: Stream) -> float:
        prepared = stream.preparation
        correlations.learn(self.correlations, self.scores, prepared.carry, prepared.fresh)
        return self.derive()

    @compiled
    def derive(self) -> float:
        correlations.derive(self.correlations)
        return 0.0

    @compiled
    def test(self, stream: Stream) -> float:
        estimate, weights, worths, d = stream.model.estimate, self.weights, self.worths, self.d
        moments, fits = self.correlations, self.regressions
        # Lists of the tested pairs: their places, whether they were edges, and their p-values.
        places, p_values = moments.products.reshape(-1), stream.work.matrix_a.reshape(-1)
        were_edges = places[len(weights) :]
        for i in range(d):
            if stream.model.regresses:
                regressions.choose_neighbours(fits, moments, i, estimate[i], 0.0)
            else:
                regressions.choose_neighbours(
                    fits, moments, i, moments.working[i], moments.floor[i]
                )
            regressions.regress(fits, moments, i)
        count = place = 0
        for i in range(d):
            for j in range(i + 1, d):
                if estimate[i, j] or weights[place]:
                    places[count], were_edges[count] = place, weights[place] != 0
                    weights[place] = regressions.partial_correlation(fits, moments, i, j)
                    worths[place] = regressions.independent_rows(fits, moments, i, j)
                    z = math.atanh(weights[place]) * math.sqrt(worths[place])
                    unwanted = z < 0 and stream.model.nonnegative > 0
                    unwanted |= not estimate[i, j] and abs(weights[place]) < stream.model.alpha
                    p_values[count] = math.erfc(abs(z) / math.sqrt(2))
                    p_values[count], count = math.inf if unwanted else p_values[count], count + 1
                place += 1
        live = vectors.dot(moments.active, moments.active)
        tests = max(live * (live - 1) / 2, 1.0)
        squares = vectors.dot(moments.working, moments.working)
        self.scores.overlap = min(abs(squares - d) / (2 * tests), 1.0)
        line, self.edges = _cutoff(p_values[:count], _STAYING * self.fdr / tests), 0
        for k in range(count):
            place = int(places[k])
            if p_values[k] > min(line if were_edges[k] else line * _ENTERING, self.fdr):
                weights[place] = worths[place] = 0.0
            self.edges += weights[place] != 0
        return 0.0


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
