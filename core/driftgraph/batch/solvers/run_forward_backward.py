"""Forward-backward splitting on a Gaussian objective, watched for convergence and for stalls."""

from __future__ import annotations

import numpy as np

from driftgraph.batch.solvers.forward_backward import ForwardBackward
from driftgraph.batch.solvers.objective import LOW_RANK, SPARSE, Objective
from driftgraph.batch.solvers.penalties import LaplacianLasso
from driftgraph.batch.solvers.problem import Array
from driftgraph.batch.solvers.progress import Iterate, Run

# The rate of progress is judged over this many iterations.
WINDOW = 30
# ADMM is the better bet once forward-backward would need more than this many further iterations.
PATIENCE = 250


def has_exact_prox(objective: Objective) -> bool:
    """Whether each part has one penalty with a prox, and any other is smooth."""
    extra = objective.terms[objective.shape[0] :]
    return all(isinstance(term.penalty, LaplacianLasso) for term in extra)


class _Composite:
    """The loss and a Laplacian penalty on the low-rank part are smooth; the rest have a prox."""

    def __init__(self, objective: Objective) -> None:
        self.objective = objective
        parts = objective.shape[0]
        self.terms = objective.terms[:parts]
        extra = [term.penalty for term in objective.terms[parts:]]
        self.springs = [penalty for penalty in extra if isinstance(penalty, LaplacianLasso)]

    def smooth(self, x: Array, gradient: Array) -> float:
        loss = self.objective.loss
        value = loss.value_and_gradient(self.objective.marginal(x), gradient[SPARSE]) + loss.offset
        if len(x) > 1 and np.isfinite(value):
            np.negative(gradient[SPARSE], out=gradient[LOW_RANK])
            for spring in self.springs:
                value += spring.add_gradient(x[LOW_RANK], gradient[LOW_RANK])
        return value

    def penalty(self, x: Array) -> float:
        return sum(term.penalty.value(x[term.part]) for term in self.terms)

    def prox(self, point: Array, step: float, out: Array) -> None:
        for term in self.terms:
            term.penalty.prox(point[term.part], step, out[term.part])

    def residual(self, driver: ForwardBackward) -> float:
        forces = driver.subgradient()
        for spring in self.springs:
            spring.add_gradient(driver.x[LOW_RANK], forces[LOW_RANK])
        return self.objective.residual(driver.x, forces, driver.value)


def run_forward_backward(start: Iterate, run: Run, line_search: str, may_quit: bool) -> Iterate:
    """Iterate to convergence or the limit, or if `may_quit`, until progress is too slow."""
    objective = start.objective
    composite = _Composite(objective)
    driver = ForwardBackward(composite, start.x, line_search)
    # The residual costs as much as an iteration. It is predicted from the plain norm of a
    # subgradient, and computed only when the prediction passes.
    diagonal = objective.marginal(start.x)[:, objective.packing.diagonal]
    ratio = (np.mean(diagonal**2) / (2 * diagonal.size)) ** (2 / 3)
    lowest: list[float] = []
    residual = start.residual
    while not run.exhausted and driver.advance():
        measure = driver.stationarity ** (4 / 3)
        residual = ratio * measure
        lowest.append(min([measure, *lowest[-1:]]))
        review = len(lowest) % WINDOW == 0
        if residual <= run.tol or review or run.n_iter + 1 == run.max_iter:
            residual = composite.residual(driver)
            if measure > 0 and 0 < residual < np.inf:
                ratio = residual / measure
        run.count(residual, driver.value)
        if residual <= run.tol:
            break
        if may_quit and review:
            gained = np.log(lowest[-WINDOW] / lowest[-1]) if lowest[-1] > 0 else 0.0
            if not gained * PATIENCE / WINDOW > np.log(max(ratio * lowest[-1] / run.tol, 1.0)):
                break
    return Iterate(objective, driver.x, driver.value, residual)
