"""How forward-backward sees an objective: a smooth function, and a penalty with a prox."""

from __future__ import annotations

import numpy as np

from driftgraph.batch.solvers.admm.run import start_admm
from driftgraph.batch.solvers.admm.splitting import Consensus
from driftgraph.batch.solvers.admm.tuning import Tuner
from driftgraph.batch.solvers.objective import LOW_RANK, SPARSE, Objective
from driftgraph.batch.solvers.penalties import LaplacianLasso
from driftgraph.batch.solvers.problem import Array

# An iterated prox stops when its steps have shrunk to this share of its first.
FORCING = 0.1
MAX_INNER_STEPS = 20


def has_exact_prox(objective: Objective) -> bool:
    """Whether each part has one penalty with a prox, and any other is smooth."""
    later = objective.terms[objective.shape[0] :]
    return all(isinstance(term.penalty, LaplacianLasso) for term in later)


class GaussianComposite:
    """The smooth function is the loss."""

    error = 0.0

    def __init__(self, objective: Objective) -> None:
        self.objective = objective

    def smooth(self, x: Array, gradient: Array) -> float:
        loss = self.objective.loss
        value = loss.value_and_gradient(self.objective.marginal(x), gradient[SPARSE]) + loss.offset
        if len(x) > 1:
            np.negative(gradient[SPARSE], out=gradient[LOW_RANK])
        return value


class ExactComposite(GaussianComposite):
    """A Laplacian penalty on the low-rank part joins the smooth function."""

    def __init__(self, objective: Objective) -> None:
        super().__init__(objective)
        parts = objective.shape[0]
        self._terms = objective.terms[:parts]
        later = [term.penalty for term in objective.terms[parts:]]
        self._springs = [penalty for penalty in later if isinstance(penalty, LaplacianLasso)]

    def smooth(self, x: Array, gradient: Array) -> float:
        return super().smooth(x, gradient) + self._add_springs(x, gradient)

    def prox(self, point: Array, step: float, out: Array) -> float:
        for term in self._terms:
            term.penalty.prox(point[term.part], step, out[term.part])
        return sum(term.penalty.value(out[term.part]) for term in self._terms)

    def forces(self, x: Array, subgradient: Array) -> Array:
        """A subgradient of all the penalties at `x`, given what the last prox took away."""
        self._add_springs(x, subgradient)
        return subgradient

    def _add_springs(self, x: Array, gradient: Array) -> float:
        return sum(spring.add_gradient(x[LOW_RANK], gradient[LOW_RANK]) for spring in self._springs)


class IteratedComposite(GaussianComposite):
    """The prox of a sum of penalties has no formula, so ADMM finds it, resuming at each call."""

    def __init__(self, objective: Objective, x: Array) -> None:
        super().__init__(objective)
        self._splitting = Consensus(objective, with_loss=False)
        self._driver = start_admm(self._splitting, x)
        self._tuner = Tuner(self._splitting, self._driver)

    def prox(self, point: Array, step: float, out: Array) -> float:
        splitting, driver = self._splitting, self._driver
        splitting.anchor = (point, 1 / step)
        driver.restart()
        first_distance = 0.0
        for _ in range(MAX_INNER_STEPS):
            driver.advance()
            self._tuner.observe()
            first_distance = first_distance or driver.distance
            if driver.distance <= FORCING * first_distance:
                break
        out[...] = splitting.candidate(driver.z)
        self._forces, penalty, self.error = splitting.assess(out, driver.v, driver.z)
        return penalty

    def forces(self, x: Array, subgradient: Array) -> Array:
        return self._forces
