"""Monte Carlo cross-validation, searched by a Gaussian process's expected improvement."""

from __future__ import annotations

import itertools
import warnings
from functools import cached_property

import numpy as np

from driftgraph.batch.results import factors_of, marginal_of, without_absent
from driftgraph.batch.rows import Mask
from driftgraph.batch.scoring import mean_log_likelihood
from driftgraph.batch.selection.criteria import describe
from driftgraph.batch.selection.space import Record, Space
from driftgraph.batch.settings import KINDS
from driftgraph.batch.study import Study
from driftgraph.errors import InputError, ParameterError
from driftgraph.inputs import Matrix

HELD_OUT = 0.25
ROUND_TASKS = 4
CANDIDATES = 1024
# The box of levels grows by this much past a best point that lies near its edge.
MARGIN = 1.5
LOWEST, HIGHEST = -8.0, 14.0


class CrossValidationSearch:
    """A task scores one candidate on every split. A candidate is its levels, then its kinds."""

    def __init__(self, space: Space) -> None:
        self.space, self.settings = space, space.study.settings
        if space.study.table is None:
            raise ParameterError("cross-validation needs rows: use fit, or another criterion")
        self.table = space.study.table
        self.kinds = KINDS if self.settings.solver != "fbs" else KINDS[:2]
        self.usual_tasks = self.settings.cv_trials if space.axes else 5 ** len(space.kinds)
        self.held_out = [self._draw(split) for split in range(self.settings.cv_splits)]

    def next_tasks(self, results: list[Record]) -> list[Record]:
        done, space = len(results), self.space
        if not space.axes:
            combinations = itertools.product(range(len(self.kinds)), repeat=len(space.kinds))
            return [{"levels": [], "kinds": list(kinds)} for kinds in combinations][done:]
        opening = min(4 * len(space.axes) + 4 * len(space.kinds), max(self.usual_tasks // 2, 4))
        if done < opening:
            return self._design(opening)[done:]
        begun = done - (done - opening) % ROUND_TASKS
        if done >= self.usual_tasks:
            return []
        return self._propose(results[:begun])[done - begun : self.usual_tasks - begun]

    def run_task(self, task: Record) -> Record:
        space = self.space
        kinds = {name: self.kinds[k] for name, k in zip(space.kinds, task["kinds"], strict=True)}
        penalties = space.penalties(dict(zip(space.axes, task["levels"], strict=True)), kinds)
        scores, solution = [], None
        for held, training in zip(self.held_out, self._training, strict=True):
            if solution is not None and len(solution.precision) != len(training.groups):
                solution = None
            solution = training.solve(penalties, solution, **space.limits())
            marginal = marginal_of(without_absent(solution, training.moments))
            labels = space.study.groups.take(self.table.codes[held])
            codes = training.groups.locate(list(labels.columns), nearest=training.weights is None)
            scores.append(
                mean_log_likelihood(self.table.values[held], codes, marginal, training.moments)
            )
        assert solution is not None
        ranks = [b.shape[1] for b in factors_of(solution)] if self.settings.latent else None
        summary = describe(solution, None if ranks is None else np.array(ranks))
        return {"path": [penalties | {"score": -float(np.mean(scores))} | summary], "task": task}

    def choose(self, path: list[Record]) -> Record:
        return min(path, key=lambda entry: entry["score"])

    @cached_property
    def _training(self) -> list[Study]:
        return [self.space.study.subset(~held) for held in self.held_out]

    def _draw(self, split: int) -> Mask:
        """A quarter of each group. Times with a single row are held out whole, at that rate."""
        rng = np.random.default_rng([self.settings.random_state, split])
        codes, groups = self.table.codes, self.space.study.groups
        counts = np.bincount(codes)
        quota = np.floor(HELD_OUT * counts + rng.random(len(counts)))
        if self.space.study.weights is not None or groups.columns[0].kind == "text":
            quota[counts == 1] = 0
        order = np.lexsort((rng.random(len(codes)), codes))
        held = np.empty(len(codes), dtype=bool)
        place = np.arange(len(codes)) - np.repeat(np.cumsum(counts) - counts, counts)
        held[order] = place < np.repeat(quota, counts)
        if not held.any() or (~held).sum() < 2:
            raise InputError("there are too few rows to hold any out: use criterion='ebic'")
        return held

    def _box(self) -> tuple[Matrix, Matrix]:
        smoothing = (-2.0, self.space.fused_level)
        ranges = {"alpha": (-2.0, 2.0), "tau": (-1.5, 2.0), "beta": smoothing, "eta": smoothing}
        low, high = np.array([ranges[axis] for axis in self.space.axes]).T
        return low, high

    def _design(self, count: int) -> list[Record]:
        from scipy.stats.qmc import LatinHypercube

        low, high = self._box()
        design = LatinHypercube(len(low) + len(self.space.kinds), rng=self.settings.random_state)
        cube = design.random(count)
        kinds = (cube[:, len(low) :] * len(self.kinds)).astype(int)
        return _tasks(low + (high - low) * cube[:, : len(low)], kinds)

    def _propose(self, results: list[Record]) -> list[Record]:
        levels = np.array([result["task"]["levels"] for result in results])
        kinds = np.array([result["task"]["kinds"] for result in results], dtype=int)
        scores = np.array([result["path"][0]["score"] for result in results])
        best = levels[np.argmin(scores)]
        low, high = self._box()
        low = np.maximum(np.minimum(low, best - MARGIN), LOWEST)
        high = np.minimum(np.maximum(high, best + MARGIN), HIGHEST)

        rng = np.random.default_rng([self.settings.random_state, len(results), 1])
        shape = (CANDIDATES // 2, len(best))
        pool = np.vstack([rng.uniform(low, high, shape), rng.normal(best, 0.5, shape)])
        pool = pool.clip(low, high)
        pool_kinds = rng.integers(len(self.kinds), size=(CANDIDATES, kinds.shape[1]))
        picks = _most_promising(_features(levels, kinds), scores, _features(pool, pool_kinds))
        return _tasks(pool[picks], pool_kinds[picks])


def _tasks(levels: Matrix, kinds: Matrix) -> list[Record]:
    pairs = zip(levels.round(3).tolist(), kinds.tolist(), strict=True)
    return [{"levels": row, "kinds": chosen} for row, chosen in pairs]


def _features(levels: Matrix, kinds: Matrix) -> Matrix:
    return np.hstack([levels, np.eye(len(KINDS))[kinds].reshape(len(levels), -1)])


def _most_promising(tried: Matrix, scores: Matrix, pool: Matrix) -> list[int]:
    """A round of rows of `pool`, each picked as if those before it had scored as predicted."""
    from scipy.stats import norm
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.gaussian_process import GaussianProcessRegressor
    from sklearn.gaussian_process.kernels import ConstantKernel, Matern, WhiteKernel

    # A few very bad candidates would otherwise flatten the differences among the good ones.
    excess = scores - scores.min()
    losses = np.log1p(excess / (np.median(excess) + 1e-12))
    losses = (losses - losses.mean()) / (losses.std() + 1e-12)
    shape = Matern(np.full(tried.shape[1], 2.0), (0.5, 20.0), nu=2.5)
    kernel = ConstantKernel(1.0, (0.1, 100.0)) * shape + WhiteKernel(1e-4, (1e-6, 1e-2))
    picks: list[int] = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # A length scale at its bound is fine.
        kernel = GaussianProcessRegressor(kernel).fit(tried, losses).kernel_
    for _ in range(ROUND_TASKS):
        process = GaussianProcessRegressor(kernel, optimizer=None).fit(tried, losses)
        mean, spread = process.predict(pool, return_std=True)
        gain = losses.min() - mean
        improvement = gain * norm.cdf(gain / spread) + spread * norm.pdf(gain / spread)
        improvement[picks] = -1.0
        picks.append(int(np.argmax(improvement)))
        tried, losses = np.vstack([tried, pool[picks[-1]]]), np.append(losses, mean[picks[-1]])
    return picks
