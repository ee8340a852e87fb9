"""What a fit leaves unexplained of two variables, once their own coupling is taken out."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from driftgraph.ising.support.persistence import centred, inflation, switches
from driftgraph.ising.support.refit import COUPLING_SPREAD, Episodes, Refit
from driftgraph.ising.support.scan import Indices, Tally
from driftgraph.numerics import Array

_CONFIRM = 0.05
# Among three near copies, each explains away the edge between the other two. So an edge with
# this correlation and this coupling needs no second test.
_COPIES, _STRONG = 0.85, 0.5
_DUPLICATE = 0.97


class Predictions:
    """What a fit expects of two variables, if it is told all the others."""

    def __init__(
        self, refit: Refit, activations: Array, independent: bool, least: Array | float = 1.0
    ) -> None:
        self._spins, self._filled, self._activations = refit.spins, refit.filled, activations
        self._switches = switches(self._spins)
        residuals = self._spins - np.abs(self._spins) * np.tanh(activations)
        self.inflation = np.maximum(inflation(residuals, independent), least)

    @cached_property
    def _closeness(self) -> Array:
        """The size of each correlation, over the rows in which both variables are known."""
        errors = centred(self._spins)
        squares = np.square(errors).T @ np.abs(self._spins)
        return np.abs(errors.T @ errors) / np.sqrt(np.maximum(squares * squares.T, 1e-300))

    def _outside(self, i: Indices, j: Indices, own: Array | float, rows: slice) -> Array:
        """(2, rows, pairs): the activations without the pair's `own` coupling."""
        all_, filled = self._activations[rows], self._filled[rows]
        return np.array([all_[:, i] - own * filled[:, j], all_[:, j] - own * filled[:, i]])

    def _residuals(
        self, i: Indices, j: Indices, own: Array | float, rows: slice, relayed: bool = True
    ) -> Array:
        """If `relayed`, what is known of one variable reaches the other through their coupling."""
        alone, link = np.tanh(self._outside(i, j, own, rows)), np.tanh(own) * relayed
        expected = (alone + link * alone[::-1]) / (1 + link * alone[0] * alone[1])
        spins = np.array([self._spins[rows, i], self._spins[rows, j]])
        return (spins - expected) * np.abs(spins[0] * spins[1])

    def tally(self, i: Indices, j: Indices, own: Array, cuts: Indices) -> Tally:
        changes = np.array([self._switches[:, i], self._switches[:, j]])
        residuals = self._residuals(i, j, own, slice(None))
        return Tally.of(residuals, changes, self.inflation[i, j], cuts)

    def confirms(self, episode: np.void, episodes: Episodes) -> bool:
        """Whether it shows in the rows in which whatever may lie between its ends is known."""
        i, j, start, stop, _, weight, _ = episode.tolist()
        rows, linked = slice(start, stop), np.zeros_like(self.inflation, bool)
        during = episodes[(episodes["start"] < stop) & (episodes["stop"] > start)]
        linked[during["i"], during["j"]] = linked[during["j"], during["i"]] = True
        # A variable in between is nearer to each end than they are to each other.
        nearer = np.minimum(self._closeness[i], self._closeness[j]) > self._closeness[i, j]
        between = linked[i] & linked[j] | (linked[i] | linked[j]) & nearer
        known = self._spins[rows, between].all(axis=1, keepdims=True)
        first, second = centred(self._spins[rows, [i, j]] * known).T
        alike = (first @ second) ** 2 > _COPIES**2 * (first @ first) * (second @ second)
        if alike and abs(weight) > _STRONG:
            return True
        # Given its duplicate a variable says nothing, yet one of the two must keep their edges.
        duplicated = (self._closeness[[i, j]][linked[[i, j]]] > _DUPLICATE).any()
        residuals = self._residuals(np.r_[i], np.r_[j], weight, rows, not duplicated) * known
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
