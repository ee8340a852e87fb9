"""A Gaussian model at its chosen penalties, on resamples of the rows that it modelled."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from driftgraph.batch.covariances.rows import centred_rows
from driftgraph.batch.hyperparameters import Penalties
from driftgraph.batch.refit.maximum import DEVIANCE_TOLERANCE
from driftgraph.batch.selection.space import SEARCH_TOL
from driftgraph.batch.solvers import Solution
from driftgraph.batch.study import Study
from driftgraph.batch.support import pair_rows, weigh_edges
from driftgraph.data.arrays import Matrix
from driftgraph.data.labels import Indices
from driftgraph.questions.resampling.draws import Blocks, Draw, Subjects, block_length

_FEWEST_ROWS = 10
# In deviance. Resampling itself moves that by about 1 for every parameter.
_ROUGH = 0.5


class GaussianResampler:
    bounded = True

    def __init__(self, study: Study, penalties: Penalties) -> None:
        table = study.table
        assert table is not None
        self._study, self._table, self._penalties = study, table, penalties
        self.nodes, self._pairs = study.nodes, np.triu_indices(len(study.nodes), 1)
        self._rows, self._solution = pair_rows(study), study.solve(penalties)
        self.own, worth = self._weigh(study, self._solution, DEVIANCE_TOLERANCE)
        # Drawing from a handful of rows only repeats them, and from none says nothing.
        scarce = (study.data.counts[:, None] < _FEWEST_ROWS) | (worth < 1)
        self.least_errors = np.where(scarce, np.maximum(worth, 0.05) ** -0.5, 0.0)
        self.anchors = self.anchor_of = np.arange(len(study.groups))
        subjects = study.subjects
        if subjects is not None and np.median(Subjects.in_each_group(table.codes, subjects)) >= 2:
            self._source: Blocks | Subjects = Subjects(table.codes, subjects)
        else:
            centred = (table.values - study.data.location[table.codes]) / study.data.scale
            in_order = centred[np.argsort(table.codes, kind="stable")]
            self._source = Blocks(table.codes, block_length(in_order))
        self.scheme = self._source.scheme

    def draw(self, rng: np.random.Generator) -> Draw:
        return self._refit(self._source.rows(rng), 1.0)

    def drop(self, rng: np.random.Generator, share: float) -> Draw:
        """The fit without about this share of the cases, whose tests know that they have fewer."""
        rows = self._source.kept(rng, share)
        return self._refit(rows, len(rows) / len(self._table.codes))

    def _refit(self, rows: Indices, worth: float) -> Draw:
        study, table = self._study, self._table.take(rows)
        study = replace(study, data=centred_rows(table, study.nodes, study.settings), table=table)
        if study.subjects is not None:
            subjects = study.subjects[rows]
            if isinstance(self._source, Subjects):  # One who is drawn twice is two.
                subjects = np.append(0, (np.diff(subjects) != 0) | (np.diff(rows) <= 0)).cumsum()
            study = replace(study, subjects=subjects)
        tol = max(study.settings.tol, SEARCH_TOL)
        solution = study.solve(self._penalties, self._solution, tol=tol)
        return self._weigh(study, solution, _ROUGH, worth)[0]

    def _weigh(
        self, study: Study, solution: Solution, tolerance: float, worth: float = 1.0
    ) -> tuple[Draw, Matrix]:
        absent, (i, j) = study.data.absent, self._pairs
        rows = worth * self._rows * ~(absent[:, :, None] | absent[:, None, :])
        support = weigh_edges(study, study.problem(self._penalties), solution, rows, tolerance)[0]
        kept = support.kept if study.preparation else (solution.precision != 0) & (rows > 0)
        weights, kept = support.evidence.weights[:, i, j], kept[:, i, j]
        return Draw(weights, kept, weights * kept), support.evidence.rows[:, i, j]
