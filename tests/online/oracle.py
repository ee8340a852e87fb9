"""Independent answers: the moments by their formula, and the minimisers by CVXPY."""

import cvxpy as cp
import numpy as np


def moments(X, forgetting, center=True):
    mean, covariance = np.zeros(X.shape[1]), np.zeros((X.shape[1],) * 2)
    for t, x in enumerate(X, 1):
        gamma = min(forgetting, 1 - 1 / t)
        if center:
            error = x - mean
            mean = mean + (1 - gamma) * error
            covariance = gamma * (covariance + (1 - gamma) * np.outer(error, error))
        else:
            covariance = gamma * covariance + (1 - gamma) * np.outer(x, x)
    return covariance


def minimiser(model, R):
    d = len(R)
    S, off = cp.Variable((d, d), symmetric=True), 1 - np.eye(d)
    constraints = [] if model.name == "ggm" else [cp.diag(S) == 0]
    if model.name == "ggm":
        cost = cp.trace(R @ S) - cp.log_det(S) + model.alpha * cp.sum(cp.multiply(off, cp.abs(S)))
    elif model.name == "sem":
        fit = cp.sum_squares((np.eye(d) - S) @ np.linalg.cholesky(R)) / 2
        cost = fit + model.alpha * cp.sum(cp.abs(S))
        constraints += [S >= 0] * model.nonnegative
    else:
        distances = np.add.outer(np.diag(R), np.diag(R)) - 2 * R
        cost = cp.sum(cp.multiply(distances, S)) / 2 + model.ridge * cp.sum_squares(S) / 4
        cost -= model.barrier * cp.sum(cp.log(cp.sum(S, axis=1)))
        constraints += [S >= 0]
    cp.Problem(cp.Minimize(cost), constraints).solve(
        cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10
    )
    return S.value
