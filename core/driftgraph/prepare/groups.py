"""Margins that are Gaussian within each group, as they would be if it were fitted alone."""

from __future__ import annotations

import numpy as np

from driftgraph.data.arrays import Matrix
from driftgraph.data.labels import Indices
from driftgraph.prepare.margins import looks_gaussian, normal_scores, standardized

_LARGE_GROUP = 50


def ranked_within(values: Matrix, groups: Indices) -> Matrix:
    """Ranks among all rows bend a group that lies at one end of them, and so weaken its edges."""
    values = values.copy()
    for group in np.flatnonzero(np.bincount(groups) >= _LARGE_GROUP):
        inside = np.flatnonzero(groups == group)
        for column in values.T:
            x = column[rows := inside[~np.isnan(column[inside])]]
            if len(x) >= _LARGE_GROUP and not looks_gaussian(x):
                column[rows] = x.mean() + x.std() * standardized(normal_scores(x))
    return values
