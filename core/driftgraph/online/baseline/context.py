"""Each variable less what the context explains, by recursive least squares with a long memory.

The terms are a constant, and each context variable with two of its averages, since effects lag.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from fnmatch import fnmatchcase
from typing import Any

from driftgraph.numerics import vectors
from driftgraph.numerics.compiler import inner
from driftgraph.numerics.symmetric import eliminate
from driftgraph.online.baseline.signals import Signals
from driftgraph.online.baseline.spreads import LONE, POSITIVE, cut
from driftgraph.online.kernels.parts import (
    COUNT,
    FINITE,
    Each,
    Number,
    Numbers,
    Part,
    Row,
    child,
    compiled,
    link,
)
from driftgraph.online.kernels.roles import Preparation, Stream
from driftgraph.online.preparations.forecast import Forecast
from driftgraph.options import MAX_CONTEXT

_TERMS, _QUICK, _SLOW = 32, 4.0, 32.0  # 1 + 3 × MAX_CONTEXT, padded for vector instructions.
_MEMORY, _FEWEST, _SETTLED = 6000.0, 64, 256
# A context so many standard deviations out is new, and a glitch until it has lasted so long.
_NEW, _LASTING = 5.0, 16
# In usual misses: how far a reading teaches, beyond the doubt of its forecast.
_TEACHES = 6.0
_FARTHEST = 1e100


def matching(patterns: Sequence[str] | None, nodes: Sequence[str]) -> list[str]:
    return [n for n in nodes if any(n == each or fnmatchcase(n, each) for each in patterns or ())]


class Context(Part):
    source, forecast = link(Forecast), child(Forecast)  # Of the readings, and of what is left.
    watched = link(Preparation)  # The latter, in its role.
    is_context = Row(stored=False)
    origins = Numbers(lambda d: MAX_CONTEXT, initial=math.nan, within=FINITE)
    terms, gram = Numbers(lambda d: _TERMS, within=FINITE), Numbers(lambda d: _TERMS**2)
    centre = Numbers(lambda d: _TERMS)  # The terms' means in the first rows.
    rows, novel = Number(within=COUNT), Number(within=COUNT)  # `novel`: those in a row that are.
    slopes, learned = Each(_TERMS), Row(within=COUNT)
    misses, counter = Row(within=POSITIVE), Row(within=(0, 1))  # Their mean square.
    swept = Numbers(lambda d: _TERMS**2, stored=False)
    gain, scratch = (Numbers(lambda d: _TERMS, stored=False) for _ in range(2))

    def configure(self, params: dict[str, Any]) -> None:
        super().configure(params | {"transform": None})
        self.is_context[:], self.forecast.secondary = params["is_context"], True
        self.watched = self.forecast

    @compiled
    def adjust(self, stream: Stream, signals: Signals) -> float:
        source, left = self.source, self.forecast.values
        count, unusual = _read_terms(self)
        self.novel = self.novel + 1 if unusual else 0.0
        teaches = not unusual or self.novel > _LASTING
        leverage = _solve(self, count, teaches)
        for i in range(self.d):
            left[i] = math.nan
            if source.counter[i] != self.counter[i] or not self.misses[i] < _FARTHEST**2:
                self.counter[i], self.learned[i], self.misses[i] = source.counter[i], 0.0, 0.0
                vectors.clear(self.slopes[i])
            if not (signals.muted[i] or math.isnan(source.reading[i])):
                left[i] = _explain(self, i, leverage, teaches and not signals.held[i])
        self.forecast.time = source.time
        self.forecast.prepare(stream)
        for i in range(self.d):  # The first forecasts err together, which is no edge.
            self.forecast.fresh[i] += 0 < self.learned[i] < _SETTLED
        return 0.0


@inner
def _read_terms(part: Context) -> tuple[int, bool]:
    """Their number, and whether one is new. A missing value stays as it was."""
    terms, gram, k, unusual = part.terms, part.gram, 0, False
    terms[0] = 1.0
    for i in range(part.d):
        if part.is_context[i] and k < MAX_CONTEXT:
            value, at = part.source.reading[i], 1 + 3 * k
            if math.isnan(part.origins[k]):
                part.origins[k] = value
            if not math.isnan(value):
                terms[at] = cut(value - part.origins[k], _FARTHEST)
            mean = gram[at]
            spread = math.sqrt(max(gram[at * (_TERMS + 1)] - mean**2, 0.0))
            new = part.rows > _FEWEST and abs(terms[at] - mean) > _NEW * spread
            glitch = 0 < part.novel <= _LASTING and not new
            terms[at + 1] += (terms[at] - terms[at + 1]) / _QUICK
            terms[at + 2] += (terms[at] - terms[at + 2]) / _SLOW
            if glitch and abs(terms[at + 2] - mean) > _NEW * spread:
                terms[at + 1] = terms[at + 2] = terms[at]
            k, unusual = k + 1, unusual or new
    return 1 + 3 * k, unusual


@inner
def _solve(part: Context, count: int, teaches: bool) -> float:
    """Write the `gain`, and give this row's leverage, from 0 to 1."""
    terms, n = part.terms, min(part.rows + 1, _MEMORY)
    swept = part.swept.reshape((_TERMS, _TERMS))
    vectors.scale(part.swept, 1 - 1 / n, part.gram)
    for k in range(count):
        vectors.add(swept[k], terms[k] / n, terms)
    if teaches:
        vectors.copy(part.gram, part.swept)
        part.rows += 1
        if part.rows <= _FEWEST:
            vectors.copy(part.centre, part.gram[:_TERMS])
    for k in range(count):
        part.gain[k] = swept[k, k]
    for k in range(count):
        if swept[k, k] > 1e-9 * part.gain[k]:
            eliminate(swept, k, part.scratch)
        else:  # It is constant, or follows from the others.
            for j in range(_TERMS):
                swept[j, k] = swept[k, j] = 0.0
    for k in range(count):
        part.gain[k] = -vectors.dot(swept[k], terms) / n
    return min(max(vectors.dot(part.gain, terms), 0.0), 1 - 1e-12)


