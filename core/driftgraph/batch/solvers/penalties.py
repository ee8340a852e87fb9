"""The penalties, one class each, on packed (T, p) arrays.

An entrywise penalty includes the lasso and has an exact prox. A column penalty couples the entries
of a change, so its prox is taken on an unsymmetric copy of the changes, which ADMM ties to them.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from driftgraph.batch.solvers.packing import Packing
from driftgraph.batch.solvers.problem import Array
from driftgraph.batch.solvers.prox.chain import prox_fused, prox_lasso
from driftgraph.batch.solvers.prox.columns import prox_rows, row_norms
from driftgraph.batch.solvers.prox.network import Indices, arc_table, prox_network
from driftgraph.batch.solvers.prox.smooth import prox_smooth
from driftgraph.batch.solvers.prox.spectral import prox_logdet
from driftgraph.numerics.compiler import vector_kernel
from driftgraph.numerics.threads import spread


@vector_kernel
def _weighted_l1(x: Array, weights: Array) -> float:
    total = 0.0
    for t in range(len(x)):
        for k in range(len(weights)):
            total += weights[k] * abs(x[t, k]) if x[t, k] != 0 else 0.0  # A weight may be infinite.
    return total


@vector_kernel
def _link_costs(
    x: Array, strength: Array, tails: Indices, heads: Indices, weights: Array, squared: bool
) -> float:
    total = 0.0
    for link in range(len(weights)):
        tail, head, cost = x[tails[link]], x[heads[link]], 0.0
        for k in range(len(strength)):
            change = abs(head[k] - tail[k])
            cost += strength[k] * change * (change if squared else 1.0)
        total += weights[link] * cost
    return total


@vector_kernel
def _add_spring_forces(x: Array, strength: Array, gaps: Array, gradient: Array) -> float:
    total = 0.0
    for t in range(len(gaps)):
        for k in range(len(strength)):
            change = x[t + 1, k] - x[t, k]
            tension = gaps[t] * strength[k] * change
            total += tension * change
            gradient[t, k] -= 2 * tension
            gradient[t + 1, k] += 2 * tension
    return total


class Lasso:
    """Σₜ Σₖ sparsity[k] |xₜₖ|"""

    def __init__(self, sparsity: Array) -> None:
        self.sparsity = sparsity

    def value(self, x: Array) -> float:
        return _weighted_l1(x, self.sparsity)

    def prox(self, point: Array, step: float, out: Array) -> None:
        prox_lasso(point, self.sparsity, step, out)


class FusedLasso(Lasso):
    """The lasso plus Σₜ gaps[t] Σₖ strength[k] |xₜ₊₁,ₖ − xₜₖ|"""

    squared = False

    def __init__(self, sparsity: Array, strength: Array, gaps: Array) -> None:
        super().__init__(sparsity)
        self.strength, self.weights = strength, gaps
        self.tails = np.arange(len(gaps))
        self.heads = self.tails + 1

    def value(self, x: Array) -> float:
        links = (self.tails, self.heads, self.weights)
        return super().value(x) + _link_costs(x, self.strength, *links, self.squared)

    def prox(self, point: Array, step: float, out: Array) -> None:
        arguments = (point, self.sparsity, self.strength, self.weights, step, out)
        prox = prox_smooth if self.squared else prox_fused
        spread(prox, len(self.sparsity), 5 * len(point), *arguments)


class LaplacianLasso(FusedLasso):
    """The lasso plus Σₜ gaps[t] Σₖ strength[k] (xₜ₊₁,ₖ − xₜₖ)²"""

    squared = True

    def add_gradient(self, x: Array, gradient: Array) -> float:
        """Add the gradient of the squared changes to `gradient`, and return their cost."""
        return _add_spring_forces(x, self.strength, self.weights, gradient)


class NetworkLasso(FusedLasso):
    """The lasso plus Σ_{s<t} weights[s, t] Σₖ strength[k] |xₛₖ − xₜₖ|"""

    def __init__(self, sparsity: Array, strength: Array, weights: Array) -> None:
        tails, heads = (np.ascontiguousarray(end) for end in np.nonzero(np.triu(weights, 1)))
        super().__init__(sparsity, strength, weights[tails, heads])
        self.tails, self.heads = tails, heads
        self._arcs = arc_table(tails, heads, len(weights))
        self._loads = np.zeros((len(sparsity), len(tails)), dtype=np.float32)

    def prox(self, point: Array, step: float, out: Array) -> None:
        graph = (self.tails, self.heads, self.weights, *self._arcs)
        arguments = (point, self.sparsity, self.strength, *graph, self._loads, step, out)
        spread(prox_network, len(self.sparsity), 20 * len(self.tails), *arguments)


class Trace:
    """τ Σₜ tr Lₜ, on positive semidefinite matrices."""

    def __init__(self, tau: float, packing: Packing) -> None:
        self.diagonal = packing.diagonal
        self.costs = tau * packing.unit[packing.diagonal]

    def value(self, x: Array) -> float:
        return float((x[:, self.diagonal] @ self.costs).sum())

    def prox(self, point: Array, step: float, out: Array) -> None:
        out[...] = point
        out[:, self.diagonal] -= step * self.costs
        prox_logdet(out, np.zeros(len(out)), len(self.diagonal))


class GroupPenalty:
    """Σₜ strengths[t] Σⱼ ‖column j of change t‖₂

    A copy has shape (2, T − 1, p): the symmetric part, which must equal the changes, and the
    antisymmetric part, which must be zero unless it is `free`.
    """

    maximum = False
    free = False

    def __init__(self, strengths: Array, packing: Packing) -> None:
        self.strengths, self.packing = strengths, packing

    def norms(self, copy: Array) -> Array:
        norms = np.zeros((len(self.strengths), self.packing.d))
        row_norms(copy, self.packing.scale, self.maximum, norms)
        return norms

    def value(self, copy: Array) -> float:
        return float(self.strengths @ self.norms(copy).sum(axis=1))

    def prox(self, point: Array, step: float, out: Array) -> None:
        arguments = (point, self.packing.scale, step * self.strengths, self.maximum, out)
        spread(prox_rows, len(self.strengths), 10 * self.packing.size, *arguments)

    def copy_of(self, x: Array, nearby: Array | None = None) -> Array:
        """The copy whose value is the penalty at `x`. `nearby` is a solver's current copy."""
        copy = np.zeros((2, len(x) - 1, x.shape[1]))
        np.subtract(x[1:], x[:-1], out=copy[0])
        return copy

    def unchanged(self, copy: Array) -> NDArray[np.bool_]:
        """Which (T − 1, p) entries the zero columns of `copy` hold still."""
        still = self.norms(copy) == 0
        combine = np.logical_and if self.free else np.logical_or
        return combine(still[:, self.packing.rows], still[:, self.packing.columns])


class MaxPenalty(GroupPenalty):
    """Σₜ strengths[t] Σⱼ maxᵢ |entry (i, j) of change t|"""

    maximum = True


class NodePenalty(GroupPenalty):
    """Σₜ strengths[t] min Σⱼ ‖column j of V‖₂ over V + Vᵀ = change t. The copy is 2V."""

    free = True

    def __init__(self, strengths: Array, packing: Packing) -> None:
        super().__init__(strengths / 2, packing)

    def copy_of(self, x: Array, nearby: Array | None = None) -> Array:
        """At the best V, two nodes share their entry in proportion to their columns' norms."""
        copy = super().copy_of(x)
        norms = self.norms(copy if nearby is None else nearby)
        for change, antisymmetric, norm in zip(*copy, norms, strict=True):
            first, second = norm[self.packing.rows], norm[self.packing.columns]
            total = first + second
            np.divide(change * (first - second), total, out=antisymmetric, where=total > 0)
        return copy


COLUMN_PENALTIES = {"group": GroupPenalty, "max": MaxPenalty, "node": NodePenalty}
