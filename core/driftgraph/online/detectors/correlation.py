"""Do moving averages of the whitened samples still look like the identity?

Each average's sum of squares is divided by what it would be were the samples independent, and made
near normal by a cube root. It is then scored against the stream's own history of such values.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular

from driftgraph.graph import Edge
from driftgraph.numerics import Array, vectors
from driftgraph.numerics.compiler import inner
from driftgraph.online.change import MAX_EDGES, MAX_NODES, AlertStatus, Change
from driftgraph.online.detectors.autoregression import Autoregression, whiten
from driftgraph.online.kernels.parts import (
    COUNT,
    Number,
    Numbers,
    Setting,
    Symmetric,
    compiled,
    upper_triangle,
)
from driftgraph.online.kernels.roles import Stream

# The slow average finds small lasting changes, and the quick one large sudden ones.
_SLOW_RATE, _QUICK_RATE = 1 / 128, 1 / 16
# The part of the false alarms that is left to the quick average.
_QUICK_SHARE = 0.2
# Measured: crossings come in bursts and between samples, so only this part of them are alerts.
_SEEN_CROSSINGS = 0.4
# A longer run of guessed values would look like perfect correlation.
_LONGEST_GAP = 3
# Samples that an average needs to be near normal, and that the quick history needs for a variance.
_ARMED_AFTER, _QUICK_ARMED_AFTER = 30, 150.0
# After a restart the quick history counts for too little to be armed, so it adapts first.
_QUICK_CARRIED_OVER = 100.0
# Theory counts as this many samples of history. The slow score's are far from independent.
_QUICK_PRIOR, _SLOW_PRIOR = 5.0, 600.0
# A history spans some tens of its average's memories.
_QUICK_MEMORY, _SLOW_MEMORY = 1000.0, 3000.0
# The slow history in use is one to two such blocks old, or a change would soon count as usual.
_BLOCK = 200
# A history of scores is their count, their mean, and their variance less 1.
_COUNT, _MEAN, _SCATTER = range(3)


class CorrelationDetector(Autoregression):
    name = "correlation"

    watched = Number(within=COUNT)  # Samples since it last started; 0 starts it afresh.
    averaged = Number(within=COUNT)
    sudden = Number(within=(0, 1))  # Whether the quick average raised the last alert.
    slow, quick = Symmetric(), Symmetric()
    slow_noise, quick_noise = Number(), Number()  # Their sums of squares, if nothing changed.
    # Histories: the quick score's, and three of the slow one's, oldest first.
    usual, in_use, waiting, learning = (
        Numbers(lambda d: 3, within=(-1e101, 1e101)) for _ in range(4)
    )
    slow_threshold, quick_threshold = Setting(), Setting()  # 0 turns it off.

    def configure(self, params: dict[str, Any]) -> None:
        if (interval := params["false_alarm_interval"]) is None:
            self.slow_threshold = self.watched = 0
        else:
            self.slow_threshold = _level(_SLOW_RATE, interval / (1 - _QUICK_SHARE))
            self.quick_threshold = _level(_QUICK_RATE, interval / _QUICK_SHARE)

    def is_sound(self, seen: float) -> bool:
        histories = self.usual, self.in_use, self.waiting, self.learning
        return (
            super().is_sound(seen)
            and all(0 <= history[_COUNT] <= seen for history in histories)
            and all(-1e-6 <= n <= 2 * self.d**2 for n in (self.slow_noise, self.quick_noise))
            and bool((np.abs([self.slow, self.quick]) <= self.d).all())
        )

    @compiled
    def regroup(self, stream: Stream) -> float:
        self.watched = 0.0
        return 0.0

    @compiled
    def watch(self, stream: Stream) -> float:
        if not self.slow_threshold:
            return 0.0
        moments, rank = stream.moments, 0.0
        # A repeated row would look like perfect correlation.
        moved = guessing = False
        for i in range(self.d):
            if moments.active[i]:
                moved |= moments.sample[i] != self.before[i]
                guessing |= moments.silence[i] > _LONGEST_GAP
        if self.watched == 0:
            _restart(self)
        elif moved and not guessing:
            rank = whiten(self, moments, self.watched, vectors.dot(moments.active, moments.active))
            self.watched = 0.0 if rank < 0 else self.watched + 1
        vectors.copy(self.before, moments.sample)
        if rank < 2:
            return 0.0
        self.averaged += 1
        quick = _quick_score(self, stream.work.row_a, rank)
        slow = _slow_score(self, stream.work.row_a, rank)
        sudden = quick > self.quick_threshold
        if self.averaged < _ARMED_AFTER or not (sudden or slow > self.slow_threshold):
            return 0.0
        # The run-up to a change is not usual, unless alerts come so fast that there is no other.
        kept = self.in_use if self.averaged > _BLOCK else self.learning
        for k in range(3):
            self.in_use[k] = self.waiting[k] = self.learning[k] = kept[k]
        self.watched, self.sudden = 0.0, sudden
        return quick if sudden else slow

    def explain(self, stream: Stream, nodes: list[str], score: float) -> Change:
        shift, loudness = self._shifts()
        # Rounded, so that no linear algebra library's last digits reach the stored alert.
        upper = np.triu(shift, 1).clip(-2, 2).round(4)
        strongest = np.argsort(-np.abs(upper), axis=None, kind="stable")[:MAX_EDGES]
        edges = [
            Edge(nodes[i], nodes[j], float(upper[i, j]))
            for i, j in zip(*np.unravel_index(strongest, upper.shape), strict=True)
            if upper[i, j]
        ]
        # Fourth powers, so that a few real shifts outweigh many small chance ones.
        blame = ((upper + upper.T) ** 4).sum(axis=1) + (loudness.round(4) ** 2 / 2) ** 2
        blamed = [nodes[i] for i in np.argsort(-blame, kind="stable")[:MAX_NODES] if blame[i]]
        return Change(int(stream.seen), round(score, 3), edges, blamed)

    def status(self, stream: Stream, nodes: list[str]) -> AlertStatus:
        if not self.slow_threshold:
            return AlertStatus(False, "alerts are turned off")
        missing = stream.moments.varying() & (stream.moments.silence > _LONGEST_GAP)
        if missing.any():
            unwatched = {nodes[i]: "silent" for i in np.flatnonzero(missing)}
            reason = "the older detector pauses while a variable is missing; set alert_kinds"
            return AlertStatus(False, reason, (), unwatched)
        if not self.watched or self.averaged < _ARMED_AFTER:
            return AlertStatus(False, "warming up")
        return AlertStatus(True, None, ("edge",))

    @np.errstate(all="ignore")
    def _shifts(self) -> tuple[Array, Array]:
        """To first order, how partial correlations and log conditional variances have moved."""
        d, excess = self.d, self.quick if self.sudden else self.slow
        free = np.flatnonzero(excess.any(axis=1))
        block = np.ix_(free, free)
        newest = np.zeros((d, d))
        newest[upper_triangle(d)] = self.factor[-d * (d + 1) // 2 :]
        factor = newest[block]
        root = np.sqrt(np.diagonal(factor))
        unit_upper = np.nan_to_num(np.triu(factor, 1) * root[:, None] / root) + np.eye(len(free))
        # Row i maps a whitened sample to the error of predicting variable i from all the others.
        errors = solve_triangular(unit_upper, np.eye(len(free)), check_finite=False)
        errors /= np.linalg.norm(errors, axis=1, keepdims=True)
        moved = errors @ excess[block] @ errors.T
        shift, loudness = np.zeros((d, d)), np.zeros(d)
        loudness[free] = np.diagonal(moved)
        shift[block] = moved - errors @ errors.T * np.add.outer(loudness[free], loudness[free]) / 2
        return np.nan_to_num(shift), np.nan_to_num(loudness)


def _level(rate: float, interval: float) -> float:
    """The score that an unchanging stream reaches once in `interval` samples.

    A score is near an Ornstein-Uhlenbeck process, which crosses z at 2 · rate · z φ(z).
    """
    crossings = _SEEN_CROSSINGS * 2 * rate * interval / math.sqrt(2 * math.pi)
    level = 2.0
    for _ in range(20):
        level = math.sqrt(2 * math.log(max(crossings * level, 2.0)))
    return round(level, 6)


@inner
def _restart(own: CorrelationDetector) -> None:
    for i in range(len(own.factor)):
        own.factor[i] = 0.0
    vectors.clear(own.spread)
    vectors.clear(own.slow)
    vectors.clear(own.quick)
    own.averaged = own.slow_noise = own.quick_noise = 0.0
    own.usual[_COUNT] = min(own.usual[_COUNT], _QUICK_CARRIED_OVER)
    own.watched = 1.0


@inner
def _average(
    average: Array, whitened: Array, root: Array, rate: float
) -> tuple[float, float, float, float]:
    """Average in uuᵀ − I, for u the whitened sample.

    Gives the sums of squares of the average, off and on the diagonal, then those of the new term.
    """
    vectors.scale(root, math.sqrt(rate), whitened)
    vectors.scale(average, 1 - rate, average)
    diagonal = length = fourth = new_diagonal = 0.0
    for i in range(len(average)):
        if whitened[i]:
            square = whitened[i] * whitened[i]
            vectors.add(average[i], root[i], root)
            average[i, i] -= rate
            length += square
            fourth += square * square
            new_diagonal += (square - 1) * (square - 1)
        diagonal += average[i, i] * average[i, i]
    return vectors.dot(average, average) - diagonal, diagonal, length**2 - fourth, new_diagonal


@inner
def _normal(ratio: float, terms: float) -> float:
    """Wilson and Hilferty's normal score for χ² / terms."""
    variance = 2 / (9 * terms)
    return (min(max(ratio, 0.0), 1e6) ** (1 / 3) - 1 + variance) / math.sqrt(variance)


