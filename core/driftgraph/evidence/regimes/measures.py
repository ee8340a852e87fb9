"""Numbers for each row of a prepared series, whose means move when its network does."""

from __future__ import annotations

import numpy as np
from scipy.ndimage import uniform_filter1d

from driftgraph.data.labels import Indices
from driftgraph.evidence.alike import Regressions, filled, standardized, varying
from driftgraph.evidence.cautions import common_factors
from driftgraph.evidence.pairs import Mask
from driftgraph.numerics import Array

KINDS = ("edges", "factor", "scale")
# The rows over which a variable's own volatility is measured.
_SPELL = 41
_CLEAR = 4.0  # in standard errors
# Keeps the logarithm of a value near zero from passing for an outlier.
_SOFTENING = 0.1


class Measures:
    """Each is centred, and is 0 in a row that lacks its variables. `kinds` indexes `KINDS`.

    A pair's measure is a row's influence on its partial correlation. The common factor's is its
    share of the row. The scale's are the logarithms of each variable's size, and their mean.
    """

    def __init__(self, values: Array, given: Array) -> None:
        """`given` are the `values` with their shared volatility left in."""
        values, given = (standardized(x[:, varying(values)]) for x in (values, given))
        (n, d), seen = values.shape, ~np.isnan(values)
        steady = filled(_steadied(values))
        residuals = standardized(np.where(seen, Regressions(steady, n).residuals(steady), np.nan))
        self._residuals = np.nan_to_num(standardized(_steadied(residuals)))
        self._seen, self._pairs = seen.astype(float), np.triu_indices(d, 1)
        squares = (self._residuals**2).T @ self._seen
        self._means = 2 * self._residuals.T @ self._residuals / (squares + squares.T).clip(1e-9)

        self._given = np.nan_to_num(given)
        sizes = _centred(np.log(given**2 + _SOFTENING) / 2)
        correlation, shares = steady.T @ steady / n, np.empty((n, 0))
        if d > 2 and common_factors(correlation, n):
            along = steady @ np.linalg.eigh(correlation)[1][:, -1:]
            shares = _centred(along**2 / (steady**2).sum(axis=1, keepdims=True).clip(1e-12))
        self._plain = np.column_stack([shares, sizes.mean(axis=1), sizes])
        self.kinds = np.repeat([0, 1, 2], [len(self._pairs[0]), shares.shape[1], d + 1])

    def __len__(self) -> int:
        return len(self._plain)

    def sums(self, start: int, length: int, count: int = 1) -> Array:
        """Of every measure, over each of `count` consecutive blocks of rows."""
        e, seen, plain = (
            x[start : start + length * count].reshape(count, length, -1)
            for x in (self._residuals, self._seen, self._plain)
        )
        (i, j), products = self._pairs, e.mT @ e
        squares = (e * e).mT @ seen
        pairs = products[:, i, j] - self._means[i, j] / 2 * (squares[:, i, j] + squares[:, j, i])
        return np.hstack([pairs, plain.sum(axis=1)])

    def combined(self, weights: Array, rows: slice | Indices) -> Array:
        """The weighted sum of the measures, in each of these rows."""
        e, seen, count = self._residuals[rows], self._seen[rows], len(self._pairs[0])
        form = np.zeros_like(self._means)
        form[self._pairs] = weights[:count]
        pairs = (
            np.vecdot(e @ form, e) - np.vecdot(seen @ ((form + form.T) * self._means), e * e) / 2
        )
        return pairs + self._plain[rows] @ weights[count:]

    def likelihood_ratios(self, start: int, low: int, high: int, stop: int) -> tuple[Array, float]:
        """How much likelier each row from `low` to `high` is with the Gaussian of the rows before
        than of those after; and the divergence of the two, less what their errors add to it."""
        sides, d = (self._given[start:low], self._given[high:stop]), self._given.shape[1]
        if min(map(len, sides)) < 4 * d:
            return np.zeros(high - low), 0.0
        covariances = np.array([x.T @ x / len(x) + 1e-6 * np.eye(d) for x in sides])
        inverses, between = np.linalg.inv(covariances), self._given[low:high]
        losses = np.vecdot(between @ inverses, between).T + np.linalg.slogdet(covariances)[1]
        divergence = max((inverses * covariances[::-1]).sum() / 2 - d, 1e-9)
        errors = sum(d * (d + 1) / 2 / (len(x) - d - 1) for x in sides)
        return np.diff(losses)[:, 0] / 2, max(divergence - errors, 0) ** 2 / divergence


def in_proportion(errors: Array, levels: Array, wandering: Mask) -> Array:
    """Relative to their level, for the `wandering` variables whose errors grow with it.

    A price that has doubled has not changed its scale, even if it was too calm to be logged.
    """
    errors = errors.copy()
    for j in np.flatnonzero(wandering & ~(levels <= 0).any(axis=0) & varying(errors)):
        relative = errors[:, j] / levels[:, j]
        logs = np.nanmean(np.log(levels[~np.isnan(errors[:, j]), j]))
        if np.nanstd(relative) * np.exp(logs) < np.nanstd(errors[:, j]):
            errors[:, j] = relative / np.nanstd(relative)
    return errors


def _centred(values: Array) -> Array:
    return np.nan_to_num(values - np.nanmean(values, axis=0))


def _steadied(values: Array) -> Array:
    """Without each variable's own calm and wild spells, which would seem to move its edges."""

    def size(squares: Array, seen: Array) -> Array:
        total, count = (uniform_filter1d(x, _SPELL, axis=0).clip(1e-6) for x in (squares, seen))
        return np.sqrt(total / count).clip(0.05)

    seen = 1.0 * ~np.isnan(values)
    values = values / size(np.nansum(values**2, axis=1), seen.sum(axis=1))[:, None]
    sizes = _centred(np.abs(values))
    spells = _SPELL * uniform_filter1d(sizes, _SPELL, axis=0).var(axis=0)
    own = spells > sizes.var(axis=0) * (1 + _CLEAR * np.sqrt(_SPELL / len(values)))
    values[:, own] /= size(np.nan_to_num(values[:, own] ** 2), seen[:, own])
    return values
