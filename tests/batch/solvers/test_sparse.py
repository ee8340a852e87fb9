"""The methods that follow the edges, against CVXPY, optimality conditions and the dense methods."""

from dataclasses import replace

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from driftgraph.batch.solvers import Problem, solve, solve_on_edges
from driftgraph.batch.solvers.objective import Objective
from driftgraph.batch.solvers.packing import Packing
from driftgraph.batch.solvers.sparse import working_set
from driftgraph.batch.solvers.sparse.loss import SparseLoss
from tests.batch.solvers.oracle import sample_covariances
from tests.batch.solvers.test_agreement import RING, check
from tests.batch.solvers.test_hard_cases import awkward_rows, check_feasible, check_optimal, grouped


def correlations(d, counts, **options):
    S, counts = sample_covariances(d, counts, **options)
    scale = np.sqrt(np.einsum("tii->i", S) / len(S))
    return S / np.outer(scale, scale), counts


def check_conditions(problem, solution, accuracy):
    """The inverse is within alpha of the covariance, and exactly alpha away at an edge."""
    theta, S = solution.precision[0], problem.covariances[0]
    units = np.sqrt(np.outer(S.diagonal(), S.diagonal()))
    factors = 1 if problem.edge_penalties is None else problem.edge_penalties
    alphas = problem.alpha * factors * (1 - np.eye(len(S))) / units
    pull, edges = np.linalg.inv(theta * units) - S / units, theta != 0
    assert (np.abs(pull) <= alphas + accuracy).all()
    assert np.abs(pull[edges] - alphas[edges] * np.sign(theta[edges])).max() < accuracy
    penalty = alphas[edges] @ np.abs(theta * units)[edges]
    value = np.vdot(S, theta) - np.linalg.slogdet(theta)[1] + penalty
    assert solution.objective == pytest.approx(value, rel=1e-9)


@pytest.fixture
def only_sparse(monkeypatch):
    """Fails a test that reaches the dense methods."""
    monkeypatch.setitem(solve.__globals__, "_solve_dense", None)


@pytest.mark.parametrize("seed", range(12))
def test_columns_meet_the_optimality_conditions(seed, only_sparse):
    rng = np.random.default_rng(seed)
    d, n = [1, 2, 30, 70, 130, 300][seed % 6], rng.choice([40, 400])
    S, counts = correlations(d, [n], seed=seed, factors=seed % 2)
    units, factors = np.ones(d), None
    if seed >= 6:
        units = 10 ** rng.uniform(-20, 20, d)
        factors = np.triu(rng.choice([0, 0.7, 1, np.inf], (d, d), p=[0.002, 0.2, 0.698, 0.1]), 1)
        factors = (factors + factors.T) * np.outer(units, units)
    problem = Problem(S * np.outer(units, units), counts, 0.25, edge_penalties=factors)
    tight, default = solve(problem, tol=1e-9), solve(problem)
    assert tight.solver == default.solver == "columns"
    check_feasible(default)
    check_conditions(problem, tight, 1e-4)
    assert -1e-9 < default.objective - tight.objective < 1.5e-6 * d

    nearby = replace(problem, alpha=0.2)
    check_conditions(nearby, solve(nearby, tol=1e-9, start=default), 1e-4)
    assert solve(problem, start=tight).n_iter <= 1 + default.n_iter // 3


@pytest.mark.parametrize("kind", ["few rows", "collinear", "duplicated"])
def test_one_singular_covariance_with_a_small_alpha(kind):
    check_optimal(Problem(*grouped(awkward_rows(kind), 1), 0.002))


def test_a_fit_on_given_edges_reproduces_their_covariances():
    S, counts = correlations(60, [200], factors=2)
    edges = solve(Problem(S, counts, 0.2)).precision[0] != 0
    found = solve_on_edges(S[0], *np.nonzero(np.triu(edges)), 1e-12)
    assert np.array_equal(found != 0, edges)
    assert np.allclose(np.linalg.inv(found)[edges], S[0][edges], atol=1e-4)


def test_a_hub_with_too_many_edges_for_a_regression_is_passed_on():
    theta = np.eye(200)
    theta[0, 1:] = theta[1:, 0] = 0.05
    problem = Problem(np.linalg.inv(theta)[None], [100], 0.02)
    found = solve(problem, tol=1e-8)
    assert found.solver != "columns"
    assert found.precision[0, 0].all()
    check_conditions(problem, found, 1e-4)


