"""The batch objectives written out for CVXPY and NumPy, sharing no code with the solvers."""

import warnings

import cvxpy as cp
import numpy as np


def sample_covariances(d, counts, seed=0, factors=0):
    """Covariances of data whose graph drifts, under `factors` common causes."""
    rng = np.random.default_rng(seed)
    mixing, loadings = np.eye(d), rng.standard_normal((factors, d))
    covariances = []
    for n in counts:
        mixing = mixing + 0.5 * rng.standard_normal((d, d)) * (rng.random((d, d)) < 1 / d)
        rows = rng.standard_normal((n, d)) @ mixing + rng.standard_normal((n, factors)) @ loadings
        covariances.append(rows.T @ rows / n)
    return np.array(covariances), np.array(counts, dtype=float)


def _change(kind, delta, constraints):
    if kind == "l1":
        return cp.sum(cp.abs(delta))
    if kind == "laplacian":
        return cp.sum_squares(delta)
    if kind == "group":
        return cp.sum(cp.norm(delta, 2, axis=0))
    if kind == "max":
        return cp.sum(cp.max(cp.abs(delta), axis=0))
    half = cp.Variable(delta.shape)
    upper = np.triu_indices(delta.shape[0])
    constraints.append((half + half.T - delta)[upper] == 0)
    return cp.sum(cp.norm(half, 2, axis=0))


def _penalties(problem, sparse, low_rank, constraints):
    off = 1 - np.eye(problem.n_variables)
    factors = off if problem.edge_penalties is None else problem.edge_penalties
    forbidden = np.triu(np.isinf(factors), 1)
    lasso = problem.alpha * np.where(np.isinf(factors), 0, factors) * off
    total = sum(cp.sum(cp.abs(cp.multiply(lasso, each))) for each in sparse)
    if forbidden.any():
        constraints += [each[forbidden] == 0 for each in sparse]
    if problem.weights is not None:
        for s, t in zip(*np.nonzero(np.triu(problem.weights, 1)), strict=True):
            difference = cp.sum(cp.abs(cp.multiply(off, sparse[s] - sparse[t])))
            total += problem.beta * problem.weights[s, t] * difference
        return total
    chains = [(sparse, problem.beta, problem.psi)]
    if low_rank is not None:
        total += problem.tau * sum(cp.trace(each) for each in low_rank)
        chains.append((low_rank, problem.eta, problem.phi))
    factors = np.ones(len(sparse) - 1) if problem.gap_factors is None else problem.gap_factors
    for chain, weight, kind in chains:
        for t, factor in enumerate(factors if weight else []):
            total += weight * factor * _change(kind, chain[t + 1] - chain[t], constraints)
    return total


def _minimise(cost, constraints):
    program = cp.Problem(cp.Minimize(cost), constraints)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # "inaccurate" here means short of 1e-11
        program.solve(cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-11, tol_feas=1e-11)
    return float(program.value)


def reference(problem):
    """CVXPY's (objective, sparse part, low-rank part)."""
    shape, constraints = (problem.n_variables,) * 2, []
    sparse = [cp.Variable(shape, symmetric=True) for _ in problem.counts]
    low_rank = [cp.Variable(shape, PSD=True) for _ in sparse] if problem.latent else None
    cost = _penalties(problem, sparse, low_rank, constraints)
    for t, weight in enumerate(problem.counts / problem.counts.mean()):
        marginal = sparse[t] - low_rank[t] if problem.latent else sparse[t]
        cost += weight * (cp.trace(problem.covariances[t] @ marginal) - cp.log_det(marginal))
    value = _minimise(cost, constraints)
    stacks = [part and np.array([each.value for each in part]) for part in (sparse, low_rank)]
    return value, *stacks


def objective(problem, solution):
    """The objective at a solution, evaluated afresh."""
    constraints = []
    parts = (solution.precision, solution.latent)
    constants = [None if part is None else [cp.Constant(each) for each in part] for part in parts]
    cost = _penalties(problem, *constants, constraints)
    penalty = _minimise(cost, constraints) if constraints else float(cost.value)
    marginal = solution.precision - (0 if solution.latent is None else solution.latent)
    logdet = 2 * np.log(np.einsum("tii->ti", np.linalg.cholesky(marginal))).sum(axis=1)
    fit = np.einsum("tij,tij->t", problem.covariances, marginal)
    return float(problem.counts / problem.counts.mean() @ (fit - logdet)) + penalty
