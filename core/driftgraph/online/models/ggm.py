"""The Gaussian graphical model: tr(RS) − log det S + α‖S‖od. Its companion matrix is S⁻¹."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from driftgraph.numerics import Array, symmetric, vectors
from driftgraph.numerics.compiler import inner
from driftgraph.online.estimator import OnlineModel
from driftgraph.online.kernels.moments import Statistics, Workspace
from driftgraph.online.kernels.parts import compiled
from driftgraph.online.kernels.roles import Descent, Model
from driftgraph.options import AUTO

# Without it there is no minimiser when α = 0 and R is singular.
_JITTER = 1e-10
# Past this variance inflation, rank-one updates lose too many digits to be trusted for long.
_ILL_CONDITIONED = 1e4
# Beyond so many variables, an inverse stalls a sample, so it waits for this relative error.
_QUICKLY_INVERTED, _DRIFT = 64, 1e-9
_SCALE_JUMP = 100.0
# Only an unstable fixed step gets to such a variance inflation soon, and the way back takes an age.
_OUT_OF_REACH = 200.0


@inner
def _follow_scale(precision: Array, inverse: Array, working: Array) -> float:
    """Rescale each variable whose variance jumped, and sum the variance inflation factors."""
    inflation = 0.0
    for j in range(len(precision)):
        inflation += precision[j, j] * inverse[j, j]
        factor = math.sqrt(working[j, j]) / math.sqrt(inverse[j, j])
        if not 1 / _SCALE_JUMP < factor * factor < _SCALE_JUMP:
            for k in range(len(precision)):
                precision[j, k] /= factor
                precision[k, j] /= factor
                inverse[j, k] *= factor
                inverse[k, j] *= factor
    return inflation


class Precision(Model):
    name = "precision"
    hollow = False

    @compiled
    def settle(self, moments: Statistics, work: Workspace) -> float:
        precision = self.estimate
        for _ in range(2):
            for i in range(self.d):
                if precision[i, i] == 0:
                    precision[i, i] = 1 / moments.working[i, i]
            if symmetric.invert(self.companion, precision, work.row_a):
                break
            vectors.clear(precision)
        return 0.0

    @compiled
    def needs_settling(self, work: Workspace) -> float:
        """Whether the companion fails to undo the estimate on one vector, which costs only d²."""
        probe, image, error = work.row_a, work.row_b, 0.0
        for i in range(self.d):
            probe[i] = math.cos(i)
        for i in range(self.d):
            image[i] = vectors.dot(self.estimate[i], probe)
        for i in range(self.d):
            error += (vectors.dot(self.companion[i], image) - probe[i]) ** 2
        return self.d <= _QUICKLY_INVERTED or not error < _DRIFT**2 * self.d

    @compiled
    def sweep(self, moments: Statistics, work: Workspace) -> float:
        """Primal block descent: for each column, a pass over its lasso, then its diagonal entry."""
        precision, inverse, working = self.estimate, self.companion, moments.working
        pivot, fitted, scaled = work.row_a, work.row_b, work.row_c
        d, floor = len(precision), moments.floor
        inflation = _follow_scale(precision, inverse, working)
        for _ in range(int(self.columns)):
            j = int(self.column) % d
            self.column = (j + 1) % d
            column, variance = precision[j], working[j, j] * (1 + _JITTER)
            per_variance = 1 / variance
            penalty = max(self.alpha, floor[j])
            # Without variable j the inverse is A = inverse − pivot pivotᵀ, which is never formed:
            # A column is `fitted − along * pivot` throughout.
            vectors.scale(pivot, 1 / math.sqrt(inverse[j, j]), inverse[j])
            vectors.scale(fitted, -1 / inverse[j, j], inverse[j])
            along = 0.0
            for k in range(d):
                slope = fitted[k] - along * pivot[k] + working[j, k] * per_variance
                threshold = max(penalty, floor[k]) * per_variance
                if k == j or (column[k] == 0 and abs(slope) <= threshold):
                    continue
                curvature = inverse[k, k] - pivot[k] * pivot[k]
                new = symmetric.soft_threshold(column[k] * curvature - slope, threshold) * (
                    1 / curvature
                )
                change = new - column[k]
                column[k] = precision[k, j] = new
                vectors.add(fitted, change, inverse[k])
                along += change * pivot[k]
            vectors.add(fitted, -along, pivot)
            column[j] = 0.0
            column[j] = per_variance + vectors.dot(column, fitted)
            inflation += abs(column[j] * variance)
            vectors.scale(scaled, math.sqrt(variance), fitted)
            for block in range(d // vectors.BLOCK):
                vectors.add_two_to_block(scaled, pivot, inverse, block * vectors.BLOCK)
            for i in range(d - d % vectors.BLOCK, d):
                vectors.add_two(inverse[i], scaled[i], scaled, -pivot[i], pivot)
            for i in range(d):
                inverse[i, j] = inverse[j, i] = -variance * fitted[i]
            inverse[j, j] = variance
        if not inflation < _ILL_CONDITIONED * d:
            self.settle(moments, work)
        return 0.0

    @compiled
    def surprise(self, moments: Statistics, work: Workspace) -> float:
        """The squared Mahalanobis distance, for each variable."""
        sample, total = moments.centred, 0.0
        for i in range(self.d):
            total += sample[i] * vectors.dot(self.start[i], sample)
        return total / max(vectors.dot(moments.active, moments.active), 1.0)

    @compiled
    def differentiate(self, moments: Statistics, descent: Descent) -> float:
        gradient = descent.gradient
        if not symmetric.invert(gradient, self.estimate, descent.work.row_a):
            return 0.0
        vectors.scale(gradient, -1.0, gradient)
        vectors.add(gradient, 1.0, moments.working)
        symmetric.add_transpose(gradient, gradient, 1.0)
        return 1.0

    @compiled
    def curve(self, moments: Statistics, descent: Descent) -> float:
        inverse, half, gradient = descent.work.matrix_a, descent.matrix_b, descent.gradient
        symmetric.invert(inverse, self.start, descent.work.row_a)
        symmetric.product(half, descent.direction, inverse)
        symmetric.product(gradient, inverse, half)
        symmetric.add_transpose(gradient, gradient, 1.0)
        return 0.0

    @compiled
    def project(self, moments: Statistics, descent: Descent) -> float:
        """Raise the eigenvalues to ε = 1 / (2 tr R). The minimiser's are at least twice that."""
        precision, excess = self.estimate, descent.work.matrix_a
        d, active, vector = len(precision), moments.active, descent.work.row_a
        trace, diverged = 0.0, False
        for i in range(d):
            variance = abs(moments.working[i, i]) * active[i]
            trace += variance
            diverged |= not abs(precision[i, i]) * variance < _OUT_OF_REACH
        # S / ε − I, without the extremes of size on which LAPACK fails to converge.
        for i in range(d):
            for j in range(d):
                entry = 2 * trace * precision[i, j] * active[i] * active[j]
                diverged |= not abs(entry) < 1e15
                excess[i, j] = entry if abs(entry) > 1e-20 else 0.0
            excess[i, i] += 1 - 2 * active[i]
        if diverged:
            vectors.clear(precision)
            self.settle(moments, descent.work)
            return 1.0
        if symmetric.invert(descent.matrix_b, excess, vector):
            return 0.0
        values, axes = np.linalg.eigh(excess[:, :d])
        for k in range(d):
            if values[k] < 0:
                for i in range(d):
                    vector[i] = axes[i, k] * math.sqrt(-values[k] / (2 * trace)) * active[i]
                for i in range(d):
                    vectors.add(precision[i], vector[i], vector)
        return 0.0


@dataclass(eq=False, repr=False)
class OnlineGGM(OnlineModel):
    """Track a sparse precision matrix. An edge's weight is the partial correlation.

    `alpha` is the ℓ1 penalty on edges, and "auto" the level of chance for the memory. See
    `OnlineModel` for the other parameters.

    >>> rng = np.random.default_rng(0)
    >>> a, noise, c = rng.normal(size=(3, 1000))
    >>> model = OnlineGGM(alpha=0.2).fit(np.column_stack([a, a + noise, c]))
    >>> [(source, target) for source, target, weight in model.graph_.edges]
    [('x0', 'x1')]
    """

    alpha: float | str = AUTO

    name = "ggm"
    tracked = Precision

    def _adjacency(self, matrix: Array) -> Array:
        root = np.sqrt(np.diagonal(matrix))
        return 0.0 - matrix / root[:, None] / root

    def _loss(self, matrix: Array, working: Array, unit: Array) -> float:
        """The negative log-likelihood, in the data's units."""
        log_det = np.linalg.slogdet(matrix)[1] - 2 * np.log(unit).sum()
        return (np.vdot(matrix, working) - log_det + len(matrix) * math.log(2 * math.pi)) / 2
