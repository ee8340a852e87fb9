"""The Ising model at its chosen penalties, with each block of rows replaced by one nearby."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array

from driftgraph.data.arrays import Matrix
from driftgraph.data.labels import Indices
from driftgraph.ising.kernels import Kernel
from driftgraph.ising.loss import unpack_couplings
from driftgraph.ising.penalised_loss import solve_exactly, solve_roughly
from driftgraph.ising.search import Hyperparameters
from driftgraph.ising.series import Series
from driftgraph.ising.solver import Iterate
from driftgraph.ising.support.edges import EdgeSearch
from driftgraph.ising.support.refit import COUPLING_SPREAD
from driftgraph.questions.resampling.draws import Draw, Scheme, score_memory
from driftgraph.search import Record

_ANCHORS_PER_WIDTH, _MOST_ANCHORS = 3, 200
_PRIOR = COUPLING_SPREAD**-2
_CHUNK_CELLS = 200_000


class IsingResampler:
    """Each resample is fitted to see which edges appear. Its weights are one Newton step from the
    data's own fit, over a tested edge's stretch or else under the kernel, so none is shrunk.
    """

    bounded = False

    def __init__(self, series: Series, settings: Hyperparameters, chosen: Record) -> None:
        self._spins, self._times, self._settings = series.spins, series.times, settings
        self._kernel, self._chosen = Kernel(settings.kernel, chosen["width"]), chosen
        self.nodes, (n, d) = series.nodes, series.spins.shape
        self._live = np.outer(*[series.varying] * 2)[np.triu_indices(len(self.nodes), 1)]
        self._start: Iterate | None = None
        theta = self._fit(series.spins)
        self._couplings = couplings = theta[:, d:]
        self._scores, information = _scores(series.spins, theta)

        starts, stops = self._kernel.windows(self._times, self._times)
        near = float(np.median(stops - starts)) / 2
        steps = np.diff(couplings, axis=0, prepend=np.nan) != 0
        fresh = steps.any(axis=1) & settings.prepare
        fresh[:: max(int(near / _ANCHORS_PER_WIDTH), -(-n // _MOST_ANCHORS))] = True
        self.anchor_of = np.cumsum(fresh) - 1
        self.anchors = np.flatnonzero(fresh) + np.bincount(self.anchor_of) // 2
        if settings.prepare:
            self._runs = np.cumsum(steps.T).reshape(-1, n).T - 1
        else:
            self._smoother = self._kernel_weights(starts, stops)
        self._information = self._pool(information, slice(None)) + _PRIOR
        length, inflation = score_memory(self._scores) if d > 1 else (1, 1.0)
        variance = inflation * self._pool(information, self.anchors, power=2) + _PRIOR
        errors = np.sqrt(variance) / self._information[self.anchors]
        self.least_errors = self._widen(errors, COUPLING_SPREAD)
        self.own = self._weigh(couplings, self._scores, slice(None))

        self._length = min(length, max(n // 5, 1))
        self._reach = max(int(near / 2), 2 * self._length, 2)
        words = f"blocks of {self._length:,} rows" if self._length > 1 else "rows"
        choices = 2 * self._reach / self._length + 1
        self.scheme = Scheme(f"nearby {words}", choices / (choices - 1), 1.5 * n / self._length)

    def draw(self, rng: np.random.Generator) -> Draw:
        n, length = len(self._spins), self._length
        own = np.arange(-rng.integers(length), n, length)
        shifts = rng.integers(-self._reach, self._reach + 1, len(own))
        rows = np.arange(n) + shifts[(np.arange(n) - own[0]) // length]
        rows = (n - 0.5 - np.abs((rows + 0.5) % (2 * n) - n)).astype(np.intp)  # Mirrored ends.
        # A variable that would be left constant keeps its rare rows.
        while not (seen := _both_values(self._spins[rows])).all():
            side, column = np.argwhere(~seen)[0]
            rare = np.flatnonzero(self._spins[:, column] == 1 - 2 * side)
            rows[rare] = rare
        couplings = self._fit(self._spins[rows])[:, self._spins.shape[1] :]
        return self._weigh(couplings, self._scores[rows], self.anchors, resampled=True)

    def _fit(self, spins: Matrix) -> Matrix:
        settings, chosen, times = self._settings, self._chosen, self._times
        problem = spins, times, self._kernel, chosen["alpha"], chosen["tau"]
        limits: Record = {"tol": settings.tol, "max_iter": settings.max_iter}
        if not settings.prepare:
            solution, _ = solve_exactly(*problem, start=None, callback=lambda _: None, **limits)
            return solution.iterate.theta
        solution, _, centres = solve_roughly(*problem, start=self._start, **limits)
        self._start = self._start or solution.iterate
        rough = solution.iterate.theta
        search = EdgeSearch(
            spins, times, rough, centres, chosen["width"], settings.fdr, settings.independent
        )
        return search.run(chosen["alpha"]).theta()

    def _weigh(
        self, couplings: Matrix, scores: Matrix, at: Indices | slice, resampled: bool = False
    ) -> Draw:
        own, kept = self._couplings[at], couplings[at] != 0
        weights = own + self._pool(scores, at) / self._information[at]
        if not self._settings.prepare:
            return Draw(*map(self._widen, (weights, kept, weights * kept)))
        weights = weights if resampled else np.where(kept, own, weights)
        return Draw(*map(self._widen, (weights, kept, couplings[at])))

    def _pool(self, values: Matrix, at: Indices | slice, power: int = 1) -> Matrix:
        if self._settings.prepare:
            return np.bincount(self._runs.ravel(), values.ravel())[self._runs[at]].astype(float)
        return self._smoother[at].power(power) @ values

    def _kernel_weights(self, starts: Indices, stops: Indices) -> csr_array:
        sizes = stops - starts
        centre = np.repeat(np.arange(len(sizes)), sizes)
        row = np.arange(len(centre)) + (stops - np.cumsum(sizes))[centre]
        weights = self._kernel(self._times[row] - self._times[centre]) / self._kernel(np.zeros(1))
        return csr_array((weights, (centre, row)), shape=(len(sizes),) * 2)

    def _widen(self, values: np.ndarray, fill: float = 0.0) -> np.ndarray:
        """With the pairs of constant variables back in their places."""
        wide = np.full((len(values), len(self._live)), fill, dtype=values.dtype)
        wide[:, self._live] = values
        return wide


def _both_values(spins: Matrix) -> np.ndarray:
    return np.array([spins.max(axis=0) > 0, spins.min(axis=0) < 0])


def _scores(spins: Matrix, theta: Matrix) -> tuple[Matrix, Matrix]:
    """Each row's efficient score for each coupling, and its information.

    Given the others, a pair is a two-by-two table, whose log odds ratio is four couplings.
    """
    n, d = spins.shape
    i, j = np.triu_indices(d, 1)
    filled = np.where(spins == 0, spins.sum(axis=0) / np.abs(spins).sum(axis=0), spins)
    scores, information = np.empty((2, n, len(i)))
    step = max(1, _CHUNK_CELLS // d**2)
    for rows in (slice(first, first + step) for first in range(0, n, step)):
        own, x, s = theta[rows, d:], filled[rows], spins[rows]
        pull = theta[rows, :d] + np.vecdot(unpack_couplings(own, d), x[:, None])
        a, b = np.clip([pull[:, i] - own * x[:, j], pull[:, j] - own * x[:, i]], -20, 20)
        cells = np.exp([own + a + b, own - a - b, a - b - own, b - a - own])
        both, inverses = s[:, i] * s[:, j], (1 / cells).sum(axis=0)
        scores[rows] = 4 * both / np.exp(own * both + a * s[:, i] + b * s[:, j]) / inverses
        information[rows] = 16 * np.abs(both) / cells.sum(axis=0) / inverses
    return scores, information
