"""Evidence for a graph in each of many groups, pooled over the groups in which an edge is alike."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.special import chdtrc

from driftgraph.evidence.pairs import MAX_CORRELATION, Mask
from driftgraph.numerics import Array

Indices = NDArray[np.intp]
# Two runs of an edge whose weights differ by fewer standard errors than this are one.
_DISTINCT = 3.0
FUSED = 1e-7
# A side with the worth of fewer rows is not tested.
FEWEST_ROWS = 12
# A group leaves a run from which it differs at this level.
_APART = 0.01
_BATCH_CELLS = 2**22


class Products(NamedTuple):
    """Per group and pair, sums that add up over groups, each of the shape (T, d (d - 1) / 2).

    Over any set of groups, a pair's partial correlation is Σ cross / √(Σ first Σ second), and has
    the evidence of Σ rows independent rows. Pairs are in the order of `np.triu_indices(d, 1)`.
    """

    cross: Array
    first: Array
    second: Array
    rows: Array

    def take(self, pairs: Indices) -> Products:
        return Products(*(part[:, pairs] for part in self))

    def evened(self, spans: Indices) -> Products:
        """With like variances in all groups, so that a wild one neither outweighs nor dilutes.

        A few rows say little of a group's variance, so it leans on that of its span. `spans`
        numbers the span of each group, in order.
        """
        starts = np.flatnonzero(np.diff(spans, prepend=-1))
        rows = np.maximum(np.add.reduceat(self.rows, starts), 1e-300)
        left, right = (
            (part + FEWEST_ROWS * (np.add.reduceat(part, starts) / rows)[spans] + 1e-100)
            / (self.rows + FEWEST_ROWS)
            for part in (self.first, self.second)
        )
        cross = self.cross / np.sqrt(left * right)
        return Products(cross, self.first / left, self.second / right, self.rows)

    def pooled(self, runs: Indices) -> tuple[Array, Array]:
        """The weight and the rows of each run. `runs` numbers the run of each cell."""
        cross, first, second, rows = (np.bincount(runs.ravel(), part.ravel()) for part in self)
        weights = cross / np.sqrt(np.maximum(first * second, 1e-300))
        return np.clip(weights, -MAX_CORRELATION, MAX_CORRELATION), rows.astype(float)


def products_under(covariances: Array, weights: Array, rows: Array) -> Products:
    """The products of each pair's residuals given all the others, from (T, d, d) stacks.

    Row i of `weights` makes variable i's residual, as from `residual_weights`. A pair's own
    coefficients cancel, so the regressions need not have the edge. These are the sums of a true
    correlation, which poor regressions cannot push towards 1.
    """
    i, j = np.triu_indices(covariances.shape[1], 1)
    cross, first, second = _residual_moments(covariances, weights)
    a, b, rows = weights[..., i, j], weights[..., j, i], rows[:, i, j]
    return Products(
        rows * ((1 + a * b) * cross - b * first - a * second),
        rows * np.maximum(first - 2 * a * cross + a**2 * second, 0),
        rows * np.maximum(second - 2 * b * cross + b**2 * first, 0),
        rows,
    )


def latent_products(covariances: Array, precision: Array, latent: Array, rows: Array) -> Products:
    """The same for the sparse part, `precision`, of an unshrunken fit with hidden factors."""
    i, j = np.triu_indices(precision.shape[1], 1)
    diagonal = np.einsum("tii->ti", precision - latent)
    weights = (precision - latent) / diagonal[:, :, None]
    cross, first, second = _residual_moments(covariances, weights)
    own = precision[:, i, j] - latent[:, i, j] / 2
    cross -= own * (first / diagonal[:, j] + second / diagonal[:, i])
    share, rows = diagonal / np.einsum("tii->ti", precision), rows[:, i, j]
    left, right = share[:, i], share[:, j]
    return Products(rows * cross, rows * first / left, rows * second / right, rows / (left * right))


def _residual_moments(covariances: Array, weights: Array) -> tuple[Array, Array, Array]:
    i, j = np.triu_indices(covariances.shape[1], 1)
    residual = weights @ covariances @ weights.mT
    variance = np.maximum(np.einsum("tii->ti", residual), 0)
    return residual[:, i, j], variance[:, i], variance[:, j]


def find_runs(products: Products, estimate: Array, links: Indices) -> Indices:
    """Number the sets of linked groups over which each pair's evidence is pooled.

    `estimate` holds the penalised weights, shaped like the products, and `links` is (2, k). A run
    is where those weights are fused, or have one sign and differ only by chance.
    """
    count, pairs = estimate.shape
    parts = _components(count, links[0], links[1])
    runs = parts[:, None] * pairs + np.arange(pairs)
    active = np.flatnonzero(estimate.any(axis=0))
    size = max(1, _BATCH_CELLS // max(links.shape[1], count))
    for chosen in np.split(active, np.arange(size, len(active), size)):
        if len(chosen):
            found = _merged(products.take(chosen), estimate[:, chosen], links)
            runs[:, chosen] = found + runs.max() + 1
    return np.unique(runs, return_inverse=True)[1].reshape(runs.shape)


def without_strays(products: Products, runs: Indices, ample: Mask) -> Indices:
    """The runs, less the groups whose own rows differ from the rest of theirs.

    The most different group leaves a run that is not of one piece. So do those that are `ample`,
    which have no need to borrow.
    """
    own, rows = products.pooled(np.arange(runs.size))
    z, worth = np.arctanh(own), (rows - 3) * (rows >= FEWEST_ROWS)
    flat, ample = runs.ravel().copy(), np.repeat(ample, runs.shape[1])
    while flat.size:
        total = np.maximum(np.bincount(flat, worth), 1e-9)[flat]
        # With few rows, Fisher's z has these tails and not a Gaussian's.
        squares = 2 * worth * np.log(np.cosh(z - np.bincount(flat, worth * z)[flat] / total))
        apart = squares / np.maximum(1 - worth / total, 1e-9)
        spare, most = np.bincount(flat, worth > 0) - 1, np.zeros(flat.max() + 1)
        np.maximum.at(most, flat, apart)
        p_values = np.fmin(chdtrc(spare, np.bincount(flat, squares)), chdtrc(1, most))
        leaving = ((spare > 0) & (p_values < _APART))[flat] & (ample | (apart == most[flat]))
        if not leaving.any():
            break
        flat[leaving] = len(most) + np.arange(leaving.sum())
    return np.unique(flat, return_inverse=True)[1].reshape(runs.shape)


def _merged(products: Products, estimate: Array, links: Indices) -> Indices:
    cells = np.arange(estimate.size).reshape(estimate.shape)
    left, right = cells[links].reshape(2, -1)
    flat = estimate.ravel()
    alike = np.sign(flat[left]) == np.sign(flat[right])
    left, right = left[alike], right[alike]
    fused = np.abs(flat[left] - flat[right]) <= FUSED
    runs = _components(flat.size, left[fused], right[fused])
    while True:
        apart = runs[left] != runs[right]
        left, right = left[apart], right[apart]
        weights, rows = products.pooled(runs)
        z, doubt = np.arctanh(weights), 1 / np.maximum(rows - 3, 1e-3)
        a, b = runs[left], runs[right]
        distance = np.abs(z[a] - z[b]) / np.sqrt(doubt[a] + doubt[b])
        # Only runs that are each other's nearest join, so that a slow drift is not chained up.
        nearest = np.full(len(weights), _DISTINCT)
        np.minimum.at(nearest, np.append(a, b), np.tile(distance, 2))
        joined = (distance == nearest[a]) & (distance == nearest[b])
        if not joined.any():
            return runs.reshape(estimate.shape)
        runs = _components(len(weights), a[joined], b[joined])[runs]


def _components(size: int, left: Indices, right: Indices) -> Indices:
    graph = coo_array((np.ones(len(left), dtype=bool), (left, right)), shape=(size, size))
    return connected_components(graph, directed=False)[1].astype(np.intp)