@inner
def _learn(history: Array, value: float, prior: float, memory: float) -> None:
    history[_COUNT] += 1
    rate, error = 1 / min(history[_COUNT] + prior, memory), value - history[_MEAN]
    history[_MEAN] += rate * error
    history[_SCATTER] += rate * (error * error - 1 - history[_SCATTER])


@inner
def _quick_score(own: CorrelationDetector, scratch: Array, rank: float) -> float:
    off, on, new_off, new_on = _average(own.quick, own.whitened, scratch, _QUICK_RATE)
    own.quick_noise = (1 - _QUICK_RATE) ** 2 * own.quick_noise + _QUICK_RATE**2 * (new_off + new_on)
    value = _normal((off + on) / (own.quick_noise + 1e-12), rank * (rank + 1) / 2)
    score = (value - max(own.usual[_MEAN], 0.0)) / math.sqrt(1 + max(own.usual[_SCATTER], 0.0))
    _learn(own.usual, value, _QUICK_PRIOR, _QUICK_MEMORY)
    return score if own.usual[_COUNT] >= _QUICK_ARMED_AFTER else 0.0


@inner
def _slow_score(own: CorrelationDetector, scratch: Array, rank: float) -> float:
    off, _, new_off, _ = _average(own.slow, own.whitened, scratch, _SLOW_RATE)
    own.slow_noise = (1 - _SLOW_RATE) ** 2 * own.slow_noise + _SLOW_RATE**2 * new_off
    # Autocorrelation that whitening missed inflates both averages; the quick one shows it soon.
    root = 1 + max(own.usual[_MEAN], 0.0) * math.sqrt(4 / (9 * rank * (rank + 1)))
    inflation = root * root * root
    value = _normal(off / (own.slow_noise + 1e-12) / inflation, rank * (rank - 1) / 2)
    if own.averaged < _ARMED_AFTER:
        return 0.0
    variance = max(inflation, 1 + own.in_use[_SCATTER])
    score = (value - max(own.in_use[_MEAN], 0.0)) / math.sqrt(variance)
    _learn(own.learning, value, _SLOW_PRIOR, _SLOW_MEMORY)
    if int(own.averaged) % _BLOCK == 0:
        for k in range(3):
            own.in_use[k], own.waiting[k] = own.waiting[k], own.learning[k]
    return score