@inner
def _explain(part: Context, i: int, leverage: float, teaches: bool) -> float:
    """The reading as it would be at the first context, or NaN if that cannot be told."""
    slopes, value, quantum = part.slopes[i], part.source.reading[i], part.source.ranks.quantum[i]
    expected = vectors.dot(slopes, part.terms)
    effect, miss = expected - vectors.dot(slopes, part.centre), value - expected
    usual = max(math.sqrt(part.misses[i]), quantum / 2)
    doubt = _TEACHES * usual * math.sqrt(leverage / (1 - leverage))
    for k in range(1, 1 + 3 * MAX_CONTEXT, 3):  # Two averages only come near the real lag.
        for lagged in range(k + 1, k + 3):
            doubt += abs(slopes[lagged] * (part.terms[k] - part.terms[lagged]))
    # Where the context has never been, its effect may be anything from none to double.
    for k in range(_TERMS if part.novel else 0):
        doubt += 1.01 * abs(slopes[k] * (part.terms[k] - part.gram[k]))
    if teaches:
        part.learned[i] += 1
        # One that has missed rows has more to learn from each.
        behind = max(min(part.rows, _MEMORY) / min(part.learned[i], _MEMORY), 1.0)
        taught = cut(miss, _TEACHES * usual + doubt) if part.learned[i] > 8 else miss
        vectors.add(slopes, taught * behind / (1 + leverage * (behind - 1)), part.gain)
        if part.learned[i] > 1 and not part.novel:
            weight = max(4 / (part.learned[i] + 2), 1 / _MEMORY)  # The first misses are large.
            part.misses[i] += weight * (taught**2 * (1 - leverage) - part.misses[i])
    if part.learned[i] < _FEWEST / 2 or (doubt > LONE * usual and abs(miss) < doubt + LONE * usual):
        return math.nan
    # In whole steps, or a count that the context does not explain would seem to have finer ones.
    return value - (quantum * round(effect / quantum) if abs(effect) < 1e6 * quantum else effect)
