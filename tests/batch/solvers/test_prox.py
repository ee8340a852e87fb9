"""The compiled kernels against LAPACK, CVXPY and their optimality conditions."""

import cvxpy as cp
import numpy as np
import pytest

from driftgraph.batch.solvers.packing import Packing
from driftgraph.batch.solvers.penalties import FusedLasso, LaplacianLasso, NetworkLasso
from driftgraph.batch.solvers.prox.spectral import prox_logdet
from driftgraph.numerics.cholesky import BLOCK, invert


def prox_of(penalty, point, step):
    out = np.full_like(point, np.nan)
    penalty.prox(point, step, out)
    return out


def fused_by_cvxpy(point, sparsity, strength, weights):
    x = cp.Variable(point.shape)
    tails, heads = np.nonzero(np.triu(weights, 1))
    changes = weights[tails, heads] @ cp.abs(x[tails] - x[heads]) @ strength
    cost = cp.sum_squares(x - point) / 2 + cp.sum(cp.abs(x) @ sparsity) + changes
    cp.Problem(cp.Minimize(cost)).solve(cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-12)
    return x.value


@pytest.mark.parametrize("density", [0.15, 0.4, 1.0])
def test_network_prox_is_exact_whatever_flows_it_starts_from(density):
    rng = np.random.default_rng(0)
    weights = np.triu(rng.random((10, 10)) * (rng.random((10, 10)) < density), 1)
    sparsity, strength = rng.random(30) / 2, 10 ** rng.uniform(-2, 0.5, 30)
    penalty, point = NetworkLasso(sparsity, strength, weights), np.zeros((10, 30))
    for change, step in [(1, 1.0), (0.05, 0.7), (2, 0.3)]:
        point = point + change * rng.standard_normal(point.shape)
        found = prox_of(penalty, point, step)
        expected = fused_by_cvxpy(point, step * sparsity, step * strength, weights)
        assert np.abs(found - expected).max() < 1e-5
        linked = np.abs(found[:, None] - found)[weights > 0]
        assert ((linked == 0) | (linked > 1e-9)).all()


@pytest.mark.parametrize("length", [2, 3, 25])
def test_chain_prox(length):
    rng = np.random.default_rng(length)
    gaps, point = rng.random(length - 1) + 0.1, rng.standard_normal((length, 40)).round(1)
    sparsity, strength = rng.random(40), 10 ** rng.uniform(-2, 1, 40)
    expected = fused_by_cvxpy(point, sparsity, strength, np.diag(gaps, 1))
    assert np.abs(prox_of(FusedLasso(sparsity, strength, gaps), point, 1.0) - expected).max() < 1e-5


def test_chain_prox_on_slow_drifts_which_the_taut_string_gives_up_on():
    times = np.linspace(0, 1, 400)[:, None]
    point = np.hstack([times, times**2, np.sin(7 * times), np.log(times + 1e-3)])
    sparsity, strength, gaps = np.zeros(4), np.array([10.0, 5, 20, 30]), np.ones(399)
    expected = fused_by_cvxpy(point, sparsity, strength, np.diag(gaps, 1))
    assert np.abs(prox_of(FusedLasso(sparsity, strength, gaps), point, 1.0) - expected).max() < 1e-4


@pytest.mark.parametrize("length", [2, 7, 300])
def test_laplacian_prox_meets_its_optimality_conditions(length):
    rng = np.random.default_rng(length)
    gaps, point = rng.random(length - 1) + 0.1, rng.standard_normal((length, 301))
    sparsity, strength = rng.random(301) * (rng.random(301) < 0.9), 10 ** rng.uniform(-3, 5, 301)
    x = prox_of(LaplacianLasso(sparsity, strength, gaps), point, 1.0)
    tension = 2 * gaps[:, None] * strength * np.diff(x, axis=0)
    pull = point - x + np.diff(tension, axis=0, prepend=0, append=0)
    error = np.where(x == 0, np.abs(pull) - sparsity, np.abs(pull - sparsity * np.sign(x)))
    assert error.max() < 1e-8


def spectra(d, rng):
    yield rng.standard_normal(d)
    yield -rng.random(d)
    yield np.zeros(d)
    yield rng.choice([-1.0, 0.0, 2.0], d)
    yield 1 + 3e-5 * np.arange(d)
    yield rng.choice([-1, 1], d) * 10 ** rng.uniform(-8, 2, d)
    yield np.append(1.0, 1e-7 * rng.standard_normal(d - 1))
    yield rng.choice([-1, 1], d) * 10 ** rng.uniform(-17, 0, d)


@pytest.mark.parametrize("barrier", [0.0, 0.7])
@pytest.mark.parametrize("d", [1, 2, 7, 8, 9, 33, 130])
def test_spectral_prox(d, barrier):
    rng = np.random.default_rng(d)
    rotations = [np.eye(d), np.linalg.qr(rng.standard_normal((d, d)))[0]]
    matrices = [(q * values) @ q.T for q in rotations for values in spectra(d, rng)]
    matrices += [np.eye(d, k=1) + np.eye(d, k=-1), np.ones((d, d))]
    packing = Packing(np.ones(d))
    packed = packing.pack(np.array(matrices))
    prox_logdet(packed, np.full(len(packed), barrier), d)
    for matrix, found in zip(matrices, packing.unpack(packed), strict=True):
        values, vectors = np.linalg.eigh(matrix)
        expected = (vectors * (values + np.sqrt(values**2 + 4 * barrier)) / 2) @ vectors.T
        assert np.abs(found - expected).max() < 1e-10 * max(1, np.abs(values).max())


@pytest.mark.parametrize(("d", "density"), [(1, 1), (8, 1), (13, 1), (90, 1), (90, 0.01)])
def test_inverse(d, density):
    rng = np.random.default_rng(d)
    rows = np.eye(2 * d, d) + rng.standard_normal((2 * d, d)) * (rng.random((2 * d, d)) < density)
    matrix, work = rows.T @ rows, (np.zeros((BLOCK, BLOCK)), np.zeros((BLOCK, d)))
    inverse = np.tril(matrix)
    assert invert(inverse, *work) == pytest.approx(np.linalg.slogdet(matrix)[1])
    assert np.allclose(inverse @ matrix, np.eye(d))
    assert np.isnan(invert(matrix - 1.01 * np.linalg.eigvalsh(matrix)[0] * np.eye(d), *work))
