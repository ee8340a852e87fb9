"""The structural equation model: ½ tr((I − S) R (I − S)) + α‖S‖₁, S symmetric and hollow."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from driftgraph.numerics import symmetric as algebra
from driftgraph.numerics import vectors as lanes
from driftgraph.online.estimator import OnlineModel
from driftgraph.online.kernels import layout as at
from driftgraph.online.kernels.layout import Array
from driftgraph.online.tracker import Kernels, Penalty
from driftgraph.parameters import check_bool, check_number

# No minimiser comes near this, but a diverging fixed step does.
_DIVERGED = 1e60


def settle(matrices: Array, rows: Array, settings: Array) -> float:
    weights = matrices[at.ESTIMATE]
    if not lanes.dot(weights, weights) < _DIVERGED:
        lanes.clear(weights)
        return 1.0
    return 0.0


def sweep(matrices: Array, rows: Array, settings: Array) -> float:
    """Minimise over each edge in turn, keeping SR − R current."""
    weights, working, misfit = matrices[at.ESTIMATE], matrices[at.WORKING], matrices[at.MATRIX_A]
    threshold = 2 * settings[at.ALPHA]
    algebra.product(misfit, weights, working)
    lanes.add(misfit, -1.0, working)
    for i in range(len(weights)):
        for j in range(i):
            old, slope = weights[i, j], misfit[i, j] + misfit[j, i]
            if old == 0 and abs(slope) <= threshold:
                continue
            curvature = working[i, i] + working[j, j]
            new = algebra.soft_threshold(old * curvature - slope, threshold) * (1 / curvature)
            if settings[at.NONNEGATIVE] and new < 0:
                new = 0.0
            weights[i, j] = weights[j, i] = new
            lanes.add(misfit[i], new - old, working[j])
            lanes.add(misfit[j], new - old, working[i])
    return 0.0


def surprise(matrices: Array, rows: Array, settings: Array) -> float:
    """The mean squared error of predicting each variable from its neighbours."""
    sample, total = rows[at.CENTRED], 0.0
    for i in range(matrices.shape[1]):
        error = sample[i] - lanes.dot(matrices[at.START, i], sample)
        total += error * error
    return total / max(lanes.dot(rows[at.ACTIVE], rows[at.ACTIVE]), 1.0)


def differentiate(matrices: Array, rows: Array, settings: Array) -> float:
    gradient = matrices[at.GRADIENT]
    algebra.product(gradient, matrices[at.ESTIMATE], matrices[at.WORKING])
    lanes.add(gradient, -1.0, matrices[at.WORKING])
    algebra.add_transpose(gradient, gradient, 0.0)
    return 1.0


def curve(matrices: Array, rows: Array, settings: Array) -> float:
    # While predicting, WORKING is extrapolated and PREVIOUS holds the latest real R.
    gradient = matrices[at.GRADIENT]
    algebra.product(gradient, matrices[at.DIRECTION], matrices[at.PREVIOUS])
    algebra.add_transpose(gradient, gradient, 0.0)
    return 0.0


@dataclass(eq=False, repr=False)
class OnlineSEM(OnlineModel):
    """Track the symmetric weights that best predict each variable from the others.

    `alpha` is the ℓ1 penalty, and `nonnegative` forbids negative weights; see `OnlineModel` for
    the other parameters.
    """

    alpha: float = 0.1
    nonnegative: bool = False

    name = "sem"
    kernels = Kernels(settle, sweep, surprise, differentiate, curve, project=settle)

    def _penalty(self) -> Penalty:
        alpha = check_number("alpha", self.alpha, 0)
        return Penalty(alpha, check_bool("nonnegative", self.nonnegative))

    def _loss(self, matrix: Array, working: Array, unit: Array) -> float:
        residual = np.eye(len(matrix)) - matrix
        return float(np.vdot(residual @ working, residual)) / 2
