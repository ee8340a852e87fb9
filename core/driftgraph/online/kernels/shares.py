"""The streaming form of `driftgraph.prepare.shares`: shares of a whole, and their unseen total.

The logarithms of shares differ from those of the amounts behind them by one number in each row.
It is treated as missing, and filled in with what the tested graph expects, as in an EM step.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from driftgraph.numerics import Array, vectors
from driftgraph.numerics.compiler import inlined, inner
from driftgraph.online.kernels.parts import COUNT, Each, Number, Part, Row, Setting, place
from driftgraph.prepare.codes import set_aside
from driftgraph.prepare.shares import Shares, find_shares
from driftgraph.prepare.transforms import LOGARITHMIC

# So many rows are looked at, up to each of the first samples named and then at intervals.
_ROWS, _FIRST_LOOKS, _INTERVAL = 32, (32, 256), 4096
_MEMORY, _WIDEST = 500.0, 4.0
_LEAST = 0.05
# Many graphs give the same shares. Shrinking all but strong edges leads to the sparsest.
_SHRINK, _STRONG = 0.2, 0.7


class Wholes(Part):
    whole = Row(within=(0, 1e6))  # The number of the whole that a variable is a share of, or 0.
    rows = Each(_ROWS, initial=math.nan)
    # The relative change that a score of 1 stands for, and the readings behind that.
    slope, count = Row(within=(-1e3, 1e3)), Row(within=COUNT)
    wholes = Number(within=(0, 1e6))
    residual = Row(1.0, (_LEAST**3, 1 / _LEAST))  # The variance that its edges leave of an amount.
    direction, pull, shift, variance = (Row(stored=False) for _ in range(4))
    sought, logarithm = Setting(), Setting()

    def configure(self, params: dict[str, Any]) -> None:
        self.sought = params["prepare"] and params["transform"] != "clr"
        self.logarithm = params["transform"] in LOGARITHMIC
        if params["transform"] == "clr":
            self.whole[:], self.wholes = 1, 1

    def found(self) -> Shares:
        numbers = range(1, int(self.wholes * self.sought) + 1)
        each = (np.flatnonzero(self.whole == number).tolist() for number in numbers)
        return tuple(tuple(parts) for parts in each if parts)

    def quiet_until(self, seen: int) -> float:
        """The last sample before any must be shown to `keep`."""
        return _next_look(seen) - _ROWS if self.sought else math.inf

    def keep(self, values: Array, seen: int) -> int:
        """Keep what the next look needs of the rows after `seen`. Gives the rows until it."""
        if not self.sought:
            return len(values)
        ahead = _next_look(seen) - seen
        taken, first = values[:ahead], _ROWS - ahead
        self.rows[:, max(first, 0) : max(first + len(taken), 0)] = taken[max(-first, 0) :].T
        return len(taken)

    def look(self, seen: int) -> bool:
        """If it is time, find the wholes. True if they have shares that were not known."""
        if not self.sought or _next_look(seen - 1) != seen:
            return False
        shares, known = find_shares(set_aside(self.rows.T)[0]), self.whole > 0
        self.rows[:], self.whole[:], self.wholes = math.nan, 0, len(shares)
        for number, parts in enumerate(shares, 1):
            self.whole[list(parts)] = number
        return bool(self.whole[~known].any())


def _next_look(seen: int) -> int:
    return next((at for at in _FIRST_LOOKS if at > seen), (seen // _INTERVAL + 1) * _INTERVAL)


@inner
def learn_slope(part: Wholes, i: int, score: float, value: float, error: float) -> None:
    if not part.logarithm:
        error = math.log(max(value, 1e-300) / max(value - error, 1e-300))
    if not math.isnan(score + error):
        part.count[i] += 1
        product = score * min(max(error, -_WIDEST), _WIDEST)
        part.slope[i] += (product - part.slope[i]) / min(part.count[i], _MEMORY)


@inlined
def _edge(weights: Array, d: int, i: int, j: int) -> float:
    weight = weights[place(d, i, j)] if i != j else 0.0
    size = abs(weight)
    return math.copysign(max(size - _SHRINK * max(1 - size / _STRONG, 0.0), 0.0), weight)


@inner
def complete(part: Wholes, working: Array, weights: Array) -> None:
    """Turn the correlations of shares into those expected of the amounts behind them.

    `weights` are the partial correlations of the pairs that are edges.
    """
    for number in range(1, int(min(part.wholes, part.d)) + 1):
        for i in range(part.d):
            inside = part.whole[i] == number and part.slope[i] > 1e-9
            part.direction[i] = 1 / part.slope[i] if inside else 0.0
        _complete_one(part, working, weights)
    for i in range(part.d):
        part.variance[i] = min(max(working[i, i], _LEAST), 1 / _LEAST)
    for i in range(part.d):
        for j in range(part.d):
            correlation = working[i, j] / math.sqrt(part.variance[i] * part.variance[j])
            working[i, j] = 1.0 if i == j else min(max(correlation, -0.9999), 0.9999)


@inner
def _complete_one(part: Wholes, working: Array, weights: Array) -> None:
    d, direction, pull, shift = part.d, part.direction, part.pull, part.shift
    vectors.clear(pull)
    vectors.clear(shift)
    plain = 0.0
    for i in range(d):
        if direction[i]:
            plain += direction[i] ** 2 / part.residual[i]
            for j in range(d):
                entry = (i == j) - _edge(weights, d, i, j)
                pull[j] += entry * direction[i] / math.sqrt(part.residual[i] * part.residual[j])
    # Weights that were tested one by one need not make a valid precision matrix.
    length = max(vectors.dot(pull, direction), _LEAST * plain, 1e-300)
    for j in range(d):
        if pull[j]:
            vectors.add(shift, pull[j] / length, working[j])
    vectors.add(shift, -(vectors.dot(shift, pull) + 1) / length / 2, direction)
    for i in range(d):
        if direction[i]:
            for j in range(d):
                working[i, j] -= direction[i] * shift[j]
                working[j, i] -= direction[i] * shift[j]


@inner
def learn_residuals(part: Wholes, working: Array, weights: Array) -> None:
    for i in range(part.d):
        left = 1.0
        for j in range(part.d):
            left -= _edge(weights, part.d, i, j) * working[i, j]
        part.residual[i] = part.variance[i] * min(max(left, _LEAST), 1.0)
