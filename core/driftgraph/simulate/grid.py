"""Nine graphs on a 3 x 3 grid of two covariates, after Dijkstra, Godt and Foraita."""

from __future__ import annotations

import math
from itertools import product

import numpy as np
from numpy.random import Generator

from driftgraph.parameters import check_choice, check_int, check_number
from driftgraph.simulate.sampling import (
    Floats,
    Seed,
    Simulation,
    check_size,
    draw_groups,
    generator,
    rewire,
    symmetric,
)

_LEVELS = 3
_EDGE_WEIGHT = 0.4
_SMALLEST_EIGENVALUE = 0.2


def covariate_grid(
    graph: str = "erdos_renyi",
    d: int = 20,
    n: int = 200,
    *,
    density: float = 0.1,
    change: float | tuple[float, float] = 0.1,
    seed: Seed = 0,
) -> Simulation:
    """`n` samples for each pair of two covariates, each 1, 2 or 3; `y` has a column for each.

    `graph` is "erdos_renyi", with edge probability `density`, or "barabasi_albert", a tree. A
    step in a covariate moves the share `change` of the edges, within that covariate's half of the
    nodes. `truth` runs (1, 1), (1, 2), ..., (3, 3).
    """
    check_choice("graph", graph, ("erdos_renyi", "barabasi_albert"))
    d, n = check_int("d", d, 4), check_int("n", n, 1)
    density = check_number("density", density, 0, 1)
    pair = change if isinstance(change, tuple | list) and len(change) == 2 else (change, change)
    shares = [check_number("change", share, 0, 1) for share in pair]
    check_size(d, _LEVELS**2 * n, _LEVELS**2)
    rng = generator(seed)
    if graph == "erdos_renyi":
        pairs = d * (d - 1) // 2
        start, expected = symmetric(rng.random(pairs) < density, d), density * pairs
    else:
        start, expected = _preferential_tree(rng, d), d - 1

    cells = np.array(list(product(range(_LEVELS), repeat=2)))
    adjacency = np.tile(start, (len(cells), 1, 1))
    halves = slice(math.ceil(d / 2)), slice(math.ceil(d / 2), d)
    for levels, half, share in zip(cells.T, halves, shares, strict=True):
        block = start[half, half]
        for level in range(1, _LEVELS):
            moved = min(round(share * expected), int(block.sum()) // 2)
            block = rewire(rng, block, remove=moved, add=moved)
            adjacency[levels == level, half, half] = block

    edges = _EDGE_WEIGHT * adjacency
    diagonals = _SMALLEST_EIGENVALUE - np.linalg.eigvalsh(edges)[:, 0]
    truth = edges + diagonals[:, None, None] * np.eye(d)
    return Simulation(draw_groups(rng, truth, n), np.repeat(cells + 1, n, axis=0), truth)


def _preferential_tree(rng: Generator, d: int) -> Floats:
    from networkx import barabasi_albert_graph, to_numpy_array

    tree = barabasi_albert_graph(d, 1, seed=int(rng.integers(2**32)))
    # Shuffled, or the first half would hold all the hubs and the second hardly an edge.
    return to_numpy_array(tree, nodelist=rng.permutation(d).tolist())
