"""Information criteria: a deviance plus a price for each parameter. Lower is better."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from driftgraph.batch.results import factors_of, marginal_of
from driftgraph.batch.selection.pattern import pattern_of
from driftgraph.batch.selection.refit import refit
from driftgraph.batch.selection.smoothing import latent_freedom, sparse_freedom
from driftgraph.batch.solvers import Problem, Solution
from driftgraph.inputs import Matrix


def assess(
    problem: Problem, solution: Solution, criterion: str, refitted: bool, d: int
) -> dict[str, Any]:
    """The score of a solution and its parts. `d` counts the variables that could have edges."""
    loadings = factors_of(solution) if problem.latent else []
    ranks = np.array([columns.shape[1] for columns in loadings], dtype=float)
    search_price = 2 * math.log(max(d, 1)) if criterion == "ebic" else 0.0
    if refitted:
        deviance, chosen, smooth = _refitted(problem, solution, loadings, ranks)
        price = 2.0 if criterion == "aic" else math.log(max(problem.counts.sum(), 2))
        # Only what was picked from among all possible edges pays for the picking.
        cost = chosen * (price + search_price) + smooth * price
        parameters = chosen + smooth
    else:
        edges = edge_counts(solution)
        sizes = edges + (ranks * d - ranks * (ranks - 1) / 2 if problem.latent else 0)
        prices = 2.0 if criterion == "aic" else np.log(np.maximum(problem.counts, 2))
        deviance = _deviance(problem, marginal_of(solution))
        cost = (sizes * prices).sum() + edges.sum() * search_price
        parameters = sizes.sum()
    parts = {"score": deviance + cost, "deviance": deviance, "parameters": parameters}
    summary = {name: float(value) for name, value in parts.items()}
    return summary | describe(solution, ranks if problem.latent else None)


def describe(solution: Solution, ranks: Matrix | None) -> dict[str, Any]:
    """The mean number of edges and rank over the groups."""
    summary = {"edges": float(edge_counts(solution).mean()), "converged": bool(solution.converged)}
    return summary if ranks is None else summary | {"rank": float(ranks.mean())}


def edge_counts(solution: Solution) -> Matrix:
    d = solution.precision.shape[1]
    return (np.count_nonzero(solution.precision, axis=(1, 2)) - d) / 2


def _deviance(problem: Problem, marginal: Matrix) -> float:
    fit = np.einsum("tij,tij->t", problem.covariances, marginal)
    return float(problem.counts @ (fit - np.linalg.slogdet(marginal)[1]))


def _refitted(
    problem: Problem, solution: Solution, loadings: list[Matrix], ranks: Matrix
) -> tuple[float, int, float]:
    """The deviance, the pattern's parameters, and those of smooth drift and hidden factors."""
    marginal = marginal_of(solution)
    pattern = pattern_of(problem, solution.precision)
    smooth, factors = 0.0, None
    if problem.psi != "l1" and problem.beta > 0:
        variances = np.einsum("tii->ti", np.linalg.inv(marginal))
        smooth += max(sparse_freedom(problem, solution.precision, variances) - pattern.size, 0.0)
    if solution.latent is not None:
        smooth += latent_freedom(problem, solution.latent, ranks, np.linalg.inv(marginal))
        factors = np.zeros((*marginal.shape[:2], int(ranks.max())))
        for padded, columns in zip(factors, loadings, strict=True):
            padded[:, : columns.shape[1]] = columns
    return refit(problem, marginal, pattern, factors)[0], pattern.size, smooth
