"""Multipliers of alpha, against CVXPY: 0 frees an edge and infinity forbids it."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from driftgraph.batch.solvers import SOLVERS, Problem, solve
from driftgraph.errors import InputError
from tests.batch.solvers.oracle import reference, sample_covariances
from tests.batch.solvers.test_agreement import MODELS

INF = np.inf
FACTORS = np.array([[7, 0, INF, 1], [0, INF, 0.3, INF], [INF, 0.3, 0, 2.5], [1, INF, 2.5, 1]])
NAMES = ["static", "ring", "l1", "laplacian", "group", "node", "latent", "l1+laplacian"]


@cache
def case(name):
    problem = replace(MODELS[name], edge_penalties=FACTORS)
    return problem, *reference(problem)[:2]


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("name", NAMES)
def test_every_solver_agrees_with_cvxpy(name, solver):
    problem, value, sparse = case(name)
    # The start has the forbidden edges.
    found = solve(problem, solver=solver, tol=1e-7, start=solve(MODELS[name]))
    assert found.converged
    assert found.objective == pytest.approx(value, rel=1e-6)
    assert np.abs(found.precision - sparse).max() < 1e-3
    assert not found.precision[:, [0, 1], [2, 3]].any()
    assert found.precision[:, 0, 1].all()
    assert solve(problem, solver=solver).objective == pytest.approx(value, rel=1e-5)


@pytest.mark.parametrize("alpha", [0.0, 0.1])
def test_a_known_graph_is_fitted_from_fewer_rows_than_variables(alpha):
    S, counts = sample_covariances(12, [5])
    chain = np.abs(np.subtract.outer(*[np.arange(12)] * 2)) <= 1
    found = solve(Problem(S, counts, alpha, edge_penalties=np.where(chain, 0, INF)), tol=1e-8)
    assert np.array_equal(found.precision[0] != 0, chain)
    assert np.allclose(np.linalg.inv(found.precision[0])[chain], S[0][chain], atol=1e-4)


def test_a_free_edge_between_copies_is_refused():
    rows = np.random.default_rng(0).standard_normal((50, 4))[:, [0, 1, 2, 3, 1]]
    factors = np.ones((5, 5))
    factors[1, [0, 4]] = factors[[0, 4], 1] = 0
    with pytest.raises(InputError, match="variables 1, 4 have no penalty"):
        solve(Problem(np.cov(rows.T)[None], [50], 0.1, edge_penalties=factors))


@pytest.mark.parametrize(
    ("factors", "message"),
    [
        (np.ones((3, 3)), "shape"),
        (-np.ones((4, 4)), "0 or more"),
        (np.full((4, 4), np.nan), "0 or more"),
        (np.triu(FACTORS), "symmetric"),
        ("many", "numbers"),
    ],
)
def test_bad_multipliers_are_refused(factors, message):
    with pytest.raises(InputError, match=f"edge_penalties must .*{message}"):
        replace(MODELS["static"], edge_penalties=factors)
