"""The Gaussian likelihood of rows that the model has not seen."""

from __future__ import annotations

import numpy as np

from driftgraph.batch.covariances.missing import gaps_by_size
from driftgraph.batch.covariances.moments import Moments
from driftgraph.data.arrays import Matrix
from driftgraph.data.labels import Indices
from driftgraph.errors import InputError


def mean_log_likelihood(
    values: Matrix,
    codes: Indices,
    marginal: Matrix,
    moments: Moments,
    weights: Matrix | None = None,
) -> float:
    """The mean log density per row, in the data's units, of the cells that are present.

    `marginal` holds the precision matrices of the scaled variables.
    """
    scaled = (values - moments.location[codes]) / moments.scale
    scaled[moments.absent[codes]] = np.nan
    present = ~np.isnan(scaled)
    rows = np.flatnonzero(present.any(axis=1))
    if not len(rows):
        raise InputError("there is nothing to score: no row has a value for a modelled variable")
    rows = rows[np.argsort(codes[rows], kind="stable")]
    groups, starts = np.unique(codes[rows], return_index=True)
    blocks = np.split(scaled[rows], starts[1:])
    each = [_deviances(block, marginal[t]) for t, block in zip(groups, blocks, strict=True)]
    constants = present[rows] @ (np.log(2 * np.pi) + 2 * np.log(moments.scale))
    deviances = np.concatenate(each) + constants
    return float(-np.average(deviances, weights=None if weights is None else weights[rows]) / 2)


def _deviances(block: Matrix, precision: Matrix) -> Matrix:
    filled = np.nan_to_num(block)
    pulled = filled @ precision
    total = (filled * pulled).sum(axis=1) - np.linalg.slogdet(precision)[1]
    # The cells that are present have the Schur complement of the gaps as their precision.
    for rows, columns in gaps_by_size(np.isnan(block)):
        inner = precision[columns[:, :, None], columns[:, None, :]]
        pull = pulled[rows[:, None], columns][..., None]
        explained = (pull * np.linalg.solve(inner, pull)).sum(axis=(1, 2))
        total[rows] += np.linalg.slogdet(inner)[1] - explained
    return total
