"""Seeded problems for the batch benchmarks, and their objective in plain NumPy."""

from __future__ import annotations

import numpy as np

from driftgraph.batch.solvers.problem import Array, Problem

# The papers' estimators, on covariances as they are given.
TEXTBOOK = {"prepare": False, "standardize": False}
CHANGE_COSTS = {
    "l1": lambda changes: np.abs(changes).sum(),
    "laplacian": lambda changes: (changes**2).sum(),
}


def _mirror(pairs: Array, d: int) -> Array:
    """Symmetric matrices from rows of their entries above the diagonal."""
    matrices = np.zeros((len(pairs), d, d))
    matrices[:, *np.triu_indices(d, 1)] = pairs
    return matrices + matrices.transpose(0, 2, 1)


def _swap_edges(rng: np.random.Generator, present: Array, count: int, among: Array) -> Array:
    """Move `count` of the edges `among` these pairs to other pairs there."""
    moved = present.copy()
    for state in (True, False):
        moved[rng.choice(np.flatnonzero(among & (present == state)), count, False)] = not state
    return moved


def _sample(rng: np.random.Generator, precisions: Array, n: int) -> tuple[Array, Array]:
    """Covariances of `n` rows each, with the variables standardised over all groups."""
    covariances = np.empty_like(precisions)
    for covariance, precision in zip(covariances, precisions, strict=True):
        noise = rng.standard_normal((len(precision), n))
        covariance[...] = np.cov(np.linalg.solve(np.linalg.cholesky(precision).T, noise), ddof=0)
    spread = np.sqrt(np.einsum("tii->i", covariances) / len(covariances))
    return covariances / np.outer(spread, spread), np.full(len(precisions), float(n))


def drifting(d: int, n_times: int, n: int, factors: int = 0) -> tuple[Array, Array]:
    """A graph of d edges, of which one in fifty moves at each step, under hidden `factors`."""
    rng = np.random.default_rng(0)
    size = d * (d - 1) // 2
    patterns = [rng.permutation(size) < d]
    while len(patterns) < n_times:
        patterns.append(_swap_edges(rng, patterns[-1], max(1, d // 50), np.ones(size, bool)))
    precisions = _mirror(np.array(patterns) * rng.choice([-0.25, 0.25], size), d)
    directions = np.linalg.qr(rng.standard_normal((d, factors)))[0]
    precisions -= 0.6 * directions @ directions.T
    precisions += (0.15 - np.linalg.eigvalsh(precisions).min()) * np.eye(d)
    return _sample(rng, precisions, n)


def covariate_grid(d: int, n: int) -> tuple[Array, Array]:
    """Nine graphs with a tenth of all edges. Each of two covariates rewires half of the nodes."""
    rng = np.random.default_rng(0)
    rows, columns = np.triu_indices(d, 1)
    base = rng.permutation(len(rows)) < len(rows) // 10
    effects = []
    for half in (columns < d // 2, rows >= d // 2):
        once = _swap_edges(rng, base, len(rows) // 100, half)
        effects.append([base, once, _swap_edges(rng, once, len(rows) // 100, half)])
    patterns = [first ^ second ^ base for second in effects[1] for first in effects[0]]
    precisions = _mirror(0.4 * np.array(patterns), d)
    precisions += (0.2 - np.linalg.eigvalsh(precisions)[:, :1, None]) * np.eye(d)
    return _sample(rng, precisions, n)


def market_rows(d: int, n: int) -> Array:
    """Returns that all follow the market, and one of ten sectors: dense and badly conditioned."""
    rng = np.random.default_rng(0)
    common = rng.standard_normal((n, 1)) * rng.uniform(0.4, 1, d)
    sectors = 0.5 * rng.standard_normal((n, 10))[:, np.arange(d) % 10]
    return common + sectors + rng.standard_normal((n, d))


def market(d: int, n: int) -> tuple[Array, Array]:
    return np.corrcoef(market_rows(d, n).T)[None], np.array([float(n)])


def grid_weights(rows: int, columns: int) -> Array:
    places = np.argwhere(np.ones((rows, columns)))
    return (np.abs(places[:, None] - places).sum(axis=2) == 1).astype(float)


def objective(problem: Problem, sparse: Array, low_rank: Array | None = None) -> float:
    """Infinite if the matrices are not feasible."""
    eigenvalues = np.linalg.eigvalsh(sparse if low_rank is None else sparse - low_rank)
    if eigenvalues.min() <= 0 or (
        low_rank is not None and np.linalg.eigvalsh(low_rank).min() < -1e-8
    ):
        return np.inf
    fit = (problem.covariances * (sparse if low_rank is None else sparse - low_rank)).sum((1, 2))
    edges = sparse * (1 - np.eye(problem.n_variables))
    total = problem.loss_weights @ (fit - np.log(eigenvalues).sum(axis=1))
    total += problem.alpha * np.abs(edges).sum()
    if problem.weights is None:
        total += problem.beta * CHANGE_COSTS[problem.psi](np.diff(sparse, axis=0))
    else:
        for s, t in np.argwhere(np.triu(problem.weights, 1)):
            total += problem.beta * problem.weights[s, t] * np.abs(edges[s] - edges[t]).sum()
    if low_rank is not None:
        total += problem.tau * np.einsum("tii->", low_rank)
        total += problem.eta * CHANGE_COSTS[problem.phi](np.diff(low_rank, axis=0))
    return float(total)
