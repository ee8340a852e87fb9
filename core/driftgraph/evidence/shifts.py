"""Changes that are not of edges: of the variables' overall scale, and of their common factor."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy.special import ndtr

from driftgraph.evidence.cautions import common_factors
from driftgraph.evidence.pairs import as_correlation
from driftgraph.evidence.runs import FEWEST_ROWS, Indices
from driftgraph.evidence.segments import places
from driftgraph.evidence.steps import find_steps
from driftgraph.numerics import Array

# A change of edges moves both a little, so a shift must exceed these: 10% in standard deviation,
# and 5% of a row's variance.
_LEAST = {"scale": math.log(1.1), "factor": 0.05}


def find_shifts(
    values: Array, codes: Indices, count: int, fdr: float, latent: bool
) -> dict[str, list[dict[str, Any]]]:
    """For each kind that could be tested, its shifts. `values` are centred rows in time order.

    The common factor is the leading principal component, if it stands out or the model is
    `latent`. Its strength is its share of each row, and the scale is that of what it leaves.
    """
    values = values[:, np.nansum(values**2, axis=0) > 0]
    seen = (~np.isnan(values)).sum(axis=1)
    whole = seen > values.shape[1] / 2
    values, codes, seen = values[whole], codes[whole], seen[whole]
    if len(values) < 2 * FEWEST_ROWS or count < 2:
        return {}
    present, values = ~np.isnan(values), np.nan_to_num(values)
    spread = np.sqrt((values**2).sum(axis=0) / np.maximum(present.sum(axis=0), 1))
    values, present = values[:, spread > 0] / spread[spread > 0], present[:, spread > 0]
    squares, measures = (values**2).sum(axis=1) + 1e-12, {}
    correlation = as_correlation(values.T @ values)
    if len(correlation) > 2 and (latent or common_factors(correlation, len(values))):
        axis = np.linalg.eigh(correlation)[1][:, -1]
        along = (values @ axis) ** 2 / np.maximum(present @ axis**2, 1e-12)
        measures["factor"], squares = along / squares, np.maximum(squares - along, 1e-12)
    measures = {"scale": np.log(squares / seen) / 2} | measures
    return {
        kind: _shifts(series, codes, count, _LEAST[kind], fdr / len(measures))
        for kind, series in measures.items()
    }


def _shifts(
    series: Array, codes: Indices, count: int, least: float, level: float
) -> list[dict[str, Any]]:
    totals, rows = np.bincount(codes, series, count), np.bincount(codes, minlength=count)
    residual = series - (totals / np.maximum(rows, 1))[codes]
    freedom = len(series) - np.count_nonzero(rows)
    # Calm and wild spells persist, which makes a mean less certain than its rows suggest.
    variance = residual @ residual / freedom if freedom >= FEWEST_ROWS else series.var()
    lags = int(4 * (len(series) / 100) ** (2 / 9))  # Newey and West's rule
    for lag in range(1, lags + 1):
        echo = float(residual[lag:] @ residual[:-lag]) / len(series)
        variance += 2 * max(echo, 0) * (1 - lag / (lags + 1))

    def test(before: Array, after: Array, _: Indices) -> tuple[Array, Array]:
        m, n = np.maximum(before[1], 1e-9), np.maximum(after[1], 1e-9)
        gap = np.abs(after[0] / n - before[0] / m)
        z = gap / np.sqrt(variance / m + variance / n + 1e-24)
        return z, np.where((np.minimum(m, n) >= FEWEST_ROWS) & (gap > least), 2 * ndtr(-z), 1.0)

    sums, everywhere = np.array([totals, rows], float)[:, :, None], np.ones(count, dtype=bool)
    # Both ends of a stretch are searched for.
    tries = places(count) * max(math.log2(count), 1)
    steps = find_steps(sums, everywhere, everywhere[:, None], test, level, tries, merge=True)
    runs = steps.runs[:, 0]
    means = (np.bincount(runs, totals) / np.maximum(np.bincount(runs, rows), 1))[runs]
    return [
        {"index": t, "rises": bool(means[t] > means[t - 1]), "p_value": float(steps.overall[t])}
        for t in np.flatnonzero(steps.overall <= level).tolist()
    ]
