"""Evidence for a graph in each of many groups, pooled over the groups in which an edge is alike."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from driftgraph.evidence.pairs import MAX_CORRELATION
from driftgraph.numerics import Array

Indices = NDArray[np.intp]
# Two runs of an edge whose weights differ by fewer standard errors than this are one.
_DISTINCT = 3.0
_FUSED = 1e-7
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

    def pooled(self, runs: Indices) -> tuple[Array, Array]:
        """The weight and the rows of each run. `runs` numbers the run of each cell."""
        cross, first, second, rows = (np.bincount(runs.ravel(), part.ravel()) for part in self)
        weights = cross / np.sqrt(np.maximum(first * second, 1e-300))
        return np.clip(weights, -MAX_CORRELATION, MAX_CORRELATION), rows.astype(float)


def residual_products(
    covariances: Array, precision: Array, latent: Array | None, rows: Array
) -> Products:
    """The products of each variable's residual under an unshrunken fit, from (T, d, d) stacks.

    As in `weigh_pairs`, a pair's own coefficients cancel, so the fit need not have the edge.
    Under hidden factors, the estimate is that of the sparse part, `precision`.
    """
    marginal = precision if latent is None else precision - latent
    diagonal = np.einsum("tii->ti", marginal)
    products = products_under(covariances, marginal / diagonal[:, :, None], rows)
    if latent is None:
        return products
    i, j = np.triu_indices(precision.shape[1], 1)
    cross, first, second, rows = products
    cross -= latent[:, i, j] * (first / diagonal[:, j] + second / diagonal[:, i]) / 2
    share = diagonal / np.einsum("tii->ti", precision)
    left, right = share[:, i], share[:, j]
    return Products(cross, first / left, second / right, rows / (left * right))


def products_under(covariances: Array, weights: Array, rows: Array) -> Products:
    """The same for residuals that are made by `weights`, as from `residual_weights`."""
    i, j = np.triu_indices(covariances.shape[1], 1)
    residual = weights @ covariances @ weights.mT
    variance = np.maximum(np.einsum("tii->ti", residual), 0)
    first, second, rows = variance[:, i], variance[:, j], rows[:, i, j]
    cross = residual[:, i, j] - weights[..., i, j] * second - weights[..., j, i] * first
    return Products(rows * cross, rows * first, rows * second, rows)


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


def _merged(products: Products, estimate: Array, links: Indices) -> Indices:
    cells = np.arange(estimate.size).reshape(estimate.shape)
    left, right = cells[links].reshape(2, -1)
    flat = estimate.ravel()
    alike = np.sign(flat[left]) == np.sign(flat[right])
    left, right = left[alike], right[alike]
    fused = np.abs(flat[left] - flat[right]) <= _FUSED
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
