"""The batch solvers' time for a CVN and a large sparse TGL, their memory, and growth with T.

    python -m benchmarks.scaling [cvn] [sparse] [memory] [length]

Exits 1 on a missed target.
"""

from __future__ import annotations

import sys
import time
import tracemalloc
import warnings
from collections.abc import Iterator

import numpy as np

import driftgraph
from benchmarks.problems import TEXTBOOK, covariate_grid, drifting, grid_weights
from driftgraph.batch.solvers import Problem, solve, warm_up

# What was measured, its value, and the most that it may be.
Row = tuple[str, float, float]


def cvn() -> Iterator[Row]:
    data = covariate_grid(100, 200)
    for alpha, beta in [(0.05, 0.05), (0.02, 0.02)]:
        model = driftgraph.CovariateVaryingNetwork(
            alpha=alpha, beta=beta, weights=grid_weights(3, 3), **TEXTBOOK
        )
        seconds = []
        for _ in range(5):
            began = time.perf_counter()
            converged = model.fit_covariances(*data).converged_
            seconds.append(time.perf_counter() - began if converged else np.inf)
        yield f"CVN, d = 100, 3 x 3 grid, α = β = {alpha}: seconds", float(np.median(seconds)), 0.4


def sparse() -> Iterator[Row]:
    """The default fit beside forward-backward on dense matrices."""
    data, costs = drifting(1000, 10, 300), []
    for solver in ("auto", "fbs"):
        model = driftgraph.TimeGraphicalLasso(alpha=0.2, beta=0.2, solver=solver, **TEXTBOOK)
        tracemalloc.start()
        began = time.process_time()
        converged = model.fit_covariances(*data).converged_
        seconds = time.process_time() - began if converged else np.nan
        costs.append(np.array([seconds, tracemalloc.get_traced_memory()[1]]))
        tracemalloc.stop()
    duration, peak = np.nan_to_num(costs[0] / costs[1], nan=np.inf)
    yield "TGL, d = 1,000, T = 10: share of the dense method's time", duration, 0.2
    yield "TGL, d = 1,000, T = 10: share of the dense method's memory", peak, 1


def memory() -> Iterator[Row]:
    """Every array counts, Numba's and the input too. Fifteen iterations reach the peak."""
    for d, n_times in [(500, 20), (50, 1000)]:
        covariances, counts = drifting(d, n_times, 100)
        for psi, solver in [("l1", "auto"), ("l1", "admm"), ("group", "auto")]:
            model = driftgraph.TimeGraphicalLasso(
                alpha=0.15, beta=0.3, psi=psi, solver=solver, **TEXTBOOK
            )
            tracemalloc.start()
            with warnings.catch_warnings(action="ignore", category=driftgraph.ConvergenceWarning):
                model.set_params(max_iter=15).fit_covariances(covariances, counts)
            copies = 1 + tracemalloc.get_traced_memory()[1] / covariances.nbytes
            tracemalloc.stop()
            yield f"TGL, d = {d}, T = {n_times}, {psi}, {solver}: copies of the input", copies, 12


def _iteration_seconds(problem: Problem, solver: str) -> float:
    stamps: list[float] = []
    solve(
        problem, solver=solver, max_iter=12, callback=lambda *_: stamps.append(time.perf_counter())
    )
    return float(np.median(np.diff(stamps)))


def length() -> Iterator[Row]:
    """The long problem repeats the short one, since a longer drift would also touch more edges."""
    covariances, counts = drifting(50, 100, 100)
    covariances, counts = np.tile(covariances, (10, 1, 1)), np.tile(counts, 10)
    for psi, solver in [("l1", "fbs"), ("laplacian", "fbs"), ("group", "admm")]:
        short, long = (
            _iteration_seconds(Problem(covariances[:T], counts[:T], 0.1, 0.2, psi), solver)
            for T in (100, 1000)
        )
        exponent = float(np.log10(long / short))
        yield f"TGL, d = 50, {psi}, {solver}: power of T in an iteration's time", exponent, 1.2


PARTS = {"cvn": cvn, "sparse": sparse, "memory": memory, "length": length}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(PARTS):
        sys.exit(f"unknown part {min(unknown)}; choose from {', '.join(PARTS)}")
    warm_up()
    print("| Measure | Value | At most |\n|---|---|---|")
    missed = False
    for part in sys.argv[1:] or PARTS:
        for measure, value, limit in PARTS[part]():
            missed |= value > limit
            print(
                f"| {measure} | {value:.2f} | {limit}{', missed' * (value > limit)} |", flush=True
            )
    sys.exit(missed)
