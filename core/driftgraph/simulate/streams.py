"""Streams for the online models, after Natali, Isufi, Coutino and Leus."""

from __future__ import annotations

import math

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
)

_MODELS = ("ggm", "sem", "sbm")
_NOISE_VARIANCE = 0.5
# The structural equations have a solution only while this is under 1.
_SEM_RADIUS = 0.8


def piecewise_stream(
    model: str = "ggm", d: int = 20, n: int = 2000, *, change: str = "double", seed: Seed = 0
) -> Simulation:
    """`n` samples of a graph that changes once, at row `n // 2`; `y` is 0 before and 1 after.

    With `change="double"`, the paper's, the edges of half the nodes double in weight. With
    "rewire", half the edges move. `truth` is the precision for "ggm", else the edge weights.
    """
    model, d, n = _checked(model, d, n)
    check_choice("change", change, ("double", "rewire"))
    check_size(d, n, 2)
    rng = generator(seed)
    adjacency, strengths = _seed_graph(rng, d)
    if change == "double":
        chosen = rng.permutation(d) < math.ceil(d / 2)
        later = adjacency * np.where(chosen[:, None] | chosen, 2, 1)
    else:
        moved = int(adjacency.sum()) // 4
        later = rewire(rng, adjacency, remove=moved, add=moved)
    truth = _model_matrices(model, np.array([adjacency, later]) * strengths)
    half = n - n // 2
    X = draw_groups(rng, _precisions(model, truth), half)[-n:]
    return Simulation(X, np.repeat([0, 1], [n // 2, half]), truth)


def smooth_stream(
    model: str = "ggm", d: int = 20, n: int = 2000, *, rate: float = 0.01, seed: Seed = 0
) -> Simulation:
    """`n` samples, each with its own graph: edge i-j has weight w(1 + exp(−rate·i·j·t)).

    Nodes and times count from 1. At the paper's rate the drift is over within 200 samples; a
    rate of about 10 / (n d²) spreads it over the stream.
    """
    model, d, n = _checked(model, d, n)
    rate = check_number("rate", rate, 0, 1e3)
    check_size(d, n, n)
    rng = generator(seed)
    adjacency, strengths = _seed_graph(rng, d)
    nodes, times = np.arange(1, d + 1), np.arange(1, n + 1)
    decay = np.exp(-rate * times[:, None, None] * np.outer(nodes, nodes))
    truth = _model_matrices(model, adjacency * strengths * (1 + decay))
    return Simulation(draw_groups(rng, _precisions(model, truth), 1), np.arange(n), truth)


def _checked(model: str, d: int, n: int) -> tuple[str, int, int]:
    return check_choice("model", model, _MODELS), check_int("d", d, 2), check_int("n", n, 2)


def _seed_graph(rng: Generator, d: int) -> tuple[Floats, Floats]:
    """A connected graph of mean degree 3, and the weight that each pair has if it is an edge."""
    strengths = np.triu(rng.uniform(0.5, 1, (d, d)), 1)
    return rewire(rng, random_ring(rng, d), remove=0, add=d // 2), strengths + strengths.T


def _laplacians(weights: Floats) -> Floats:
    return weights.sum(axis=2)[:, :, None] * np.eye(weights.shape[1]) - weights


def _model_matrices(model: str, weights: Floats) -> Floats:
    if model == "ggm":
        return _laplacians(weights) + 0.5 * np.eye(weights.shape[1])
    if model == "sem":
        # A non-negative matrix's radius grows with its entries, and a stream's peak at an end.
        return weights * _SEM_RADIUS / np.linalg.eigvalsh(weights[[0, -1]]).max()
    return weights


def _precisions(model: str, truth: Floats) -> Floats:
    identity = np.eye(truth.shape[1])
    if model == "ggm":
        return truth
    if model == "sem":
        return (identity - truth) @ (identity - truth) / _NOISE_VARIANCE
    smooth = np.linalg.pinv(_laplacians(truth), rcond=1e-10, hermitian=True)
    return np.linalg.inv(smooth + _NOISE_VARIANCE * identity)
