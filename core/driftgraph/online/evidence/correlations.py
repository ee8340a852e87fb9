"""Moving correlations of the scores. Each pair learns only from the samples that it shares."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from driftgraph.numerics import Array, vectors
from driftgraph.numerics.compiler import inlined, inner
from driftgraph.online.evidence.scores import LOUDEST, MODEST, SLACK, Scores
from driftgraph.online.kernels.moments import PATIENCE, Statistics
from driftgraph.online.kernels.parts import COUNT, Pairs, Row, Setting, Square, Symmetric
from driftgraph.online.kernels.roles import MAX_WEIGHT
from driftgraph.online.params import universal_penalty

# Each pair starts as if it had seen this many samples of nothing.
_PRIOR = 4.0
# Beside a change, so many samples keep a fair edge, and are soon outweighed.
_KEPT = 100.0
_LEAST_VARIANCE = 1e-3
_SILENT_SPACINGS = 5.0
_universal_penalty = inner(universal_penalty)


class Correlations(Statistics):
    covariance = Symmetric(within=(-MODEST[1], MODEST[1]))
    shared = Symmetric(within=COUNT)  # Samples behind each pair.
    squares = Symmetric(within=MODEST)  # The sum of the squares of the terms in `covariance`.
    last, echo = Row(within=(-1e3, 1e3)), Row(within=(-1e6, 1e6))  # For the autocorrelation.
    age, silence = Row(within=COUNT), Row(within=COUNT)  # Samples since its first and last score.
    absence = Row(within=(0, 1))  # The share of samples in which the variable is missing.
    # Row i sums the others' scores since i's last one, as i's next error sums its own shocks.
    awaited, awaited_variance = Pairs(within=(-1e9, 1e9)), Row(within=MODEST)
    products = Square()
    span, penalty_share = Setting(), Setting()

    def configure(self, params: dict[str, Any]) -> None:
        self.span = params["memory"]
        usual = universal_penalty(self.d, 2 * self.span)
        self.penalty_share = min(1.0, params.get("alpha", usual) / usual)

    def is_sound(self, seen: float) -> bool:
        return super().is_sound(seen) and bool((self.covariance.diagonal() >= 0).all())

    def forget(self, pairs: Sequence[tuple[int, int]], nodes: Sequence[int]) -> None:
        near = sorted({*nodes, *(end for pair in pairs for end in pair)})
        covariance, squares, shared = self.covariance, self.squares, self.shared
        kept = _KEPT / np.maximum(shared.diagonal()[near], _KEPT)
        self.age[near] = self.silence[near] + (self.age - self.silence)[near] * kept
        shared[near] = shared[near].clip(max=_KEPT)
        shared[:, near] = shared[near].T
        for matrix in covariance, squares, shared:
            for i, j in pairs:
                matrix[i, j] = matrix[j, i] = 0.0
        self.covariance, self.squares, self.shared = covariance, squares, shared

    def matrix(self, step: int = 1) -> Array:
        """Of every `step`-th variable."""
        covariance = self.covariance[::step, ::step]
        sd = np.sqrt(np.maximum(covariance.diagonal(), 1e-12))
        matrix = np.clip(covariance / sd / sd[:, None], -MAX_WEIGHT, MAX_WEIGHT)
        np.fill_diagonal(matrix, 1)
        return matrix

    def rows(self, exposure: Array, step: int = 1) -> Array:
        """The independent rows that each pair's correlation is worth."""
        variance = np.maximum(self.covariance.diagonal()[::step], 1e-12)
        echo, exposure = self.echo[::step] / variance, exposure[::step]
        return worth.py_func(  # type: ignore[attr-defined]
            effective_rows.py_func(self.shared[::step, ::step], self.span),  # type: ignore[attr-defined]
            self.squares[::step, ::step] / np.outer(variance, variance),
            self.matrix(step),
            np.outer(echo, echo),
            exposure + exposure[:, None],
        )


@inlined
def effective_rows(count: Any, memory: float) -> Any:
    """Kish's number: a plain mean's count at first, and twice the memory in the end."""
    young = np.minimum(count, memory)
    return 2 * young / (1 + np.exp(-2 * (count - young) / memory))


