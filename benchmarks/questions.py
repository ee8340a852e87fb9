"""Error rates of `compare`, change points, lags and the bootstrap, where the truth is known.

python -m benchmarks.questions [--runs 200] [--first-seed 0] [PART ...]

Exits 1 if a target is missed.
"""

from __future__ import annotations

import argparse
import sys
import warnings
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

import driftgraph as dg
from driftgraph import simulate

D = 20


class Figure(NamedTuple):
    name: str
    value: float
    low: float = 0.0
    high: float = 1.0


def with_new_edges(
    rng: np.random.Generator, precision: np.ndarray, count: int
) -> tuple[np.ndarray, set[tuple[str, str]]]:
    """`count` more edges of 0.3, no two at one node, that leave the matrix clearly definite."""
    while True:
        i, j = np.sort(rng.permutation(len(precision))[: 2 * count].reshape(-1, 2)).T
        changed = precision.copy()
        changed[i, j] = changed[j, i] = 0.3 * rng.choice([-1, 1], count)
        if not precision[i, j].any() and np.linalg.eigvalsh(changed)[0] > 0.1:
            return changed, {(f"x{a}", f"x{b}") for a, b in zip(i, j, strict=True)}


def with_quirks(rng: np.random.Generator, precision: np.ndarray) -> np.ndarray:
    """One subject's graph: every edge is a little off, and two are its own."""
    noise = np.triu(rng.normal(0, 0.04, precision.shape) * (precision != 0), 1)
    own = with_new_edges(rng, precision, 2)[0] + noise + noise.T
    return own + max(0.1 - np.linalg.eigvalsh(own)[0], 0) * np.eye(len(own))


def persistent(rng: np.random.Generator, precisions: list[np.ndarray], rows: int) -> np.ndarray:
    """An AR(1) of 0.9, whose shocks have each of the precisions for `rows` rows."""
    sizes = [100 + rows] + [rows] * (len(precisions) - 1)
    shocks = [
        rng.standard_normal((size, len(precision))) @ np.linalg.inv(np.linalg.cholesky(precision))
        for size, precision in zip(sizes, precisions, strict=True)
    ]
    return lfilter([1], [1, -0.9], np.vstack(shocks), axis=0)[100:]


def start(seed: int) -> tuple[np.random.Generator, np.ndarray]:
    return np.random.default_rng([seed, 1]), simulate.series(d=D, n=1, seed=seed).truth[0]


def comparisons(seeds: range) -> Iterator[Figure]:
    series, groups, found, wrong = [], [], 0, 0
    for seed in seeds:
        rng, base = start(seed)
        changed, new = with_new_edges(rng, base, 3)
        A, B, C = (persistent(rng, [precision], 600) for precision in (base, base, changed))
        series.append(bool(dg.compare(A, B).edges))
        edges = {edge[:2] for edge in dg.compare(A, C).edges}
        found, wrong = found + len(edges & new), wrong + len(edges - new)
        subjects = [persistent(rng, [with_quirks(rng, base)], 200) for _ in range(24)]
        groups.append(bool(dg.compare(subjects[:12], subjects[12:]).edges))
    yield Figure("alike series said to differ", np.mean(series), high=0.08)
    yield Figure("alike groups of 12 said to differ", np.mean(groups), high=0.08)
    yield Figure("three new edges found", found / (3 * len(seeds)), low=0.8)
    yield Figure("reported edges that are wrong", wrong / max(found + wrong, 1), high=0.1)


def change_points(seeds: range) -> Iterator[Figure]:
    windows = np.repeat(np.arange(8), 300)
    for model in (dg.TimeGraphicalLasso(), dg.LatentTimeGraphicalLasso()):
        name = type(model).__name__
        empty, exact = [], []
        for seed in seeds[: max(len(seeds) // (2 if name.startswith("Time") else 5), 1)]:
            rng, base = start(seed)
            empty.append(not model.fit(persistent(rng, [base] * 8, 300), windows).change_points_)
            at, changed = 1 + seed % 7, with_new_edges(rng, base, 6)[0]
            X = persistent(rng, [base] * at + [changed] * (8 - at), 300)
            exact.append(model.fit(X, windows).change_points_ == [at])
        yield Figure(f"{name}: no change, none found", np.mean(empty), low=0.9)
        yield Figure(f"{name}: one change, found exactly", np.mean(exact), low=0.9)


PARTS: dict[str, Callable[[range], Iterator[Figure]]] = {
    "compare": comparisons,
    "changes": change_points,
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", choices=[[], *PARTS])
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--first-seed", type=int, default=0)
    args = parser.parse_args()
    warnings.simplefilter("ignore", dg.DataWarning)
    failed = False
    for part in args.parts or PARTS:
        for name, value, low, high in PARTS[part](
            range(args.first_seed, args.first_seed + args.runs)
        ):
            missed = not low <= value <= high
            failed |= missed
            print(f"{name:58}{value:7.3f}{'  MISSED' * missed}", flush=True)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
