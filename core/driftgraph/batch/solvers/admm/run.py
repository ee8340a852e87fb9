"""ADMM on a Gaussian objective, watched for convergence."""

from __future__ import annotations

import numpy as np

from driftgraph.batch.solvers.admm.splitting import Consensus, Direct
from driftgraph.batch.solvers.admm.tuning import Tuner
from driftgraph.batch.solvers.objective import SPARSE, Objective
from driftgraph.batch.solvers.packing import unpack_lower
from driftgraph.batch.solvers.problem import Array, Resume
from driftgraph.batch.solvers.progress import Iterate, Run
from driftgraph.numerics.admm import Admm

CHECK_EVERY = 10
MAX_DEPTH = 20
HISTORY_BYTES = 24 * 2**20


def history_depth(splitting: Consensus) -> int:
    """How many steps Anderson acceleration keeps: fewer on a large problem, to spare memory."""
    parts, n_groups, p = splitting.objective.shape
    allowance = max(HISTORY_BYTES, 8 * n_groups * p * (7 if parts == 1 else 30))
    depth = min(MAX_DEPTH, allowance // (8 * splitting.size))
    return depth if depth >= 3 else 0


def start_admm(splitting: Consensus, x: Array, resume: Resume | None = None) -> Admm:
    """A driver at `x`, or with the units and any state of `resume`."""
    objective, splits = splitting.objective, splitting.splits
    marginal = objective.marginal(x)
    if resume is None:
        rho = 0.5 / np.mean(marginal[:, objective.packing.diagonal]) ** 2
        resume = Resume([], np.full((len(splits), objective.packing.d), rho**0.25))
    for split, stretch in zip(splits, resume.stretches, strict=True):
        split.set_stretch(stretch)
    if resume.state is not None:
        return Admm(splitting, resume.state.astype(float), history_depth(splitting))
    gradient = np.empty_like(marginal)
    cold = np.count_nonzero(marginal) == len(marginal) * objective.packing.d
    # Far from the optimum, the gradient is a worse guess at the multipliers than zero.
    if cold or not np.isfinite(objective.loss.value_and_gradient(marginal, gradient)):
        gradient[...] = 0
    return Admm(splitting, splitting.state(x, gradient), history_depth(splitting))


def run_admm(start: Iterate, run: Run, resume: Resume | None) -> tuple[Iterate, Resume]:
    """Iterate to convergence or the limit. Returns the best positive definite point seen."""
    objective = start.objective
    splitting = Direct(objective) if len(objective.terms) == 1 else Consensus(objective)
    shapes = [split.shape for split in splitting.splits]
    resume = resume if resume is not None and resume.shapes == shapes else None
    driver = start_admm(splitting, start.x, resume)
    tuner = Tuner(splitting, driver, tuned=resume is not None and resume.state is not None)
    best, residual, ratio = start, start.residual, np.inf
    first = run.n_iter
    while True:
        # The residual is costly, so between checks it is predicted from the size of the step.
        measure = driver.distance ** (4 / 3)
        if np.isfinite(ratio):
            residual = ratio * measure
        steps, value = run.n_iter - first, np.nan
        due = steps < 2 or steps % CHECK_EVERY == 0 or run.n_iter + 1 == run.max_iter
        if due or residual <= run.tol:
            latest = _candidate(splitting, driver)
            residual, value = latest.residual, latest.value
            ratio = residual / measure if 0 < measure < np.inf else np.inf
            if residual <= run.tol or value <= best.value:
                best = latest
            del latest
        elif run.trace:
            value = _candidate(splitting, driver).value
        run.count(residual, value)
        if residual <= run.tol or run.exhausted:
            break
        tuner.observe()
        driver.advance()
    stretches = np.array([split.stretch for split in splitting.splits])
    return best, Resume(shapes, stretches, driver.v.astype(np.float32))


def _candidate(splitting: Consensus, driver: Admm) -> Iterate:
    objective = splitting.objective
    x = splitting.candidate(driver.z)
    loss = objective.loss.value(objective.marginal(x))
    if not np.isfinite(loss):
        _lift_diagonals(objective, x)
        loss = objective.loss.value(objective.marginal(x))
    forces, penalty, slack = splitting.assess(x, driver.v, driver.z)
    value = loss + objective.loss.offset + penalty
    return Iterate(objective, x, value, objective.residual(x, forces, value, slack))


def _lift_diagonals(objective: Objective, x: Array) -> None:
    """Make each group definite. Its edges stay, so an unfinished solve still shows its graph."""
    packing = objective.packing
    matrix = np.zeros((packing.d, packing.d))
    for sparse, marginal in zip(x[SPARSE], objective.marginal(x), strict=True):
        unpack_lower(marginal, matrix)
        lowest = np.linalg.eigvalsh(matrix)[0]
        if lowest <= 0:
            sparse[packing.diagonal] += 1e-3 - 2 * lowest
