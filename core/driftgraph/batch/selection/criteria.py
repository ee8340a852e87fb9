"""Information criteria: a deviance plus a price for each parameter. Lower is better."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from driftgraph.batch.refit.factors import factors_of, marginal_of, movable_factors
from driftgraph.batch.refit.maximum import refit
from driftgraph.batch.refit.pattern import pattern_of
from driftgraph.batch.selection.smoothing import latent_freedom, sparse_freedom
from driftgraph.batch.solvers import Problem, Solution
from driftgraph.batch.study import Study
from driftgraph.data.arrays import Matrix


def assess(
    study: Study, problem: Problem, solution: Solution, rival: float = math.inf
) -> dict[str, Any]:
    """The score of a solution under the study's criterion, and the parts of that score.

    A score that is far worse than the `rival` may be overstated.
    """
    loadings = factors_of(solution) if problem.latent else []
    ranks = np.array([columns.shape[1] for columns in loadings], dtype=float)
    if study.settings.refit:
        parts = _refitted(study, problem, solution, loadings, ranks, rival)
    else:
        parts = _shrunken(study, problem, solution, ranks)
    summary = {name: float(value) for name, value in parts.items()}
    return summary | describe(solution, ranks if problem.latent else None)


def describe(solution: Solution, ranks: Matrix | None) -> dict[str, Any]:
    """The mean number of edges and rank over the groups."""
    summary = {"edges": float(_edge_counts(solution).mean()), "converged": bool(solution.converged)}
    return summary if ranks is None else summary | {"rank": float(ranks.mean())}


def _edge_counts(solution: Solution) -> Matrix:
    d = solution.precision.shape[1]
    return (np.count_nonzero(solution.precision, axis=(1, 2)) - d) / 2


def _criteria(study: Study) -> dict[str, str]:
    return {"score": study.settings.criterion, "aic": "aic", "bic": "bic"}


def _prices(study: Study, criterion: str, rows: Any) -> tuple[Any, float]:
    """The price of a parameter, and the surcharge for picking it from among all possible edges."""
    price = 2.0 if criterion == "aic" else np.log(np.maximum(rows, 2))
    return price, 2 * math.log(max(study.n_live, 1)) if criterion == "ebic" else 0.0


def _shrunken(study: Study, problem: Problem, solution: Solution, ranks: Matrix) -> dict[str, Any]:
    """The textbook form: the penalised estimate's own deviance, and each group's own edges."""
    edges, marginal = _edge_counts(solution), marginal_of(solution)
    sizes = edges + (ranks * study.n_live - ranks * (ranks - 1) / 2 if problem.latent else 0)
    fit = np.einsum("tij,tij->t", problem.covariances, marginal)
    deviance = problem.counts @ (fit - np.linalg.slogdet(marginal)[1])
    parts = {"deviance": deviance, "parameters": sizes.sum(), "shrinkage": 0.0}
    for name, criterion in _criteria(study).items():
        prices, surcharge = _prices(study, criterion, problem.counts)
        parts[name] = deviance + (sizes * prices).sum() + edges.sum() * surcharge
    return parts


def _refitted(
    study: Study,
    problem: Problem,
    solution: Solution,
    loadings: list[Matrix],
    ranks: Matrix,
    rival: float,
) -> dict[str, Any]:
    pattern = pattern_of(problem, solution.precision)
    drift, hidden, factors = 0.0, 0.0, None
    if problem.psi != "l1" and problem.beta > 0:
        variances = np.einsum("tii->ti", np.linalg.inv(marginal_of(solution)))
        drift = max(sparse_freedom(problem, solution.precision, variances) - pattern.size, 0.0)
    if solution.latent is not None and ranks.any():
        covariance: Matrix = np.asarray(np.linalg.inv(marginal_of(solution)), dtype=float)
        hidden = latent_freedom(problem, solution.latent, ranks, covariance, study.n_live)
        factors = movable_factors(solution, loadings, round(hidden / study.n_live))

    per_variable = (2 * pattern.edge_parameters + drift + hidden) / max(study.n_live, 1)
    factor, costs = _few_rows_factor(study, per_variable), {}
    for name, criterion in _criteria(study).items():
        price, surcharge = _prices(study, criterion, problem.counts.sum())
        costs[name] = (pattern.size * (price + surcharge) + (drift + hidden) * price) * factor
    fit, shrinkage = refit(
        problem, solution.precision, pattern, factors, goal=rival - costs["score"]
    )
    return {name: fit.deviance + cost for name, cost in costs.items()} | {
        "deviance": fit.deviance,
        "parameters": pattern.size + drift + hidden,
        "shrinkage": shrinkage,
    }


def _few_rows_factor(study: Study, parameters_per_variable: float) -> float:
    """Near 1 with many rows. With few, chance explains this much more than asymptotics say."""
    rows = float(study.data.counts.sum())
    return rows / max(rows - study.means_removed - parameters_per_variable - 1, min(rows, 1.0))
