"""The Gaussian loss Σ wₜ [tr(SₜMₜ) − log det Mₜ], on packed matrices."""

from __future__ import annotations

import numpy as np

from driftgraph.batch.solvers.packing import Packing, mirror_lower, pack_lower, unpack_lower
from driftgraph.batch.solvers.problem import Array
from driftgraph.batch.solvers.prox.spectral import prox_logdet
from driftgraph.numerics.blas import PLAIN, UPPER, dgemm, dpotrf
from driftgraph.numerics.cholesky import BLOCK, invert
from driftgraph.numerics.compiler import vector_kernel
from driftgraph.numerics.threads import spread


class GaussianLoss:
    """Its value is infinite unless every matrix is positive definite."""

    def __init__(self, covariances: Array, weights: Array, packing: Packing) -> None:
        self.covariances = packing.pack_covariances(covariances)
        self.weights = weights
        self.d = packing.d
        self._cost = self.d**2 * (5 + self.d / 25)
        # What the change of units takes from the loss.
        self.offset = 2 * float(weights.sum() * np.log(packing.scale).sum())

    def value(self, x: Array) -> float:
        values = np.zeros(len(x))
        spread(_values, len(x), self._cost / 2, x, self.covariances, self.d, values)
        return self._total(values)

    def value_and_gradient(self, x: Array, gradient: Array) -> float:
        values = np.zeros(len(x))
        arguments = (x, self.covariances, self.weights, self.d, values, gradient)
        spread(_gradients, len(x), self._cost, *arguments)
        return self._total(values)

    def prox(self, point: Array, root: Array, out: Array) -> None:
        """The prox at unit step, in the units that multiply coordinate k by `root[k]`."""
        np.multiply(self.covariances, -self.weights[:, None], out=out)
        out /= root
        out += point
        prox_logdet(out, self.weights, self.d)

    def gap(self, x: Array, force: Array) -> float:
        """How far `x` is from minimising the loss plus ⟨force, x⟩: half the Newton decrement².

        To second order this is the duality gap, and it involves no inverse and no cancellation.
        """
        return self._local_norm(x, force, 1.0)

    def imbalance(self, x: Array, force: Array) -> float:
        """What an unopposed `force` could gain against the curvature of the loss at `x`."""
        return self._local_norm(x, force, 0.0)

    def _local_norm(self, x: Array, force: Array, share: float) -> float:
        values = np.zeros(len(x))
        arguments = (x, force, self.covariances, self.weights, share, self.d, values)
        spread(_decrements, len(x), self._cost, *arguments)
        return abs(self._total(values)) / 2

    def _total(self, values: Array) -> float:
        total = float(self.weights @ values)
        return total if np.isfinite(total) else np.inf


@vector_kernel
def _values(x: Array, covariances: Array, d: int, values: Array, first: int, last: int) -> None:
    factor, status = np.empty((d, d)), np.empty(1, np.int32)
    for t in range(first, last):
        unpack_lower(x[t], factor)
        dpotrf((UPPER, d, factor, d, status))
        value = np.nan if status[0] else 0.0
        for k in range(x.shape[1]):
            value += x[t, k] * covariances[t, k]
        for i in range(d):
            value -= 2 * np.log(factor[i, i])
        values[t] = value


@vector_kernel
def _gradients(
    x: Array,
    covariances: Array,
    weights: Array,
    d: int,
    values: Array,
    gradient: Array,
    first: int,
    last: int,
) -> None:
    matrix, block, solved = np.empty((d, d)), np.empty((BLOCK, BLOCK)), np.empty((BLOCK, d))
    for i in range(BLOCK):
        for j in range(BLOCK):
            block[i, j] = 0.0
    for t in range(first, last):
        unpack_lower(x[t], matrix)
        value = -invert(matrix, block, solved)
        if np.isnan(value):
            values[t] = np.nan
            return
        row, weight = gradient[t], weights[t]
        pack_lower(matrix, row)
        for k in range(len(row)):
            value += x[t, k] * covariances[t, k]
            row[k] = weight * (covariances[t, k] - row[k])
        values[t] = value


@vector_kernel
def _decrements(
    x: Array,
    force: Array,
    covariances: Array,
    weights: Array,
    share: float,
    d: int,
    values: Array,
    first: int,
    last: int,
) -> None:
    """tr(E²) for E = X(share · S + force / w) − share · I."""
    primal, dual, error = np.empty((d, d)), np.empty((d, d)), np.empty((d, d))
    row = np.empty(x.shape[1])
    for t in range(first, last):
        reciprocal = 1 / weights[t]
        for k in range(len(row)):
            row[k] = share * covariances[t, k] + force[t, k] * reciprocal
        unpack_lower(x[t], primal)
        unpack_lower(row, dual)
        mirror_lower(primal)
        mirror_lower(dual)
        dgemm((PLAIN, PLAIN, d, d, d, 1.0, primal, d, dual, d, 0.0, error, d))
        total = 0.0
        for i in range(d):
            total += (error[i, i] - share) ** 2
            for j in range(i):
                total += 2 * error[i, j] * error[j, i]
        values[t] = total
