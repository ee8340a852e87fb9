"""Every model, penalty and solver against CVXPY, with unequal group sizes and uneven gaps."""

from functools import cache
from itertools import product

import numpy as np
import pytest

from driftgraph.batch.solvers import LINE_SEARCHES, PENALTIES, Problem, solve
from tests.batch.solvers.oracle import objective, reference, sample_covariances

S, COUNTS = sample_covariances(4, [40, 15, 60], seed=3, factors=1)
S = S / 3 + np.eye(4) * 0.6  # well conditioned, or the paper's line searches take minutes
GAPS = np.array([1.5, 0.6])
RING = np.array([[0, 1, 0, 0.3], [1, 0, 2, 0], [0, 2, 0, 0.5], [0.3, 0, 0.5, 0]])
FOUR = sample_covariances(4, [40, 15, 60, 25], seed=1)
FOUR = (FOUR[0] / 2 + np.eye(4) / 2, FOUR[1])

SPARSE_MODELS = {
    "static": Problem(S[:1], COUNTS[:1], 0.1),
    "ring": Problem(*FOUR, 0.05, 0.05, weights=RING),
    "full": Problem(*FOUR, 0.05, 0.02, weights=np.ones((4, 4))),
    "broken-chain": Problem(*FOUR, 0.05, 0.05, weights=np.kron(np.eye(2), np.ones((2, 2)))),
    **{psi: Problem(S, COUNTS, 0.1, 0.12, psi, gap_factors=GAPS) for psi in PENALTIES},
}
LATENT_MODELS = {
    "latent": Problem(S[:1], COUNTS[:1], 0.15, tau=0.25),
    **{
        f"{psi}+{phi}": Problem(S, COUNTS, 0.15, 0.12, psi, None, 0.25, 0.1, phi, GAPS)
        for psi, phi in product(PENALTIES, PENALTIES)
    },
}
MODELS = SPARSE_MODELS | LATENT_MODELS


@cache
def expected(name):
    return reference(MODELS[name])


def check(name, **options):
    value, sparse, low_rank = expected(name)
    tight = solve(MODELS[name], tol=1e-8, **options)
    assert tight.converged
    assert tight.objective == pytest.approx(value, rel=1e-6)
    assert np.abs(tight.precision - sparse).max() < 1e-3
    if low_rank is not None:
        assert np.abs(low_rank).max() > 0.02
        assert np.abs(tight.latent - low_rank).max() < 1e-3
    default = solve(MODELS[name], **options)
    assert default.converged
    assert default.objective == pytest.approx(value, rel=1e-5)
    return default


@pytest.mark.parametrize("name", MODELS)
def test_admm(name):
    solution = check(name, solver="admm")
    assert solution.objective == pytest.approx(objective(MODELS[name], solution), rel=4e-6)


@pytest.mark.parametrize(
    ("name", "line_search"),
    [
        *product(["static", "ring", "l1", "laplacian", "group", "latent"], LINE_SEARCHES),
        *product(["full", "broken-chain", "max", "node", "l1+laplacian"], ["spectral"]),
    ],
)
def test_forward_backward(name, line_search):
    assert check(name, solver="fbs", line_search=line_search).solver == "fbs"


def test_forward_backward_with_an_iterated_low_rank_prox():
    solution = solve(MODELS["group+l1"], solver="fbs")
    assert solution.converged
    assert solution.objective == pytest.approx(expected("group+l1")[0], rel=1e-5)


@pytest.mark.parametrize("name", ["static", "ring", "l1", "latent", "laplacian+laplacian"])
def test_auto(name):
    check(name)


@pytest.mark.parametrize("name", ["ring", "l1", "group", "node", "l1+l1", "group+l1"])
def test_zeros_and_fused_values_are_exact(name):
    sparse, found = expected(name)[1], solve(MODELS[name], tol=1e-8).precision
    zero, fused = np.abs(sparse) < 1e-7, np.abs(np.diff(sparse, axis=0)) < 1e-7
    assert zero.any()
    assert (fused & ~zero[1:]).any()
    assert (found[zero] == 0).all()
    assert (np.diff(found, axis=0)[fused] == 0).all()
