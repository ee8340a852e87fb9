"""Tomasi, Tozzo, Verri and Salzo, table 1 and figure 2: forward-backward splitting against ADMM."""

from __future__ import annotations

import time
import tracemalloc
from itertools import product
from typing import Any

import numpy as np
import plotly.graph_objects as go
import polars as pl

from benchmarks.papers.present import formatted, panels
from driftgraph import simulate
from driftgraph.batch.solvers import Problem, solve

D, T, N = 200, 10, 200
WAVES = {"l1": "square", "laplacian": "sine"}
PENALTIES = [(0.05, 0.02), (0.05, 0.1), (0.1, 0.05)]
GAPS = (1e-2, 1e-3, 1e-6)
METHODS: dict[str, dict[str, Any]] = {
    "FBS-LS(γ)": {"solver": "fbs", "line_search": "gamma"},
    "FBS-LS(γ, λ)": {"solver": "fbs", "line_search": "gamma_lambda"},
    "ADMM": {"solver": "admm"},
    "default": {},
}


def covariances(shape: str) -> np.ndarray:
    groups = simulate.wave_sequence(shape, D, T, N).X.reshape(T, N, D)
    return groups.mT @ groups / N


def descent(problem: Problem, method: dict[str, Any]) -> list[dict[str, float]]:
    solve(problem, max_iter=2, **method)  # Loads the kernels.
    steps, begun = [], time.process_time()

    def trace(iteration: int, objective: float) -> None:
        seconds = time.process_time() - begun
        steps.append({"iteration": iteration, "seconds": seconds, "objective": objective})

    solve(problem, tol=1e-4, max_iter=500, trace=trace, **method)
    return steps


def peak_megabytes(problem: Problem, method: dict[str, Any]) -> float:
    tracemalloc.start()
    solve(problem, max_iter=10, **method)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def measure() -> pl.DataFrame:
    records = []
    for (psi, shape), (run, (alpha, beta)) in product(WAVES.items(), enumerate(PENALTIES)):
        problem = Problem(covariances(shape), np.full(T, float(N)), alpha, beta, psi)
        for name, method in METHODS.items():
            steps = descent(problem, method)
            memory = peak_megabytes(problem, method) if run == 0 else None
            labels = {"penalty": psi, "method": name, "run": run, "memory": memory}
            records += [labels | step for step in steps]
    least = pl.min("objective").over("penalty", "run")
    return pl.DataFrame(records).with_columns(gap=(pl.col("objective") - least) / least.abs())


def tables(records: pl.DataFrame) -> list[pl.DataFrame]:
    keys = ["penalty", "method"]
    table = records.group_by(keys, maintain_order=True).agg(pl.max("memory"))
    for gap in GAPS:
        arrivals = records.filter(pl.col("gap") <= gap).group_by(*keys, "run").first()
        means = arrivals.group_by(keys).agg(pl.mean("iteration", "seconds"), pl.len())
        # A method that fell short on any run gets no figure.
        cells = means.filter(pl.col("len") == len(PENALTIES)).select(
            *keys,
            pl.format(
                "{} in {} s",
                formatted(pl.col("iteration"), ".0f"),
                formatted(pl.col("seconds"), ".2f"),
            ).alias(f"iterations to {gap:.0e}"),
        )
        table = table.join(cells, on=keys, how="left", maintain_order="left")
    return [table.select(pl.exclude("memory"), formatted(pl.col("memory"), ".0f").alias("peak MB"))]


def figure(records: pl.DataFrame) -> go.Figure:
    shown = records.filter(pl.col("run") == 0, pl.col("gap") > 1e-8)
    shown = shown.rename({"gap": "relative gap in the objective"})
    drawn = panels(
        shown,
        panel="penalty",
        series="method",
        x="iteration",
        y="relative gap in the objective",
        columns=2,
    )
    return drawn.update_yaxes(type="log")
