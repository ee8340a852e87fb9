"""ADMM on a Gaussian objective, with its step sizes and the variables' units tuned as it goes."""

from __future__ import annotations

import os

import numpy as np

from driftgraph.batch.solvers.admm import MAX_DEPTH, Admm
from driftgraph.batch.solvers.objective import SPARSE, Objective
from driftgraph.batch.solvers.problem import Array
from driftgraph.batch.solvers.progress import Iterate, Run
from driftgraph.batch.solvers.splitting import Consensus

CHECK_EVERY = 10
FIRST_TUNING = 10
TUNING_GROWTH = 1.5
RHO_RANGE = (1e-12, 1e8)
MAX_SPREAD = 1e3
POWER = 0.25
HISTORY_BYTES = 32 * 2**20
DEBUG = os.environ.get("DGD")


def history_depth(state_size: int, copy_bytes: int) -> int:
    """As many steps as fit in two copies of the input, or in a fixed allowance if that is more."""
    depth = min(MAX_DEPTH, max(HISTORY_BYTES, 2 * copy_bytes) // (8 * state_size))
    return depth if depth >= 3 else 0


class _TunedAdmm:
    def __init__(self, start: Iterate) -> None:
        self.objective = objective = start.objective
        self.splitting = Consensus(objective.loss, objective.terms, objective.shape)
        marginal = objective.marginal(start.x)
        gradient = np.empty_like(marginal)
        if not np.isfinite(objective.loss.value_and_gradient(marginal, gradient)):
            gradient[...] = 0
        for block in self.splitting.blocks:
            block.rho = 0.5 / np.mean(marginal[:, objective.packing.diagonal]) ** 2
        depth = history_depth(self.splitting.size, objective.problem.covariances.nbytes)
        self.driver = Admm(self.splitting, self.splitting.state(start.x, gradient), depth)
        self._earlier: tuple[Array, Array] | None = None

    def candidate(self) -> Iterate:
        objective = self.objective
        x, forces, penalty, slack = self.splitting.candidate(self.driver.v, self.driver.z)
        value = objective.loss.value(objective.marginal(x)) + objective.loss.offset + penalty
        return Iterate(objective, x, value, objective.residual(x, forces, value, slack))

    def remember(self) -> None:
        z, v = self.driver.z, self.driver.v
        self._earlier = (z.copy(), v - z)

    def tune(self) -> None:
        """Set each ρ so that its copy and its multiplier have lately moved equally far."""
        assert self._earlier is not None
        z, y = self.driver.z, self.driver.v - self.driver.z
        blocks = self.splitting.blocks
        primal = np.array([np.linalg.norm((z - self._earlier[0])[b.span]) for b in blocks])
        dual = np.array([np.linalg.norm((y - self._earlier[1])[b.span]) for b in blocks])
        floor = 0.03 * np.hypot(primal, dual).max() + 1e-300
        factors = (dual + floor) / (primal + floor)
        old = np.array([block.rho for block in blocks])
        rhos = np.clip(old * np.clip(factors, 0.1, 10) ** 0.7, *RHO_RANGE)
        rhos = np.clip(rhos, rhos[-1] / MAX_SPREAD, rhos[-1] * MAX_SPREAD)
        stretch = self._stretch()
        if DEBUG:
            print("   tune", old, factors, stretch.min(), stretch.max())
        rescale = np.abs(np.log(stretch)).max() > np.log(1.2)
        if not rescale and np.abs(np.log(rhos / old)).max() < np.log(1.5):
            return
        growth: Array | float = 1.0
        if rescale:
            packing = self.objective.packing
            growth = stretch[packing.rows] * stretch[packing.columns]
            self.objective = Objective(self.objective.problem, packing.scale * stretch)
            objective = self.objective
            self.splitting = Consensus(objective.loss, objective.terms, objective.shape)
            self.driver.splitting = self.splitting
        for block, before, rho in zip(self.splitting.blocks, old, rhos, strict=True):
            block.rho = rho
            factor = growth * np.sqrt(rho / before)
            block.of(self.driver.v)[...] = block.of(z) * factor + block.of(y) / factor
        self.driver.restart()

    def _stretch(self) -> Array:
        """Factors on the units that make the diagonals of the precision and its inverse alike."""
        block, diagonal = self.splitting.blocks[SPARSE], self.objective.packing.diagonal
        precisions = block.of(self.driver.z)[:, diagonal].mean(axis=0)
        variances = self.objective.loss.covariances[:, diagonal].mean(axis=0)
        if not (precisions > 0).all():
            return np.ones(len(diagonal))
        logs = np.log(variances / precisions) * POWER - np.log(variances) * (0.25 - POWER) * -2
        return np.exp(logs - logs.mean())


def run_admm(start: Iterate, run: Run) -> Iterate:
    """Iterate to convergence or the limit. Returns the best positive definite point seen."""
    admm = _TunedAdmm(start)
    best = latest = start
    ratio, steps = np.inf, 0
    remember_at, tune_at = FIRST_TUNING // 2, FIRST_TUNING
    while not run.exhausted:
        admm.driver.advance()
        steps += 1
        # The residual is costly, so between checks it is predicted from the size of the step.
        measure = admm.driver.distance ** (4 / 3)
        residual = ratio * measure if np.isfinite(ratio) else latest.residual
        due = steps == 1 or steps % CHECK_EVERY == 0 or run.n_iter + 1 == run.max_iter
        if due or residual <= run.tol:
            latest = admm.candidate()
            residual, value = latest.residual, latest.value
            ratio = residual / measure if measure > 0 else np.inf
            if residual <= run.tol or value <= best.value:
                best = latest
            if DEBUG:
                print(steps, value, residual, admm.driver.distance)
        else:
            value = admm.candidate().value if run.trace else np.nan
        run.count(residual, value)
        if residual <= run.tol:
            break
        if steps == remember_at:
            admm.remember()
        if steps == tune_at:
            admm.tune()
            remember_at, tune_at = steps + 2, max(steps + FIRST_TUNING, int(steps * TUNING_GROWTH))
    return best