@pytest.mark.parametrize("max_iter", [1, 2])
@pytest.mark.parametrize(("groups", "factors", "alpha"), [(1, 3, 0.02), (3, 0, 0.25)])
def test_an_unfinished_solve_is_feasible_and_says_so(groups, factors, alpha, max_iter, only_sparse):
    problem, values = Problem(*correlations(110, [90] * groups, factors=factors), alpha, 0.1), []
    found = solve(problem, tol=1e-7, max_iter=max_iter, trace=lambda _, value: values.append(value))
    assert not found.converged
    assert found.n_iter == len(values) == max_iter
    assert found.objective == values[-1]
    check_feasible(found)


@pytest.mark.parametrize("name", ["ring", "full", "broken-chain", "l1", "laplacian"])
def test_the_working_set_agrees_with_cvxpy(name, monkeypatch, only_sparse):
    monkeypatch.setattr(working_set, "MIN_VARIABLES", 1)
    monkeypatch.setattr(working_set, "MAX_DENSITY", 1)
    check(name)


SIZEABLE = correlations(120, [300, 150, 400, 200], seed=2)
SIZEABLE = (SIZEABLE[0] + np.eye(120), SIZEABLE[1])
FACTORS = np.triu(np.random.default_rng(0).choice([0, 1, np.inf], (120, 120), p=[0.01, 0.8, 0.19]))


@pytest.mark.parametrize(
    "model",
    [
        {"beta": 0.0},
        {"beta": 0.1, "gap_factors": [1, 0.2, 3]},
        {"beta": 1.0, "psi": "laplacian"},
        {"beta": 0.1, "weights": RING},
        {"beta": 0.1, "edge_penalties": FACTORS + FACTORS.T},
    ],
)
def test_the_working_set_agrees_with_dense_matrices(model, monkeypatch):
    problem = Problem(*SIZEABLE, 0.2, **model)
    dense = solve(problem, solver="admm", tol=1e-8)
    monkeypatch.setattr(working_set, "MAX_DENSITY", 1)
    monkeypatch.setitem(solve.__globals__, "_solve_dense", None)
    for start in (None, solve(replace(problem, alpha=0.3))):
        found = solve(problem, tol=1e-8, start=start)
        assert found.converged
        assert found.objective == pytest.approx(dense.objective, rel=1e-9)
        assert np.abs(found.precision - dense.precision).max() < 1e-4
        assert np.array_equal(found.precision != 0, dense.precision != 0)
        check_feasible(found)


def test_an_edge_that_no_covariance_suggests_is_found(only_sparse):
    """Two causes of one effect are uncorrelated, yet joined."""
    S = np.eye(100)
    S[2, :2] = S[:2, 2] = 0.6
    found = solve(Problem(np.array([S, S]), [50, 50], 0.05, 0.1), tol=1e-8)
    assert found.precision[:, 0, 1].all()
    static = Problem(S[None], [50], 0.05)
    check_conditions(static, replace(found, objective=found.objective / 2), 1e-4)


def test_the_sparse_loss_has_the_dense_one_s_gap():
    problem = Problem(*SIZEABLE, 0.2, 0.1)
    precision = solve(problem, max_iter=3).precision
    kept = np.tril(precision.any(axis=0))
    dense = Objective(problem, Packing(problem.scale))
    sparse = Objective(problem, Packing(problem.scale, np.nonzero(kept)), SparseLoss)
    x, inside = dense.packing.pack(precision), kept[np.tril_indices(120)]
    gradient = np.empty_like(x)
    value = dense.loss.value_and_gradient(x, gradient)
    force = np.where(inside, 0.01, -gradient)
    assert sparse.loss.value(x[:, inside]) == pytest.approx(value)
    gap = sparse.loss.gap(*(np.ascontiguousarray(each[:, inside]) for each in (x, force)))
    assert gap == pytest.approx(dense.loss.gap(x, force))


def test_threads_do_not_change_the_answer(only_sparse):
    S, counts = correlations(300, [400] * 6)
    answers = []
    for threads in (1, 2):
        with threadpool_limits(threads):
            answers.append(solve(Problem(S + np.eye(300), counts, 0.2, 0.1)).precision)
    assert np.array_equal(*answers)
