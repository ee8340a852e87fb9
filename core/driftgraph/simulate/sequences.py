"""Sequences of Gaussian graphs, after the two papers of Tomasi and colleagues."""

from __future__ import annotations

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
    random_ring,
    rewire,
    symmetric,
)

_EDGE_WEIGHT = 0.25
_SMALLEST_EIGENVALUE = 0.1
_FACTOR_STRENGTH = 0.6


def latent_sequence(
    perturbation: str = "l1",
    d: int = 20,
    T: int = 10,
    n: int = 100,
    *,
    latent: int = 2,
    epsilon: float = 0.1,
    seed: Seed = 0,
) -> Simulation:
    """`n` samples at each of `T` times, from a sparse graph under `latent` hidden variables.

    At each step, "l1" adds or removes one edge and flips the sign of one link to a hidden
    variable; "l2" moves the edge weights, and the links, by `epsilon` in Frobenius norm.
    """
    check_choice("perturbation", perturbation, ("l1", "l2"))
    d, T, n = check_int("d", d, 2), check_int("T", T, 1), check_int("n", n, 1)
    latent = check_int("latent", latent, 0, d - 1)
    epsilon = check_number("epsilon", epsilon, 0, 1e3)
    check_size(d, T * n, 2 * T)
    rng = generator(seed)
    edges = [_EDGE_WEIGHT * random_ring(rng, d)]
    links = [_FACTOR_STRENGTH**0.5 * np.linalg.qr(rng.standard_normal((d, latent)))[0]]
    for _ in range(T - 1):
        if perturbation == "l1":
            edges.append(_toggle_edge(rng, edges[-1]))
            links.append(_flip_link(rng, links[-1]))
        else:
            noise = np.triu(rng.standard_normal((d, d)), 1) * (edges[0] != 0)
            edges.append(edges[-1] + _with_norm(noise + noise.T, epsilon))
            links.append(links[-1] + _with_norm(rng.standard_normal((d, latent)), epsilon))
    low_rank = np.array([link @ link.T for link in links])
    truth = np.array(edges) + _least_diagonal(np.array(edges) - low_rank) * np.eye(d)
    X = draw_groups(rng, truth - low_rank, n)
    return Simulation(X, np.repeat(np.arange(T), n), truth, latent=low_rank)


def wave_sequence(
    shape: str = "square",
    d: int = 20,
    T: int = 10,
    n: int = 200,
    *,
    degree: float = 4,
    seed: Seed = 0,
) -> Simulation:
    """`n` samples at each of `T` times; each edge follows the positive half of its own wave.

    `shape` is "square" or "sine", with one half to two cycles in the sequence. A node has
    `degree` such edges on average, about half of them present at any time.
    """
    check_choice("shape", shape, ("square", "sine"))
    d, T, n = check_int("d", d, 2), check_int("T", T, 1), check_int("n", n, 1)
    degree = check_number("degree", degree, 0, 1e9, low_open=True)
    check_size(d, T * n, T)
    rng = generator(seed)
    pairs = d * (d - 1) // 2
    heights = rng.uniform(0.5, 1, pairs) * (rng.permutation(pairs) < degree * d / 2)
    cycles = np.outer(np.arange(T) / T, rng.uniform(0.5, 2, pairs)) + rng.random(pairs)
    waves = np.sin(2 * np.pi * cycles)
    edges = symmetric(heights * (waves > 0 if shape == "square" else np.maximum(waves, 0)), d)
    truth = edges / (_least_diagonal(edges) / (1 - _SMALLEST_EIGENVALUE)) + np.eye(d)
    return Simulation(draw_groups(rng, truth, n), np.repeat(np.arange(T), n), truth)


def _least_diagonal(matrices: Floats) -> float:
    """One number for every diagonal, so that the only changes over time are the intended ones."""
    return _SMALLEST_EIGENVALUE - float(np.linalg.eigvalsh(matrices).min())


def _toggle_edge(rng: Generator, edges: Floats) -> Floats:
    # A pair picked at random would nearly always be a gap, and the graph would fill up.
    count, d = np.count_nonzero(edges), len(edges)
    remove = count == d * (d - 1) or (count > 0 and rng.random() < 0.5)
    return _EDGE_WEIGHT * rewire(rng, edges, remove=int(remove), add=int(not remove))


def _flip_link(rng: Generator, links: Floats) -> Floats:
    flipped = links.copy()
    flipped.flat[rng.permutation(links.size)[:1]] *= -1
    return flipped


def _with_norm(matrix: Floats, norm: float) -> Floats:
    return matrix * norm / np.linalg.norm(matrix) if matrix.size else matrix
