"""What a set of graphs has in common, and how its members differ."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

from driftgraph.data.arrays import Matrix
from driftgraph.graph import Graph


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
