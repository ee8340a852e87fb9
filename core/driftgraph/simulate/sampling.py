"""What the generators share: their result, their limits, random graphs and Gaussian draws."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from driftgraph.errors import TooLargeError
from driftgraph.parameters import check_int

Floats = NDArray[np.float64]
Seed = int | Generator | None

MAX_NUMBERS = 200_000_000


@dataclass(frozen=True, repr=False)
class Simulation:
    """Samples `X`, the label `y` of each row, and one true matrix per label, in sorted order.

    `latent` is the low-rank part, if there are hidden variables: the samples then have precision
    `truth - latent`. Binary data has `truth[n] = Σₖ time_courses[n, k] patterns[k]`.
    """

    X: Floats
    y: NDArray[Any]
    truth: Floats
    latent: Floats | None = None
    patterns: Floats | None = None
    time_courses: Floats | None = None

    def __repr__(self) -> str:
        n, d = self.X.shape
        return f"Simulation({n} samples, {d} variables, {len(self.truth)} graphs)"


def generator(seed: Seed) -> Generator:
    if seed is None or isinstance(seed, Generator):
        return np.random.default_rng(seed)
    return np.random.default_rng(check_int("seed", seed, 0))


def check_size(d: int, rows: int, matrices: int) -> None:
    numbers = int(d) * int(rows) + int(matrices) * int(d) ** 2
    if numbers > MAX_NUMBERS:
        raise TooLargeError(
            f"the samples and their true graphs would be over the limit of {MAX_NUMBERS:,} "
            f"numbers; ask for fewer variables, samples or graphs"
        )


def symmetric(pairs: NDArray[Any], d: int) -> Floats:
    """Matrices with a zero diagonal, from entries in `np.triu_indices` order on the last axis."""
    rows, cols = np.triu_indices(d, 1)
    matrices = np.zeros((*pairs.shape[:-1], d, d))
    matrices[..., rows, cols] = matrices[..., cols, rows] = pairs
    return matrices


def random_ring(rng: Generator, d: int) -> Floats:
    """The adjacency of one cycle through all the nodes, in random order."""
    order = rng.permutation(d)
    ring = np.zeros((d, d))
    ring[order, np.roll(order, 1)] = ring[np.roll(order, 1), order] = 1
    return ring


def rewire(rng: Generator, adjacency: Floats, *, remove: int, add: int) -> Floats:
    """A copy with some edges removed and others added, or as many as there is room for."""
    present = adjacency[np.triu_indices(len(adjacency), 1)] != 0
    edges, gaps = np.flatnonzero(present), np.flatnonzero(~present)
    present[rng.permutation(edges)[:remove]] = False
    present[rng.permutation(gaps)[:add]] = True
    return symmetric(present, len(adjacency))


def draw_groups(rng: Generator, precisions: Floats, n: int) -> Floats:
    """`n` Gaussian rows of mean zero for each precision matrix, one group after another."""
    groups, d, _ = precisions.shape
    factors = np.linalg.cholesky(precisions).mT
    columns = np.linalg.solve(factors, rng.standard_normal((groups, d, n)))
    return np.ascontiguousarray(columns.mT.reshape(-1, d))
