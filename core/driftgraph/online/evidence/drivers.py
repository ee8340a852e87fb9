"""Each variable's strongest driver: another one, whose last level helps to forecast it.

Two variables that follow the same driver would be joined, were its effect left in their scores.
"""

from __future__ import annotations

import math

from driftgraph.numerics import Array
from driftgraph.numerics.compiler import inlined, inner
from driftgraph.online.evidence.correlations import Correlations, effective_rows
from driftgraph.online.kernels.parts import Indices, Pairs, Part, Row

# A walk's level would not be stationary.
_MOST_CARRIED = 0.9
FARTHEST, _MODEST = 100.0, (-1e4, 1e4)
_CHOSEN_EVERY = 16


class Drivers(Part):
    """A *state* sums a variable's scores as its level sums its shocks."""

    state, state_squares = Row(within=(-FARTHEST, FARTHEST)), Row(within=(0, _MODEST[1]))
    products = Pairs(within=_MODEST)  # [j, i] is the mean of score j times the last state i.
    explained = Row(stored=False)
    driver, effect = Row(within=(0, 1e9)), Row(within=_MODEST)

    def take_nodes(self, old: Part, places: Indices, origins: Indices) -> None:
        super().take_nodes(old, places, origins)
        self.effect[:] = 0.0  # The drivers have other numbers, until they are chosen again.


@inlined
def next_state(state: float, carry: float, score: float) -> float:
    return min(max(min(carry, _MOST_CARRIED) * state + score, -FARTHEST), FARTHEST)


@inner
def remove_effects(
    part: Drivers, sample: Array, present: Array, moments: Correlations, carry: Array, seen: float
) -> None:
    d, state, rate = part.d, part.state, 1 / min(seen, moments.span)
    for j in range(d):
        part.state_squares[j] += rate * (state[j] ** 2 - part.state_squares[j])
        row, score = part.products[j * d : (j + 1) * d], sample[j]
        for i in range(d):
            row[i] += rate * (score * state[i] - row[i])
    for j in range(d):
        part.explained[j] = part.effect[j] * state[int(part.driver[j]) % d] * present[j]
    for j in range(d):
        state[j] = next_state(state[j], carry[j], sample[j])
        sample[j] -= min(max(part.explained[j], -3.0), 3.0)
        if (seen + j) % _CHOSEN_EVERY == 0:
            _choose(part, moments, j)


@inner
def _choose(part: Drivers, moments: Correlations, j: int) -> None:
    """The one that explains the most, unless chance would give one as good."""
    most = (10 + 2 * math.log(part.d)) / effective_rows(moments.shared[j, j], moments.span)
    part.effect[j] = 0.0
    for i in range(part.d):
        product, variance = part.products[j * part.d + i], part.state_squares[i]
        if i != j and variance > 0.1 and product**2 > most * variance:
            most, part.driver[j], part.effect[j] = product**2 / variance, i, product / variance
