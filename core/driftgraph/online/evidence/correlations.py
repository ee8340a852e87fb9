"""Moving correlations of the scores. Each pair learns only from the samples that it shares."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from driftgraph.numerics import Array, vectors
from driftgraph.numerics.compiler import inlined, inner
from driftgraph.online.evidence.lurches import Lurches, lurch_weight
from driftgraph.online.kernels.moments import PATIENCE
from driftgraph.online.kernels.parts import (
    COUNT,
    Number,
    Pairs,
    Part,
    Row,
    Setting,
    Square,
    Symmetric,
    compiled,
)
from driftgraph.online.kernels.roles import MAX_WEIGHT, Stream
from driftgraph.online.params import universal_penalty

# Each pair starts as if it had seen this many samples of nothing.
_PRIOR = 4.0
_LEAST_VARIANCE = 1e-3
# Chance lets a measured variance exceed its expected value by about this factor.
SLACK = 1.2
_SILENT_SPACINGS = 5.0
_LOUDEST = 6.0
_QUICK, _SLOW = 0.3, 0.04
_MODEST = (0, 1e9)


class Correlations(Lurches):
    shared = Symmetric(within=COUNT)  # Samples behind each pair.
    squares = Symmetric(within=_MODEST)  # The sum of the squares of the terms in `covariance`.
    last, echo = Row(within=(-1e3, 1e3)), Row(within=(-1e6, 1e6))  # For the autocorrelation.
    quick_drift, slow_drift = (Row(within=(-_LOUDEST, _LOUDEST)) for _ in range(2))
    absence = Row(within=(0, 1))  # The share of samples in which the variable is missing.
    # Row i sums the others' scores since i's last one, as i's next error sums its own shocks.
    awaited, awaited_variance = Pairs(within=(-1e9, 1e9)), Row(within=_MODEST)
    loudness = Number(1.0, (-1e-9, 1e9))  # The usual mean square of a sample's scores.
    # Its relative variance, and the part of that which the scores have each on their own.
    volatility, own_volatility = Number(within=_MODEST), Number(within=_MODEST)
    overlap = Number(within=(0, 1))  # The mean squared correlation.
    present = Row(stored=False)
    products = Square()
    span, penalty_share = Setting(), Setting()

    def configure(self, params: dict[str, Any]) -> None:
        self.span, self.standardize = params["memory"], True
        usual = universal_penalty(self.d, 2 * self.span)
        self.penalty_share = min(1.0, params.get("alpha", usual) / usual)

    def is_sound(self, seen: float) -> bool:
        sums = self.stored()["covariance"]
        in_range = (np.abs(sums) <= _MODEST[1]).all() and (self.covariance.diagonal() >= 0).all()
        return Part.is_sound(self, seen) and bool(in_range)

    @compiled
    def take(self, stream: Stream) -> float:
        take_scores(self, stream)
        vectors.multiply(self.centred, 1.0, self.sample, self.inverse_sd)
        return 0.0

    @compiled
    def learn(self, stream: Stream) -> float:
        for i in range(self.d):
            _note_presence(self, i, stream.preparation.fresh[i])
        _pair_up(self, stream.preparation.carry)
        least = 1 / self.span
        for i in range(self.d):
            if self.present[i]:
                _average(self.covariance[i], self.squares[i], self.shared[i], self, i, least)
        for i in range(self.d):
            self.silence[i] = 0.0 if self.present[i] else self.silence[i] + 1
        return self.derive()

    @compiled
    def derive(self) -> float:
        covariance, working, unit = self.covariance, self.working, self.inverse_sd
        for i in range(self.d):
            count = self.shared[i, i]
            live = covariance[i, i] > _LEAST_VARIANCE and count > 0
            self.active[i], unit[i] = live, 1 / math.sqrt(covariance[i, i]) if live else 0.0
            rows = effective_rows(count, self.span)
            self.floor[i] = self.penalty_share * _universal_penalty(self.d, rows)
        for i in range(self.d):
            row, sums, own = working[i], covariance[i], unit[i]
            for j in range(len(row)):
                row[j] = min(max(sums[j] * (own * unit[j]), -MAX_WEIGHT), MAX_WEIGHT)
            row[i] = 1.0
        return 0.0


_universal_penalty = inner(universal_penalty)


@inlined
def effective_rows(count: Any, memory: float) -> Any:
    """Kish's number: a plain mean's count at first, and twice the memory in the end."""
    young = np.minimum(count, memory)
    return 2 * young / (1 + np.exp(-2 * (count - young) / memory))


@inner
def take_scores(part: Correlations, stream: Stream) -> None:
    scores = stream.preparation.score
    for i in range(part.d):
        part.present[i] = not math.isnan(scores[i])
        part.sample[i] = scores[i] if part.present[i] else 0.0
    _remove_drift(part, part.quick_drift, _QUICK)
    _remove_drift(part, part.slow_drift, _SLOW)
    rate = 1 / min(stream.seen, part.span)
    weight = lurch_weight(part, rate)
    _even_out(part, rate)
    if stream.preparation.cycling:
        vectors.scale(part.sample, weight, part.sample)


@inner
def _remove_drift(part: Correlations, drift: Array, rate: float) -> None:
    """Take out the scores' recent means, as far as together they exceed chance (James-Stein).

    Forecasts that lag behind a change err to one side for a while, which would join them all.
    """
    seen = chance = count = 0.0
    for i in range(part.d):
        if part.present[i]:
            seen, count = seen + drift[i] ** 2, count + 1
            chance += min(part.covariance[i, i], 1.0) * rate / (2 - rate)
    chance *= 1 + 3 * math.sqrt(2 / max(count, 1.0))
    share = 1 - chance / seen if seen > chance else 0.0
    for i in range(part.d):
        if part.present[i]:
            before = drift[i]
            drift[i] += rate * (part.sample[i] - before)
            part.sample[i] = min(max(part.sample[i] - share * before, -_LOUDEST), _LOUDEST)


@inner
def _even_out(part: Correlations, rate: float) -> None:
    """Scale the sample to a usual length, as far as the variables share their volatility."""
    count = total = own = 0.0
    for i in range(part.d):
        # Scores that are mostly ties say little about volatility.
        if part.present[i] and part.covariance[i, i] > 0.5:
            excess = part.sample[i] ** 2 / max(part.loudness, 0.1) - 1
            count, total, own = count + 1, total + excess, own + excess**2
    if count < 2:
        return
    excess, steady = total / count, SLACK * (part.own_volatility + 2 * part.overlap)
    shared = min(1 - steady / part.volatility, 0.95) if part.volatility > steady else 0.0
    for i in range(part.d):
        if part.covariance[i, i] > 0.25:
            part.sample[i] /= math.sqrt(1 + shared * excess)
    part.volatility += rate * (excess**2 - part.volatility)
    part.own_volatility += rate * (own / count**2 - part.own_volatility)
    part.loudness += rate * (max(part.loudness, 0.1) * (1 + excess) - part.loudness)


@inner
def _note_presence(part: Correlations, i: int, fresh: float) -> None:
    if part.present[i] or part.age[i]:
        part.age[i] += 1
        part.absence[i] += (1 - part.present[i] - part.absence[i]) / min(part.age[i], part.span)
    spacing = (part.age[i] - part.silence[i]) / max(part.shared[i, i], 1.0)
    stopped = part.silence[i] > max(PATIENCE, _SILENT_SPACINGS * spacing)
    if fresh or (stopped and part.shared[i, i] > 1):
        for matrix in part.covariance, part.squares, part.shared:
            for j in range(part.d):
                matrix[i, j] = matrix[j, i] = 0.0
        part.age[i] = part.absence[i] = part.echo[i] = 0.0
    if part.present[i]:
        rate = 1 / min(part.shared[i, i] + _PRIOR, part.span)
        part.echo[i] += rate * (part.sample[i] * part.last[i] - part.echo[i])
        part.last[i] = part.sample[i]


@inner
def _pair_up(part: Correlations, carry: Array) -> None:
    """Write each pair's product. A variable that waited meets the sum of what it missed."""
    d, sample, products = part.d, part.sample, part.products
    for i in range(d):
        vectors.scale(products[i], sample[i], sample)
    for i in range(d):
        if part.present[i] and not part.awaited_variance[i]:
            continue
        awaited = part.awaited[i * d : (i + 1) * d]
        kept = carry[i] if part.age[i] else 0.0
        variance = 1 + kept * kept * part.awaited_variance[i]
        for j in range(d):
            total = kept * awaited[j] + sample[j]
            awaited[j] = total if part.age[i] and not part.present[i] else 0.0
            if part.present[i] and part.present[j] and j != i and not part.silence[j]:
                met = min(max(total / math.sqrt(variance), -_LOUDEST), _LOUDEST)
                products[i, j] = products[j, i] = sample[i] * met
        part.awaited_variance[i] = variance if part.age[i] and not part.present[i] else 0.0


@inner
def _average(
    means: Array, squares: Array, counts: Array, part: Correlations, i: int, least: float
) -> None:
    products, present = part.products[i], part.present
    for j in range(len(means)):
        rate = present[j] * max(least, 1 / (counts[j] + _PRIOR))
        means[j] += rate * (products[j] - means[j])
        squares[j] = (1 - rate) ** 2 * squares[j] + (rate * products[j]) ** 2
        counts[j] += present[j]
