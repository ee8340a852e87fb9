"""Tests the tracked model's edges, as `driftgraph.evidence.pairs` does for a table."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from driftgraph.evidence import pairs as batch
from driftgraph.evidence.cautions import factor_caution, support_caution, too_few_rows
from driftgraph.graph import Z95, Graph
from driftgraph.numerics import Array, vectors
from driftgraph.numerics.compiler import inner
from driftgraph.online.evidence import (
    correlations,
    drivers,
    lags,
    regressions,
    scores,
    seasonality,
    volatility,
)
from driftgraph.online.kernels.parts import Setting, child, compiled, link, place
from driftgraph.online.kernels.roles import Evidence, Stream
from driftgraph.prepare.next_row import covariance_of

# The penalty lets few false edges get as far as the test. So an edge stays at twice `fdr`, and
# enters at a quarter of that line, which keeps those near it from flickering.
_STAYING, _ENTERING = 2.0, 0.25
_DEFLATED_EVERY = 8
# A common factor shows in any so many of the variables, at a cost that a live page can bear.
_MOST_JUDGED = 200


class EdgeTests(Evidence):
    name = "tested"

    scores, correlations = child(scores.Scores), child(correlations.Correlations)
    drivers, regressions = child(drivers.Drivers), child(regressions.Regressions)
    volatility = child(volatility.Volatility)
    lags = link(lags.Lags)  # Owned only by a stream with lags, as it takes so much room.
    fdr, lagged = Setting(), Setting()

    def configure(self, params: dict[str, Any]) -> None:
        self.fdr, self.lagged = params["fdr"], params["lags"] > 0
        if self.lagged and "lags" not in self.owned:
            self.lags = self.owned["lags"] = lags.Lags(self.d)
        super().configure(params)

    def forget(self, pairs: Sequence[tuple[int, int]], nodes: Sequence[int]) -> None:
        self.correlations.forget(pairs, nodes)
        places = [place.py_func(self.d, i, j) for i, j in pairs]  # type: ignore[attr-defined]
        self.weights[places] = self.worths[places] = 0.0
        self.edges = int(np.count_nonzero(self.weights))

    def graph(self, estimate: Array, nodes: list[str], meta: dict[str, Any]) -> Graph:
        """With evidence for every pair. The loop tests only those that the `estimate` joins."""
        rows = self.correlations.rows(self.regressions.exposure)
        # Pairs that saw different samples need not make a valid correlation matrix.
        with np.errstate(invalid="ignore"):
            found = batch.weigh_pairs(self.correlations.matrix(), estimate, rows)
        np.nan_to_num(found.weights, copy=False)
        weights, worths = batch.square(np.array([self.weights, self.worths]), self.d)
        kept = weights != 0
        found.weights[kept], found.rows[kept] = weights[kept], worths[kept]
        return found.graph(nodes, np.triu(kept), meta)

    def forecast_covariance(self, known: Array) -> Array:
        """`known` are the variances to use for variables that have only begun."""
        own, pairs = self.volatility, self.correlations
        variances = np.where(own.count > 0, (own.quick + own.slow) / 2, known)
        rows = correlations.effective_rows.py_func(pairs.shared.diagonal(), pairs.span)  # type: ignore[attr-defined]
        return covariance_of(variances, pairs.covariance, 0.75 * float(np.median(rows)))

    def intervals(self) -> Array:
        """A row of p-value, low and high for each edge."""
        weights, worths = self.weights[self.weights != 0], self.worths[self.weights != 0]
        centre, reach = np.arctanh(weights), Z95 / np.sqrt(np.maximum(worths, 1))
        p_values = batch.Evidence(weights, worths).p_values
        return np.column_stack([p_values, *np.tanh([centre - reach, centre + reach])])

    def cautions(self) -> list[str]:
        moments, step = self.correlations, max(-(-self.d // _MOST_JUDGED), 1)
        each = np.triu(moments.rows(self.regressions.exposure, step), 1)
        rows = float(np.median(each[each > 0])) if each.any() else 0.0
        said = support_caution(int(self.edges), rows, self.d, self.fdr)
        if too_few_rows(rows, self.d, self.fdr):
            return said
        among = np.ix_(*[np.flatnonzero(moments.covariance.diagonal()[::step])] * 2)
        weights = batch.square(self.weights[None], self.d)[0, ::step, ::step]
        return factor_caution(moments.matrix(step)[among], rows, weights[among]) + said

    @compiled
    def take(self, stream: Stream) -> float:
        moments, prepared = self.correlations, stream.preparation
        rate = 1 / min(stream.seen, moments.span)
        scores.adjust(self.scores, prepared, moments.covariance, rate)
        if self.lagged:
            lags.remove_effects(self.lags, self.scores, moments, prepared.carry, stream.seen)
        else:
            drivers.remove_effects(
                self.drivers,
                self.scores.sample,
                self.scores.present,
                moments,
                prepared.carry,
                stream.seen,
            )
        vectors.multiply(moments.centred, 1.0, self.scores.sample, moments.inverse_sd)
        return 0.0

    @compiled
    def learn(self, stream: Stream) -> float:
        prepared = stream.preparation
        correlations.learn(self.correlations, self.scores, prepared.carry, prepared.fresh)
        volatility.learn(self.volatility, prepared.error, self.correlations.shared)
        if prepared.cycling and stream.seen % _DEFLATED_EVERY == 0:
            seasonality.deflate(self.scores.seasonality, self.correlations.covariance)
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
        count = pair = 0
        for i in range(d):
            for j in range(i + 1, d):
                if estimate[i, j] or weights[pair]:
                    places[count], were_edges[count] = pair, weights[pair] != 0
                    weights[pair] = regressions.partial_correlation(fits, moments, i, j)
                    worths[pair] = regressions.independent_rows(fits, moments, i, j)
                    z = math.atanh(weights[pair]) * math.sqrt(worths[pair])
                    unwanted = z < 0 and stream.model.nonnegative > 0
                    unwanted |= not estimate[i, j] and abs(weights[pair]) < stream.model.alpha
                    p_values[count] = math.erfc(abs(z) / math.sqrt(2))
                    p_values[count], count = math.inf if unwanted else p_values[count], count + 1
                pair += 1
        live = vectors.dot(moments.active, moments.active)
        tests = max(live * (live - 1) / 2, 1.0)
        squares = vectors.dot(moments.working, moments.working)
        self.scores.overlap = min(abs(squares - d) / (2 * tests), 1.0)
        line, self.edges = _cutoff(p_values[:count], _STAYING * self.fdr / tests), 0
        for k in range(count):
            pair = int(places[k])
            if p_values[k] > min(line if were_edges[k] else line * _ENTERING, self.fdr):
                weights[pair] = worths[pair] = 0.0
            self.edges += weights[pair] != 0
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
