"""An unshrunken partial correlation for every pair, its test, and the false discovery rate."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from driftgraph.graph import Graph
from driftgraph.numerics import Array

Mask = NDArray[np.bool_]
# Keeps Fisher's z finite for a duplicated column.
MAX_CORRELATION = 1 - 1e-9
# The p-value of a test that was made and cannot pass. See `adjusted`.
FAILED = 2.0
_JITTER = 1e-8
_BATCH_CELLS = 2**22
# With this many rows a variable, each is regressed on all the others and nothing is assumed.
AMPLE = 10
_SINGULAR = 1e-6
_STRONG = 0.75
# The most that a small penalty multiplies a pair's share of the false discovery rate by.
_FAVOUR = 10.0


class Evidence(NamedTuple):
    """For each pair, an estimate, and the independent rows that it is worth on Fisher's scale."""

    weights: Array
    rows: Array

    @property
    def z(self) -> Array:
        return np.arctanh(self.weights) * np.sqrt(self.rows)

    @property
    def p_values(self) -> Array:
        from scipy.special import ndtr

        return 2 * ndtr(-np.abs(self.z))

    @property
    def standard_errors(self) -> Array:
        """At most 1, which says that nothing is known."""
        errors = (1 - self.weights**2) / np.sqrt(np.maximum(self.rows, 1))
        np.fill_diagonal(errors, 0)
        return errors

    def by_t_test(self, freedom: Array) -> Evidence:
        """As worth fewer rows: those that give `z` the p-value of a t with this `freedom`."""
        from scipy.special import ndtri, stdtr

        t = np.abs(self.z).clip(0.1)
        z = np.where((tail := stdtr(freedom, -t)) > 0, -ndtri(tail), t)
        return Evidence(self.weights, self.rows * (z / t) ** 2)

    def graph(self, nodes: Sequence[str], kept: Mask, meta: Mapping[str, Any]) -> Graph:
        weights = np.where(kept, self.weights, 0.0)
        return Graph(
            nodes, weights, meta, p_values=self.p_values, standard_errors=self.standard_errors
        )


