"""`edge_penalties`: what is known of each edge beforehand."""

from __future__ import annotations

from typing import Any

import numpy as np

from driftgraph.data.arrays import Matrix, align_columns
from driftgraph.errors import InputError, ParameterError


def read_edge_penalties(given: Any, nodes: list[str] | None = None) -> Matrix | None:
    """The symmetric multipliers. With `nodes`, they must fit them; a frame's go by their names."""
    if given is None:
        return None
    names = [str(name) for name in getattr(given, "columns", ())]
    rows = [str(name) for name in given.index] if hasattr(given, "loc") else names
    try:
        matrix = np.array(given, dtype=float)
    except (TypeError, ValueError, OverflowError):
        matrix = np.empty(0)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
        raise ParameterError("edge_penalties must be a square matrix of numbers")
    if rows != names and sorted(rows) == sorted(names):
        matrix = matrix[[rows.index(name) for name in names]]
    np.fill_diagonal(matrix, 0)
    if not (matrix >= 0).all():
        raise ParameterError("edge_penalties must be 0 or more; infinity forbids an edge")
    if not np.allclose(matrix, matrix.T, rtol=1e-9, atol=0):
        raise ParameterError("edge_penalties must be symmetric")
    if nodes is None:
        return matrix
    if len(matrix) != len(nodes):
        raise InputError(
            f"edge_penalties has the shape {matrix.shape}, but there are {len(nodes)} variables"
        )
    if set(names) & set(nodes):
        try:
            order = align_columns(np.arange(len(names), dtype=float)[None], names, nodes)[0].astype(
                int
            )
        except InputError as error:
            raise InputError(f"edge_penalties must name the data's variables: {error}") from None
        matrix = matrix[np.ix_(order, order)]
    return np.maximum(matrix, matrix.T)


def plain_edge_penalties(matrix: Matrix) -> list[list[Any]]:
    """As JSON holds them: it has no infinity, so that is the text "inf"."""
    return [[x if x < np.inf else "inf" for x in row] for row in matrix.tolist()]
