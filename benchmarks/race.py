"""The batch estimators against scikit-learn, regain and GGLasso.

    python -m benchmarks.race [CASE ...]      after: pip install regain gglasso

We run with default settings. A peer is timed at the loosest tolerance that brings its objective
within 1e-5 of ours. If none does, the tightest is timed and marked ">". Exits 1 on a missed target.
"""

from __future__ import annotations

import contextlib
import io
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import driftgraph
from benchmarks.problems import TEXTBOOK, drifting, grid_weights, objective
from driftgraph.batch.solvers.problem import Array, Problem

ACCURACY = 1e-5
PEER_TOLERANCES = (1e-3, 3e-4, 1e-4, 3e-5, 1e-5, 3e-6, 1e-6, 1e-7)
Fit = tuple[Array, ...]


def scikit_learn(problem: Problem, tol: float) -> Fit:
    from sklearn.covariance import graphical_lasso

    fit = graphical_lasso(problem.covariances[0], problem.alpha, tol=10 * tol, enet_tol=tol)
    return (fit[1][None],)


def regain(problem: Problem, tol: float) -> Fit:
    """regain penalises the diagonal too, so it is given S − αI and τ − α: the same objective."""
    from regain.covariance.latent_time_graphical_lasso_ import latent_time_graphical_lasso
    from regain.covariance.time_graphical_lasso_ import time_graphical_lasso

    covariances = problem.covariances - problem.alpha * np.eye(problem.n_variables)
    options = {name: getattr(problem, name) for name in ("alpha", "beta", "psi")}
    options |= {"tol": tol, "rtol": tol, "max_iter": 1000, "compute_objective": False}
    if problem.tau is None:
        return (time_graphical_lasso(covariances, **options)[0],)
    options |= {"tau": problem.tau - problem.alpha, "eta": problem.eta, "phi": problem.phi}
    return tuple(latent_time_graphical_lasso(covariances, **options)[:2])


def gglasso(problem: Problem, tol: float) -> Fit:
    from gglasso.solver.admm_solver import ADMM_MGL

    start = np.tile(np.eye(problem.n_variables), (problem.n_groups, 1, 1))
    data = (problem.covariances, problem.alpha, problem.beta, "FGL", start)
    return (ADMM_MGL(*data, tol=tol / 100, rtol=tol)[0]["Theta"],)


STATIC, TIME = "GraphicalLasso", "TimeGraphicalLasso"
LATENT, COVARIATE = "LatentTimeGraphicalLasso", "CovariateVaryingNetwork"
FUSED = {"alpha": 0.1, "beta": 0.2}
SMOOTH = {"alpha": 0.1, "beta": 2.0, "psi": "laplacian"}
FACTORS = {"alpha": 0.15, "tau": 1.15, "eta": 2.0, "phi": "laplacian"}
# The estimator, (d, T, n, hidden factors), its penalties, the peer, and the speed-up to meet.
CASES: dict[str, tuple[str, tuple[int, ...], dict[str, Any], Callable[..., Fit], int]] = {
    "glasso": (STATIC, (300, 1, 600), {"alpha": 0.1}, scikit_learn, 4),
    "tgl-l1-wide": (TIME, (200, 10, 200), FUSED, regain, 80),
    "tgl-l1-long": (TIME, (50, 100, 100), FUSED, regain, 60),
    "tgl-laplacian": (TIME, (200, 10, 200), SMOOTH, regain, 10),
    "ltgl-wide": (LATENT, (100, 10, 100, 5), SMOOTH | FACTORS, regain, 5),
    "ltgl-long": (LATENT, (50, 100, 100, 5), FUSED | FACTORS, regain, 10),
    "cvn-chain": (COVARIATE, (200, 10, 200), FUSED | {"weights": grid_weights(1, 10)}, gglasso, 3),
}


def ours(estimator: str, problem: Problem, penalties: dict[str, Any]) -> Fit:
    model = getattr(driftgraph, estimator)(**penalties, **TEXTBOOK)
    model.fit_covariances(problem.covariances, problem.counts)
    sparse = model.precision_.reshape(problem.covariances.shape)
    return (sparse, model.latent_) if problem.latent else (sparse,)


def clock(fit: Callable[[], Fit]) -> tuple[float, Fit]:
    with warnings.catch_warnings(action="ignore"), contextlib.redirect_stdout(io.StringIO()):
        began = time.perf_counter()
        result = fit()
        return time.perf_counter() - began, result


def run_case(name: str) -> bool:
    estimator, size, penalties, peer, target = CASES[name]
    covariances, counts = drifting(*size)
    if peer is regain:
        covariances += penalties["alpha"] * np.eye(size[0])
    problem = Problem(covariances, counts, **penalties)

    fit = partial(ours, estimator, problem, penalties)
    value = objective(problem, *fit())  # also compiles
    seconds = float(np.median([clock(fit)[0] for _ in range(5)]))
    clock(partial(peer, problem, 0.1))
    for tol in PEER_TOLERANCES:
        peer_seconds, result = clock(partial(peer, problem, tol))
        lead = (objective(problem, *result) - value) / abs(value)
        if lead <= ACCURACY:
            break
    bound, ratio = ">" * (lead > ACCURACY), peer_seconds / seconds
    met = ratio >= target and lead >= -ACCURACY
    print(
        f"| {name} | {size[0]}, {size[1]}, {size[2]} | {seconds:.3f} s "
        f"| {peer.__name__.replace('_', '-')} {bound}{peer_seconds:.2f} s "
        f"| {bound}{ratio:.1f}x | {target}x{'' if met else ', missed'} |",
        flush=True,
    )
    return met


if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(CASES):
        sys.exit(f"unknown case {min(unknown)}; choose from {', '.join(CASES)}")
    print("| Case | d, T, n | driftgraph | Peer | Speed-up | Target |\n" + "|---" * 6 + "|")
    outcomes = [run_case(name) for name in sys.argv[1:] or CASES]
    sys.exit(not all(outcomes))
