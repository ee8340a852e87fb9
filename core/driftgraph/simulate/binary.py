"""Binary series whose couplings mix a few patterns, after Hirayama, Hyvärinen and Ishii."""

from __future__ import annotations

import math

import numpy as np
from numpy.random import Generator

from driftgraph.errors import ParameterError
from driftgraph.parameters import check_choice, check_int, check_number
from driftgraph.simulate.sampling import Floats, Seed, Simulation, check_size, generator

_MOTIF_SIZES = {"triangle": 3, "edge": 2}
_STRENGTHS = (2.0, 6.0)
_SWEEPS = 50
_MAX_MISSES = 2000
_MAX_RESTARTS = 10


def ising_sequence(
    d: int = 12,
    n: int = 360,
    *,
    patterns: int = 7,
    active: int = 2,
    duration: int = 60,
    motif: str = "triangle",
    seed: Seed = 0,
) -> Simulation:
    """`n` rows of ±1, each from its own Ising model: the paper's studies II to IV.

    The `patterns` are triangles, or single edges, that share no edge. `active` of them are on at
    a time, with a strength between 2 and 6. Every `duration` samples, half of those fade out and
    as many others fade in.
    """
    size = _MOTIF_SIZES[check_choice("motif", motif, _MOTIF_SIZES)]
    d, n = check_int("d", d, size), check_int("n", n, 1)
    patterns = check_int("patterns", patterns, 1, math.comb(d, 2) // math.comb(size, 2))
    active = check_int("active", active, 1, patterns)
    duration = check_int("duration", duration, 1, 10**9)
    check_size(d, n, n + patterns)
    rng = generator(seed)
    motifs = _disjoint_cliques(rng, d, size, patterns)

    levels = np.zeros((n // duration + 2, patterns))
    levels[0, rng.permutation(patterns)[:active]] = rng.uniform(*_STRENGTHS, active)
    swapped = min(math.ceil(active / 2), patterns - active)
    for block in range(1, len(levels)):
        before = levels[block] = levels[block - 1]
        levels[block, rng.permutation(np.flatnonzero(before))[:swapped]] = 0
        arriving = rng.permutation(np.flatnonzero(before == 0))[:swapped]
        levels[block, arriving] = rng.uniform(*_STRENGTHS, swapped)

    # A block is centred on each multiple of the duration, and a fade takes half of the time
    # between two centres. Unlike a logistic curve, this one ends at exactly zero.
    blocks, offsets = np.divmod(np.arange(n), duration)
    fade = np.clip(2 * offsets / duration - 0.5, 0, 1)[:, None]
    fade = fade**2 * (3 - 2 * fade)
    return _sample(rng, motifs, (1 - fade) * levels[blocks] + fade * levels[blocks + 1])


def ising_cycles(d: int = 7, n: int = 200, *, strength: float = 0.5, seed: Seed = 0) -> Simulation:
    """The paper's study I: three triangles that switch on and off every 20, 30 and 50 samples."""
    d, n = check_int("d", d, 6), check_int("n", n, 1)
    strength = check_number("strength", strength, 0, 1e3)
    check_size(d, n, n)
    rng = generator(seed)
    switched_on = np.arange(n)[:, None] // [20, 30, 50] % 2 == 0
    return _sample(rng, _disjoint_cliques(rng, d, 3, 3), strength * switched_on)


def _disjoint_cliques(rng: Generator, d: int, size: int, count: int) -> Floats:
    for _ in range(_MAX_RESTARTS):
        cliques: list[Floats] = []
        taken, misses = np.zeros((d, d)), 0
        while len(cliques) < count and misses < _MAX_MISSES:
            nodes = rng.choice(d, size, replace=False)
            block = np.ix_(nodes, nodes)
            if taken[block].any():
                misses += 1
                continue
            cliques.append(np.zeros((d, d)))
            cliques[-1][block] = taken[block] = 1 - np.eye(size)
            misses = 0
        if len(cliques) == count:
            return np.array(cliques)
    raise ParameterError(
        f"found no {count} patterns without a shared edge on {d} nodes; lower patterns or raise d"
    )


def _sample(rng: Generator, patterns: Floats, courses: Floats) -> Simulation:
    couplings = np.tensordot(courses, patterns, 1)
    spins = draw_spins(rng, couplings)
    return Simulation(spins, np.arange(len(spins)), couplings, None, patterns, courses)


def draw_spins(rng: Generator, couplings: Floats) -> Floats:
    """One row per matrix of non-negative couplings, with no fields, by Swendsen and Wang's method.

    It flips whole clusters, so it mixes at strengths where single flips never would.
    """
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    n, d, _ = couplings.shape
    time, i, j = np.nonzero(np.triu(couplings, 1))
    holds = -np.expm1(-2 * couplings[time, i, j])
    first, second = time * d + i, time * d + j
    spins = np.ones(n * d)
    for _ in range(_SWEEPS):
        bonds = (spins[first] == spins[second]) & (rng.random(len(holds)) < holds)
        graph = coo_array((holds[bonds], (first[bonds], second[bonds])), shape=(n * d, n * d))
        count, cluster = connected_components(graph, directed=False)
        spins = rng.choice([-1.0, 1.0], count)[cluster]
    return spins.reshape(n, d)
