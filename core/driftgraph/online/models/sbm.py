"""The smoothness-based model: Σ z S + (ridge / 2) Σ S² − barrier Σ log degree, with S ≥ 0."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from driftgraph.numerics import Array, vectors
from driftgraph.numerics.compiler import inlined, inner
from driftgraph.online.estimator import OnlineModel
from driftgraph.online.kernels.moments import Statistics, Workspace
from driftgraph.online.kernels.parts import Setting, compiled
from driftgraph.online.kernels.roles import Descent, Model

_NEWTON_STEPS = 60
# The error after a Newton step is about the square of its relative size.
_NEWTON_TOLERANCE = 1e-3


@inlined
def _distance(working: Array, i: int, j: int) -> float:
    return working[i, i] + working[j, j] - 2 * working[i, j]


@inner
def _lone_weight(distance: float, ridge: float, barrier: float) -> float:
    """The best weight for an edge whose ends have no other; no edge's best weight is larger."""
    pull = math.sqrt(8 * ridge * barrier)
    return 4 * barrier / (distance + math.hypot(distance, pull))


class Smoothness(Model):
    name = "smoothness"
    ridge, barrier = Setting(), Setting()

    def configure(self, params: dict[str, Any]) -> None:
        super().configure(params | {"nonnegative": True})
        self.ridge, self.barrier = params["ridge"], params["barrier"]

    @compiled
    def settle(self, moments: Statistics, work: Workspace) -> float:
        """Join each active node that has no edge to its nearest, so that the barrier is finite."""
        weights, working, active = self.estimate, moments.working, moments.active
        for i in range(len(weights)):
            if not active[i] or vectors.dot(weights[i], active) > 0:
                continue
            nearest, least = i, math.inf
            for j in range(len(weights)):
                if j != i and active[j] and _distance(working, i, j) < least:
                    nearest, least = j, _distance(working, i, j)
            if nearest != i:
                weights[i, nearest] = weights[nearest, i] = _lone_weight(
                    max(least, 0.0), self.ridge, self.barrier
                )
        return 0.0

    @compiled
    def sweep(self, moments: Statistics, work: Workspace) -> float:
        """Minimise over each edge in turn, keeping the degrees current."""
        weights, working = self.estimate, moments.working
        active, degrees = moments.active, work.row_a
        ridge, barrier = self.ridge, self.barrier
        for i in range(len(weights)):
            degrees[i] = vectors.dot(weights[i], active)
        for i in range(len(weights)):
            for j in range(i):
                weight, distance = weights[i, j], max(_distance(working, i, j), 0.0)
                a, b = max(degrees[i] - weight, 0.0), max(degrees[j] - weight, 0.0)
                if distance * a * b > barrier * (a + b) or not (active[i] and active[j]):
                    if weight == 0:
                        continue
                    weight = 0.0
                else:
                    # The derivative times both degrees is a convex cubic with one positive root.
                    for _ in range(_NEWTON_STEPS):
                        cost, left, right = distance + ridge * weight, a + weight, b + weight
                        excess = cost * left * right - barrier * (left + right)
                        slope = ridge * left * right + cost * (left + right) - 2 * barrier
                        step = excess / slope
                        weight -= step
                        if not (slope > 0 and weight >= 0 and distance * weight <= 4 * barrier):
                            weight = _lone_weight(distance, ridge, barrier)
                        elif abs(step) <= _NEWTON_TOLERANCE * (weight + min(a, b)):
                            break
                weights[i, j] = weights[j, i] = weight
                degrees[i], degrees[j] = a + weight, b + weight
        return 0.0

    @compiled
    def surprise(self, moments: Statistics, work: Workspace) -> float:
        """The sample's roughness Σ Sᵢⱼ (xᵢ − xⱼ)², for each variable."""
        sample, active, total = moments.centred, moments.active, 0.0
        for i in range(self.d):
            weights = self.start[i]
            total += sample[i] * (
                sample[i] * vectors.dot(weights, active) - vectors.dot(weights, sample)
            )
        return total / max(vectors.dot(active, active), 1.0)

    @compiled
    def differentiate(self, moments: Statistics, descent: Descent) -> float:
        weights, gradient = self.estimate, descent.gradient
        active, pull = moments.active, descent.work.row_a
        vectors.clear(gradient)
        for i in range(len(weights)):
            if not active[i]:
                continue
            degree = vectors.dot(weights[i], active)
            if not 0 < degree < math.inf:
                return 0.0
            pull[i] = self.barrier / degree
            for j in range(i):
                if active[j]:
                    cost = _distance(moments.working, i, j) + self.ridge * weights[i, j]
                    gradient[i, j] = gradient[j, i] = cost - pull[i] - pull[j]
        return 1.0

    @compiled
    def curve(self, moments: Statistics, descent: Descent) -> float:
        direction, gradient = descent.direction, descent.gradient
        active, push = moments.active, descent.work.row_a
        vectors.scale(gradient, self.ridge, direction)
        for i in range(len(direction)):
            if active[i]:
                degree = vectors.dot(self.start[i], active)
                push[i] = self.barrier * vectors.dot(direction[i], active) / degree / degree
                for j in range(i):
                    if active[j]:
                        gradient[i, j] = gradient[j, i] = gradient[i, j] + push[i] + push[j]
        return 0.0


@dataclass(eq=False, repr=False)
class OnlineSBM(OnlineModel):
    """Track the non-negative weights over which the samples are smoothest.

    A larger `ridge` spreads the weight over more edges, and `barrier` keeps every node connected
    in `matrix_`. The prepared graph has those of its edges that pass a test. See
    `OnlineModel` for the other parameters.
    """

    ridge: float = 1.0
    barrier: float = 1.0

    name = "sbm"
    tracked = Smoothness

    def _loss(self, matrix: Array, working: Array, unit: Array) -> float:
        degrees = matrix.sum(axis=1)
        roughness = degrees @ np.diagonal(working) - np.vdot(matrix, working)
        spread = self.ridge * np.vdot(matrix, matrix) / 4
        return roughness + spread - self.barrier * np.log(degrees[degrees > 0]).sum()
