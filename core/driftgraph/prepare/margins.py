"""Making forecast errors look Gaussian: ranks for skew and spikes, and one scale for each row."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from scipy.special import chdtrc, ndtri

from driftgraph.data.arrays import Matrix
from driftgraph.data.labels import Indices

# Jarque and Bera's statistic, which Gaussian rows pass about 999 times in 1,000.
_NOT_GAUSSIAN = 25.0
_FEWEST_VARIABLES = 5
_LARGE_GROUP = 20


def standardized(x: Matrix) -> Matrix:
    x = x - x.mean()
    return x / (math.sqrt(x @ x / len(x)) or 1.0)


def looks_gaussian(x: Matrix) -> bool:
    z = standardized(x)
    squares = z * z
    skew, excess = float(squares @ z) / len(z), float(squares @ squares) / len(z) - 3
    return bool(len(z) / 6 * (skew**2 + max(excess, 0) ** 2 / 4) < _NOT_GAUSSIAN)


def normal_scores(x: Matrix) -> Matrix:
    """The Gaussian quantile of each value's rank; equal values share their middle rank."""
    _, codes, counts = np.unique(x, return_inverse=True, return_counts=True)
    return ndtri((np.cumsum(counts) - counts / 2) / len(x))[codes]


def differ(x: Matrix, series: Indices) -> bool:
    """Whether the series' levels or spreads clearly differ, by an analysis of variance of ranks."""
    scores, sizes = standardized(normal_scores(x)), np.bincount(series)
    between = max(
        (np.bincount(series, each) ** 2 / sizes.clip(1)).sum()
        for each in (scores, standardized(np.abs(scores)))
    )
    return bool(chdtrc(max(np.count_nonzero(sizes) - 1, 1), between) < 1e-3)


def each_series(function: Callable[[Matrix], Matrix], x: Matrix, series: Indices) -> Matrix:
    """`function` of each series apart. They lie one after the other."""
    parts = np.split(x, np.flatnonzero(np.diff(series)) + 1)
    return np.concatenate([function(part) for part in parts])


def row_scales(values: Matrix, groups: Indices) -> Matrix | None:
    """Each row's volatility, if the standardised variables are calm and wild together.

    These are the weights of a multivariate t distribution. Large groups keep their own variance.
    """
    seen = ~np.isnan(values) & (np.nansum(values**2, axis=0) > 0)
    n, d = len(values), int(seen.any(axis=0).sum())
    if d < _FEWEST_VARIABLES or n < _LARGE_GROUP:
        return None
    filled, counts = np.nan_to_num(values), seen.sum(axis=1)
    # A common factor makes rows long and short too, so measure length across the correlations.
    shrink = min(1.0, 0.02 + d / n)
    shape = (1 - shrink) * filled.T @ filled / n + shrink * np.eye(values.shape[1])
    sizes, axes = np.linalg.eigh(shape)
    squares = (filled @ (axes / np.sqrt(sizes)) @ axes.T * seen) ** 2
    lengths = squares.sum(axis=1)
    if (pairs := float(counts @ (counts - 1))) == 0:
        return None
    unit = lengths.sum() / counts.sum()
    excess = (lengths @ lengths - (squares**2).sum()) / pairs / unit**2 - 1
    if excess < max(0.1, 12 / math.sqrt(n * d)):
        return None
    freedom = 2 / excess
    variances = (freedom + lengths / unit) / (freedom + counts)
    rows = np.bincount(groups)
    kept = np.bincount(groups, lengths / variances) / np.maximum(np.bincount(groups, lengths), 1e-9)
    overall = (lengths / variances).sum() / lengths.sum()
    return np.sqrt(variances * np.where((rows >= _LARGE_GROUP) & (kept > 0), kept, overall)[groups])
