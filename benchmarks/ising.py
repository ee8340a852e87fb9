"""python -m benchmarks.ising [VOTES.csv]: the Ising model's speed and errors, and roll calls.

The file has a row per vote and a column per seat, named like "OBAMA (D IL)", holding 1, -1 or
nothing. Other columns are ignored.
"""

from __future__ import annotations

import argparse
import resource
import sys
import time
import warnings
from itertools import product

import numpy as np
import polars as pl
from threadpoolctl import threadpool_limits

from driftgraph import DataWarning, TimeVaryingIsing, simulate
from driftgraph.ising.kernels import Kernel
from driftgraph.ising.loss import sample_losses
from driftgraph.ising.penalised_loss import PenalisedLoss

PAPER_SECONDS = 100
WIDTH = 70
PAPER_PENALTIES = (10**-4.5, 10**-1.75)
ALPHAS = (10**-3.5, 1e-4, 10**-4.5, 1e-5)


def timed_fit(model: TimeVaryingIsing, X: object) -> float:
    begun = time.process_time()
    if not model.fit(X).converged_:
        raise RuntimeError(f"{model} did not converge")
    return time.process_time() - begun


def small_fits() -> None:
    X = simulate.ising_sequence(patterns=14, active=2, duration=5).X
    grid = product((1e-4, 10**-3.5, 1e-3, 10**-2.5), (0, 0.01), (3, 10, 30, 60))
    seconds = [timed_fit(TimeVaryingIsing(*params, prepare=False), X) for params in grid]
    print(
        f"d = 12, N = 360, {len(seconds)} settings: median {np.median(seconds):.2f} s, "
        f"slowest {max(seconds):.2f} s ({PAPER_SECONDS / max(seconds):.0f} times under the "
        f"paper's {PAPER_SECONDS} s); all auto {timed_fit(TimeVaryingIsing(), X):.1f} s",
        flush=True,
    )


def error_rates() -> None:
    """At the defaults: pairs joined among independent series, and F1 on the simulator."""
    rng, shape = np.random.default_rng(0), (3, 500, 12)
    sticky = np.cumsum(rng.random(shape) < 0.03, axis=1) % 2
    independent = {
        "coins": rng.random(shape) < 0.5,
        "sticky": sticky,
        "rare": rng.random(shape) < 0.02,
        "sticky with holes": np.where(rng.random(shape) < 0.3, np.nan, sticky),
    }
    for name, tables in independent.items():
        joined = [TimeVaryingIsing().fit(X).couplings_.any(axis=0).sum() for X in tables]
        print(f"{name}: {np.mean(joined) / (12 * 11):.1%} of pairs are ever joined", flush=True)
    draws = [simulate.ising_sequence(seed=seed) for seed in range(3)]
    for prepare in (True, False):
        model = TimeVaryingIsing(prepare=prepare)
        scores = [simulate.f1(data.truth, model.fit(data.X).couplings_) for data in draws]
        print(f"prepare={prepare}: F1 {np.mean(scores):.2f}", flush=True)


def default_fit(votes: pl.DataFrame) -> None:
    model = TimeVaryingIsing()
    seconds = timed_fit(model, votes)
    party = np.array([name.split("(")[1][0] for name in votes.columns])
    joined, positive = model.couplings_.any(axis=0), (model.couplings_ > 0).any(axis=0)
    print(
        f"default: {seconds:.0f} s, {joined.sum() // 2} pairs ever joined, "
        f"{np.sum(~joined.any(axis=0))} seats alone, "
        f"{(party[:, None] == party)[positive].mean():.0%} of positive edges within a party",
        flush=True,
    )
    untested = timed_fit(TimeVaryingIsing(prepare=False), votes)
    print(f"{untested / seconds:.1f} times as fast as with prepare=False", flush=True)


def whole_fit(votes: pl.DataFrame) -> None:
    model = TimeVaryingIsing(*PAPER_PENALTIES, WIDTH, prepare=False)
    seconds = timed_fit(model, votes)
    unit = 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9
    party = np.array([name.split("(")[1][0] for name in votes.columns])
    followers = model.clusters_ != np.arange(len(party))
    alike = (party[model.clusters_] == party)[followers].mean()
    chance = (party[:, None] == party)[~np.eye(len(party), dtype=bool)].mean()
    counts = (~followers).sum(axis=1)
    print(
        f"{votes.width} seats, {votes.height} votes: {model.n_iter_} iterations, {seconds:.0f} s, "
        f"{peak:.2f} GB, {len(model.patterns_)} patterns; {counts.min()} to {counts.max()} "
        f"clusters, {alike:.1%} of members in their exemplar's party ({chance:.0%} by chance)",
        flush=True,
    )


def held_out(votes: pl.DataFrame) -> None:
    """Fit to four fifths of the votes, as in the paper, and score the rest."""
    X = votes.cast(pl.Float64).to_numpy()
    times = np.arange(len(X), dtype=float)
    test = np.random.default_rng(0).permutation(len(X)) < len(X) // 5
    training = np.where(test[:, None], np.nan, X)
    print("\n| model | " + " | ".join(f"α = {alpha:.1e}" for alpha in ALPHAS) + " |")
    print("| --- " * (len(ALPHAS) + 1) + "|")

    for tau in (PAPER_PENALTIES[1], 0.0):
        model = TimeVaryingIsing(tau=tau, width=WIDTH, prepare=False, tol=1e-2)
        scores = [
            model.set_params(alpha=alpha).fit(training).score(X[test], times[test])
            for alpha in ALPHAS
        ]
        print_row(f"τ = {tau:.3g}", scores)

    # One set of parameters, under a box that weighs every vote alike.
    centre, box = times[[len(X) // 2]], Kernel("box", len(X) / 2)
    static = PenalisedLoss(np.nan_to_num(training), times, centre, box)
    fits = [static.solve(alpha, 0, tol=1e-3, max_iter=5000).iterate.theta for alpha in ALPHAS]
    spins = np.nan_to_num(X[test])
    print_row("static", [-sample_losses(fit, centre, spins, times[test]).mean() for fit in fits])


def print_row(name: str, scores: list[float]) -> None:
    print(f"| {name} | " + " | ".join(f"{score:.2f}" for score in scores) + " |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("votes", nargs="?")
    path = parser.parse_args().votes
    warnings.simplefilter("ignore", DataWarning)
    with threadpool_limits(1):
        small_fits()
        error_rates()
        if path:
            votes = pl.read_csv(path, infer_schema_length=None).select(pl.col(r"^.* \(.*\)$"))
            default_fit(votes)
            whole_fit(votes)
            held_out(votes)


if __name__ == "__main__":
    main()
