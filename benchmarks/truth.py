"""Whether the default graphs can be believed, on simulated series of every kind.

python -m benchmarks.truth [--finder batch|online] [--seeds 5] [--d 20] [KIND ...]

For each kind: the share of pairs joined when there is no graph; and when there is one, F1, the
false share of the reported edges, and how often a true edge's 95% interval holds its weight.
Exits 1 if a target is missed.
"""

from __future__ import annotations

import argparse
import sys
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from driftgraph import DataWarning, Graph, GraphicalLasso, LatentGraphicalLasso, OnlineGGM, simulate

FDR = 0.05
MOST_PAIRS = 0.005
LEAST_F1 = {"held": 0.8}
# For these kinds, the shocks' partial correlations are what a graph's weights estimate.
CALIBRATED = ("white", "persistent", "walks", "mixed")

Finder = Callable[[np.ndarray], list[Graph]]


class Figures(NamedTuple):
    pairs: float
    f1: float
    false_share: float
    coverage: float


def batch(X: np.ndarray) -> list[Graph]:
    """The default graph, or the latent one if the default model says to use that."""
    model = GraphicalLasso().fit(X)
    advised = any("LatentGraphicalLasso" in caution for caution in model.cautions_)
    return (LatentGraphicalLasso().fit(X) if advised else model).graphs_


def online(X: np.ndarray) -> list[Graph]:
    """The live graph at five times in the last two fifths of the stream."""
    model = OnlineGGM()
    parts = np.split(X, np.linspace(0.6 * len(X), len(X), 5)[:-1].astype(int))
    return [model.partial_fit(part).graph_ for part in parts]


FINDERS: dict[str, Finder] = {"batch": batch, "online": online}


def measure(find: Finder, kind: str, d: int, seeds: range, n: int = 1000) -> Figures:
    pairs, f1, false_share, covered = [], [], [], []
    for seed in seeds:
        for graph in find(simulate.series(kind, d=d, n=n, edges=0, seed=seed).X):
            pairs.append(len(graph.edges) / (d * (d - 1) / 2))
        data = simulate.series(kind, d=d, n=n, seed=seed)
        weights = -np.triu(data.truth[0], 1)
        for graph in find(data.X):
            found, (low, high) = np.triu(graph.adjacency) != 0, graph.intervals
            f1.append(simulate.f1(data.truth, [graph]))
            false_share.append((found & (weights == 0)).sum() / max(found.sum(), 1))
            covered += ((low <= weights) & (weights <= high))[found & (weights != 0)].tolist()
    return Figures(*(float(np.mean(each or [0])) for each in (pairs, f1, false_share, covered)))


def misses(kind: str, got: Figures) -> list[str]:
    met = {"pairs": got.pairs <= MOST_PAIRS, "F1": got.f1 >= LEAST_F1.get(kind, 0.9)}
    if kind in CALIBRATED:
        met["false share"] = got.false_share <= 1.5 * FDR
        met["coverage"] = 0.92 <= got.coverage <= 0.98
    return [name for name, right in met.items() if not right]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", default=simulate.SERIES_KINDS)
    parser.add_argument("--finder", choices=FINDERS, action="append")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--d", type=int, default=20)
    args = parser.parse_args()
    warnings.simplefilter("ignore", DataWarning)
    failed = False
    for name in args.finder or FINDERS:
        print(f"{name:12}{'no graph':>10}{'F1':>7}{'false':>8}{'covered':>9}")
        for kind in args.kinds:
            if name == "online" and kind == "factor":  # A stream has no latent model to turn to.
                continue
            got = measure(FINDERS[name], kind, args.d, range(args.seeds))
            missed = misses(kind, got)
            failed |= bool(missed)
            line = f"{got.pairs:10.2%}{got.f1:7.2f}{got.false_share:8.1%}{got.coverage:9.1%}"
            print(f"{kind:12}{line}", *(f" MISSED {each}" for each in missed), flush=True)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
