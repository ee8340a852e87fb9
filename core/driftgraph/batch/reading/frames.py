"""Covariances that carry their own labels: frames, a dict of them, or pandas' stacked ones."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from driftgraph.data.arrays import Matrix, align_columns, as_matrix, check_names
from driftgraph.data.indexes import is_instance
from driftgraph.errors import InputError
from driftgraph.parameters import brief


def by_labels(S: Any, counts: Any, labels: Any, nodes: Any) -> tuple[Any, Any, Any, Any]:
    """The arguments of `fit_covariances`, with whatever has labels put in one order by them."""
    if is_instance(S, "pandas", "DataFrame") and S.index.nlevels > S.columns.nlevels:
        outer = list(range(S.index.nlevels - 1))  # As from groupby(...).cov().
        parts = S.groupby(level=outer if len(outer) > 1 else 0, sort=False)
        S = {label: part.droplevel(outer) for label, part in parts}
    if isinstance(S, Mapping):
        labels = list(S) if labels is None else labels
        S = _picked(S, labels, "S") if set(map(_key, labels)) & set(S) else list(S.values())
    if isinstance(counts, Mapping) or is_instance(counts, "pandas", "Series"):
        keys = list(counts.keys())
        unlabelled = labels is None or keys == list(range(len(keys))) != sorted(map(_key, labels))
        counts = [counts[k] for k in keys] if unlabelled else _picked(counts, labels, "counts")
    matrices = [S] if hasattr(S, "columns") else S
    if not isinstance(matrices, list | tuple) or not any(hasattr(m, "columns") for m in matrices):
        return S, counts, labels, nodes

    read = [_square(t, matrix) for t, matrix in enumerate(matrices)]
    own = next((names for _, names in read if names), None)
    if own is None:
        return [values for values, _ in read], counts, labels, nodes
    # Names that are the frames' own choose their order; wholly new ones rename the variables.
    order = check_names(nodes) if nodes is not None and set(map(str, nodes)) & set(own) else own
    aligned = []
    for t, (values, names) in enumerate(read):
        try:
            aligned.append(align_columns(align_columns(values, names, order).T, names, order).T)
        except InputError as error:
            raise InputError(f"in S[{t}], {error}") from None
    return aligned, counts, labels, own if nodes is None else nodes


def _key(label: Any) -> Any:
    return tuple(label) if isinstance(label, list | np.ndarray) else label


def _picked(given: Any, labels: Any, name: str) -> list[Any]:
    for label in map(_key, labels):
        if label not in given:
            raise InputError(f"{name} has nothing for the label {brief(label)}")
    return [given[_key(label)] for label in labels]


def _square(t: int, matrix: Any) -> tuple[Matrix, list[str] | None]:
    """The matrix with its rows in the order of its columns, and their names."""
    if is_instance(matrix, "pandas", "DataFrame"):
        rows, columns = matrix.index.tolist(), matrix.columns.tolist()
        if len(rows) == len(columns) and set(rows) == set(columns):
            order = sorted(columns) if set(columns) == set(range(len(columns))) else columns
            matrix = matrix.loc[order, order] if matrix.index.is_unique else matrix
        elif rows != list(range(len(rows))) and list(map(str, rows)) != list(map(str, columns)):
            raise InputError(f"the index and the columns of S[{t}] must name the same variables")
    values, names = as_matrix(matrix)
    if len(values) != values.shape[1]:
        raise InputError(f"S[{t}] must be square, not of the shape {values.shape}")
    return values, names
