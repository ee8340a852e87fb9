"""Dijkstra et al., figures 8 and 9: CVN's F1 by criterion and by meta-graph."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product

import numpy as np
import plotly.graph_objects as go
import polars as pl

from benchmarks.papers.present import formatted, panels
from driftgraph import CovariateVaryingNetwork, simulate

D, GROUPS, SEEDS = 100, 9, 3
GRAPHS = {"erdos_renyi": "Erdős-Rényi", "barabasi_albert": "Barabási-Albert"}
SIZES = (100, 200)
META_GRAPHS = ("none", "grid", "full")
GAMMAS = (5e-3, 1e-3, 5e-4, 1e-4, 5e-5, 1e-5)


def grid_scores(data: simulate.Simulation, n: int, weights: str) -> Iterator[dict[str, float]]:
    """F1 and the paper's two criteria, at every point of the paper's grid."""
    groups = data.X.reshape(GROUPS, n, D)
    covariances = groups.mT @ groups / n
    model = CovariateVaryingNetwork(weights=weights, prepare=False, tol=3e-3, warm_start=True)
    for row, gamma1 in enumerate(GAMMAS):
        # Back and forth, so that each fit starts from a neighbour.
        for gamma2 in (0.0,) if weights == "none" else GAMMAS[:: (-1) ** row]:
            found = model.set_params(gamma1=gamma1, gamma2=gamma2).fit(data.X, data.y).precision_
            deviance = n * (np.vdot(covariances, found) - np.linalg.slogdet(found)[1].sum())
            size = np.count_nonzero(found)
            yield {
                "F1": simulate.f1(data.truth, found),
                "AIC": deviance + 2 * size,
                "BIC": deviance + 2 * np.log(n) * size,
            }


def measure() -> pl.DataFrame:
    records = []
    for graph, n, seed in product(GRAPHS, SIZES, range(SEEDS)):
        data = simulate.covariate_grid(graph, D, n, seed=seed)
        for weights in META_GRAPHS:
            grid = pl.DataFrame(list(grid_scores(data, n, weights)))
            found = {name: grid.sort(name)["F1"][0] for name in ("AIC", "BIC")}
            found["oracle"] = grid["F1"].max()
            if weights == "grid":
                default = CovariateVaryingNetwork().fit(data.X, data.y)
                found["default"] = simulate.f1(data.truth, default.precision_)
            labels = {"data": f"{GRAPHS[graph]}, n = {n}", "meta-graph": weights}
            records += [labels | {"criterion": name, "F1": f1} for name, f1 in found.items()]
    return pl.DataFrame(records).group_by(pl.exclude("F1"), maintain_order=True).mean()


def tables(records: pl.DataFrame) -> list[pl.DataFrame]:
    shown = records.with_columns(formatted(pl.col("F1"), ".2f"))
    return [shown.pivot("criterion", index=["data", "meta-graph"])]


def figure(records: pl.DataFrame) -> go.Figure:
    drawn = panels(
        records, panel="data", series="criterion", x="meta-graph", y="F1", columns=2, kind="bars"
    )
    return drawn.update_yaxes(range=[0, 1])
