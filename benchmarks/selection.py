"""What the estimators find with no parameters given, and how long they take.

python -m benchmarks.selection [--seeds 5] [--stocks CSV] [--proteins CSV]

Exits 1 if a target is missed. The real tables are optional: daily closing prices with a date in
the first column, and Sachs et al.'s protein levels with a `condition` column.
"""

from __future__ import annotations

import argparse
import sys
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas

from driftgraph import (
    CovariateVaryingNetwork,
    DataWarning,
    Graph,
    LatentTimeGraphicalLasso,
    TimeGraphicalLasso,
    simulate,
)
from driftgraph.batch import warm_up
from driftgraph.simulate.sampling import draw_groups, rewire, symmetric

MAX_SECONDS = 30
FACTORS = 3

Data = tuple[np.ndarray, np.ndarray, np.ndarray]


def drifting(d: int, times: int, n: int, seed: int, factors: int = 0, moves: bool = True) -> Data:
    """Rows, labels and true graphs: d edges, of which one in fifty moves at each step."""
    rng = np.random.default_rng(seed)
    graphs = [rewire(rng, np.zeros((d, d)), remove=0, add=d)]
    moved = max(1, d // 50) * moves
    while len(graphs) < times:
        graphs.append(rewire(rng, graphs[-1], remove=moved, add=moved))
    truth = np.array(graphs) * symmetric(rng.choice([-0.25, 0.25], d * (d - 1) // 2), d)
    directions = np.linalg.qr(rng.standard_normal((d, factors)))[0]
    marginal = truth - 0.6 * directions @ directions.T
    marginal += (0.15 - np.linalg.eigvalsh(marginal).min()) * np.eye(d)
    return draw_groups(rng, marginal, n), np.repeat(np.arange(times), n), truth


def on_a_grid(seed: int) -> Data:
    data = simulate.covariate_grid(d=100, n=200, seed=seed)
    return data.X, data.y, data.truth


def with_gaps(seed: int) -> Data:
    X, y, truth = drifting(50, 10, 100, seed)
    return np.where(np.random.default_rng(seed).random(X.shape) < 0.3, np.nan, X), y, truth


def hidden(seed: int) -> Data:
    return drifting(50, 10, 200, seed, FACTORS)


@dataclass(frozen=True)
class Case:
    name: str
    model: Callable[[], Any]
    data: Callable[[int], Data]
    target: float = 0.0


TGL, LTGL = TimeGraphicalLasso, LatentTimeGraphicalLasso
CASES = (
    Case("TGL, d=100, T=10, n=100", TGL, lambda seed: drifting(100, 10, 100, seed), 0.93),
    Case("CVN, d=100, 3 x 3 grid, n=200", CovariateVaryingNetwork, on_a_grid, 0.76),
    Case("LTGL, d=50, T=10, n=200, 3 factors", LTGL, hidden, 0.9),
    Case("TGL on the same rows", TGL, hidden),
    Case("TGL, d=30, T=10, n=100, no change", TGL, lambda s: drifting(30, 10, 100, s, moves=False)),
    Case("TGL, d=30, T=40, n=20", TGL, lambda seed: drifting(30, 40, 20, seed)),
    Case("TGL, d=60, T=4, n=15", TGL, lambda seed: drifting(60, 4, 15, seed)),
    Case("TGL, d=50, T=10, n=100, 30% missing", TGL, with_gaps),
)


def timed(model: Any, X: Any, y: Any) -> float:
    start = time.process_time()
    model.fit(X, y)
    return time.process_time() - start


def measure(case: Case, seeds: int) -> bool:
    scores, seconds, ranks = [], [], []
    for seed in range(seeds):
        X, y, truth = case.data(seed)
        seconds.append(timed(model := case.model(), X, y))
        scores.append(simulate.f1(truth, model.precision_))
        ranks += list(getattr(model, "rank_", []))
    print(
        f"| {case.name} | {np.mean(scores):.3f} | {min(scores):.3f} | {case.target or ''} "
        f"| {f'{min(ranks)} to {max(ranks)}' if ranks else ''} | {max(seconds):.1f} |",
        flush=True,
    )
    ranks_right = all(abs(rank - FACTORS) <= 1 for rank in ranks)
    return np.mean(scores) >= case.target and max(seconds) < MAX_SECONDS and ranks_right


def strongest(graph: Graph, count: int) -> str:
    edges = sorted(graph.edges, key=lambda edge: -abs(edge.weight))[:count]
    return ", ".join(f"{source}-{target} {weight:.2f}" for source, target, weight in edges)


def show_stocks(path: str) -> None:
    prices = pandas.read_csv(path, index_col=0, parse_dates=True)
    model = LTGL(transform="log_return")
    seconds = timed(model, prices, prices.index.to_period("Q"))
    market = np.mean([(loadings[:, 0] > 0).mean() for loadings in model.loadings_])
    mean = Graph(model.graphs_[0].nodes, np.mean([g.adjacency for g in model.graphs_], axis=0))
    print(
        f"Stocks: {len(model.labels_)} quarters in {seconds:.1f} CPU s; "
        f"rank {model.rank_.min()} to {model.rank_.max()}; "
        f"{market:.0%} of the first factor's loadings are positive; "
        f"strongest edges: {strongest(mean, 4)}"
    )


def show_proteins(path: str) -> None:
    cells = pandas.read_csv(path)
    model = CovariateVaryingNetwork(transform="log")
    seconds = timed(model, cells.drop(columns="condition"), cells["condition"])
    sizes = [len(graph.edges) for graph in model.graphs_]
    print(
        f"Proteins: {len(sizes)} conditions in {seconds:.1f} CPU s; {min(sizes)} to {max(sizes)} "
        f"edges; core graph: {strongest(model.core_graph_, 10)}"
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--stocks")
    parser.add_argument("--proteins")
    options = parser.parse_args()
    warm_up()
    print("| Problem | Mean F1 | Worst F1 | Target | Rank | Slowest search, CPU s |")
    print("|---|---|---|---|---|---|")
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        met = [measure(case, options.seeds) for case in CASES]
    if options.stocks:
        show_stocks(options.stocks)
    if options.proteins:
        show_proteins(options.proteins)
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
