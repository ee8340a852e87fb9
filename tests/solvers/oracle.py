"""Small random problems, and their solutions by CVXPY."""

import cvxpy as cp
import numpy as np


def covariances(seed, counts, d):
    """Sample covariances around one graph with a hidden factor, drifting from group to group."""
    rng = np.random.default_rng(seed)
    mixing = np.eye(d) + 0.4 * rng.standard_normal((d, d)) * (rng.random((d, d)) < 0.4)
    loadings = 0.7 * rng.standard_normal(d)
    result = []
    for n in counts:
        mixing = mixing + 0.1 * rng.standard_normal((d, d))
        X = rng.standard_normal((n, d)) @ mixing + np.outer(rng.standard_normal(n), loadings)
        result.append(X.T @ X / n)
    return np.array(result)


def _change(name, delta, constraints):
    if name == "l1":
        return cp.sum(cp.abs(delta))
    if name == "laplacian":
        return cp.sum_squares(delta)
    if name == "max":
        return cp.sum(cp.max(cp.abs(delta), axis=0))
    if name == "node":
        half = cp.Variable(delta.shape)
        upper = np.triu_indices(delta.shape[0])
        constraints.append((half + half.T)[upper] == delta[upper])
        delta = half
    return cp.sum(cp.norm(delta, 2, axis=0))


def _penalties(problem, theta, latent, constraints):
    T, d = problem.n_groups, problem.n_variables

    def off_diagonal(matrix):
        return cp.sum(cp.abs(cp.multiply(1 - np.eye(d), matrix)))

    total = problem.alpha * sum(map(off_diagonal, theta))
    if problem.weights is not None:
        for s, t in zip(*np.nonzero(np.triu(problem.weights, 1)), strict=True):
            total += problem.beta * problem.weights[s, t] * off_diagonal(theta[s] - theta[t])
        return total
    gaps = np.ones(T - 1) if problem.gap_factors is None else problem.gap_factors
    for t, gap in enumerate(gaps):
        if problem.beta:
            change = _change(problem.psi, theta[t + 1] - theta[t], constraints)
            total += problem.beta * gap * change
        if problem.latent and problem.eta:
            change = _change(problem.phi, latent[t + 1] - latent[t], constraints)
            total += problem.eta * gap * change
    return total + (problem.tau * sum(map(cp.trace, latent)) if problem.latent else 0)


def _minimise(total, constraints):
    program = cp.Problem(cp.Minimize(total), constraints)
    program.solve(cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10)
    return program.value


def reference(problem):
    """The least objective, with the precision and latent matrices that reach it."""
    T, d = problem.n_groups, problem.n_variables
    theta = [cp.Variable((d, d), symmetric=True) for _ in range(T)]
    latent = [cp.Variable((d, d), PSD=True) if problem.latent else 0 for _ in range(T)]
    constraints = []
    total = _penalties(problem, theta, latent, constraints)
    weights = problem.counts / problem.counts.mean()
    for w, S, sparse, low in zip(weights, problem.covariances, theta, latent, strict=True):
        total += w * (cp.trace(S @ (sparse - low)) - cp.log_det(sparse - low))
    value = _minimise(total, constraints)
    low_rank = np.array([low.value for low in latent]) if problem.latent else None
    return value, np.array([sparse.value for sparse in theta]), low_rank


def objective(problem, solution):
    """The objective at a solution, computed without the solvers' code."""
    theta = [cp.Constant(matrix) for matrix in solution.precision]
    latent = [cp.Constant(matrix) for matrix in solution.latent] if problem.latent else None
    constraints = []
    penalty = _penalties(problem, theta, latent, constraints)
    marginal = solution.precision - (solution.latent if problem.latent else 0)
    logdets = 2 * np.log(np.diagonal(np.linalg.cholesky(marginal), axis1=1, axis2=2)).sum(axis=1)
    losses = np.einsum("tij,tij->t", problem.covariances, marginal) - logdets
    loss = problem.counts @ losses / problem.counts.mean()
    return loss + (_minimise(penalty, constraints) if constraints else penalty.value)
