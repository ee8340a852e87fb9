"""Ill-conditioned data, extreme units, early stops, warm starts and refusals."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from driftgraph.batch.solvers import PENALTIES, SOLVERS, Problem, memory_estimate, solve
from driftgraph.errors import InputError, ParameterError
from tests.batch.solvers.oracle import reference, sample_covariances

S, COUNTS = sample_covariances(6, [30, 50, 40], seed=5, factors=1)


def grouped(rows, n_groups):
    groups = np.array_split(rows / rows.std(axis=0), n_groups)
    return np.array([g.T @ g / len(g) for g in groups]), np.array([len(g) for g in groups])


def awkward_rows(kind):
    rng = np.random.default_rng(0)
    rows = rng.standard_normal((6 if kind == "few rows" else 90, 7))
    if kind == "collinear":
        rows = rows[:, :3] @ rng.standard_normal((3, 7)) + 1e-4 * rows
    if kind == "duplicated":
        rows[:, 1] = rows[:, 0]
    return rows


def check_feasible(solution):
    marginal = solution.precision
    if solution.latent is not None:
        assert np.array_equal(solution.latent, solution.latent.transpose(0, 2, 1))
        assert np.linalg.eigvalsh(solution.latent).min() >= -1e-12 * np.abs(solution.latent).max()
        marginal = marginal - solution.latent
    assert np.array_equal(marginal, marginal.transpose(0, 2, 1))
    assert np.isfinite(np.linalg.cholesky(marginal)).all()


def check_optimal(problem):
    solution = solve(problem, max_iter=2000)
    assert solution.converged
    check_feasible(solution)
    assert solution.objective == pytest.approx(reference(problem)[0], rel=1e-5)


@pytest.mark.parametrize("model", [{}, {"psi": "group"}, {"tau": 0.005, "eta": 0.01}])
@pytest.mark.parametrize("kind", ["few rows", "collinear", "duplicated"])
def test_singular_covariances_with_a_small_alpha(kind, model):
    check_optimal(Problem(*grouped(awkward_rows(kind), 3), 0.002, 0.01, **model))


@pytest.mark.parametrize("psi", ["l1", "laplacian"])
def test_one_row_per_time_point(psi):
    rows = np.random.default_rng(1).standard_normal((15, 3))
    check_optimal(Problem(*grouped(rows, 15), 0.05, 0.3, psi))


@pytest.mark.parametrize(("decades", "latent"), [(6, {}), (3, {"tau": 0.2, "eta": 0.1})])
@pytest.mark.parametrize("psi", PENALTIES)
def test_mixed_units(psi, decades, latent):
    units = 10 ** np.linspace(-decades, decades, 6)
    problem = Problem(S * np.outer(units, units), COUNTS, 0.1, 0.1, psi, phi=psi, **latent)
    solution = solve(problem, max_iter=3000)
    assert solution.converged
    check_feasible(solution)


@pytest.mark.parametrize("unit", [1e-80, 1e-9, 1e9, 1e80])
@pytest.mark.parametrize("psi", ["l1", "laplacian", "node"])
def test_a_change_of_unit_changes_nothing_else(psi, unit):
    plain = solve(Problem(S, COUNTS, 0.1, 0.2, psi), tol=1e-7)
    beta = 0.2 * unit ** (2 if psi == "laplacian" else 1)
    scaled = solve(Problem(S * unit, COUNTS, 0.1 * unit, beta, psi), tol=1e-7)
    assert scaled.converged
    assert np.allclose(scaled.precision * unit, plain.precision, atol=1e-4)


@pytest.mark.parametrize("max_iter", [1, 2, 7])
@pytest.mark.parametrize("solver", SOLVERS)
def test_an_unfinished_solve_is_feasible_and_says_so(solver, max_iter):
    data, seen = grouped(awkward_rows("collinear"), 3), []
    for model in [{}, {"psi": "max"}, {"tau": 0.01, "eta": 0.01}]:
        problem = Problem(*data, 0.002, 0.01, **model)
        solution = solve(
            problem, solver=solver, max_iter=max_iter, callback=lambda i, _: seen.append(i)
        )
        assert not solution.converged
        assert solution.n_iter == max_iter
        check_feasible(solution)
    assert seen == list(range(1, max_iter + 1)) * 3


def test_an_indefinite_iterate_is_repaired_so_that_progress_can_be_measured():
    covariances, counts = sample_covariances(8, [60] * 6, factors=1)
    covariances[2] *= 50
    problem = Problem(covariances, counts, 0.05, 1.0, tau=0.2, eta=3.0)
    residuals = []
    solve(problem, max_iter=15, callback=lambda _, residual: residuals.append(residual))
    assert np.isfinite(residuals).all()


@pytest.mark.parametrize("model", [{}, {"psi": "group"}, {"tau": 0.2, "eta": 0.1}])
def test_a_warm_start_saves_most_iterations(model):
    problem = Problem(S, COUNTS, 0.1, 0.2, **model)
    cold = solve(problem, tol=1e-6)
    assert solve(problem, start=cold).n_iter <= cold.n_iter / 5


def test_any_model_can_start_from_any_other():
    models = [{}, {"psi": "node"}, {"tau": 0.2, "eta": 0.1}, {"psi": "group"}, {"tau": 0.2}]
    start = None
    for model in models:
        problem = Problem(S, COUNTS, 0.1, 0.2, **model)
        start = solve(problem, solver="admm", start=start)
        assert start.objective == pytest.approx(solve(problem).objective, rel=1e-5)


def test_threads_do_not_change_the_answer():
    problem = Problem(*sample_covariances(40, [200] * 8), 0.2, 0.2, tau=1.0, eta=0.5)
    answers = []
    for threads in (1, 2):
        with threadpool_limits(threads):
            answers.append(solve(problem, max_iter=12).precision)
    assert np.array_equal(*answers)


@pytest.mark.parametrize("model", [{}, {"psi": "node"}, {"psi": "max", "tau": 1.0, "eta": 0.1}])
def test_the_memory_estimate_is_enough(model):
    problem = Problem(*sample_covariances(30, [60] * 40), 0.1, 0.1, **model)
    solve(problem, solver="admm", max_iter=1)
    tracemalloc.start()
    solve(problem, solver="admm", max_iter=12)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < memory_estimate(40, 30, problem.latent, problem.psi) < 4 * peak


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"covariances": S[:, :, :3]}, "shape"),
        ({"covariances": S * np.nan}, "finite"),
        ({"covariances": -S}, "negative variance"),
        ({"covariances": S * 1e200}, "change its unit"),
        ({"covariances": S * np.outer(*[np.arange(6)] * 2)}, "variable 0 has zero variance"),
        ({"covariances": np.ones((3, 6, 6)), "alpha": 0.0}, "use alpha > 0"),
        ({"counts": [1, 0, 1]}, "positive"),
        ({"alpha": -1.0}, "alpha"),
        ({"psi": "l2"}, "psi"),
        ({"weights": np.eye(3, k=1)}, "symmetric"),
    ],
)
def test_a_problem_without_a_solution_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        solve(replace(Problem(S, COUNTS, 0.1, 0.1), **change))


def test_a_start_of_another_shape_is_refused():
    with pytest.raises(ParameterError, match="start has shape"):
        solve(Problem(S, COUNTS, 0.1), start=solve(Problem(S[:1], COUNTS[:1], 0.1)))
