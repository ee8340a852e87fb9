"""Forward-backward splitting on a Gaussian objective, watched for convergence and for stalls."""

from __future__ import annotations

import numpy as np

from driftgraph.batch.solvers.forward_backward.composites import (
    ExactComposite,
    IteratedComposite,
    has_exact_prox,
)
from driftgraph.batch.solvers.forward_backward.iteration import ForwardBackward
from driftgraph.batch.solvers.objective import Objective
from driftgraph.batch.solvers.problem import Array
from driftgraph.batch.solvers.progress import Iterate, Run

# The rate of progress is judged over this many iterations.
WINDOW = 15
# ADMM is the better bet once forward-backward would need more than this many further iterations.
PATIENCE = 80
# Both methods pay for a meta-graph's prox, which brings the costs of their iterations closer.
NETWORK_PATIENCE = 40


def run_forward_backward(start: Iterate, run: Run, line_search: str, may_quit: bool) -> Iterate:
    """Iterate to convergence or the limit, or if `may_quit`, until progress is too slow."""
    objective = start.objective
    exact = has_exact_prox(objective)
    composite = ExactComposite(objective) if exact else IteratedComposite(objective, start.x)
    driver = ForwardBackward(composite, start.x, start.value, line_search)
    # The residual costs as much as an iteration. It is predicted from the plain norm of a
    # subgradient, and computed only when the prediction passes.
    size = objective.problem.n_groups * objective.problem.n_variables
    ratio = (2 * size * _loss_curvature(objective, start.x)) ** (-2 / 3)
    patience = PATIENCE if objective.problem.weights is None else NETWORK_PATIENCE
    lowest: list[float] = []
    residual = start.residual
    while not run.exhausted and driver.advance():
        measure = driver.stationarity ** (4 / 3)
        residual = ratio * measure
        lowest.append(min([measure, *lowest[-1:]]))
        review = len(lowest) % WINDOW == 0
        if residual <= run.tol or review or run.n_iter + 1 == run.max_iter:
            forces = composite.forces(driver.x, driver.subgradient())
            flatness = _loss_curvature(objective, driver.x) / driver.least_curvature
            residual = objective.residual(driver.x, forces, driver.value, composite.error, flatness)
            if measure > 0 and 0 < residual < np.inf:
                ratio = residual / measure
        run.count(residual, driver.value)
        if residual <= run.tol:
            break
        if may_quit and review:
            gained = np.log(lowest[-WINDOW] / lowest[-1]) if lowest[-1] > 0 else 0.0
            if not gained * patience / WINDOW > np.log(max(ratio * lowest[-1] / run.tol, 1.0)):
                break
    return Iterate(objective, driver.x, driver.value, residual)


def _loss_curvature(objective: Objective, x: Array) -> float:
    """Its typical size at `x`."""
    return 1 / float(np.mean(objective.marginal(x[..., objective.packing.diagonal]) ** 2))
