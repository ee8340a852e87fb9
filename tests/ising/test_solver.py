"""The solver's parts, and its optimality conditions at sizes beyond CVXPY."""

import numpy as np
import pytest

from driftgraph import TimeVaryingIsing, simulate
from driftgraph.ising.kernels import Kernel
from driftgraph.ising.loss import SmoothedLoss
from driftgraph.ising.nuclear import Shrinker
from driftgraph.ising.penalised_loss import PenalisedLoss


def shrunk(matrix, threshold):
    left, values, right = np.linalg.svd(matrix, full_matrices=False)
    return left * np.maximum(values - threshold, 0) @ right


@pytest.mark.parametrize("seed", range(6))
def test_gradient_matches_finite_differences(seed):
    rng = np.random.default_rng(seed)
    n, d = rng.integers(5, 300), rng.integers(2, 15)
    spins = rng.choice([-1.0, 0.0, 1.0], (n, d), p=[0.4, 0.1, 0.5])
    times = np.sort(rng.exponential(1, n).cumsum().round())
    kernel = Kernel(["box", "epanechnikov"][seed % 2], rng.uniform(1, 40))
    loss = SmoothedLoss(spins, times, times, kernel)
    theta, direction = rng.standard_normal((2, *loss.shape))
    slope = (loss.value(theta + 1e-5 * direction) - loss.value(theta - 1e-5 * direction)) / 2e-5
    assert np.vdot(loss.gradient(theta), direction) == pytest.approx(slope, rel=1e-6)


@pytest.mark.parametrize("shape", [(60, 90), (90, 60)])
def test_the_tracked_subspace_catches_up_with_the_full_prox(shape):
    rng = np.random.default_rng(0)
    shrink = Shrinker()
    for rank in (3, 12, 0):
        matrix = rng.standard_normal((shape[0], rank)) @ rng.standard_normal((rank, shape[1]))
        matrix += 0.3 * rng.standard_normal(shape)
        results = [shrink(matrix, 10.0) for _ in range(6)]
        assert not shrink.exact
        assert np.allclose(results[-1], shrunk(matrix, 10.0), atol=1e-8)


@pytest.mark.parametrize(("alpha", "tau"), [(1e-3, 0.01), (1e-4, 0.02), (3e-4, 0.0)])
def test_optimality_conditions_hold_at_the_papers_size(alpha, tau):
    X, times = simulate.ising_sequence(patterns=14, duration=5).X, np.arange(360.0)
    problem = PenalisedLoss(X, times, times, Kernel("epanechnikov", 10))
    solution = problem.solve(alpha, tau, tol=1e-6, max_iter=3000)
    theta, pull, _ = solution.iterate
    assert solution.converged

    # The pull is a subgradient of the l1 term; the rest of the gradient, of the nuclear norm.
    edges = theta[:, 12:] != 0
    assert not pull[:, :12].any()
    assert np.abs(pull).max() <= 360 * alpha
    assert np.allclose(pull[:, 12:][edges], 360 * alpha * np.sign(theta[:, 12:][edges]))
    stepped = shrunk(theta - problem.gradient(theta) - pull, 360 * tau)
    assert np.abs(stepped - theta).max() < 1e-4

    model = TimeVaryingIsing(alpha, tau, 10, prepare=False).fit(X)
    assert model.converged_
    assert model.objective_ == pytest.approx(problem.objective(theta, alpha, tau), rel=model.tol)
