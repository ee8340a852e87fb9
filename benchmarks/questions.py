"""Error rates of `compare`, change points, lags and the bootstrap, where the truth is known.

python -m benchmarks.questions [--runs 200] [--first-seed 0] [PART ...]

Exits 1 if a target is missed.
"""

from __future__ import annotations

import argparse
import sys
import time
import timeit
import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.signal import lfilter
from sklearn.base import clone

import driftgraph as dg
from driftgraph import simulate
from driftgraph.questions import BootstrapPlan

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
    yield Figure("alike groups of 12 said to differ", np.mean(groups), high=0.07)
    yield Figure("three new edges found", found / (3 * len(seeds)), low=0.85)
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


def lagged_series(seed: int, rows: int = 1500) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rows, their shocks' precision, and which variable's past drives which."""
    rng, base = start(seed)
    X = rng.standard_normal((rows + 100, D)) @ np.linalg.inv(np.linalg.cholesky(base))
    drive, order = np.diag(rng.uniform(0.2, 0.7, D)), rng.permutation(D)
    parents = order[rng.integers(np.arange(1, D))]
    drive[parents, order[1:]] = rng.uniform(0.2, 0.4, D - 1) * rng.choice([-1, 1], D - 1)
    for t in range(1, len(X)):
        X[t] += X[t - 1] @ drive
    return X[100:], base, (drive != 0) & ~np.eye(D, dtype=bool)


def f1(truth: np.ndarray, graph: dg.Graph) -> float:
    real, found = (truth != 0) & ~np.eye(len(truth), dtype=bool), graph.adjacency != 0
    return 2 * (real & found).sum() / (real.sum() + found.sum())


def lags(seeds: range) -> Iterator[Figure]:
    scores = []
    for seed in seeds[: max(len(seeds) // 5, 1)]:
        X, base, drive = lagged_series(seed)
        model = dg.GraphicalLasso(lags=1).fit(X)
        # The same shocks, with no lagged edges.
        plain = dg.GraphicalLasso().fit(persistent(start(seed)[0], [base], 1500))
        walks = dg.GraphicalLasso(lags=1).fit(simulate.series("walks", seed=seed).X).lagged_graph_
        graphs = (drive, model.lagged_graph_), (base, model.graph_), (base, plain.graph_)
        scores.append([*(f1(*each) for each in graphs), len(walks.edges) / (D * (D - 1))])
    lagged, same_time, reference, false = np.mean(scores, axis=0)
    yield Figure("lagged F1", lagged, low=0.9)
    yield Figure("same-time F1 with no lagged edges", reference)
    yield Figure("same-time F1 beside lagged edges", same_time, low=reference - 0.01)
    yield Figure("pairs of random walks given a lagged edge", false, high=0.005)


def bootstraps(seeds: range) -> Iterator[Figure]:
    windows = np.repeat(np.arange(4), 250)
    models = {
        "GraphicalLasso": dg.GraphicalLasso(),
        "GraphicalLasso(0.1), unprepared": dg.GraphicalLasso(0.1, prepare=False),
        "TimeGraphicalLasso": dg.TimeGraphicalLasso(),
    }
    for name, model in models.items():
        covered = []
        for seed in seeds[: max(len(seeds) // 5, 1)]:
            rng, base = start(seed)
            found = dg.bootstrap(model, persistent(rng, [base], 1000), windows, 100, seed, n_jobs=1)
            inside = (found.low <= -base) & (-base <= found.high)
            covered.append(inside[..., np.triu(base, 1) != 0].mean())
        yield Figure(f"{name}: true edges covered", np.mean(covered), 0.9, 0.98)


def cpu_seconds(work: Callable[..., object], *arguments: object) -> float:
    """The least of three runs."""
    return min(timeit.repeat(lambda: work(*arguments), timer=time.process_time, repeat=3, number=1))


def resample_cost(model: Any, X: np.ndarray, y: np.ndarray | None) -> float:
    """The CPU time of one resample over that of an unprepared fit which is given the penalties."""
    plan = BootstrapPlan(model, X, y, 5, 0)
    results = plan.search()
    [task] = plan.next_tasks(results[:-1])
    given = clone(model).set_params(**task["chosen"], prepare=False)
    return cpu_seconds(plan.run_task, task) / 5 / cpu_seconds(given.fit, X, y)


def costs(seeds: range) -> Iterator[Figure]:
    rng, base = start(seeds[0])
    X, windows = persistent(rng, [base], 1200), np.repeat(np.arange(6), 200)
    wide = simulate.series("persistent", d=100, n=1200, seed=seeds[0]).X
    cases = [
        (dg.GraphicalLasso(), X, None),
        (dg.GraphicalLasso(), wide, None),
        (dg.LatentGraphicalLasso(), simulate.series("factor", n=1200, seed=seeds[0]).X, None),
        (dg.TimeGraphicalLasso(), X, windows),
        (dg.LatentTimeGraphicalLasso(), X, windows),
        (dg.CovariateVaryingNetwork(), X, windows),
        (dg.TimeVaryingIsing(), simulate.ising_sequence(seed=seeds[0]).X, None),
    ]
    for model, rows, y in cases:
        name = f"{type(model).__name__}, d = {rows.shape[1]}: resample over fit"
        yield Figure(name, resample_cost(model, rows, y), high=2)


PARTS: dict[str, Callable[[range], Iterator[Figure]]] = {
    "compare": comparisons,
    "changes": change_points,
    "lags": lags,
    "bootstrap": bootstraps,
    "cost": costs,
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
