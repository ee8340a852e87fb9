"""A problem as a sum of terms in packed coordinates.

A point has shape (parts, T, p). Part 0 is the sparse matrix, and part 1, if any, the low-rank one.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from driftgraph.batch.solvers.losses import GaussianLoss
from driftgraph.batch.solvers.packing import Packing
from driftgraph.batch.solvers.penalties import (
    COLUMN_PENALTIES,
    FusedLasso,
    GroupPenalty,
    LaplacianLasso,
    Lasso,
    NetworkLasso,
    Trace,
)
from driftgraph.batch.solvers.problem import Array, Problem

SPARSE, LOW_RANK = 0, 1
# The low-rank part can trade against the sparse one, along which the loss has no curvature.
MIN_FLATNESS = 4.0


@dataclass(frozen=True)
class Term:
    """A penalty on one part. A column penalty sees its changes, any other the part itself."""

    penalty: Lasso | Trace | GroupPenalty
    part: int


def terms_of(problem: Problem, packing: Packing) -> list[Term]:
    """The penalties. Term `part` gives that part its zeros or its low rank; any others follow."""
    l1_weights = packing.copies * packing.unit
    off_diagonal = np.where(packing.copies > 1, l1_weights, 0.0)
    sparsity = problem.alphas(packing.rows, packing.columns) * l1_weights
    if problem.weights is None:
        changes = _change_penalty(problem, packing, problem.psi, problem.beta, sparsity)
    else:
        changes = _network_penalty(problem.beta * problem.weights, sparsity, off_diagonal)
    terms = [Term(changes if isinstance(changes, Lasso) else Lasso(sparsity), SPARSE)]
    if problem.tau is not None:
        terms.append(Term(Trace(problem.tau, packing), LOW_RANK))
        drift = _change_penalty(problem, packing, problem.phi, problem.eta, 0 * l1_weights)
        if drift is not None:
            terms.append(Term(drift, LOW_RANK))
    if isinstance(changes, GroupPenalty):
        terms.append(Term(changes, SPARSE))
    return terms


def _change_penalty(
    problem: Problem, packing: Packing, name: str, weight: float, sparsity: Array
) -> Lasso | GroupPenalty | None:
    steps, factors = problem.n_groups - 1, problem.gap_factors
    if weight == 0 or steps == 0:
        return None
    gaps = weight * (np.ones(steps) if factors is None else factors)
    if name == "l1":
        return FusedLasso(sparsity, packing.copies * packing.unit, gaps)
    if name == "laplacian":
        return LaplacianLasso(sparsity, packing.copies * packing.unit**2, gaps)
    return COLUMN_PENALTIES[name](gaps, packing)


def _network_penalty(weights: Array, sparsity: Array, strength: Array) -> Lasso | None:
    links = np.triu(weights, 1)
    if not links.any():
        return None
    if not np.triu(links, 2).any():
        return FusedLasso(sparsity, strength, np.diagonal(links, 1).copy())
    return NetworkLasso(sparsity, strength, links)


class Objective:
    """The loss and the penalties, in the coordinates of `packing`."""

    def __init__(
        self, problem: Problem, packing: Packing, loss: type[GaussianLoss] = GaussianLoss
    ) -> None:
        self.problem, self.packing = problem, packing
        self.loss = loss(problem.covariances, problem.loss_weights, packing)
        self.terms = terms_of(problem, self.packing)
        self.shape = (1 + problem.latent, problem.n_groups, self.packing.size)

    def pack(self, precision: Array, latent: Array | None) -> Array:
        x = np.zeros(self.shape)
        x[SPARSE] = self.packing.pack(precision)
        if latent is not None and self.problem.latent:
            x[LOW_RANK] = self.packing.pack(latent)
        return x

    def edgeless(self) -> Array:
        """The best point with no edges and no changes."""
        problem, x = self.problem, np.zeros(self.shape)
        tied = problem.weights is None and problem.beta > 0
        x[SPARSE][:, self.packing.diagonal] = (
            1.0 if tied else self.packing.scale**2 / problem.variances
        )
        return x

    def marginal(self, x: Array) -> Array:
        return x[SPARSE] - x[LOW_RANK] if len(x) > 1 else x[SPARSE]

    def value(self, x: Array) -> float:
        """The objective. With the node penalty, an upper bound."""
        total = self.loss.value(self.marginal(x)) + self.loss.offset
        for term in self.terms:
            penalty, part = term.penalty, x[term.part]
            total += penalty.value(
                penalty.copy_of(part) if isinstance(penalty, GroupPenalty) else part
            )
        return total

    def residual(
        self, x: Array, forces: Array, value: float, slack: float = 0.0, flatness: float = 0.0
    ) -> float:
        """The optimality measure at `x`, where the objective is `value`.

        `forces` is a subgradient of the penalties, exact but for an error of `slack` in their
        value. The duality gap is taken per variable and group, so that units play no part. Its
        smooth share is quadratic in the error of `x`, and the power 2/3 makes one tolerance serve
        both: 1e-4 bounds the gap by 1e-6, and 1e-8 bounds the error of `x` by about 1e-6.
        `flatness` is how many times less curved than the loss the objective was seen to be.
        """
        if not np.isfinite(value):
            return np.inf
        marginal = self.marginal(x)
        gap = self.loss.gap(marginal, forces[SPARSE])
        if len(x) > 1:
            gap += max(MIN_FLATNESS, flatness) * self.loss.imbalance(marginal, forces.sum(axis=0))
        return residual_of(gap, value, self.problem.n_groups * self.problem.n_variables, slack)


def residual_of(gap: float, value: float, size: int, slack: float = 0.0) -> float:
    """The optimality measure of a duality gap, over `size` variables in all groups."""
    # An objective that happens to lie near zero is still found to a relative accuracy.
    level = max(abs(value), size / 500)
    return (gap / min(size, 5 * level)) ** (2 / 3) + 25 * slack / min(size, level)
