"""What a reader must know before believing a tested graph, in plain words."""

from __future__ import annotations

import math
from statistics import NormalDist

import numpy as np

from driftgraph.evidence.pairs import as_correlation
from driftgraph.numerics import Array

# With too few rows to find an edge of this weight, an empty graph says nothing.
_CLEAR_EDGE = 0.5
_MAX_FACTORS = 5
_LEAST_SPREAD = 0.3
# Among fewer, a factor cannot be told from a few edges.
_FEWEST_VARIABLES = 8
_SPARSE_DEGREE, _EXPLAINED = 5, 0.75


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


def _explains(weights: Array, correlation: Array) -> bool:
    """Whether a sparse graph of these partial correlations gives the leading eigenvalue itself."""
    d = len(weights)
    if np.count_nonzero(weights) > d * min(_SPARSE_DEGREE, 0.6 * (d - 1)):
        return False
    values, vectors = np.linalg.eigh(np.eye(d) - weights)
    implied = as_correlation(vectors / np.maximum(values, 1e-3) @ vectors.T)
    own, seen = (np.linalg.eigvalsh(matrix)[-1] - 1 for matrix in (implied, correlation))
    return bool(own > _EXPLAINED * seen)


def factor_caution(correlation: Array, rows: float, weights: Array | None = None) -> list[str]:
    """`weights` are those of the tested graph, if they are partial correlations."""
    if len(correlation) < _FEWEST_VARIABLES or not (found := common_factors(correlation, rows)):
        return []
    if weights is not None and _explains(weights, correlation):
        return []
    subject = "A common factor moves" if found == 1 else f"{found} common factors move"
    return [
        f"{subject} many of the variables, and that alone can join them. A latent model "
        "(LatentGraphicalLasso, or --model latent or ltgl) takes it out."
    ]


def support_caution(
    edges: int, rows: float, d: int, fdr: float, least: float = 0.0, factors: int = 0
) -> list[str]:
    """A penalty may keep out edges under `least`, and hidden `factors` may take in any."""
    if d < 2:
        return []
    weakest = weakest_edge(rows, d, fdr)
    if too_few_rows(rows, d, fdr):
        needed = 3 + (math.atanh(weakest_edge(103, d, fdr)) * 10 / math.atanh(_CLEAR_EDGE)) ** 2
        return [
            f"There are too few rows to tell: with the worth of {rows:.0f} independent ones, "
            f"edges weaker than about {min(weakest, 0.99):.2f} cannot be told from chance. "
            f"It would take about {math.ceil(needed)} to show an edge of {_CLEAR_EDGE}."
        ]
    if edges:
        return []
    if factors:
        return [
            f"No edge is supported beside the hidden factors ({factors}), which can take in even a "
            "strong one among the variables that they move. A lower rank would show it."
        ]
    if least > weakest:
        return [f"No edge is supported, and alpha keeps out any under about {min(least, 1):.2f}."]
    return [f"No edge is supported. One stronger than about {weakest:.2f} would probably show."]
