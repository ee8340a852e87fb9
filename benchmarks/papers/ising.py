"""Hirayama et al., figure 8: the AUC of edge recovery, with and without the nuclear norm."""

from __future__ import annotations

from itertools import product

import numpy as np
import plotly.graph_objects as go
import polars as pl

from benchmarks.papers.present import formatted, panels
from driftgraph import TimeVaryingIsing, simulate

SEEDS = 3
DURATIONS = (5, 15, 60)
WIDTHS = (3, 10, 30, 60)
TAUS = (0.0, 0.003, 0.01, 0.03)
ALPHAS = np.logspace(-2, -4.5, 8)


def area(data: simulate.Simulation, width: int, tau: float) -> float:
    """The paper's ROC curve has a point for each alpha; an edge is any non-zero coupling."""
    model = TimeVaryingIsing(tau=tau, width=width, prepare=False, tol=3e-3, warm_start=True)
    path = (model.set_params(alpha=alpha).fit(data.X).couplings_ for alpha in ALPHAS)
    return simulate.path_auc(data.truth, path)


def measure() -> pl.DataFrame:
    records = []
    for duration, seed in product(DURATIONS, range(SEEDS)):
        data = simulate.ising_sequence(patterns=7, active=2, duration=duration, seed=seed)
        records += [
            {"duration": duration, "width": width, "τ": tau, "AUC": area(data, width, tau)}
            for width, tau in product(WIDTHS, TAUS)
        ]
    return pl.DataFrame(records).group_by("duration", "width", "τ", maintain_order=True).mean()


def tables(records: pl.DataFrame) -> list[pl.DataFrame]:
    score, tau = pl.col("AUC"), pl.col("τ")
    cells = records.group_by("duration", "width", maintain_order=True).agg(
        without=score.filter(tau == 0).first(), best=score.filter(tau > 0).max()
    )
    text = pl.format("{} → {}", *(formatted(pl.col(name), ".3f") for name in ("without", "best")))
    cells = cells.select("duration", pl.format("width {}", "width").alias("width"), cell=text)
    return [cells.pivot("width", index="duration")]


def figure(records: pl.DataFrame) -> go.Figure:
    named = records.with_columns(
        formatted(pl.col("τ"), "g"),
        duration=pl.format("a change every {} samples", "duration"),
        width=pl.format("width {}", "width"),
    )
    drawn = panels(
        named, panel="duration", series="width", x="τ", y="AUC", columns=3, kind="lines+markers"
    )
    return drawn.update_xaxes(type="category").update_yaxes(matches="y")
