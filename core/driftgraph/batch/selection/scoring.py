"""The Gaussian likelihood of rows that the model has not seen."""

from __future__ import annotations

import numpy as np

from driftgraph.batch.covariances.missing import gaps_by_size
from driftgraph.batch.covariances.moments import Moments
from driftgraph.data.arrays import Matrix
from driftgraph.data.labels import Indices
from driftgraph.errors import InputError


def mean_log_likelihood(
    values: Matrix, codes: Indices, marginal: Matrix, moments: Moments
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
    deviance = sum(_deviance(block, marginal[t]) for t, block in zip(groups, blocks, strict=True))
    constant = present.sum(axis=0) @ (np.log(2 * np.pi) + 2 * np.log(moments.scale))
    return float(-(deviance + constant) / (2 * len(rows)))


def _deviance(block: Matrix, precision: Matrix) -> float:
    filled = np.nan_to_num(block)
    pulled = filled @ precision
    total = np.vdot(filled, pulled) - len(block) * np.linalg.slogdet(precision)[1]
    # The cells that are present have the Schur complement of the gaps as their precision.
    for rows, columns in gaps_by_size(np.isnan(block)):
        inner = precision[columns[:, :, None], columns[:, None, :]]
        pull = pulled[rows[:, None], columns][..., None]
        total += np.linalg.slogdet(inner)[1].sum() - np.vdot(pull, np.linalg.solve(inner, pull))
    return float(total)
