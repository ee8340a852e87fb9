"""Partial correlations of several tables, estimated alike so that they can be compared."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from driftgraph.batch.covariances.moments import isolate
from driftgraph.batch.covariances.rows import Mask, Rows
from driftgraph.batch.solvers import Problem, solve
from driftgraph.batch.study import Study
from driftgraph.batch.support import pair_rows
from driftgraph.data.arrays import Matrix
from driftgraph.evidence.pairs import (
    AMPLE,
    Evidence,
    as_correlation,
    is_ample,
    residual_weights,
    strongest_neighbours,
    weigh_given_all,
    weigh_pairs,
)
from driftgraph.evidence.worth import tail_inflation


class Unit(NamedTuple):
    """One table or subject, prepared."""

    correlation: Matrix
    rows: Matrix  # (d, d), the independent rows that each pair is worth
    values: Matrix
    absent: Mask

    @classmethod
    def of(cls, study: Study) -> Unit:
        assert isinstance(study.data, Rows)
        correlation = as_correlation(study.moments.covariances[0])
        return cls(correlation, pair_rows(study)[0], study.data.values, study.data.absent[0])

    def without(self, absent: Mask) -> Unit:
        correlation = self.correlation.copy()
        isolate(correlation[None], absent[None], 1.0)
        rows, values = self.rows * np.outer(~absent, ~absent), np.where(absent, np.nan, self.values)
        return Unit(correlation, rows, values, absent)


def estimate_alike(sides: Sequence[Sequence[Unit]]) -> list[list[Evidence]]:
    """Every unit's evidence, with each variable regressed on the same others throughout.

    Whatever bias a neglected neighbour causes is then the same on both sides, and cancels.
    """
    units = [unit for side in sides for unit in side]
    fewest = min(len(unit.values) for unit in units)
    ample = all(is_ample(unit.correlation, fewest) for unit in units)
    guide = None if ample else _guide(sides, max(1, 2 * fewest // AMPLE))
    return [[_weigh(unit, guide) for unit in side] for side in sides]


def _guide(sides: Sequence[Sequence[Unit]], most: int) -> Matrix:
    """Each variable's `most` strongest neighbours in a graphical lasso of either side."""
    d = len(sides[0][0].correlation)
    strength = np.zeros((d, d))
    for side in sides:
        counts = np.array([len(unit.values) for unit in side], dtype=float)
        pooled = np.average([unit.correlation for unit in side], axis=0, weights=counts)
        alpha = max(math.tanh(math.sqrt(2 * math.log(d) / counts.sum())), 0.02)
        problem = Problem(pooled[None], counts.sum(keepdims=True), alpha)
        strength += np.abs(solve(problem, tol=1e-3, max_iter=300).precision[0])
    return strongest_neighbours(strength, most)


def _weigh(unit: Unit, guide: Matrix | None) -> Evidence:
    if guide is None:
        weights = np.linalg.inv(unit.correlation)
        found = weigh_given_all(unit.correlation, unit.rows)
    else:
        weights = residual_weights(unit.correlation, guide, len(guide))
        found = weigh_pairs(unit.correlation, guide, unit.rows)
    # Residuals can be wild together where the variables themselves are not.
    residuals = np.where(np.isnan(unit.values), np.nan, np.nan_to_num(unit.values) @ weights.T)
    excess = np.maximum(tail_inflation(residuals) / tail_inflation(unit.values), 1)
    return Evidence(found.weights, found.rows / excess)
