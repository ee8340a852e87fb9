"""The Gaussian graphical model: tr(RS) − log det S + α‖S‖od. Its companion matrix is S⁻¹."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from driftgraph.numerics import symmetric as algebra
from driftgraph.numerics import vectors as lanes
from driftgraph.numerics.compiler import inner
from driftgraph.online.estimator import OnlineModel
from driftgraph.online.kernels import layout as at
from driftgraph.online.kernels.layout import Array
from driftgraph.online.tracker import Kernels, Penalty
from driftgraph.parameters import check_number

# Without it there is no minimiser when α = 0 and R is singular.
_JITTER = 1e-10
# Past this variance inflation, rank-one updates lose too many digits to be trusted for long.
_ILL_CONDITIONED = 1e4
_SCALE_JUMP = 100.0
# Only an unstable fixed step gets to such a variance inflation soon, and the way back takes an age.
_OUT_OF_REACH = 200.0


def settle(matrices: Array, rows: Array, settings: Array) -> float:
    _settle(matrices, rows)
    return 0.0


@inner
def _settle(matrices: Array, rows: Array) -> None:
    precision, inverse = matrices[at.ESTIMATE], matrices[at.COMPANION]
    for _ in range(2):
        for i in range(len(precision)):
            if precision[i, i] == 0:
                precision[i, i] = 1 / matrices[at.WORKING, i, i]
        if algebra.invert(inverse, precision, rows[at.ROW_A]):
            return
        lanes.clear(precision)


def sweep(matrices: Array, rows: Array, settings: Array) -> float:
    """Primal block descent: for each column, a pass over its lasso and then its diagonal entry."""
    precision, inverse, working = (
        matrices[at.ESTIMATE],
        matrices[at.COMPANION],
        matrices[at.WORKING],
    )
    pivot, fitted, scaled = rows[at.ROW_A], rows[at.ROW_B], rows[at.ROW_C]
    d = len(precision)
    inflation = _follow_scale(precision, inverse, working)
    for j in range(d):
        column, variance = precision[j], working[j, j] * (1 + _JITTER)
        per_variance = 1 / variance
        threshold = settings[at.ALPHA] * per_variance
        # Without variable j the inverse is A = inverse − pivot pivotᵀ, which is never formed:
        # A column is `fitted − along * pivot` throughout.
        lanes.scale(pivot, 1 / math.sqrt(inverse[j, j]), inverse[j])
        lanes.scale(fitted, -1 / inverse[j, j], inverse[j])
        along = 0.0
        for k in range(d):
            slope = fitted[k] - along * pivot[k] + working[j, k] * per_variance
            if k == j or (column[k] == 0 and abs(slope) <= threshold):
                continue
            curvature = inverse[k, k] - pivot[k] * pivot[k]
            new = algebra.soft_threshold(column[k] * curvature - slope, threshold) * (1 / curvature)
            change = new - column[k]
            column[k] = precision[k, j] = new
            lanes.add(fitted, change, inverse[k])
            along += change * pivot[k]
        lanes.add(fitted, -along, pivot)
        column[j] = 0.0
        column[j] = per_variance + lanes.dot(column, fitted)
        inflation += abs(column[j] * variance)
        lanes.scale(scaled, math.sqrt(variance), fitted)
        for block in range(d // lanes.BLOCK):
            lanes.add_two_to_block(scaled, pivot, inverse, block * lanes.BLOCK)
        for i in range(d - d % lanes.BLOCK, d):
            lanes.add_two(inverse[i], scaled[i], scaled, -pivot[i], pivot)
        for i in range(d):
            inverse[i, j] = inverse[j, i] = -variance * fitted[i]
        inverse[j, j] = variance
    if not inflation < _ILL_CONDITIONED * d:
        _settle(matrices, rows)
    return 0.0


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


def surprise(matrices: Array, rows: Array, settings: Array) -> float:
    """The squared Mahalanobis distance, for each variable."""
    sample, total = rows[at.CENTRED], 0.0
    for i in range(matrices.shape[1]):
        total += sample[i] * lanes.dot(matrices[at.START, i], sample)
    return total / max(lanes.dot(rows[at.ACTIVE], rows[at.ACTIVE]), 1.0)


def differentiate(matrices: Array, rows: Array, settings: Array) -> float:
    gradient = matrices[at.GRADIENT]
    if not algebra.invert(gradient, matrices[at.ESTIMATE], rows[at.ROW_A]):
        return 0.0
    lanes.scale(gradient, -1.0, gradient)
    lanes.add(gradient, 1.0, matrices[at.WORKING])
    algebra.add_transpose(gradient, gradient, 1.0)
    return 1.0


def curve(matrices: Array, rows: Array, settings: Array) -> float:
    inverse, half, gradient = matrices[at.MATRIX_A], matrices[at.MATRIX_B], matrices[at.GRADIENT]
    algebra.invert(inverse, matrices[at.START], rows[at.ROW_A])
    algebra.product(half, matrices[at.DIRECTION], inverse)
    algebra.product(gradient, inverse, half)
    algebra.add_transpose(gradient, gradient, 1.0)
    return 0.0


def project(matrices: Array, rows: Array, settings: Array) -> float:
    """Raise the eigenvalues to ε = 1 / (2 tr R). The minimiser's are at least twice that."""
    precision, excess = matrices[at.ESTIMATE], matrices[at.MATRIX_A]
    d, active, vector = len(precision), rows[at.ACTIVE], rows[at.ROW_A]
    trace, diverged = 0.0, False
    for i in range(d):
        variance = abs(matrices[at.WORKING, i, i]) * active[i]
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
        lanes.clear(precision)
        _settle(matrices, rows)
        return 1.0
    if algebra.invert(matrices[at.MATRIX_B], excess, vector):
        return 0.0
    values, vectors = np.linalg.eigh(excess[:, :d])
    for k in range(d):
        if values[k] < 0:
            for i in range(d):
                vector[i] = vectors[i, k] * math.sqrt(-values[k] / (2 * trace)) * active[i]
            for i in range(d):
                lanes.add(precision[i], vector[i], vector)
    return 0.0


@dataclass(eq=False, repr=False)
class OnlineGGM(OnlineModel):
    """Track a sparse precision matrix. An edge's weight is the partial correlation.

    `alpha` is the ℓ1 penalty off the diagonal; see `OnlineModel` for the other parameters.

    >>> rng = np.random.default_rng(0)
    >>> a, noise, c = rng.normal(size=(3, 1000))
    >>> model = OnlineGGM(alpha=0.2).fit(np.column_stack([a, a + noise, c]))
    >>> [(source, target) for source, target, weight in model.graph_.edges]
    [('x0', 'x1')]
    """

    alpha: float = 0.1

    name = "ggm"
    hollow = False
    kernels = Kernels(settle, sweep, surprise, differentiate, curve, project)

    def _penalty(self) -> Penalty:
        return Penalty(alpha=check_number("alpha", self.alpha, 0))

    def _adjacency(self, matrix: Array) -> Array:
        root = np.sqrt(np.diagonal(matrix))
        return 0.0 - matrix / root[:, None] / root

    def _loss(self, matrix: Array, working: Array, unit: Array) -> float:
        """The negative log-likelihood, in the data's units."""
        log_det = np.linalg.slogdet(matrix)[1] - 2 * np.log(unit).sum()
        return (np.vdot(matrix, working) - log_det + len(matrix) * math.log(2 * math.pi)) / 2
