"""What a reader must know before believing a tested graph, in plain words."""

from __future__ import annotations

import math
from statistics import NormalDist

import numpy as np

from driftgraph.numerics import Array

# With too few rows to find an edge of this weight, an empty graph says nothing.
_CLEAR_EDGE = 0.5
_MAX_FACTORS = 5
_LEAST_SPREAD = 0.3


def weakest_edge(rows: float, d: int, fdr: float) -> float:
    """The weight at which a lone edge is found half of the time."""
    level = max(fdr / max(d * (d - 1), 2), 1e-300)
    return math.tanh(-NormalDist().inv_cdf(level) / math.sqrt(max(rows - 3, 1e-9)))


def too_few_rows(rows: float, d: int, fdr: float) -> bool:
    return weakest_edge(rows, d, fdr) > _CLEAR_EDGE


def common_factors(correlation: Array, rows: float) -> int:
    """How many eigenvectors stand clear of the next and of noise, each over many variables."""
    d = len(correlation)
    values, vectors = np.linalg.eigh(correlation)
    values, vectors = values[::-1], vectors[:, ::-1]
    noise, found = 2 * (1 + math.sqrt(d / max(rows, 1))) ** 2, 0
    for k in range(min(_MAX_FACTORS, d // 4)):
        if 1 / (d * (vectors[:, k] ** 4).sum()) < _LEAST_SPREAD:
            break
        if values[k] >= max(2 * values[k + 1], noise * values[k + 1 :].mean()):
            found = k + 1
    return found


def factor_caution(correlation: Array, rows: float) -> list[str]:
    if not (found := common_factors(correlation, rows)):
        return []
    subject = "A common factor moves" if found == 1 else f"{found} common factors move"
    return [
        f"{subject} many of the variables, and that alone can join them. A latent model "
        "(LatentGraphicalLasso, or --model latent or ltgl) takes it out."
    ]


def support_caution(edges: int, rows: float, d: int, fdr: float) -> list[str]:
    if d < 2:
        return []
    weakest = weakest_edge(rows, d, fdr)
    if too_few_rows(rows, d, fdr):
        return [
            f"There are too few rows to tell: with the worth of {rows:.0f} independent ones, "
            f"edges weaker than about {min(weakest, 0.99):.2f} cannot be told from chance."
        ]
    if edges:
        return []
    return [f"No edge is supported. One stronger than about {weakest:.2f} would probably show."]
