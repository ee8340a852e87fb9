"""Refusing problems whose objective falls without limit, and so have no solution."""

from __future__ import annotations

import numpy as np
from scipy.sparse.csgraph import connected_components

from driftgraph.batch.solvers.problem import Array, Problem
from driftgraph.errors import InputError

# A correlation matrix with an eigenvalue below this share of its largest counts as singular.
SINGULAR = 1e-13


def check_bounded(problem: Problem) -> None:
    """Raise InputError if a precision can grow at no cost along a direction with no variance."""
    _check_variances(problem)
    if problem.edge_penalties is not None and problem.tau != 0:
        _check_free_edges(problem)
        return
    if problem.alpha > 0 and problem.tau != 0:
        return
    for groups in _tied_groups(problem):
        if _singular(_pooled(problem, groups)):
            name = "alpha" if problem.alpha == 0 and problem.edge_penalties is None else "tau"
            where = f" of group {groups[0]}" if len(groups) == 1 < problem.n_groups else ""
            raise InputError(
                f"there is no solution with {name}=0, because the covariance{where} is singular "
                f"(too few samples, or a column that others determine); use {name} > 0"
            )


def _check_free_edges(problem: Problem) -> None:
    """Variables that unpenalised edges join all to all need a covariance that is not singular.

    One such set is grown from each variable. A solve that escapes this check does not converge.
    """
    nodes = np.arange(problem.n_variables)
    free = problem.alphas(nodes[:, None], nodes) == 0
    unseen, cliques = free & (nodes[:, None] != nodes), []
    for node in nodes:
        if unseen[node].any():
            clique = free[node] & free[unseen[node].argmax()]
            for member in np.flatnonzero(clique):
                if clique[member]:
                    clique &= free[member]
            cliques.append(np.ix_(clique, clique))
            unseen[cliques[-1]] = False
    for groups in _tied_groups(problem) if cliques else []:
        pooled = _pooled(problem, groups)
        for clique in cliques:
            if _singular(pooled[clique]):
                members = clique[0].ravel().tolist()
                listed = ", ".join(map(str, members[:8])) + ", ..." * (len(members) > 8)
                raise InputError(
                    f"there is no solution, because the edges among variables {listed} have no "
                    "penalty and their covariance is singular (too few samples, or a column that "
                    "others determine); make alpha and their edge_penalties positive"
                )


def _pooled(problem: Problem, groups: np.ndarray) -> Array:
    return np.tensordot(problem.loss_weights[groups], problem.covariances[groups], axes=1)


def _all_tied(problem: Problem) -> bool:
    """Whether changes over time have a cost, which a free low-rank part would take away."""
    return problem.beta > 0 and not (problem.tau == 0 and problem.eta == 0)


def _check_variances(problem: Problem) -> None:
    constant = problem.variances == 0
    # A meta-graph ties no diagonals; a penalty over time does.
    if problem.weights is None and _all_tied(problem):
        constant = constant & constant.all(axis=0)
    if constant.any():
        group, variable = np.argwhere(constant)[0]
        raise InputError(
            f"variable {variable} has zero variance in group {group}, so its precision has no "
            "finite value; leave it out, or give it a positive variance"
        )


def _tied_groups(problem: Problem) -> list[np.ndarray]:
    groups = np.arange(problem.n_groups)
    if not _all_tied(problem):
        return list(groups[:, None])
    if problem.weights is None:
        return [groups]
    count, labels = connected_components(problem.weights > 0, directed=False)
    return [groups[labels == label] for label in range(count)]


def _singular(covariance: Array) -> bool:
    scale = np.sqrt(np.diagonal(covariance))
    eigenvalues = np.linalg.eigvalsh(covariance / np.outer(scale, scale))
    return bool(eigenvalues[0] <= SINGULAR * eigenvalues[-1])
