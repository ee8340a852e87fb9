"""What a fit leaves unexplained of two variables, once their own coupling is taken out."""

from __future__ import annotations

import numpy as np

from driftgraph.ising.support.persistence import centred, inflation, switches
from driftgraph.ising.support.refit import COUPLING_SPREAD, Episodes, Refit
from driftgraph.ising.support.scan import Indices, Tally
from driftgraph.numerics import Array

_CONFIRM = 0.05
# Among three near copies, each explains away the edge between the other two. So an edge with
# this correlation and this coupling needs no second test.
_COPIES, _STRONG = 0.85, 0.5


class Predictions:
    """What a fit expects of two variables, if it is told all the others."""

    def __init__(self, refit: Refit, activations: Array, least: Array | float = 1.0) -> None:
        self._spins, self._filled, self._activations = refit.spins, refit.filled, activations
        self._switches = switches(self._spins)
        residuals = self._spins - np.abs(self._spins) * np.tanh(activations)
        self.inflation = np.maximum(inflation(residuals), least)

    def _outside(self, i: Indices, j: Indices, own: Array | float, rows: slice) -> Array:
        """(2, rows, pairs): the activations without the pair's `own` coupling."""
        all_, filled = self._activations[rows], self._filled[rows]
        return np.array([all_[:, i] - own * filled[:, j], all_[:, j] - own * filled[:, i]])

    def _residuals(self, i: Indices, j: Indices, own: Array | float, rows: slice) -> Array:
        alone, link = np.tanh(self._outside(i, j, own, rows)), np.tanh(own)
        expected = (alone + link * alone[::-1]) / (1 + link * alone[0] * alone[1])
        spins = np.array([self._spins[rows, i], self._spins[rows, j]])
        return (spins - expected) * np.abs(spins[0] * spins[1])

    def tally(self, i: Indices, j: Indices, own: Array, cuts: Indices) -> Tally:
        changes = np.array([self._switches[:, i], self._switches[:, j]])
        residuals = self._residuals(i, j, own, slice(None))
        return Tally.of(residuals, changes, self.inflation[i, j], cuts)

    def confirms(self, episode: np.void, episodes: Episodes) -> bool:
        """Whether it shows in the rows in which the neighbours that its ends share are known."""
        i, j, start, stop, _, weight, _ = episode.tolist()
        rows, linked = slice(start, stop), np.zeros_like(self.inflation, bool)
        during = episodes[(episodes["start"] < stop) & (episodes["stop"] > start)]
        linked[during["i"], during["j"]] = linked[during["j"], during["i"]] = True
        known = self._spins[rows, linked[i] & linked[j]].all(axis=1, keepdims=True)
        first, second = centred(self._spins[rows, [i, j]] * known).T
        alike = (first @ second) ** 2 > _COPIES**2 * (first @ first) * (second @ second)
        if alike and abs(weight) > _STRONG:
            return True
        residuals = self._residuals(np.array([i]), np.array([j]), weight, rows) * known
        changes = self._switches[rows, [i, j]].T[:, :, None]
        tally = Tally.of(residuals, changes, self.inflation[[i], j], np.array([0, stop - start]))
        return bool(tally.log_p(np.array([0]), np.array([1]))[0, 0] <= np.log(_CONFIRM))

    def errors(self, i: Indices, j: Indices, own: float, rows: slice = slice(None)) -> Array:
        """Standard errors of couplings: each row is a two-by-two table with its own margins."""
        a, b = self._outside(i, j, own, rows)
        cells = np.exp([own + a + b, own - a - b, a - b - own, b - a - own])
        known = np.abs(self._spins[rows, i] * self._spins[rows, j])
        information = (16 * known / cells.sum(axis=0) / (1 / cells).sum(axis=0)).sum(axis=0)
        return (information / self.inflation[i, j] + COUPLING_SPREAD**-2) ** -0.5
