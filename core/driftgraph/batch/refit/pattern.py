"""The free parameters of a solution: its non-zero entries, with fused ones tied together."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from driftgraph.batch.solvers import Problem
from driftgraph.data.arrays import Matrix
from driftgraph.data.labels import Indices

# Values this close, as partial correlations, are fused.
FUSED = 1e-7


@dataclass(frozen=True)
class Pattern:
    """The non-zero entries on and above the diagonal, and the parameter each belongs to."""

    group: Indices
    row: Indices
    column: Indices
    parameter: Indices
    size: int

    @property
    def edge_parameters(self) -> int:
        return len(np.unique(self.parameter[self.row != self.column]))


def pattern_of(problem: Problem, precision: Matrix) -> Pattern:
    """Under the l1 penalties a parameter is a connected set of equal values.

    The other penalties smooth rather than fuse, so there it is an edge's run of one sign.
    """
    rows, columns = np.nonzero(np.triu(precision.any(axis=0)))
    values = precision[:, rows, columns]
    root = np.sqrt(np.einsum("tii->ti", precision).mean(axis=0))
    tolerance = FUSED * root[rows] * root[columns]
    if problem.beta == 0:
        labels = np.arange(values.size).reshape(values.shape)
    elif problem.weights is not None:
        labels = _components(values, problem.weights, np.where(rows == columns, -1.0, tolerance))
    elif problem.psi == "l1":
        labels = _runs(np.abs(np.diff(values, axis=0)) > tolerance)
    else:
        labels = _runs(np.diff(np.sign(values), axis=0) != 0)
    group, entry = np.nonzero(values)
    distinct, parameter = np.unique(labels[group, entry], return_inverse=True)
    return Pattern(group, rows[entry], columns[entry], parameter, len(distinct))


def _runs(breaks: NDArray[np.bool_]) -> Indices:
    steps, entries = breaks.shape
    labels = np.zeros((steps + 1, entries), dtype=np.intp)
    np.cumsum(breaks, axis=0, out=labels[1:])
    return labels * entries + np.arange(entries)


def _components(values: Matrix, weights: Matrix, tolerance: Matrix) -> Indices:
    index = np.arange(values.size).reshape(values.shape)
    sources, targets = [], []
    for t in range(len(values)):
        earlier = np.flatnonzero(weights[t, :t])
        tied = (np.abs(values[earlier] - values[t]) <= tolerance) & (values[t] != 0)
        neighbour, entry = np.nonzero(tied)
        sources.append(index[t, entry])
        targets.append(index[earlier[neighbour], entry])
    links = np.concatenate(sources), np.concatenate(targets)
    graph = coo_array((np.ones(len(links[0]), dtype=bool), links), shape=(values.size,) * 2)
    return connected_components(graph, directed=False)[1].reshape(values.shape)
