"""Centralities and communities of a matrix of signed weights, by NetworkX."""

from __future__ import annotations

import numpy as np

from driftgraph.numerics import Array

_MOST_SHOWN_EDGES = 20_000


def strengths(weights: Array) -> dict[str, Array]:
    return {"strength": np.abs(weights).sum(axis=1), "expected_influence": weights.sum(axis=1)}


def path_centralities(weights: Array, directed: bool = False) -> dict[str, Array]:
    """Along paths in which an edge is as long as 1 / |weight|, by qgraph's conventions.

    Closeness is 1 over the sum of a node's distances in the largest component, and NaN outside it.
    """
    import networkx

    d, kind = len(weights), networkx.DiGraph if directed else networkx.Graph
    lengths = np.divide(1, np.abs(weights), out=np.zeros((d, d)), where=weights != 0)
    graph, closeness = networkx.from_numpy_array(lengths, create_using=kind), np.full(d, np.nan)
    parts = networkx.weakly_connected_components if directed else networkx.connected_components
    if len(largest := max(parts(graph), key=len, default=())) > 1:
        for node in largest:
            distances = networkx.single_source_dijkstra_path_length(graph, node)
            closeness[node] = 1 / sum(distances.get(other, np.inf) for other in largest)
    between = networkx.betweenness_centrality(graph, normalized=False, weight="weight")
    return {"closeness": closeness, "betweenness": np.array([between[k] for k in range(d)], float)}


def predictability(partial: Array) -> Array:
    """The share of each node's variance that the others explain, given these partial correlations.

    It is NaN if no distribution has them.
    """
    sizes, axes = np.linalg.eigh(np.eye(len(partial)) - partial)
    if not (sizes > 0).all():
        return np.full(len(partial), np.nan)
    return (1 - 1 / (axes**2 @ (1 / sizes))).clip(0)


def communities(weights: Array, resolution: float = 1.0) -> list[list[int]]:
    """Louvain's groups among the positive weights, the largest first. Always the same ones."""
    import networkx

    graph = networkx.from_numpy_array((weights.clip(0) + weights.T.clip(0)) / 2)
    found = networkx.community.louvain_communities(graph, resolution=resolution, seed=0)
    return sorted(map(sorted, found), key=lambda members: (-len(members), members))


def membership(weights: Array) -> list[int]:
    """Each node's place in `communities`."""
    found = {node: k for k, members in enumerate(communities(weights)) for node in members}
    return [found[node] for node in range(len(weights))]


def shown_communities(weights: Array) -> list[int]:
    """`membership`, or nothing if it would keep a figure or a file waiting."""
    return membership(weights) if np.count_nonzero(weights > 0) <= 2 * _MOST_SHOWN_EDGES else []
