"""Monte Carlo cross-validation, searched by a Gaussian process's expected improvement."""

from __future__ import annotations

import itertools
from functools import cached_property

import numpy as np

from driftgraph.batch.covariances.rows import Mask
from driftgraph.batch.outcome import without_absent
from driftgraph.batch.refit.factors import factors_of, marginal_of
from driftgraph.batch.selection.criteria import describe
from driftgraph.batch.selection.proposals import Box, Choices, design, suggest
from driftgraph.batch.selection.scoring import mean_log_likelihood
from driftgraph.batch.selection.space import Space
from driftgraph.batch.solvers import PENALTIES, Solution
from driftgraph.batch.study import Study
from driftgraph.errors import InputError, ParameterError
from driftgraph.search import Record

HELD_OUT = 0.25
ROUND_TASKS = 4
# The box of levels grows to reach this far past the best point.
MARGIN = 1.5


class CrossValidationSearch:
    """A task is one candidate, with a level for each strength and any kinds, on every split."""

    def __init__(self, space: Space) -> None:
        self.space, self.settings = space, space.study.settings
        if space.study.table is None:
            raise ParameterError("cross-validation needs rows: use fit, or another criterion")
        self.table = space.study.table
        self.choices: Choices = dict.fromkeys(space.kinds, PENALTIES)
        self.combinations = [
            dict(zip(self.choices, kinds, strict=True))
            for kinds in itertools.product(*self.choices.values())
        ]
        self.usual_tasks = self.settings.cv_trials if space.axes else len(self.combinations)
        self.held_out = [self._draw(split) for split in range(self.settings.cv_splits)]

    def next_tasks(self, results: list[Record]) -> list[Record]:
        done, total, seed = len(results), self.usual_tasks, self.settings.random_state
        if done >= total:
            return []
        if not self.space.axes:
            return self.combinations[done:]
        opening = min(4 * len(self.space.axes) + 6 * len(self.choices), max(total // 2, 4))
        if done < opening:
            return design(self._box([]), self.choices, opening, seed)[done:]
        begun = done - (done - opening) % ROUND_TASKS
        tried = [result["task"] for result in results[:begun]]
        scores = [result["path"][0]["score"] for result in results[:begun]]
        box = self._box([tried[i] for i in np.argsort(scores, kind="stable")])
        count = min(ROUND_TASKS, total - begun)
        return suggest(box, self.choices, tried, scores, count, seed)[done - begun :]

    def run_task(self, task: Record) -> Record:
        penalties = self.space.penalties(task, {name: task[name] for name in self.choices})
        return {"path": [penalties | self.assess(penalties, None)], "task": task}

    def assess(self, penalties: Record, solution: Solution | None) -> Record:
        space = self.space
        scores = []
        for held, training in zip(self.held_out, self._training, strict=True):
            if solution is not None and len(solution.precision) != len(training.groups):
                solution = None
            solution = training.solve(penalties, solution, **space.limits())
            marginal = marginal_of(without_absent(solution, training.moments))
            labels = space.study.groups.take(self.table.codes[held])
            codes = training.groups.locate(list(labels.columns), nearest=training.weights is None)
            rows = self.table.take(held)
            scores.append(
                mean_log_likelihood(rows.values, codes, marginal, training.moments, rows.weights)
            )
        assert solution is not None
        ranks = [b.shape[1] for b in factors_of(solution)] if self.settings.latent else None
        summary = describe(solution, None if ranks is None else np.array(ranks))
        return {"score": -float(np.mean(scores))} | summary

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

    def _box(self, best_first: list[Record]) -> Box:
        """The usual levels, widened to hold all those tried and the surroundings of the best."""
        smoothing = (-2.0, self.space.fused_level)
        usual = {"alpha": (-2.5, 1.0), "tau": (-2.0, 1.5), "beta": smoothing, "eta": smoothing}
        box = {}
        for axis in self.space.axes:
            levels = [candidate[axis] for candidate in best_first]
            levels += [level + side for level in levels[:1] for side in (-MARGIN, MARGIN)]
            box[axis] = min([*levels, *usual[axis]]), max([*levels, *usual[axis]])
        return box
