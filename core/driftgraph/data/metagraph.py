"""The meta-graph of a covariate-varying network: which groups are smoothed together."""

from __future__ import annotations

from typing import Any

import numpy as np

from driftgraph.data.arrays import Matrix
from driftgraph.data.labels import Groups
from driftgraph.errors import InputError, ParameterError, TooLargeError
from driftgraph.options import SHAPES
from driftgraph.parameters import check_choice

MAX_GROUPS = 2000


def check_weights(weights: Any) -> str | Matrix:
    """The name of a shape, or a symmetric non-negative matrix with its diagonal cleared."""
    if isinstance(weights, str):
        return check_choice("weights", weights, SHAPES)
    try:
        matrix = np.array(weights, dtype=float)
    except (TypeError, ValueError, OverflowError):
        matrix = np.empty(0)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or matrix.size == 0:
        raise ParameterError(f"weights must be a square matrix or one of {', '.join(SHAPES)}")
    if not (np.isfinite(matrix).all() and matrix.min() >= 0):
        raise ParameterError("weights must be finite and not negative")
    if not np.allclose(matrix, matrix.T, rtol=1e-9, atol=0):
        raise ParameterError("weights must be a symmetric matrix")
    upper = np.triu(matrix, 1)
    return upper + upper.T


def meta_graph(weights: str | Matrix, groups: Groups) -> Matrix:
    """The (m, m) weight matrix between `groups`."""
    m = len(groups)
    if m > MAX_GROUPS:
        raise TooLargeError(
            f"the covariates form {m} groups, over the limit of {MAX_GROUPS}: "
            f"bin continuous covariates into a few levels"
        )
    if not isinstance(weights, str):
        if len(weights) != m:
            raise InputError(f"weights has the shape {weights.shape}, but there are {m} groups")
        return weights
    if weights == "grid":
        return _grid(groups)
    if weights == "chain":
        return np.eye(m, k=1) + np.eye(m, k=-1)
    return 1 - np.eye(m) if weights == "full" else np.zeros((m, m))


def _grid(groups: Groups) -> Matrix:
    """Join groups that are one level apart in one covariate and alike in all the others.

    Levels without an order are all one apart.
    """
    steps = np.zeros((len(groups), len(groups)), dtype=np.intp)
    for column in groups.columns:
        level = np.unique(column.keys, return_inverse=True)[1]
        apart = np.abs(level[:, None] - level)
        steps += apart if column.ordered else apart > 0
    return (steps == 1).astype(float)
