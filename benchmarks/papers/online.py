"""Natali et al., figure 1: how closely each variant tracks the exact minimiser."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
import plotly.graph_objects as go
import polars as pl

from benchmarks.papers.present import formatted, panels
from driftgraph import simulate
from driftgraph.online import MODELS

D, N, SEEDS = 20, 6000, 3
WARM_UP, EVERY = 200, 100
# The paper's objectives: no centring or scaling, and no l1 penalty on the GGM.
SHARED = {"forgetting": 0.999, "center": False, "standardize": False, "false_alarm_interval": None}
SHARED |= {"prepare": False}
PENALTIES = {"ggm": {"alpha": 0.0}, "sem": {"alpha": 0.05}, "sbm": {"ridge": 1.0, "barrier": 1.0}}
GRADIENT = {"method": "gradient", "step_size": 0.01}
RANK_ONE = {"method": "gradient", "step_size": 0.001, "forgetting": 0.0}
VARIANTS: dict[str, dict[str, Any]] = {
    "PC": GRADIENT | {"predict_steps": 1, "correct_steps": 1},
    "CO": GRADIENT | {"predict_steps": 0, "correct_steps": 1},
    "CC": GRADIENT | {"predict_steps": 0, "correct_steps": 2},
    "PC-1": RANK_ONE | {"predict_steps": 1, "correct_steps": 1},
    "SGD": RANK_ONE | {"predict_steps": 0, "correct_steps": 1},
    "CC-1": RANK_ONE | {"predict_steps": 0, "correct_steps": 2},
    "default": {"method": "coordinate", "predict_steps": 1, "correct_steps": 1},
}


def solved_after(model: Any, rows: np.ndarray) -> Any:
    """Take in the rows, and solve the last objective exactly."""
    model.set_params(correct_steps=0).partial_fit(rows[:-1])
    model.set_params(correct_steps=200).partial_fit(rows[-1])
    if model.optimality_gap() > 1e-7:
        raise RuntimeError(f"the reference did not converge: {model}")
    return model


def primed(name: str, X: np.ndarray) -> Any:
    return solved_after(MODELS[name](**PENALTIES[name], **SHARED, predict_steps=0), X[:WARM_UP])


def tracked(name: str, X: np.ndarray, variant: dict[str, Any]) -> Iterator[np.ndarray]:
    model = primed(name, X).set_params(**variant)
    return (model.partial_fit(rows).matrix_ for rows in X[WARM_UP:].reshape(-1, EVERY, D))


def minimisers(name: str, X: np.ndarray) -> list[np.ndarray]:
    model = primed(name, X)
    return [solved_after(model, rows).matrix_ for rows in X[WARM_UP:].reshape(-1, EVERY, D)]


def measure() -> pl.DataFrame:
    records = []
    for scenario, name, seed in product(("piecewise", "smooth"), PENALTIES, range(SEEDS)):
        if scenario == "piecewise":
            X = simulate.piecewise_stream(name, D, N, seed=seed).X
        else:
            X = simulate.smooth_stream(name, D, N, rate=10 / (N * D**2), seed=seed).X
        exact = minimisers(name, X)
        for label, variant in VARIANTS.items():
            pairs = zip(exact, tracked(name, X, variant), strict=True)
            records += [
                {
                    "stream": f"{name.upper()}, {scenario}",
                    "variant": label,
                    "sample": WARM_UP + k * EVERY,
                    "error": simulate.relative_squared_error(best, estimate),
                }
                for k, (best, estimate) in enumerate(pairs, 1)
            ]
    return pl.DataFrame(records)


def tables(records: pl.DataFrame) -> list[pl.DataFrame]:
    late = records.filter(pl.col("sample") > N / 2)
    medians = late.group_by("stream", "variant", maintain_order=True).agg(pl.median("error"))
    return [
        medians.with_columns(formatted(pl.col("error"), ".1e")).pivot("variant", index="stream")
    ]


def figure(records: pl.DataFrame) -> go.Figure:
    curves = records.group_by("stream", "variant", "sample", maintain_order=True).median()
    drawn = panels(curves, panel="stream", series="variant", x="sample", y="error", columns=3)
    drawn.update_yaxes(type="log").update_traces(line_width=1.5)
    # Or CC, which coincides with it, would hide it.
    return drawn.update_traces(line_width=5, opacity=0.4, selector={"name": "PC"})
