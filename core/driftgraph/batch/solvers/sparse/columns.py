"""Block coordinate descent on the dual of the graphical lasso (Friedman, Hastie and Tibshirani).

The dual variable W is a covariance within alpha of the sample's. Its best column, given the others,
comes from a lasso regression, so a sweep over all columns costs d for each edge.
"""

from __future__ import annotations

import math

import numpy as np

from driftgraph.batch.solvers.objective import residual_of
from driftgraph.batch.solvers.problem import Array, Problem, Solution
from driftgraph.batch.solvers.progress import Run
from driftgraph.batch.solvers.sparse.regressions import certify, start_within, sweep
from driftgraph.numerics.elimination import Indices, inverse_of, logdet_of

# Dense matrices are quicker once a variable has over a third of all as neighbours, and over 128.
MIN_ROOM, MAX_ROOM = 128, 512
# Regressions are solved to this share of what the last sweep changed.
FORCING = 0.01
FIRST_CHANGE = 0.1
# Progress is judged over this many sweeps, and must promise the end within PATIENCE more.
WINDOW, PATIENCE = 10, 60


def run_columns(problem: Problem, start: Solution | None, run: Run) -> Solution | None:
    """Sweep while the graph is sparse and progress is good. None if no sweep was finished."""
    if problem.n_groups > 1 or problem.latent or problem.alpha == 0:
        return None
    dual, d = _Dual(problem), problem.n_variables
    if not dual.begin(start):
        return None
    changes = [FIRST_CHANGE]
    # The gap costs half a sweep. It is predicted from the change, and found when that passes.
    ratio = 0.01
    while True:
        change = dual.sweep(max(FORCING * min(changes[-1], FIRST_CHANGE), 1e-14))
        if math.isnan(change):
            return None
        changes.append(change := max(change, 1e-30))
        residual, value = residual_of(ratio * d * change**2, d, d), math.nan
        review = len(changes) % WINDOW == 1
        due = review or run.trace is not None or run.n_iter + 1 == run.max_iter
        if due or residual <= run.tol:
            gap, pairs, entries = dual.estimate()
            ratio, residual = gap / (d * change**2), residual_of(gap, d, d)
            if due or residual <= run.tol:
                value, definite = _objective(problem, pairs, entries, dual.spare)
                residual = residual_of(gap, value, d) if definite else max(residual, 1.0)
        run.count(residual, value)
        converged = residual <= run.tol
        if review and not converged:
            gained = 4 / 3 * math.log(changes[-WINDOW] / change) / (WINDOW - 1)
            run.stalled = not gained * PATIENCE > math.log(residual / run.tol)
        if converged or run.exhausted or run.stalled:
            precision = dual.matrix(pairs, entries)[None]
            return Solution(precision, None, value, converged, run.n_iter, residual, "columns")


class _Dual:
    """W, and the regressions that made it."""

    def __init__(self, problem: Problem) -> None:
        d, nodes = problem.n_variables, np.arange(problem.n_variables)
        self.room = room = min(d, max(MIN_ROOM, min(d // 3, MAX_ROOM)))
        if problem.edge_penalties is None:
            alphas = np.full((1, d), float(problem.alpha))
        else:
            alphas = problem.alphas(nodes[:, None], nodes)
        self.data = (problem.covariances[0], alphas, 1 / problem.scale)
        self.fitted, self.spare = np.empty((d, d)), np.empty((d, d))
        self.members, self.slopes = np.empty((d, room), dtype=np.intp), np.empty((d, room))
        self.sizes = np.zeros(d, dtype=np.intp)
        self._state = (self.fitted, self.members, self.slopes, self.sizes, np.empty(d))
        width = room + 4
        shapes = [(2, d), (2, width, width), (5, width)]
        self._work = (*map(np.zeros, shapes), np.zeros(width, dtype=np.int32))

    def begin(self, start: Solution | None) -> bool:
        """False if a regression would have too many members from the start."""
        covariance, alphas, reciprocal = self.data
        d, units = len(covariance), np.empty(0)
        guess = None if start is None else start.precision[0]
        if guess is not None:
            rows, columns = np.divmod(np.flatnonzero(guess != 0), d)
            apart, lower = rows != columns, rows >= columns
            entries = guess[rows, columns]
            if not self._enrol(rows[apart], columns[apart], (-entries / guess[rows, rows])[apart]):
                return False
            entries /= reciprocal[rows] * reciprocal[columns]
            if inverse_of(rows[lower], columns[lower], entries[lower], self.fitted):
                # Other rows, as in another fold, give the inverse another diagonal.
                units = 1 / (np.sqrt(self.fitted.diagonal()) * reciprocal)
        elif len(alphas) > 1:
            rows, columns = np.nonzero((alphas == 0) & ~np.eye(d, dtype=bool))
            if not self._enrol(rows, columns, np.zeros(len(rows))):
                return False
        start_within(covariance, alphas, units, self.fitted)
        return True

    def _enrol(self, rows: Indices, columns: Indices, slopes: Array) -> bool:
        self.sizes[:] = sizes = np.bincount(rows, minlength=len(self.sizes))
        if sizes.max() > self.room:
            return False
        slots = np.arange(len(rows)) - (np.cumsum(sizes) - sizes)[rows]
        self.members[rows, slots], self.slopes[rows, slots] = columns, slopes
        return True

    def sweep(self, accuracy: float) -> float:
        """How far a typical column moved, as correlations. NaN if the method cannot go on."""
        return math.sqrt(sweep(*self.data, *self._state, accuracy, *self._work) / len(self.fitted))

    def estimate(self) -> tuple[float, Indices, Array]:
        """The duality gap of the regressions' precision, and its lower triangle as a list."""
        most = len(self.sizes) + int(self.sizes.sum())
        pairs, entries = np.empty((2, most), dtype=np.intp), np.empty(most)
        row = np.empty(self.room + 1, dtype=np.intp), np.empty(self.room + 1)
        size, gap = certify(*self._state, self.spare, pairs, entries, *row)
        return gap, pairs[:, :size], entries[:size]

    def matrix(self, pairs: Indices, entries: Array) -> Array:
        matrix = self.spare
        matrix.fill(0.0)
        matrix[pairs[0], pairs[1]] = matrix[pairs[1], pairs[0]] = entries
        return matrix


def _objective(problem: Problem, pairs: Indices, entries: Array, work: Array) -> tuple[float, bool]:
    """The objective, and whether the matrix was definite. If not, its edges shrink until it is."""
    rows, columns = pairs
    scale, apart, definite = problem.scale, rows != columns, True
    units = scale[rows] * scale[columns]
    while math.isnan(logdet := logdet_of(rows, columns, entries * units, work)):
        entries[apart] *= 0.9
        definite = False
    covariance = problem.covariances[0]
    fit = entries @ (covariance[rows, columns] + apart * covariance[columns, rows])
    penalty = 2 * problem.alphas(rows, columns) @ np.abs(entries)
    return float(fit + penalty - logdet + 2 * np.log(scale).sum()), definite
