"""A correlation or covariance matrix that was given in place of the samples behind it."""

from __future__ import annotations

import numpy as np

from driftgraph.data.arrays import Matrix
from driftgraph.errors import InputError


def refuse_matrix(values: Matrix) -> None:
    """Raise an InputError if the rows are those of such a matrix, or of several stacked."""
    n, d = values.shape
    if d < 3 or n < d or n % d:
        return
    blocks = values.reshape(-1, d, d)
    if all(map(_is_symmetric, blocks)):
        kind = "covariance" if (np.abs(values) > 1).any() else "correlation"
        raise InputError(
            f"this looks like a {kind} matrix, not samples, so a graph of its rows would mean "
            f"nothing: give the samples that it came from, or in Python pass it to a batch "
            f"model's fit_covariances with their number"
        )


def _is_symmetric(matrix: Matrix) -> bool:
    ones = matrix == 1
    if (ones.sum(axis=0) == 1).all() and (ones.sum(axis=1) == 1).all():
        matrix = matrix[ones.argmax(axis=0)]  # The rows of a correlation matrix may be sorted.
    i, j = np.triu_indices(len(matrix), 1)
    upper, lower, diagonal = matrix[i, j], matrix[j, i], matrix.diagonal()
    if (diagonal <= 0).any() or len(np.unique(matrix[np.nan_to_num(matrix) != 0])) < 2:
        return False
    # Papers print one half, and leave the other blank or zero.
    for half, other in (upper, lower), (lower, upper):
        if np.isnan(other).all() or (not other.any() and (diagonal == 1).all()):
            bound = np.nan_to_num(np.sqrt(diagonal[i]) * np.sqrt(diagonal[j]), nan=1.0)
            return bool((np.abs(half) <= bound).all())
    return bool(np.allclose(upper, lower, rtol=1e-3, atol=0, equal_nan=True))
