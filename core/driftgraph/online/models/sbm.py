"""The smoothness-based model: Σ z S + (ridge / 2) Σ S² − barrier Σ log degree, with S ≥ 0."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from driftgraph.numerics import vectors as lanes
from driftgraph.numerics.compiler import inlined, inner
from driftgraph.online.estimator import OnlineModel
from driftgraph.online.kernels import layout as at
from driftgraph.online.kernels.layout import Array
from driftgraph.online.tracker import Kernels, Penalty
from driftgraph.parameters import check_number

RIDGE, BARRIER = at.OWN, at.OWN + 1
_NEWTON_STEPS = 60
# The error after a Newton step is about the square of its relative size.
_NEWTON_TOLERANCE = 1e-3


@inlined
def _distance(working: Array, i: int, j: int) -> float:
    return working[i, i] + working[j, j] - 2 * working[i, j]


@inner
def _lone_weight(distance: float, settings: Array) -> float:
    """The best weight for an edge whose ends have no other; no edge's best weight is larger."""
    pull = math.sqrt(8 * settings[RIDGE] * settings[BARRIER])
    return 4 * settings[BARRIER] / (distance + math.hypot(distance, pull))


def settle(matrices: Array, rows: Array, settings: Array) -> float:
    """Join each active node that has no edge to its nearest, so that the barrier is finite."""
    weights, working, active = matrices[at.ESTIMATE], matrices[at.WORKING], rows[at.ACTIVE]
    for i in range(len(weights)):
        if not active[i] or lanes.dot(weights[i], active) > 0:
            continue
        nearest, least = i, math.inf
        for j in range(len(weights)):
            if j != i and active[j] and _distance(working, i, j) < least:
                nearest, least = j, _distance(working, i, j)
        if nearest != i:
            weights[i, nearest] = weights[nearest, i] = _lone_weight(max(least, 0.0), settings)
    return 0.0


def sweep(matrices: Array, rows: Array, settings: Array) -> float:
    """Minimise over each edge in turn, keeping the degrees current."""
    weights, working = matrices[at.ESTIMATE], matrices[at.WORKING]
    active, degrees = rows[at.ACTIVE], rows[at.ROW_A]
    ridge, barrier = settings[RIDGE], settings[BARRIER]
    for i in range(len(weights)):
        degrees[i] = lanes.dot(weights[i], active)
    for i in range(len(weights)):
        if not active[i]:
            continue
        for j in range(i):
            weight, distance = weights[i, j], max(_distance(working, i, j), 0.0)
            a, b = max(degrees[i] - weight, 0.0), max(degrees[j] - weight, 0.0)
            if distance * a * b > barrier * (a + b) or not active[j]:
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
                        weight = _lone_weight(distance, settings)
                    elif abs(step) <= _NEWTON_TOLERANCE * (weight + min(a, b)):
                        break
            weights[i, j] = weights[j, i] = weight
            degrees[i], degrees[j] = a + weight, b + weight
    return 0.0


def surprise(matrices: Array, rows: Array, settings: Array) -> float:
    """The sample's roughness Σ Sᵢⱼ (xᵢ − xⱼ)², for each variable."""
    sample, active, total = rows[at.CENTRED], rows[at.ACTIVE], 0.0
    for i in range(matrices.shape[1]):
        weights = matrices[at.START, i]
        total += sample[i] * (sample[i] * lanes.dot(weights, active) - lanes.dot(weights, sample))
    return total / max(lanes.dot(active, active), 1.0)


def differentiate(matrices: Array, rows: Array, settings: Array) -> float:
    weights, gradient = matrices[at.ESTIMATE], matrices[at.GRADIENT]
    active, pull = rows[at.ACTIVE], rows[at.ROW_A]
    lanes.clear(gradient)
    for i in range(len(weights)):
        if not active[i]:
            continue
        degree = lanes.dot(weights[i], active)
        if not 0 < degree < math.inf:
            return 0.0
        pull[i] = settings[BARRIER] / degree
        for j in range(i):
            if active[j]:
                cost = _distance(matrices[at.WORKING], i, j) + settings[RIDGE] * weights[i, j]
                gradient[i, j] = gradient[j, i] = cost - pull[i] - pull[j]
    return 1.0


def curve(matrices: Array, rows: Array, settings: Array) -> float:
    direction, gradient = matrices[at.DIRECTION], matrices[at.GRADIENT]
    active, push = rows[at.ACTIVE], rows[at.ROW_A]
    lanes.scale(gradient, settings[RIDGE], direction)
    for i in range(len(direction)):
        if active[i]:
            degree = lanes.dot(matrices[at.START, i], active)
            push[i] = settings[BARRIER] * lanes.dot(direction[i], active) / degree / degree
            for j in range(i):
                if active[j]:
                    gradient[i, j] = gradient[j, i] = gradient[i, j] + push[i] + push[j]
    return 0.0


@dataclass(eq=False, repr=False)
class OnlineSBM(OnlineModel):
    """Track the non-negative weights over which the samples are smoothest.

    A larger `ridge` spreads the weight over more edges, and `barrier` keeps every node connected;
    see `OnlineModel` for the other parameters.
    """

    ridge: float = 1.0
    barrier: float = 1.0

    name = "sbm"
    kernels = Kernels(settle, sweep, surprise, differentiate, curve, project=settle)

    def _penalty(self) -> Penalty:
        ridge = check_number("ridge", self.ridge, 1e-50, 1e50)
        barrier = check_number("barrier", self.barrier, 1e-50, 1e50)
        return Penalty(nonnegative=True, own=(ridge, barrier))

    def _loss(self, matrix: Array, working: Array, unit: Array) -> float:
        degrees = matrix.sum(axis=1)
        roughness = degrees @ np.diagonal(working) - np.vdot(matrix, working)
        spread = self.ridge * np.vdot(matrix, matrix) / 4
        return roughness + spread - self.barrier * np.log(degrees[degrees > 0]).sum()
