"""Margins that are Gaussian within each group, as they would be if it were fitted alone."""

from __future__ import annotations

import numpy as np

from driftgraph.data.arrays import Matrix
from driftgraph.data.labels import Indices
from driftgraph.prepare.margins import looks_gaussian, normal_scores, standardized

_LARGE_GROUP = 50
_CLEAR = 4.0  # standard errors


def ranked_within(values: Matrix, groups: Indices) -> Matrix:
    """Ranks among all rows bend a group that lies apart from the rest, and so weaken its edges.

    `values` are standardised. A group like the rest keeps their ranks: its own would add noise.
    """
    values = values.copy()
    for group in np.flatnonzero(np.bincount(groups) >= _LARGE_GROUP):
        inside = np.flatnonzero(groups == group)
        for column in values.T:
            x = column[rows := inside[~np.isnan(column[inside])]]
            if len(x) >= _LARGE_GROUP and _lies_apart(x) and not looks_gaussian(x):
                column[rows] = x.mean() + x.std() * standardized(normal_scores(x))
    return values


def _lies_apart(x: Matrix) -> bool:
    """Whether the mean or the variance is clearly not that of all rows, which are 0 and 1."""
    return any(abs(z.mean()) * len(x) ** 0.5 > _CLEAR * max(z.std(), 1) for z in (x, x * x - 1))
