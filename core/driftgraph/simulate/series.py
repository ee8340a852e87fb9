"""One unchanging graph, seen through the habits of real series."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from driftgraph.parameters import check_choice, check_int
from driftgraph.simulate.sampling import (
    Floats,
    Seed,
    Simulation,
    check_size,
    draw_groups,
    generator,
)

_RUN_IN = 300
_DAY, _WEEK = 24, 168


def series(
    kind: str = "white", *, d: int = 20, n: int = 1000, edges: int | None = None, seed: Seed = 0
) -> Simulation:
    """`n` rows of one of SERIES_KINDS, whose shocks have `edges` edges (by default `d`).

    `truth[0]` is the shocks' precision. Its diagonal is 1, so each entry off it is minus a partial
    correlation, of size 0.2 to 0.32.
    """
    habit = _HABITS[check_choice("kind", kind, SERIES_KINDS)]
    d, n = check_int("d", d, 2), check_int("n", n, 1)
    edges = d if edges is None else check_int("edges", edges, 0, 3 * d // 2)
    check_size(d, n + _RUN_IN, 1)
    rng = generator(seed)
    truth = _sparse_precision(rng, d, edges)[None]
    shocks = draw_groups(rng, truth, n + _RUN_IN) / np.sqrt(np.linalg.inv(truth[0]).diagonal())
    return Simulation(habit(rng, shocks)[_RUN_IN:], np.zeros(n, dtype=int), truth)


def _sparse_precision(rng: Generator, d: int, edges: int) -> Floats:
    """Three random matchings, so that no node has over three edges and the matrix is definite."""
    precision = np.eye(d)
    pairs = np.vstack([rng.permutation(d)[: d - d % 2].reshape(-1, 2) for _ in range(3)])
    i, j = rng.permutation(np.unique(np.sort(pairs, axis=1), axis=0))[:edges].T
    precision[i, j] = precision[j, i] = rng.uniform(0.2, 0.32, len(i)) * rng.choice([-1, 1], len(i))
    return precision


def _carried(shocks: Floats, memory: Floats | float) -> Floats:
    """Each row adds to a share of the one before, or to a matrix's image of it."""
    rows = shocks.copy()
    for t in range(1, len(rows)):
        rows[t] += rows[t - 1] @ memory if np.ndim(memory) == 2 else rows[t - 1] * memory
    return rows


def _wave(rng: Generator, shocks: Floats, period: float) -> Floats:
    """The variables peak at about the same time, and at heights of their own."""
    n, d = shocks.shape
    turns = np.arange(n)[:, None] / period + rng.normal(0, 0.08, d)
    return rng.uniform(1, 2, d) * np.sin(2 * np.pi * turns)


def _counters(rng: Generator, shocks: Floats) -> Floats:
    """Totals of skewed amounts, which a restart sets back to zero together."""
    amounts = np.exp(0.5 * shocks) * rng.uniform(1, 100, shocks.shape[1])
    restarts = np.flatnonzero(rng.random(len(shocks)) < 0.003)
    return np.vstack([part.cumsum(axis=0) for part in np.split(amounts, restarts)])


def _counts(rng: Generator, shocks: Floats) -> Floats:
    from scipy import stats

    return stats.poisson.ppf(stats.norm.cdf(shocks), rng.uniform(0.5, 6, shocks.shape[1]))


def _trends(rng: Generator, shocks: Floats) -> Floats:
    clock = np.linspace(0, 1, len(shocks))[:, None]
    return shocks + rng.uniform(2, 20, shocks.shape[1]) * clock ** rng.choice(
        [1, 2], shocks.shape[1]
    )


def _shifts(rng: Generator, shocks: Floats) -> Floats:
    """A working day's plateau, and a job that runs every 37.5 rows."""
    clock, heights = np.arange(len(shocks))[:, None], rng.uniform(2, 4, (2, shocks.shape[1]))
    return _carried(shocks, 0.5) + heights[0] * (clock % _DAY < 9) + heights[1] * (clock % 37.5 < 3)


def _spikes(rng: Generator, shocks: Floats) -> Floats:
    hit = (rng.random((len(shocks), 1)) < 0.006) & (rng.random(shocks.shape) < 0.25)
    return _carried(shocks, 0.8) + hit * rng.normal(0, 60, shocks.shape)


def _prices(rng: Generator, shocks: Floats) -> Floats:
    """Geometric walks, in a market with calm and wild spells."""
    volatility = np.exp(_carried(rng.normal(0, 0.12, (len(shocks), 1)), 0.97))
    return 100 * np.exp((0.015 * volatility * shocks + 0.0005).cumsum(axis=0))


def _held(rng: Generator, shocks: Floats) -> Floats:
    """Every fifth variable is read only every third row, and its last reading is repeated."""
    rows = _carried(shocks, 0.9)
    rows[:, ::5] = rows[np.arange(len(rows)) // 3 * 3, ::5]
    return rows


def _lagged(rng: Generator, shocks: Floats) -> Floats:
    """Each variable but the first is also driven by the past of an earlier one."""
    d = shocks.shape[1]
    memory, later = np.diag(rng.uniform(0.2, 0.7, d)), np.arange(1, d)
    memory[rng.integers(later), later] = rng.uniform(0.2, 0.4, d - 1) * rng.choice([-1, 1], d - 1)
    return _carried(shocks, memory)


_HABITS: dict[str, Callable[[Generator, Floats], Floats]] = {
    "white": lambda rng, e: e,
    "persistent": lambda rng, e: _carried(e, 0.9),
    "walks": lambda rng, e: _carried(e, 1.0),
    "mixed": lambda rng, e: _carried(e, rng.choice([0, 0.5, 0.9, 0.99, 1], e.shape[1])),
    "smooth": lambda rng, e: _carried(_carried(e, 0.95), 0.8),
    "trends": _trends,
    "counters": _counters,
    "daily": lambda rng, e: e + _wave(rng, e, _DAY),
    "weekly": lambda rng, e: _carried(e, 0.7) + 3 * _wave(rng, e, _DAY) + 2 * _wave(rng, e, _WEEK),
    "shifts": _shifts,
    "skewed": lambda rng, e: np.exp(_carried(e, 0.6)),
    "counts": _counts,
    "spikes": _spikes,
    "heavy": lambda rng, e: e / np.sqrt(rng.chisquare(3, (len(e), 1)) / 3),
    "prices": _prices,
    "held": _held,
    "lagged": _lagged,
    "factor": lambda rng, e: e + rng.normal(size=(len(e), 1)) * rng.uniform(0.5, 1.5, e.shape[1]),
}
SERIES_KINDS = tuple(_HABITS)
