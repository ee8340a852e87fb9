"""What a set of graphs has in common, how its members differ, and what lies between them."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse.csgraph import connected_components

from driftgraph.data.arrays import Matrix
from driftgraph.errors import InputError
from driftgraph.graph import Graph
from driftgraph.parameters import check_number


def interpolate(precision: ArrayLike, weights: ArrayLike, alpha: float, beta: float) -> Matrix:
    """The (d, d) matrix of an unobserved group, tied by `weights` to the (m, d, d) `precision`.

    Each edge minimises alpha |x| + beta Σ weights[t] |precision[t] − x|: a weighted median of
    the fitted values and zero. Of several minimisers, the one nearest zero is taken. The diagonal
    is the weighted mean. The result need not be positive definite.
    """
    matrices = np.asarray(precision, dtype=float)
    if matrices.ndim != 3 or matrices.shape[1] != matrices.shape[2]:
        raise InputError(f"precision must have the shape (m, d, d), not {matrices.shape}")
    alpha, beta = check_number("alpha", alpha, 0), check_number("beta", beta, 0)
    ties = _check_ties(weights, len(matrices))
    rows, cols = np.nonzero(np.triu(matrices.any(axis=0), 1))
    values = np.vstack([matrices[:, rows, cols], np.zeros(len(rows))])
    order = np.argsort(values, axis=0)
    values = np.take_along_axis(values, order, axis=0)
    mass = np.append(beta * ties, alpha)[order]
    half = (beta * ties.sum() + alpha) / 2 * (1 - 1e-12)
    edge = np.arange(len(rows))
    low = values[np.argmax(mass.cumsum(axis=0) >= half, axis=0), edge]
    high = values[::-1][np.argmax(mass[::-1].cumsum(axis=0) >= half, axis=0), edge]
    result = np.diag(np.einsum("t,tii->i", ties / ties.sum(), matrices))
    result[rows, cols] = result[cols, rows] = np.clip(0.0, low, high)
    return result


def _check_ties(weights: Any, count: int) -> Matrix:
    try:
        ties = np.asarray(weights, dtype=float)
    except (TypeError, ValueError, OverflowError):
        ties = np.empty(0)
    if ties.shape != (count,):
        raise InputError(f"weights must be {count} numbers, one for each fitted graph")
    if not (((ties >= 0) & (ties < 1e100)).all() and ties.any()):
        raise InputError("weights must be finite and not negative, and not all zero")
    return ties


def hamming_distances(edges: Matrix) -> NDArray[np.int64]:
    """For each two rows of weights, the number of edges that only one has."""
    present = (edges != 0).astype(float)
    shared = (present @ present.T).astype(np.int64)
    return shared.diagonal() + shared.diagonal()[:, None] - 2 * shared


def core_of(edges: Matrix) -> Matrix:
    return np.where(edges.all(axis=0), edges.mean(axis=0), 0.0)


def graph_stats(graphs: list[Graph], counts: Matrix) -> list[dict[str, Any]]:
    upper = np.triu_indices(len(graphs[0].nodes), 1)
    present = np.array([graph.adjacency[upper] != 0 for graph in graphs])
    unique = present.sum(axis=0) == 1
    stats = []
    for graph, edges, count in zip(graphs, present, counts, strict=True):
        linked = graph.adjacency != 0
        degrees = linked.sum(axis=0)
        stats.append(
            {
                "label": graph.meta["label"],
                "rows": round(count),
                "edges": int(edges.sum()),
                "unique_edges": int((edges & unique).sum()),
                "density": float(edges.sum() / max(len(edges), 1)),
                "mean_degree": float(degrees.mean()),
                "max_degree": int(degrees.max()),
                "isolated_nodes": int((degrees == 0).sum()),
                "components": int(connected_components(linked, return_labels=False)),
            }
        )
    return stats