@inlined
def worth(rows: Any, squares: Any, correlation: Any, echo: Any, exposure: Any) -> Any:
    """Rows are worth less if a few of them make the correlation, or if both scores persist."""
    rows = rows / np.maximum(1.0, rows * squares / (SLACK * (1 + 2 * correlation**2)))
    echo = np.minimum(np.maximum(echo, 0.0), 0.99)
    rows = rows * (1 - echo) / (1 + echo)
    return rows / (1 + rows * exposure)


@inner
def learn(part: Correlations, scores: Scores, carry: Array, fresh: Array) -> None:
    """`carry` and `fresh` are as the preparation has them."""
    present, least = scores.present, 1 / part.span
    for i in range(part.d):
        _note_presence(part, i, scores, fresh[i])
    _pair_up(part, scores, carry)
    for i in range(part.d):
        if present[i]:
            means, squares, counts = part.covariance[i], part.squares[i], part.shared[i]
            _average(means, squares, counts, part.products[i], present, least)
        part.silence[i] = 0.0 if present[i] else part.silence[i] + 1


@inner
def derive(part: Correlations) -> None:
    covariance, working, unit = part.covariance, part.working, part.inverse_sd
    for i in range(part.d):
        count = part.shared[i, i]
        live = covariance[i, i] > _LEAST_VARIANCE and count > 0
        part.active[i], unit[i] = live, 1 / math.sqrt(covariance[i, i]) if live else 0.0
        rows = effective_rows(count, part.span)
        part.floor[i] = part.penalty_share * _universal_penalty(part.d, rows)
    for i in range(part.d):
        row, sums, own = working[i], covariance[i], unit[i]
        for j in range(len(row)):
            row[j] = min(max(sums[j] * (own * unit[j]), -MAX_WEIGHT), MAX_WEIGHT)
        row[i] = 1.0


@inner
def _note_presence(part: Correlations, i: int, scores: Scores, fresh: float) -> None:
    if scores.present[i] or part.age[i]:
        part.age[i] += 1
        part.absence[i] += (1 - scores.present[i] - part.absence[i]) / min(part.age[i], part.span)
    spacing = (part.age[i] - part.silence[i]) / max(part.shared[i, i], 1.0)
    stopped = part.silence[i] > max(PATIENCE, _SILENT_SPACINGS * spacing)
    if fresh or (stopped and part.shared[i, i] > 1):
        for matrix in part.covariance, part.squares, part.shared:
            for j in range(part.d):
                matrix[i, j] = matrix[j, i] = 0.0
        part.age[i] = part.absence[i] = part.echo[i] = 0.0
    if scores.present[i]:
        rate = 1 / min(part.shared[i, i] + _PRIOR, part.span)
        part.echo[i] += rate * (scores.sample[i] * part.last[i] - part.echo[i])
        part.last[i] = scores.sample[i]


@inner
def _pair_up(part: Correlations, scores: Scores, carry: Array) -> None:
    """Write each pair's product. A variable that waited meets the sum of what it missed."""
    d, sample, products = part.d, scores.sample, part.products
    for i in range(d):
        vectors.scale(products[i], sample[i], sample)
    for i in range(d):
        if scores.present[i] and not part.awaited_variance[i]:
            continue
        awaited = part.awaited[i * d : (i + 1) * d]
        kept = carry[i] if part.age[i] else 0.0
        variance = 1 + kept * kept * part.awaited_variance[i]
        for j in range(d):
            total = kept * awaited[j] + sample[j]
            awaited[j] = total if part.age[i] and not scores.present[i] else 0.0
            if scores.present[i] and scores.present[j] and j != i and not part.silence[j]:
                met = min(max(total / math.sqrt(variance), -LOUDEST), LOUDEST)
                products[i, j] = products[j, i] = sample[i] * met
        part.awaited_variance[i] = variance if part.age[i] and not scores.present[i] else 0.0


@inner
def _average(
    means: Array, squares: Array, counts: Array, products: Array, present: Array, least: float
) -> None:
    for j in range(len(means)):
        rate = present[j] * max(least, 1 / (counts[j] + _PRIOR))
        means[j] += rate * (products[j] - means[j])
        squares[j] = (1 - rate) ** 2 * squares[j] + (rate * products[j]) ** 2
        counts[j] += present[j]
