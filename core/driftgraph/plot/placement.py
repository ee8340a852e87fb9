"""Where nodes go: related nodes close together, with room for every label."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from driftgraph.numerics import Array
from driftgraph.plot.drawable import Drawable

MAX_RING_NODES = 36
_MAX_SPRING_NODES = 400
_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))


def place(graphs: Sequence[Drawable], communities: Sequence[int] = ()) -> Array:
    """One (d, 2) set of positions in the unit disc for all the graphs. Deterministic."""
    affinity = affinity_of(graphs)
    d = len(affinity)
    if d > MAX_RING_NODES:
        return _spread(affinity)
    if len(communities):
        affinity = (affinity + np.equal.outer(communities, communities)) / 2
    positions = np.empty((d, 2))
    positions[similar_first(affinity)] = _ring(d)
    return positions


def affinity_of(graphs: Sequence[Drawable]) -> Array:
    # Negative edges pull less, so that opposed camps come apart.
    total = np.zeros_like(graphs[0].adjacency)
    for graph in graphs:
        total += np.maximum(graph.adjacency, -0.25 * graph.adjacency)
    return total / total.max() if total.any() else total


def similar_first(affinity: Array) -> NDArray[np.intp]:
    """An order of the nodes in which linked ones are neighbours."""
    d = len(affinity)
    if d < 3 or not affinity.any():
        return np.arange(d)
    from scipy.cluster.hierarchy import leaves_list, linkage

    distances = 1 - affinity[np.triu_indices(d, 1)]
    return leaves_list(linkage(distances, "average", optimal_ordering=d <= MAX_RING_NODES))


def _ring(d: int) -> Array:
    """Clockwise from the top, thinned near the poles, where level labels would collide."""
    evenness = min(d / 60, 0.6)
    sides = []
    for count, sign in ((d - d // 2, 1), (d // 2, -1)):
        along = (np.arange(count) + 0.5) / max(count, 1)
        y = (1 - evenness) * np.cos(np.pi * along) + evenness * (1 - 2 * along)
        sides.append(sign * np.column_stack([np.sqrt(1 - y**2), y]))
    return np.vstack(sides)


def _spread(affinity: Array) -> Array:
    """A spring layout snapped to a sunflower's seeds, which are evenly spaced and never in line."""
    d = len(affinity)
    turn = np.arange(d) * _GOLDEN_ANGLE
    seeds = np.sqrt((np.arange(d) + 0.5) / d)[:, None] * np.column_stack(
        [np.cos(turn), np.sin(turn)]
    )
    if d > _MAX_SPRING_NODES or not affinity.any():
        positions = np.empty((d, 2))
        positions[similar_first(affinity)] = seeds[np.argsort(seeds[:, 0])]
        return positions
    import networkx
    from scipy.optimize import linear_sum_assignment

    # The many weak edges would drown the structure of the few strong ones.
    strong = np.where(affinity >= np.sort(affinity, axis=None)[-6 * d], affinity, 0)
    rounds = 120 if d <= 150 else 40
    springs = networkx.spring_layout(networkx.from_numpy_array(strong), iterations=rounds, seed=0)
    wanted = np.array([springs[node] for node in range(d)])
    return seeds[linear_sum_assignment(wanted @ seeds.T, maximize=True)[1]]
