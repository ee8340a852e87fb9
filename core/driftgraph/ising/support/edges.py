"""From a penalised fit to the edges that pass a test, with their unshrunken couplings."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from driftgraph.evidence.pairs import cutoff, outweighs
from driftgraph.ising.loss import interpolate, unpack_couplings
from driftgraph.ising.support.findings import Support
from driftgraph.ising.support.persistence import centred, inflation, switches
from driftgraph.ising.support.predictions import Predictions
from driftgraph.ising.support.refit import EPISODE, Episodes, Refit
from driftgraph.ising.support.scan import Indices, Stretches
from driftgraph.numerics import Array

_FEWEST_BINS, _MOST_BINS, _BINS_PER_WIDTH = 64, 2000, 4
_CHUNK_CELLS = 100_000
# How many of a variable's strongest penalised couplings get a second chance, and how often.
_CANDIDATES, _ROUNDS = 6, 6


class EdgeSearch:
    """`theta` is the penalised fit at `centres`. It only says what the other variables explain."""

    def __init__(
        self,
        spins: Array,
        times: Array,
        theta: Array,
        centres: Array,
        width: float,
        fdr: float,
        independent: bool = False,
    ) -> None:
        self._spins, self._times, self._centres, self._fdr = spins, times, centres, fdr
        self._d, self._independent = spins.shape[1], independent
        self._penalised = theta[:, self._d :].astype(float)
        self._i, self._j = np.triu_indices(self._d, 1)
        self._refit, self._stretches = Refit(spins, times, width), Stretches(_cuts(times, width))
        self._cells = max(len(times), len(self._stretches.starts))
        self._weighed: tuple[Episodes, Array, Predictions] | None = None
        # Variables with one cycle explain it for each other, which would hide it from the test.
        alone = self._refit.fields_under(np.zeros(spins.shape))
        self._inflation = Predictions(self._refit, alone, independent).inflation

    def run(self, alpha: float) -> Support:
        pairs, rough = np.arange(len(self._i)), self._rough_predictions()
        p_values = self._p_values(rough, pairs, None)
        kept = p_values <= cutoff(p_values, self._fdr)
        p_values = np.minimum(p_values, 1)
        episodes = self._episodes(rough, pairs[kept], None, kept.sum())
        candidates = self._candidates()
        grown = self._grow(episodes, candidates)
        episodes = self._prune(grown)
        # A false edge that was pruned may have stood in the way of a true one.
        if len(pruned := np.setdiff1d(self._pairs(grown), self._pairs(episodes))):
            episodes = self._prune(self._grow(episodes, np.setdiff1d(candidates, pruned)))
        if not (strong := self._outweigh(episodes, alpha)).all():
            episodes = episodes[strong]

        fields, full = self._weigh(episodes)
        for episode in episodes:
            i, j, start, stop, _, weight, _ = episode.tolist()
            episode["error"] = full.errors(np.r_[i], np.r_[j], weight, slice(start, stop))[0]
        errors = [full.errors(self._i[k], self._j[k], 0.0) for k in _chunks(pairs, self._cells)]
        p_values[self._pairs(episodes)] = 1
        least, spreads = unpack_couplings(
            np.array([p_values, np.concatenate([[], *errors])]), self._d
        )
        spins = self._spins
        return Support(
            episodes,
            fields,
            p_values=least + np.eye(self._d),
            errors=spreads,
            rows=np.abs(spins).sum(axis=0)
            / np.diagonal(inflation(centred(spins), self._independent)),
            switches=switches(spins).sum(axis=0),
            stand_ins=int(np.sum(~kept[self._pairs(episodes)])),
            fdr=self._fdr,
        )

    def _grow(self, episodes: Episodes, candidates: Indices) -> Episodes:
        """Add edges, strongest first, while they pass given the edges found so far.

        Where dependence is spread over a whole bloc, no pair stands out given all the others.
        """
        for _ in range(_ROUNDS):
            fit, count = self._weigh(episodes)[1], len(set(self._pairs(episodes))) + 1
            found = self._p_values(fit, candidates, episodes)
            passed = candidates[np.argsort(found)[: np.sum(found <= self._level(count))]]
            if not len(added := passed[self._disjoint(passed)]):
                break
            episodes = np.r_[episodes, self._episodes(fit, added, episodes, count)]
        return episodes

    def _prune(self, episodes: Episodes) -> Episodes:
        """Drop edges, weakest first, until each stands with the others at their full weight.

        Shrunken couplings leave a little of a neighbour in the errors, which can pass for an edge.
        """
        while True:
            fit = self._weigh(episodes)[1]
            failed = np.flatnonzero([not fit.confirms(episode, episodes) for episode in episodes])
            if not len(failed):
                return episodes
            failed = failed[np.argsort(np.abs(episodes["weight"][failed]))]
            episodes = np.delete(episodes, failed[self._disjoint(self._pairs(episodes[failed]))])

    def _outweigh(self, episodes: Episodes, alpha: float) -> NDArray[np.bool_]:
        """Which episodes stand despite `alpha`, which cancels a correlation of alpha N / 2."""
        joined = np.count_nonzero(self._penalised, axis=0) > 0
        linked = np.union1d(self._i[joined], self._j[joined])
        alone = ~np.isin(episodes["i"], linked) & ~np.isin(episodes["j"], linked)
        rows, penalty = episodes["stop"] - episodes["start"], alpha * len(self._times) / 2
        strong = outweighs(np.tanh(episodes["weight"]), rows, penalty, alone)
        return joined[self._pairs(episodes)] | strong

    def _pairs(self, episodes: Episodes) -> Indices:
        return np.searchsorted(self._i * self._d + self._j, episodes["i"] * self._d + episodes["j"])

    def _rough_predictions(self) -> Predictions:
        pull = np.empty(self._spins.shape)
        for rows in _chunks(np.arange(len(pull)), self._d**2):
            local = interpolate(self._penalised, self._centres, self._times[rows])
            pull[rows] = np.vecdot(unpack_couplings(local, self._d), self._refit.filled[rows, None])
        return Predictions(
            self._refit, self._refit.fields_under(pull) + pull, self._independent, self._inflation
        )

    def _weigh(self, episodes: Episodes) -> tuple[Array, Predictions]:
        """Sets the episodes' weights."""
        if self._weighed is None or self._weighed[0] is not episodes:
            fields, pull, episodes["weight"] = self._refit.solve(episodes)
            fit = Predictions(self._refit, fields + pull, self._independent, self._inflation)
            self._weighed = episodes, fields, fit
        return self._weighed[1:]

    def _scans(self, fit: Predictions, pairs: Indices, known: Episodes | None) -> Iterator[Array]:
        """For each pair, the log of every stretch's p-value, outside its `known` episodes.

        With None for those, `fit` is the penalised one, which has a coupling for every pair.
        """
        starts, stops = self._stretches.rows(slice(None))
        for chunk in _chunks(pairs, self._cells):
            i, j = self._i[chunk], self._j[chunk]
            own = interpolate(self._penalised[:, chunk], self._centres, self._times)
            tally = fit.tally(i, j, own * (known is None), self._stretches.cuts)
            for a, b, scan in zip(i, j, self._stretches.log_p(tally).T, strict=True):
                for taken in () if known is None else known[(known["i"] == a) & (known["j"] == b)]:
                    scan[(starts < taken["stop"]) & (stops > taken["start"])] = np.inf
                yield scan

    def _p_values(self, fit: Predictions, pairs: Indices, known: Episodes | None) -> Array:
        return np.exp([scan.min() for scan in self._scans(fit, pairs, known)])

    def _level(self, count: int) -> float:
        """Benjamini and Hochberg's bound on the p-values of `count` discoveries."""
        return self._fdr * max(count, 1) / max(len(self._i), 1)

    def _episodes(
        self, fit: Predictions, pairs: Indices, known: Episodes | None, count: int
    ) -> Episodes:
        found = [
            (self._i[pair], self._j[pair], *self._stretches.rows(k), np.exp(scan[k]), 0, 0)
            for pair, scan in zip(pairs, self._scans(fit, pairs, known), strict=True)
            for k in self._stretches.best(scan, np.log(self._level(count)) + 1e-9)
        ]
        return np.array(found, EPISODE)

    def _candidates(self) -> Indices:
        strength = unpack_couplings(np.abs(self._penalised).mean(axis=0)[None], self._d)[0]
        bar = np.sort(strength, axis=1)[:, -min(_CANDIDATES, self._d)]
        return np.flatnonzero(strength[self._i, self._j] > np.minimum(bar[self._i], bar[self._j]))

    def _disjoint(self, pairs: Indices) -> Indices:
        """The places of the pairs that share no end with an earlier one, which may explain them."""
        taken, chosen = np.zeros(self._d, bool), []
        for place, pair in enumerate(pairs):
            if not taken[ends := [self._i[pair], self._j[pair]]].any():
                taken[ends] = True
                chosen.append(place)
        return np.array(chosen, np.intp)


def _cuts(times: Array, width: float) -> Indices:
    """The rows at which an edge may start or stop. Rows with one time stamp stay together."""
    moments = np.flatnonzero(np.diff(times, prepend=-np.inf, append=np.inf))
    bins = np.clip(_BINS_PER_WIDTH * len(moments) / width, _FEWEST_BINS, _MOST_BINS)
    return np.unique(moments[np.linspace(0, len(moments) - 1, int(bins) + 1).round().astype(int)])


def _chunks(items: Indices, cells: int) -> Iterator[Indices]:
    step = max(1, _CHUNK_CELLS // cells)
    return (items[k : k + step] for k in range(0, len(items), step))
