"""Tomasi, Tozzo, Salzo and Verri, table 1: LTGL against TGL and the two static models."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import plotly.graph_objects as go
import polars as pl

from benchmarks.papers.present import formatted, panels
from driftgraph import LatentTimeGraphicalLasso, TimeGraphicalLasso, simulate

Scorer = Callable[..., dict[str, Any]]

SETTINGS = {"l2": {"d": 100, "T": 10, "latent": 20}, "l1": {"d": 50, "T": 100, "latent": 5}}
# Each method's temporal penalty, the size under which an entry is dropped, and where its search
# starts. With no tie, every time is fitted on its own, which is the static model.
METHODS: dict[str, tuple[str, float, dict[str, float]]] = {
    "LTGL, laplacian": ("laplacian", 0, {"alpha": 0.2, "tau": 1.1, "tie": 1.0}),
    "LTGL, laplacian, cut": ("laplacian", 0.02, {"alpha": 0.1, "tau": 0.75, "tie": 30.0}),
    "LTGL, l1": ("l1", 0, {"alpha": 0.11, "tau": 0.75, "tie": 0.7}),
    "TGL, laplacian": ("laplacian", 0, {"alpha": 0.3, "tie": 30.0}),
    "TGL, l1": ("l1", 0, {"alpha": 0.2, "tie": 1.0}),
    "latent, static": ("l1", 0, {"alpha": 0.2, "tau": 1.5}),
    "glasso, static": ("l1", 0, {"alpha": 0.3}),
}
STEPS = {"alpha": 1.25, "tau": 1.3, "tie": 3.0}
# What the search gives up in F1 for a rank error as large as the true rank.
RANK_WEIGHT = 0.3
LEAST_GAIN = 0.005
# F1, accuracy, mean rank error and squared error as the paper prints them, in METHODS' order.
PAPER = {
    "l2": [
        "0.926, 0.994, 0.70, 0.007",
        None,
        "0.898, 0.993, 0.70, 0.007",
        "0.791, 0.980, -, 0.003",
        "0.791, 0.980, -, 0.003",
        "0.815, 0.988, 2.80, 0.007",
        "0.745, 0.974, -, 0.004",
    ],
    "l1": [
        "0.842, 0.974, 0.29, 0.013",
        None,
        "0.880, 0.981, 0.28, 0.013",
        "0.742, 0.950, -, 0.009",
        "0.817, 0.968, -, 0.009",
        "0.752, 0.964, 0.74, 0.013",
        "0.748, 0.951, -, 0.007",
    ],
}


def scorer(data: simulate.Simulation, kind: str, cut: float, latent: bool) -> Scorer:
    shared = {"psi": kind, "prepare": False, "tol": 1e-3, "warm_start": True}
    model = LatentTimeGraphicalLasso(phi=kind, **shared) if latent else TimeGraphicalLasso(**shared)
    rank = np.linalg.matrix_rank(data.latent[0])

    def scores(tie: float = 0.0, **penalties: float) -> dict[str, Any]:
        ties = {"beta": tie, "eta": tie} if latent else {"beta": tie}
        found = model.set_params(**penalties, **ties).fit(data.X, data.y).precision_
        found = found * (np.abs(found) > cut)
        hits = np.count_nonzero((found != 0) & (data.truth != 0))
        f1 = simulate.f1(data.truth, found)
        rank_error = float(np.abs(model.rank_ - rank).mean()) if latent else None
        return {
            "merit": f1 - RANK_WEIGHT * (rank_error or 0) / rank,
            "F1": f1,
            "F1 with diagonal": 2 * hits / (np.count_nonzero(found) + np.count_nonzero(data.truth)),
            "accuracy": simulate.accuracy(data.truth, found),
            "rank error": rank_error,
            "squared error": simulate.squared_error(data.truth, found),
        }

    return scores


def climb(scores: Scorer, penalties: dict[str, float]) -> dict[str, Any]:
    """Move each penalty in turn, for as long as the merit gains."""
    best = scores(**penalties)
    for name in reversed(list(penalties)):
        origin = penalties
        for factor in (STEPS[name], 1 / STEPS[name]):
            while True:
                moved = penalties | {name: penalties[name] * factor}
                if (result := scores(**moved))["merit"] < best["merit"] + LEAST_GAIN:
                    break
                penalties, best = moved, result
            if penalties != origin:
                break
    return best


def measure() -> pl.DataFrame:
    records = []
    for perturbation, sizes in SETTINGS.items():
        data = simulate.latent_sequence(perturbation, n=100, **sizes)
        for name, paper in zip(METHODS, PAPER[perturbation], strict=True):
            kind, cut, start = METHODS[name]
            best = climb(scorer(data, kind, cut, "tau" in start), start)
            records.append({"data": perturbation, "method": name, **best, "paper": paper})
    return pl.DataFrame(records)


def tables(records: pl.DataFrame) -> list[pl.DataFrame]:
    table = records.with_columns(
        formatted(pl.col("F1", "F1 with diagonal", "accuracy"), ".3f"),
        formatted(pl.col("rank error"), ".2f"),
        formatted(pl.col("squared error"), ".1e"),
    )
    return [table.drop("merit").rename({"paper": "paper's F1, accuracy, rank error, MSE"})]


def figure(records: pl.DataFrame) -> go.Figure:
    bars = records.select(
        "method",
        pl.format("{} perturbation", "data").alias("data"),
        pl.col("F1").alias("ours, edges only"),
        pl.col("F1 with diagonal").alias("ours, with the diagonal"),
        pl.col("paper").str.head(5).cast(float).alias("paper, with the diagonal"),
    ).unpivot(index=["data", "method"], value_name="F1")
    drawn = panels(
        bars, panel="data", series="variable", x="method", y="F1", columns=2, kind="bars"
    )
    return drawn.update_yaxes(range=[0, 1]).update_xaxes(title_text=None)
