"""What each variable should read, given its neighbours in a graph with a long memory.

The stream's own graph cannot serve: it follows a change within a few hundred samples, and some
models have no regressions. This one learns a block of samples at a time, so a sample costs little.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from driftgraph.numerics import Array, vectors
from driftgraph.numerics.compiler import inner
from driftgraph.online.kernels.parts import (
    COUNT,
    Each,
    Indices,
    Number,
    Pairs,
    Part,
    Row,
    Setting,
    Upper,
    place,
)

BLOCK, KEPT = 8, 256
MEMORY = 2000.0
# Each variable's regression is renewed once in so many samples, from when it has enough rows.
ROUND, _ENOUGH = 64, 48.0
# Rows behind a variable before it is tested: enough that its regression has been renewed.
READY = 128.0
_MAX_NEIGHBOURS = 8
# The F statistic that a neighbour must reach: about one chance in 5,000 for a useless one.
_WORTHWHILE = 14.0
# No variable is taken to be explained better than this, or a copy's rounding would be an alert.
_LEAST_LEFT = 0.02
_ALIKE = 0.8
_TREND, _VOLATILITY_SPAN = 32.0, 128.0
# Chance lets a measured variance exceed its expected value by about this factor.
_SLACK = 1.2
_MODEST = (-1e6, 1e6)


class Regressions(Part):
    scores = Each(KEPT, within=_MODEST)  # A ring of the latest; 0 is missing.
    slot = Number(within=(0, KEPT - 1))  # The newest sample's place in it.
    trend = Row(within=_MODEST)
    # The variance of a sample's mean square, and what it would be for normal scores.
    volatility, steadiness = Number(within=(0, 1e30)), Number(within=(0, 1e30))
    covariance, shared = Pairs(within=_MODEST), Upper(within=COUNT)
    rows = Row(within=COUNT)  # Behind a variance, as `shared` is behind a covariance.
    slopes = Pairs(within=_MODEST)  # Row i forecasts variable i.
    renewed = Row(within=(0, 1))  # 1 if it changed after the last sample.
    unexplained = Row(within=(0, 1e6))  # Its error's variance; 0 until it has a regression.

    # The slopes that are not zero, as lists.
    near, weights = (Each(_MAX_NEIGHBOURS, stored=False) for _ in range(2))
    degree, listed = Row(stored=False), Setting()
    present, basis = Each(BLOCK, stored=False), Each(_MAX_NEIGHBOURS, stored=False)
    left, along = Row(stored=False), Row(stored=False)

    def ordered(self) -> Array:
        """The latest scores, oldest first."""
        return np.roll(self.scores, -1 - int(self.slot), axis=1)

    def ready(self) -> NDArray[np.bool_]:
        return (self.rows >= READY) & (np.count_nonzero(self.rows >= READY) > 1)

    def take_nodes(self, old: Part, places: Indices, origins: Indices) -> None:
        """A regression that has lost a neighbour is not used until it has been renewed."""
        super().take_nodes(old, places, origins)
        before, after = (
            np.count_nonzero(part.stored()["slopes"].reshape(part.d, part.d), axis=1)
            for part in (old, self)
        )
        self.unexplained[places[after[places] < before[origins]]] = 0


@inner
def keep_scores(part: Regressions, scores: Array) -> None:
    """Put them in the ring, less their recent means and their shared volatility. NaN is missing."""
    for i in range(0 if part.listed else part.d):
        list_neighbours(part, i)
    slot, part.listed = (int(part.slot) + 1) % KEPT, 1.0
    part.slot, count, length = slot, 0.0, 0.0
    for i in range(part.d):
        score = 0.0
        if not math.isnan(scores[i]):
            score = scores[i] - part.trend[i]
            part.trend[i] += score / _TREND
            count, length = count + 1, length + score * score
        part.scores[i, slot] = score
    if count < 2:
        return
    # Evening out a length that varies only by chance would weaken the strong edges.
    excess, steady = length / count - 1, _SLACK * part.steadiness * part.d / count
    shared = min(1 - steady / part.volatility, 0.8) if part.volatility > steady else 0.0
    part.volatility += (excess * excess - part.volatility) / _VOLATILITY_SPAN
    for i in range(part.d):
        part.scores[i, slot] /= math.sqrt(max(1 + shared * excess, 0.4))


@inner
def residual(part: Regressions, i: int, own: float, others: Array) -> float:
    """What its neighbours leave of `own`, in standard deviations. NaN if too much is missing."""
    doubt = 0.0
    for k in range(int(part.degree[i])):
        other = others[int(part.near[i, k])]
        if math.isnan(other):
            doubt += part.weights[i, k] ** 2
        else:
            own -= part.weights[i, k] * other
    known = doubt < part.unexplained[i] / 3
    return own / math.sqrt(part.unexplained[i] + doubt) if known else math.nan


@inner
def renew(part: Regressions) -> None:
    """At the end of a block, learn it, and renew the regressions whose turn it is."""
    vectors.clear(part.renewed)
    if (part.slot + 1) % BLOCK == 0:
        _learn_block(part)
        turns = ROUND // BLOCK
        for i in range(int(part.slot) // BLOCK % turns, part.d, turns):
            part.renewed[i] = _regress(part, i)


@inner
def _learn_block(part: Regressions) -> None:
    d, end = part.d, int(part.slot) + 1
    scores, present, covariance, shared = part.scores, part.present, part.covariance, part.shared
    for i in range(d):
        for k in range(BLOCK):
            present[i, k] = scores[i, end - BLOCK + k] != 0
    for i in range(d):
        own, first = scores[i, end - BLOCK : end], place(d, i, i + 1) - i - 1
        count = vectors.dot(present[i], present[i])
        if count:
            part.rows[i] = min(part.rows[i] + count, MEMORY)
            error = vectors.dot(own, own) - count * covariance[i * d + i]
            covariance[i * d + i] += error / part.rows[i]
        for j in range(i + 1, d):
            count = vectors.dot(present[i], present[j])
            if count:
                shared[first + j] = min(shared[first + j] + count, MEMORY)
                error = (
                    vectors.dot(own, scores[j, end - BLOCK : end]) - count * covariance[i * d + j]
                )
                covariance[i * d + j] += error / shared[first + j]
                covariance[j * d + i] = covariance[i * d + j]
    squares = 0.0
    for k in range(d * d):
        squares += covariance[k] ** 2
    part.steadiness = 2 * max(squares, d) / max(d * d, 1)


@inner
def forget(part: Regressions, i: int) -> None:
    """Learn variable i's pairs afresh. Its regression serves until there is a new one.

    Its near copies go with it: their covariances only fit together if they are of the same rows.
    """
    d, covariance = part.d, part.covariance
    for k in range(d):
        alike = covariance[i * d + k] ** 2 > _ALIKE * covariance[i * d + i] * covariance[k * d + k]
        if k == i or (alike and part.rows[i] >= _ENOUGH):
            for j in range(d):
                if j != k:
                    part.shared[place(d, k, j)] = 0.0
            part.rows[k] *= k == i
    part.rows[i] = 0.0


@inner
def list_neighbours(part: Regressions, i: int) -> None:
    count, slopes = 0, part.slopes[i * part.d : (i + 1) * part.d]
    for j in range(part.d):
        if slopes[j] and count < _MAX_NEIGHBOURS:
            part.near[i, count], part.weights[i, count] = j, slopes[j]
            count += 1
    part.degree[i] = count


@inner
def _regress(part: Regressions, i: int) -> bool:
    """Add the best neighbour while it helps, by a Cholesky factor that grows a column each time."""
    d, covariance, basis, left, along = part.d, part.covariance, part.basis, part.left, part.along
    whole, near, count = covariance[i * d + i], part.near[i], 0
    if part.rows[i] < _ENOUGH:
        return False
    for j in range(d):
        part.slopes[i * d + j], left[j], along[j] = 0.0, 0.0, covariance[i * d + j]
        # A neighbour must be there most of the time.
        if j != i and part.shared[place(d, i, j)] > 0.6 * part.rows[i]:
            left[j] = covariance[j * d + j]
    rest = whole
    while count < _MAX_NEIGHBOURS and rest > _LEAST_LEFT:
        best, most = -1, rest * _WORTHWHILE / (part.rows[i] + _WORTHWHILE)
        for j in range(d):
            # Pairs that saw different samples need not make a valid covariance.
            if left[j] > _LEAST_LEFT and most * left[j] < along[j] ** 2 < 1.05 * rest * left[j]:
                best, most = j, along[j] ** 2 / left[j]
        if best < 0:
            break
        unit = 1 / math.sqrt(left[best])
        reach = along[best] * unit
        for j in range(d):
            entry = covariance[best * d + j]
            for k in range(count):
                entry -= basis[j, k] * basis[best, k]
            basis[j, count] = entry * unit
        for j in range(d):
            left[j] -= basis[j, count] ** 2
            along[j] -= basis[j, count] * reach
        near[count], rest, count = best, rest - most, count + 1
    for a in range(count - 1, -1, -1):
        slope = basis[i, a]
        for b in range(a + 1, count):
            slope -= basis[int(near[b]), a] * part.slopes[i * d + int(near[b])]
        part.slopes[i * d + int(near[a])] = min(max(slope / basis[int(near[a]), a], -1e3), 1e3)
    # Scores that are mostly ties vary little, and must not be magnified.
    part.unexplained[i] = max(rest, _LEAST_LEFT) + max(0.7 - whole, 0.0)
    list_neighbours(part, i)
    return True
