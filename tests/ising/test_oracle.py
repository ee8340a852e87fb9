"""The fit against CVXPY, on an objective written out from its definition."""

import cvxpy as cp
import numpy as np
import pytest

from driftgraph import TimeVaryingIsing

pytestmark = pytest.mark.filterwarnings("ignore::driftgraph.DataWarning")


def correlated_spins(seed, n=16, d=4, missing=0.0):
    rng = np.random.default_rng(seed)
    shared = rng.standard_normal((n, 1)) * np.linspace(1.5, -0.5, n)[:, None] ** np.arange(d)
    spins = np.sign(shared + rng.standard_normal((n, d)))
    spins[rng.random((n, d)) < missing] = np.nan
    return spins


def kernel_matrix(times, width, kernel):
    z = np.abs(times[:, None] - times) / np.median(np.diff(np.unique(times)))
    if kernel == "box":
        return (z <= width) / (2 * width + 1)
    return np.where(z < width, 3 * (1 - (z / width) ** 2) / (4 * width), 0)


def reference(X, weights, alpha, tau):
    """The CVXPY problem and its variable: a row of fields and couplings per sample."""
    n, d = X.shape
    spins = np.nan_to_num(X)
    pairs = list(zip(*np.triu_indices(d, 1), strict=True))
    theta = cp.Variable((n, d + len(pairs)))
    loss = 0
    for i in range(d):
        design = np.zeros((d + len(pairs), n))
        design[i] = 1
        for k, (a, b) in enumerate(pairs):
            if i in (a, b):
                design[d + k] = spins[:, a + b - i]
        at, of = np.nonzero(weights * (spins[:, i] != 0))
        margins = cp.multiply((theta @ design)[at, of], spins[of, i])
        loss += weights[at, of] @ cp.logistic(-2 * margins)
    total = loss / n + alpha * cp.sum(cp.abs(theta[:, d:]))
    return cp.Problem(cp.Minimize(total + tau * cp.normNuc(theta) if tau else total)), theta


def packed(model):
    rows, cols = np.triu_indices(model.n_features_in_, 1)
    return np.hstack([model.fields_, model.couplings_[:, rows, cols]])


@pytest.mark.parametrize("kernel", ["epanechnikov", "box"])
@pytest.mark.parametrize(
    ("alpha", "tau", "missing", "irregular"),
    [
        (0.004, 0.03, 0.0, False),
        (0.01, 0.0, 0.0, False),
        (0.0, 0.05, 0.0, False),
        (0.002, 0.01, 0.15, True),
        (0.005, 0.0, 0.1, True),
    ],
)
def test_agrees_with_cvxpy(kernel, alpha, tau, missing, irregular):
    X, width = correlated_spins(1, missing=missing), 9
    gaps = np.random.default_rng(2).uniform(20, 200, len(X)) if irregular else np.ones(len(X))
    times = np.cumsum(gaps)
    model = TimeVaryingIsing(alpha, tau, width, kernel, prepare=False).fit(
        X, times if irregular else None
    )

    problem, theta = reference(X, kernel_matrix(times, width, kernel), alpha, tau)
    problem.solve(solver="CLARABEL")
    assert model.converged_
    assert model.objective_ == pytest.approx(problem.value, rel=1e-5)
    assert np.abs(packed(model) - theta.value).max() < 1e-3
    assert not packed(model)[np.abs(theta.value) < 1e-9].any()

    theta.value = packed(model)
    assert model.objective_ == pytest.approx(problem.objective.value, rel=1e-8)


@pytest.mark.parametrize("tau", [0.0, 0.01])
def test_a_variable_that_is_constant_for_a_while_reaches_the_infimum(tau):
    X = correlated_spins(3, n=20)
    X[:14, 0] = 1
    X[14:16, 0] = -1
    model = TimeVaryingIsing(0.004, tau, 4, prepare=False).fit(X)
    problem, _ = reference(X, kernel_matrix(np.arange(20), 4, "epanechnikov"), 0.004, tau)
    assert model.converged_
    assert model.n_iter_ < 1000
    assert model.objective_ == pytest.approx(problem.solve(solver="CLARABEL"), rel=1e-5)