def residual_weights(correlation: Array, precision: Array, most: int) -> Array:
    """Row i makes variable i's residual, by least squares on its `most` strongest neighbours."""
    d = len(correlation)
    weights, strength = np.eye(d), np.abs(precision - np.diag(np.diagonal(precision)))
    counts = np.minimum(np.count_nonzero(strength, axis=1), most)
    ranked = np.argsort(-strength, axis=1, kind="stable")
    for count in np.unique(counts[counts > 0]):  # Those with as many neighbours, together.
        alike = np.flatnonzero(counts == count)
        for own in np.array_split(alike, 1 + len(alike) * count**2 // _BATCH_CELLS):
            near = ranked[own, :count]
            among = correlation[near[:, :, None], near[:, None]] + _JITTER * np.eye(count)
            pulls = correlation[near, own[:, None], None]
            weights[own[:, None], near] = -np.linalg.solve(among, pulls)[..., 0]
    return weights


def as_correlation(covariance: Array) -> Array:
    root = np.sqrt(np.diagonal(covariance, axis1=-2, axis2=-1))
    return covariance / root[..., None] / root[..., None, :]


def is_ample(correlation: Array, rows: float) -> bool:
    """Whether each variable can be regressed on all the others."""
    return rows >= AMPLE * len(correlation) and np.linalg.eigvalsh(correlation)[0] > _SINGULAR


def regressions(covariance: Array, guide: Array, rows: float) -> Array:
    """`residual_weights` on all the others if the rows allow, and else on those of `guide`."""
    correlation, root = as_correlation(covariance), np.sqrt(covariance.diagonal())
    if is_ample(correlation, rows):
        inverse = np.linalg.inv(correlation)
        weights = inverse / inverse.diagonal()[:, None]
    else:
        weights = residual_weights(correlation, guide, max(1, int(rows / AMPLE)))
    return weights * root[:, None] / root


def strongest_neighbours(guide: Array, most: int) -> Array:
    """The sizes of each row's `most` largest entries off the diagonal."""
    strength = np.abs(guide - np.diag(guide.diagonal()))
    return strength * (np.argsort(np.argsort(-strength, axis=1), axis=1) < most)


def weigh_given_all(correlation: Array, rows: Array) -> Evidence:
    """The textbook partial correlations, for a correlation matrix that `is_ample`."""
    inverse = np.linalg.inv(correlation)
    partial = np.clip(-as_correlation(inverse + inverse.T), -MAX_CORRELATION, MAX_CORRELATION)
    np.fill_diagonal(partial, 0)
    return Evidence(partial, np.maximum(rows - len(inverse) - 1, 0))


def weigh_pairs(correlation: Array, precision: Array, rows: float | Array) -> Evidence:
    """The evidence from `rows` independent rows, which may differ by pair.

    Only the zeros of the sparse `precision` matter, and the order of its entries' sizes. Each
    variable is regressed on its neighbours there, and the residuals' covariance is corrected for
    the pair's own coefficients, as in Liu (2013).
    """
    usual = np.median(np.extract(rows, rows)) if np.any(rows) else 0
    weights = residual_weights(correlation, precision, max(1, int(usual / 4)))
    residual = weights @ correlation @ weights.T
    variance = np.maximum(np.diagonal(residual), _JITTER)
    own = weights * variance
    partial = (residual - own - own.T) / np.sqrt(np.outer(variance, variance))
    partial, used = (partial + partial.T) / 2, np.count_nonzero(weights, axis=1) - 1
    np.fill_diagonal(partial, 0)
    given = (used + used[:, None]) / 2
    # That correction can overshoot, even past 1, so a strong pair gets the textbook estimate.
    for i, j in np.argwhere(np.triu(np.abs(partial) > _STRONG)).tolist():
        among = [i, j, *np.setdiff1d(np.nonzero(weights[[i, j]])[1], [i, j])]
        inverse = np.linalg.inv(correlation[np.ix_(among, among)] + _JITTER * np.eye(len(among)))
        partial[i, j] = partial[j, i] = -inverse[0, 1] / np.sqrt(inverse[0, 0] * inverse[1, 1])
        given[i, j] = given[j, i] = len(among) - 2
    partial = np.clip(partial, -MAX_CORRELATION, MAX_CORRELATION)
    return Evidence(partial, np.maximum(rows - 3 - given, 0))


def adjusted(p_values: Array) -> Array:
    """The least false discovery rate at which each would be kept.

    Exactly 1 stands for no test. So pass a p-value that was multiplied uncapped, and it counts.
    """
    from scipy.stats import false_discovery_control

    rates, tested = np.ones(np.shape(p_values)), (p_values < 1) | (p_values > 1)
    if tested.any():
        rates[tested] = false_discovery_control(np.minimum(p_values[tested], 1))
    return rates


def cutoff(p_values: Array, fdr: float) -> float:
    """The largest of these p-values that Benjamini and Hochberg's rule keeps, or -1."""
    return float(p_values[adjusted(p_values) <= fdr].max(initial=-1.0))


def discoveries(p_values: Array, fdr: float, penalties: Array | None = None) -> Mask:
    """The pairs of one symmetric matrix, or of a stack of them together, kept at this rate.

    A pair whose penalty is 0 is always kept, and an infinite one never. The others share the rate
    in inverse proportion to theirs (Genovese, Roeder and Wasserman 2006).
    """
    upper = ~np.tri(p_values.shape[-1], dtype=bool)
    if penalties is None:
        return (p_values <= cutoff(p_values[..., upper], fdr)) & (upper | upper.T)
    known, free = (penalties == 0) & (upper | upper.T), (penalties > 0) & (penalties < np.inf)
    if not free.any():
        return np.broadcast_to(known, p_values.shape).copy()
    shares = np.clip(np.median(penalties[free]) / np.where(free, penalties, 1), 1e-300, _FAVOUR)
    scaled = p_values * (shares[free].mean() / shares)
    return known | free & (scaled <= cutoff(scaled[..., upper & free], fdr))


def outweighs(weights: Array, rows: Array, penalty: Array | float, alone: Mask) -> Mask:
    """Which pairs are strong enough to be edges although a `penalty` on correlations left them out.

    The shrinkage of its neighbours can hide a pair, so a third of the penalty will do, or its
    square if that is more. A pair that is `alone` has no neighbours, and must come within two
    standard errors of the penalty.
    """
    size = np.abs(weights)
    reach = np.tanh(np.arctanh(np.minimum(size, MAX_CORRELATION)) + 2 / np.sqrt(rows.clip(1)))
    return (size >= penalty * np.clip(penalty, 1 / 3, 1)) & (~alone | (reach >= penalty))


def square(upper: Array, d: int) -> Array:
    """(T, d, d) symmetric matrices from their pairs, in the order of `np.triu_indices(d, 1)`."""
    i, j = np.triu_indices(d, 1)
    matrices = np.zeros((len(upper), d, d))
    matrices[:, i, j] = matrices[:, j, i] = upper
    return matrices
