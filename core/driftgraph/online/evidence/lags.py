"""Directed edges from the variables' past, whose effect is then taken out of the scores."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from driftgraph.directed import DirectedGraph
from driftgraph.evidence.pairs import Evidence, cutoff
from driftgraph.numerics import Array, vectors
from driftgraph.numerics.compiler import inlined, inner
from driftgraph.numerics.symmetric import eliminate
from driftgraph.online.evidence.correlations import Correlations, effective_rows
from driftgraph.online.evidence.drivers import FARTHEST, next_state
from driftgraph.online.evidence.scores import Scores
from driftgraph.online.kernels.parts import Each, Numbers, Pairs, Part, Row, Setting
from driftgraph.online.kernels.roles import MAX_WEIGHT
from driftgraph.options import MAX_ONLINE_LAGS

_MAX_TERMS = 7
_TARGET, _WIDTH = _MAX_TERMS, _MAX_TERMS + 1
_TARGETS_A_SAMPLE = 4
_MODEST = (-1e6, 1e6)


class Lags(Part):
    """A *state* sums a variable's scores as its level sums its shocks. A *term* is a past state."""

    states = Each(MAX_ONLINE_LAGS + 1, within=(-FARTHEST, FARTHEST))  # The newest first.
    # [k, i, j] is the mean of state i, k samples ago, times state j now.
    state_products = Pairs(MAX_ONLINE_LAGS, within=_MODEST)
    # [k, j, i] is the mean of score j now, times state i, k + 1 samples ago; and its coefficient.
    score_products, effects = (Pairs(MAX_ONLINE_LAGS, within=_MODEST) for _ in range(2))
    score_squares = Row(within=(0, _MODEST[1]))
    # [j, i] is the partial correlation of j with i's past, at its strongest lag.
    partial = Pairs(within=(-MAX_WEIGHT, MAX_WEIGHT))
    swept = Numbers(lambda d: _WIDTH**2, stored=False)
    chosen, cross = (Numbers(lambda d: _WIDTH, stored=False) for _ in range(2))
    lags = Setting()

    def configure(self, params: dict[str, Any]) -> None:
        self.lags = params["lags"]

    def graph(
        self, moments: Correlations, fdr: float, nodes: list[str], meta: dict[str, Any]
    ) -> DirectedGraph:
        others = ~np.eye(self.d, dtype=bool)
        rows = effective_rows.py_func(moments.shared.diagonal(), moments.span)  # type: ignore[attr-defined]
        found = Evidence(
            self.partial.reshape(self.d, self.d).T * others,
            np.maximum(np.minimum.outer(rows, rows) - _MAX_TERMS, 0),
        )
        # The strongest lag was picked.
        kept = found.p_values <= cutoff(found.p_values[others], fdr / self.lags)
        weights, p_values = found.weights * kept + 0.0, np.minimum(found.p_values * self.lags, 1)
        errors = found.standard_errors
        return DirectedGraph(nodes, weights, meta, p_values=p_values, standard_errors=errors)


@inner
def remove_effects(
    part: Lags, scores: Scores, moments: Correlations, carries: Array, seen: float
) -> None:
    """Learn from the scores, and take out of them what the past explains."""
    d, lags, rate = part.d, int(part.lags), 1 / min(seen, moments.span)
    states, sample = part.states, scores.sample
    for i in range(d):
        for k in range(lags, 0, -1):
            states[i, k] = states[i, k - 1]
        states[i, 0] = next_state(states[i, 1], carries[i], sample[i])
    for j in range(d):
        score, explained = sample[j], 0.0
        part.score_squares[j] += rate * (score * score - part.score_squares[j])
        for k in range(lags):
            start = (k * d + j) * d
            both, own = part.state_products[start:], part.score_products[start:]
            for i in range(d):
                past = states[i, k + 1]
                explained += part.effects[start + i] * past
                both[i] += rate * (states[j, k] * states[i, 0] - both[i])
                own[i] += rate * (score * past - own[i])
        sample[j] -= min(max(explained, -10.0), 10.0) * scores.present[j]
    for turn in range(min(d, _TARGETS_A_SAMPLE)):
        _fit(part, moments, (int(seen) * _TARGETS_A_SAMPLE + turn) % d)


@inlined
def _between(part: Lags, one: int, other: int) -> float:
    """The mean product of two terms, each numbered lag × d + variable."""
    d, newer, older = part.d, min(one, other), max(one, other)
    return part.state_products[((older // d - newer // d) * d + older % d) * d + newer % d]


@inlined
def _place(d: int, target: int, term: int) -> int:
    return (term // d * d + target) * d + term % d


@inner
def _fit(part: Lags, moments: Correlations, j: int) -> None:
    """Add the term that best forecasts score j, while chance would not give one as good."""
    d, swept, terms = part.d, part.swept.reshape((_WIDTH, _WIDTH)), part.d * int(part.lags)
    bar = 3 + 2 * math.log(terms)
    partial, count = part.partial[j * d : (j + 1) * d], 0
    while True:
        _sweep(part, j, count)
        best, strongest = -1, 0.0
        for term in range(terms):
            found, i = _partial_correlation(part, j, term, count), term % d
            if term < d or abs(found) > abs(partial[i]):
                partial[i] = found
            rows = effective_rows(min(moments.shared[i, i], moments.shared[j, j]), moments.span)
            gain = (rows - _MAX_TERMS) * found * found
            if gain > max(bar, strongest) and _position(part, term, count) < 0:
                best, strongest = term, gain
        if best < 0 or count == _MAX_TERMS:
            break
        part.chosen[count], count = best, count + 1
    for term in range(terms):
        place = _position(part, term, count)
        effect = swept[place, _TARGET] if place >= 0 else 0.0
        part.effects[_place(d, j, term)] = effect if abs(effect) < 1e3 else 0.0


@inner
def _position(part: Lags, term: int, count: int) -> int:
    for a in range(count):
        if part.chosen[a] == term:
            return a
    return -1


@inner
def _sweep(part: Lags, j: int, count: int) -> None:
    swept = part.swept.reshape((_WIDTH, _WIDTH))
    vectors.clear(swept)
    swept[_TARGET, _TARGET] = part.score_squares[j]
    for a in range(count):
        term = int(part.chosen[a])
        swept[a, _TARGET] = swept[_TARGET, a] = part.score_products[_place(part.d, j, term)]
        for b in range(count):
            swept[a, b] = _between(part, term, int(part.chosen[b]))
    for a in range(count):
        eliminate(swept, a, part.cross)


@inner
def _partial_correlation(part: Lags, j: int, term: int, count: int) -> float:
    """Of score j and a term, given the other terms that are chosen."""
    swept, place = part.swept.reshape((_WIDTH, _WIDTH)), _position(part, term, count)
    left = swept[_TARGET, _TARGET]
    if place >= 0:
        along = swept[place, _TARGET] / math.sqrt(-swept[place, place])
        left += along * along
    else:
        whole = variance = _between(part, term, term)
        along = part.score_products[_place(part.d, j, term)]
        for a in range(count):
            part.cross[a] = _between(part, term, int(part.chosen[a]))
            along -= part.cross[a] * swept[a, _TARGET]
            for b in range(a + 1):
                variance += (1 + (b < a)) * part.cross[a] * swept[a, b] * part.cross[b]
        # Products at different lags are of slightly different samples, so they agree only roughly.
        along = along / math.sqrt(variance) if variance > 0.05 * whole else 0.0
    found = along / math.sqrt(left)
    return found if abs(found) < MAX_WEIGHT else 0.0
