"""Partial correlations of several sets of rows, each variable regressed on the same others in all.

Whatever bias a neglected neighbour causes is then the same throughout, and cancels in a difference.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from driftgraph.evidence.contrasts import LARGEST, Estimate
from driftgraph.evidence.pairs import AMPLE, Mask, as_correlation, residual_weights, square
from driftgraph.evidence.polychoric import coarseness, latent_correlations
from driftgraph.evidence.worth import carrying_rows
from driftgraph.numerics import Array

_RIDGE = 1e-6
_MOST_NEIGHBOURS = 15
_FILLING_ROUNDS = 12


class Regressions:
    """On all the others if `rows` in a set allow, and else on neighbours chosen from `pooled`."""

    def __init__(self, pooled: Array, rows: float) -> None:
        d = pooled.shape[1]
        self.pairs = np.triu_indices(d, 1)
        self._near, self._used = None, np.ones((d, d - 1), dtype=bool)
        if rows < AMPLE * d:
            most = int(np.clip(rows // 5, 1, min(_MOST_NEIGHBOURS, d - 1)))
            chosen = _neighbours(_correlations(moments(pooled)), len(pooled), most)
            self._near = np.argsort(~chosen, axis=1, kind="stable")[:, : chosen.sum(axis=1).max()]
            self._used = np.take_along_axis(chosen, self._near, axis=1)

    def weights(self, correlations: Array) -> Array:
        """For each of a stack of matrices, the one whose row i makes variable i's residual."""
        near, used, d = self._near, self._used, correlations.shape[-1]
        if near is None:
            inverse = np.linalg.inv(correlations)
            return inverse / np.einsum("...ii->...i", inverse)[..., None]
        own = np.arange(d)[:, None]
        among = correlations[..., near[:, :, None], near[:, None]]
        among = np.where(used[:, :, None] & used[:, None], among, np.eye(near.shape[1]))
        pulls = (correlations[..., own, near] * used)[..., None]
        weights = np.zeros_like(correlations)
        weights[..., own, near] = -np.linalg.solve(among, pulls)[..., 0]
        return weights + np.eye(d)

    def fisher(self, sums: Array) -> Array:
        """Every pair's Fisher's z, from a stack of `moments`. See `weigh_pairs`."""
        return self._fisher(_correlations(sums))

    def _fisher(self, correlations: Array) -> Array:
        i, j = self.pairs
        if self._near is None:
            partial = -as_correlation(np.asarray(np.linalg.inv(correlations), dtype=float))
        else:
            weights = self.weights(correlations)
            residual = weights @ correlations @ weights.mT
            variance = np.einsum("...ii->...i", residual)
            own, root = weights * variance[..., None, :], np.sqrt(variance)
            partial = (residual - own - own.mT) / (root[..., None] * root[..., None, :])
        return np.arctanh(np.clip(partial[..., i, j], -LARGEST, LARGEST))

    def estimate(self, rows: Array, answers: Array | None = None) -> Estimate:
        """From one set of rows, with the variance that independent Gaussian ones would give.

        With the `answers` of ordinal variables, it is of what those were cut from.
        """
        d, kept = rows.shape[1], ~np.isnan(rows[:, varying(rows)]).all(axis=1)
        if kept.any():  # A row with no value, such as a day's first, would only be made up.
            rows, answers = rows[kept], None if answers is None else answers[kept]
        seen, used = 1.0 * (~np.isnan(rows) & varying(rows)), self._used.sum(axis=1)
        worth = (seen.T @ seen - 2 - np.maximum(used + used[:, None], 2) / 2) * (1 - np.eye(d))
        variance = np.where(worth > 0, 1 / np.maximum(worth, 0.5), np.inf)
        correlations = _correlations(moments(scores := filled(rows)))
        if answers is not None:
            answers = np.where(varying(rows), answers, np.nan)
            correlations = latent_correlations(correlations, rows, answers)
            variance *= coarseness(correlations, answers)
        z = square(self._fisher(correlations)[None], d)[0]
        return Estimate(z * (worth > 0), variance, carrying_rows(self.residuals(scores)))

    def residuals(self, scores: Array) -> Array:
        """Of standardised rows without gaps."""
        return scores @ self.weights(_correlations(moments(scores))).T


def standardized(rows: Array) -> Array:
    seen = np.maximum((~np.isnan(rows)).sum(axis=0), 1)
    rows = rows - np.nansum(rows, axis=0) / seen
    return rows / np.sqrt(np.nansum(rows**2, axis=0) / seen).clip(1e-9)


def varying(rows: Array) -> Mask:
    """Which variables take more than one value."""
    return np.fmax.reduce(rows, initial=-np.inf) - np.fmin.reduce(rows, initial=np.inf) > 1e-9


def common_columns(sides: Sequence[Sequence[Array]]) -> list[list[Array]]:
    """Each side's tables, with 0 for every variable that a side lacks.

    Such a variable would be allowed for on one side alone, and move its neighbours.
    """
    live = np.all([np.any([varying(rows) for rows in side], axis=0) for side in sides], axis=0)
    return [[np.where(live, rows, 0.0) for rows in side] for side in sides]


def moments(rows: Array) -> Array:
    """The sums of products of a constant and the variables."""
    rows = np.column_stack([np.ones(len(rows)), rows])
    return rows.T @ rows


def filled(rows: Array) -> Array:
    """Standardised, and with each gap drawn at random from what the rest of its row says."""
    gaps, live = np.isnan(rows), varying(rows)
    scores, rng = np.where(live & ~gaps, standardized(rows), 0.0), np.random.default_rng(0)
    if not (holed := np.flatnonzero(gaps.any(axis=0) & live)).size:
        return scores
    regressions = Regressions(scores, (~gaps[:, live]).sum(axis=0).min())
    for _ in range(_FILLING_ROUNDS):
        weights = regressions.weights(_correlations(moments(scores)))
        for j in holed:
            errors = scores @ weights[j]
            drawn = rng.choice(errors[~gaps[:, j]], gaps[:, j].sum())
            scores[gaps[:, j], j] += drawn - errors[gaps[:, j]]
    return standardized(scores)


def _correlations(sums: Array) -> Array:
    means = sums[..., 0, 1:] / np.maximum(sums[..., :1, 0], 1)
    scatter = sums[..., 1:, 1:] - sums[..., 1:, :1] * means[..., None, :]
    variances = np.einsum("...ii->...i", scatter)
    variances[...] = np.maximum(variances, 0) * (1 + _RIDGE) + _RIDGE
    return as_correlation(scatter)


def _neighbours(correlation: Array, rows: int, most: int) -> Mask:
    """For each variable, those that clearly help to foretell it, by forward selection."""
    d = len(correlation)
    chosen, own = np.zeros((d, d), dtype=bool), np.arange(d)
    for _ in range(most):
        weights = residual_weights(correlation, 1.0 * chosen, most)
        pulls = weights @ correlation
        gains = pulls**2 / np.maximum(pulls.diagonal(), _RIDGE)[:, None] * (1 - np.eye(d))
        best = gains.argmax(axis=1)
        if not (clear := gains[own, best] * rows > 2 * math.log(d)).any():
            break
        chosen[own[clear], best[clear]] = True
    return chosen
