"""The structural equation model: ½ tr((I − S) R (I − S)) + α‖S‖₁, S symmetric and hollow."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from driftgraph.numerics import Array, symmetric, vectors
from driftgraph.online.estimator import OnlineModel
from driftgraph.online.kernels.moments import Statistics, Workspace
from driftgraph.online.kernels.parts import compiled
from driftgraph.online.kernels.roles import Descent, Model
from driftgraph.options import AUTO

# No minimiser comes near this, but a diverging fixed step does.
_DIVERGED = 1e60


class Regression(Model):
    name = "regression"

    @compiled
    def settle(self, moments: Statistics, work: Workspace) -> float:
        weights = self.estimate
        if not vectors.dot(weights, weights) < _DIVERGED:
            vectors.clear(weights)
            return 1.0
        return 0.0

    @compiled
    def sweep(self, moments: Statistics, work: Workspace) -> float:
        """Minimise over each edge in turn, keeping SR − R current."""
        weights, working, misfit = self.estimate, moments.working, work.matrix_a
        floor = moments.floor
        symmetric.product(misfit, weights, working)
        vectors.add(misfit, -1.0, working)
        for i in range(len(weights)):
            for j in range(i):
                old, slope = weights[i, j], misfit[i, j] + misfit[j, i]
                threshold = 2 * max(self.alpha, floor[i], floor[j])
                if old == 0 and abs(slope) <= threshold:
                    continue
                curvature = working[i, i] + working[j, j]
                new = symmetric.soft_threshold(old * curvature - slope, threshold) * (1 / curvature)
                if self.nonnegative and new < 0:
                    new = 0.0
                weights[i, j] = weights[j, i] = new
                vectors.add(misfit[i], new - old, working[j])
                vectors.add(misfit[j], new - old, working[i])
        return 0.0

    @compiled
    def surprise(self, moments: Statistics, work: Workspace) -> float:
        """The mean squared error of predicting each variable from its neighbours."""
        sample, total = moments.centred, 0.0
        for i in range(self.d):
            error = sample[i] - vectors.dot(self.start[i], sample)
            total += error * error
        return total / max(vectors.dot(moments.active, moments.active), 1.0)

    @compiled
    def differentiate(self, moments: Statistics, descent: Descent) -> float:
        gradient = descent.gradient
        symmetric.product(gradient, self.estimate, moments.working)
        vectors.add(gradient, -1.0, moments.working)
        symmetric.add_transpose(gradient, gradient, 0.0)
        return 1.0

    @compiled
    def curve(self, moments: Statistics, descent: Descent) -> float:
        # While predicting, R is extrapolated, and `previous` holds the latest real one.
        gradient = descent.gradient
        symmetric.product(gradient, descent.direction, descent.previous)
        symmetric.add_transpose(gradient, gradient, 0.0)
        return 0.0


@dataclass(eq=False, repr=False)
class OnlineSEM(OnlineModel):
    """Track the symmetric weights that best predict each variable from the others.

    `alpha` is the ℓ1 penalty on edges, and `nonnegative` forbids negative weights. See
    `OnlineModel` for the other parameters.
    """

    alpha: float | str = AUTO
    nonnegative: bool = False

    name = "sem"
    tracked = Regression

    def _loss(self, matrix: Array, working: Array, unit: Array) -> float:
        residual = np.eye(len(matrix)) - matrix
        return float(np.vdot(residual @ working, residual)) / 2
