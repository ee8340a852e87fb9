"""From a penalised fit to the edges that pass a test, with their unshrunken couplings."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from driftgraph.evidence.pairs import cutoff
from driftgraph.ising.loss import interpolate, unpack_couplings
from driftgraph.ising.support.findings import Support
from driftgraph.ising.support.persistence import centred, inflation, switches
from driftgraph.ising.support.refit import COUPLING_SPREAD, EPISODE, Refit
from driftgraph.ising.support.scan import Indices, Stretches, Tally
from driftgraph.numerics import Array

_FEWEST_BINS, _MOST_BINS, _BINS_PER_WIDTH = 64, 2000, 4
_CHUNK_CELLS = 100_000
_CONFIRM = 0.05


def find_support(
    spins: Array, times: Array, theta: Array, centres: Array, width: float, fdr: float
) -> Support:
    """`theta` is the penalised fit at `centres`. It only says what the other variables explain."""
    d = spins.shape[1]
    refit, stretches = Refit(spins, times, width), Stretches(_cuts(times, width))
    pull = np.empty(spins.shape)
    for rows in _chunks(np.arange(len(times)), d * d):
        local = unpack_couplings(interpolate(theta[:, d:], centres, times[rows]), d)
        pull[rows] = (local @ refit.filled[rows, :, None])[:, :, 0]
    rough = _Predictions(refit, refit.fields_under(pull) + pull)
    first, second = np.triu_indices(d, 1)

    def log_p(pairs: Indices) -> Array:
        own = interpolate(theta[:, d + pairs], centres, times)
        return stretches.log_p(rough.tally(first[pairs], second[pairs], own, stretches.cuts))

    size = max(len(times), len(stretches.starts))
    least = np.concatenate([log_p(k).min(axis=0) for k in _chunks(np.arange(len(first)), size)])
    p_values = np.exp(np.minimum(least, 0))
    kept = np.flatnonzero(p_values <= cutoff(p_values, fdr))
    level = np.log(fdr * max(len(kept), 1) / len(first)) + 1e-9
    found = [
        (first[pair], second[pair], *stretches.rows(k), np.exp(column[k]), 0, 0)
        for pairs in _chunks(kept, size)
        for pair, column in zip(pairs, log_p(pairs).T, strict=True)
        for k in stretches.best(column, level)
    ]
    episodes = np.array(found, EPISODE)

    # Shrunken couplings leave a little of a strong neighbour in the errors, which can pass for
    # an edge. So each must also stand once the others have their full weight.
    for _ in range(2):
        fields, pull, episodes["weight"] = refit.solve(episodes)
        full = _Predictions(refit, fields + pull)
        if _ or (stands := full.confirm(episodes) <= _CONFIRM).all():
            break
        episodes = episodes[stands]
    for episode in episodes:
        rows, ends = slice(episode["start"], episode["stop"]), (episode[["i", "j"]].tolist())
        episode["error"] = full.errors(*np.array(ends)[:, None], episode["weight"], rows)[0]
    spreads = [full.errors(first[k], second[k], 0.0) for k in _chunks(np.arange(len(first)), size)]
    p_values, errors = unpack_couplings(np.array([p_values, np.concatenate(spreads)]), d)
    worth = np.abs(spins).sum(axis=0) / np.diagonal(inflation(centred(spins)))
    changes = switches(spins).sum(axis=0)
    return Support(episodes, fields, p_values + np.eye(d), errors, worth, changes, fdr)


class _Predictions:
    """What a fit expects of two variables, if it is told all the others."""

    def __init__(self, refit: Refit, activations: Array) -> None:
        self._spins, self._filled, self._activations = refit.spins, refit.filled, activations
        self._switches = switches(self._spins)
        self._inflation = inflation(self._spins - np.abs(self._spins) * np.tanh(activations))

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
        return Tally.of(residuals, changes, self._inflation[i, j], cuts)

    def confirm(self, episodes: Array) -> Array:
        """Each episode's p-value, from the rows in which the neighbours that it shares are known."""
        log_p, d = np.empty(len(episodes)), self._spins.shape[1]
        for k, (i, j, start, stop, _, weight, _) in enumerate(episodes.tolist()):
            rows, linked = slice(start, stop), np.zeros((d, d), bool)
            during = episodes[(episodes["start"] < stop) & (episodes["stop"] > start)]
            linked[during["i"], during["j"]] = linked[during["j"], during["i"]] = True
            known = self._spins[rows, linked[i] & linked[j]].all(axis=1, keepdims=True)
            residuals = self._residuals(np.array([i]), np.array([j]), weight, rows) * known
            changes = self._switches[rows, [i, j]].T[:, :, None]
            cuts = np.array([0, stop - start])
            tally = Tally.of(residuals, changes, self._inflation[[i], j], cuts)
            log_p[k] = tally.log_p(np.array([0]), np.array([1]))[0, 0]
        return np.exp(log_p)

    def errors(self, i: Indices, j: Indices, own: float, rows: slice = slice(None)) -> Array:
        """Standard errors of couplings: each row is a two-by-two table with its own margins."""
        a, b = self._outside(i, j, own, rows)
        cells = np.exp([own + a + b, own - a - b, a - b - own, b - a - own])
        known = np.abs(self._spins[rows, i] * self._spins[rows, j])
        information = (16 * known / cells.sum(axis=0) / (1 / cells).sum(axis=0)).sum(axis=0)
        return (information / self._inflation[i, j] + COUPLING_SPREAD**-2) ** -0.5


def _cuts(times: Array, width: float) -> Indices:
    """The rows at which an edge may start or stop. Rows with one time stamp stay together."""
    moments = np.flatnonzero(np.diff(times, prepend=-np.inf, append=np.inf))
    bins = np.clip(_BINS_PER_WIDTH * len(moments) / width, _FEWEST_BINS, _MOST_BINS)
    return np.unique(moments[np.linspace(0, len(moments) - 1, int(bins) + 1).round().astype(int)])


def _chunks(items: Indices, cells: int) -> Iterator[Indices]:
    step = max(1, _CHUNK_CELLS // cells)
    return (items[k : k + step] for k in range(0, len(items), step))
