"""The entry point: choose a method, run it, and return the answer in the data's units."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from driftgraph.batch.solvers.admm.run import HISTORY_BYTES, MAX_DEPTH, run_admm
from driftgraph.batch.solvers.bounded import check_bounded
from driftgraph.batch.solvers.forward_backward.composites import has_exact_prox
from driftgraph.batch.solvers.forward_backward.run import run_forward_backward
from driftgraph.batch.solvers.objective import Objective
from driftgraph.batch.solvers.packing import Packing
from driftgraph.batch.solvers.penalties import COLUMN_PENALTIES
from driftgraph.batch.solvers.problem import Array, Problem, Solution
from driftgraph.batch.solvers.progress import Callback, Run, first_iterate
from driftgraph.batch.solvers.sparse.columns import run_columns
from driftgraph.batch.solvers.sparse.working_set import run_working_set
from driftgraph.errors import ParameterError
from driftgraph.numerics.elimination import Indices
from driftgraph.numerics.screening import is_clearly_covariance
from driftgraph.numerics.threads import thread_team
from driftgraph.options import LINE_SEARCHES, PENALTIES, SOLVERS
from driftgraph.parameters import check_choice, check_int, check_number

DEFAULT_TOL = 1e-4
DEFAULT_MAX_ITER = 10_000


def solve(
    problem: Problem,
    *,
    solver: str = "auto",
    tol: float = DEFAULT_TOL,
    max_iter: int = DEFAULT_MAX_ITER,
    line_search: str = "spectral",
    start: Solution | None = None,
    callback: Callback | None = None,
    trace: Callback | None = None,
) -> Solution:
    """Minimise the problem's objective, from `start` if one is given.

    After each iteration, `callback(iteration, residual)` and `trace(iteration, objective)` are
    called. Raises InputError if the objective has no minimum. Never warns: see `converged`.
    """
    check_choice("solver", solver, SOLVERS)
    check_choice("line_search", line_search, LINE_SEARCHES)
    tol = check_number("tol", tol, 0.0, low_open=True)
    run = Run(tol, check_int("max_iter", max_iter, 1), callback, trace)
    if start is not None and start.precision.shape != problem.covariances.shape:
        raise ParameterError(
            f"start has shape {start.precision.shape}, "
            f"but the problem has {problem.covariances.shape}"
        )
    with thread_team():
        check_bounded(problem)
        if solver == "auto":
            # Each declines a problem that does not suit it, and quits if it proves slow.
            for method in (run_columns, partial(run_working_set, line_search=line_search)):
                if found := method(problem, start, run):
                    if found.converged or run.exhausted:
                        return found
                    start = found
        return _solve_dense(problem, start, run, solver, line_search)


def _solve_dense(
    problem: Problem, start: Solution | None, run: Run, solver: str, line_search: str
) -> Solution:
    iterate = first_iterate(Objective(problem, Packing(problem.scale)), start)
    resume = None if start is None else start.resume
    hopeful = solver == "auto" and has_exact_prox(iterate.objective) and not run.stalled
    if solver == "fbs" or hopeful:
        iterate = run_forward_backward(iterate, run, line_search, may_quit=hopeful)
        resume = resume and replace(resume, state=None)
        if solver == "fbs" or run.is_over(iterate):
            return run.solution(iterate, "fbs", resume)
    iterate, resume = run_admm(iterate, run, resume)
    return run.solution(iterate, "admm", resume)


def solve_on_edges(covariance: Array, rows: Indices, columns: Indices, gap: float) -> Array | None:
    """The unpenalised precision that has only these edges, to within `gap` in the objective.

    The covariance must be definite. None if block coordinate descent does not suit the graph.
    """
    factors = np.full(covariance.shape, np.inf)
    factors[rows, columns] = factors[columns, rows] = 0.0
    problem = Problem(covariance[None], np.ones(1), 1.0, edge_penalties=factors)
    run = Run((gap / len(covariance)) ** (2 / 3), DEFAULT_MAX_ITER, None, None)
    found = run_columns(problem, None, run)
    return found.precision[0] if found and found.converged else None


def memory_estimate(
    n_groups: int, d: int, latent: bool = False, psi: str = "l1", phi: str = "l1", links: int = 0
) -> int:
    """About the most bytes that a solve needs. `links` counts those of a meta-graph."""
    copy = 8 * n_groups * d * d
    columns = (psi in COLUMN_PENALTIES) + (latent and phi in COLUMN_PENALTIES)
    copies = 30 + 5 * columns if latent else 9 + 3 * columns
    history = min(HISTORY_BYTES, MAX_DEPTH * copy * (1 + 2 * columns + 2 * latent))
    # Each thread has a few matrices of its own, and the index tables are about ten more.
    return copies * copy + history + 8 * d * d * 20 + 4 * d * d * links


def warm_up() -> None:
    """Compile every kernel, or load it from Numba's cache."""
    covariances, counts = np.tile([[1.0, 0.5], [0.5, 1.0]], (3, 1, 1)), np.ones(3)
    for psi in PENALTIES:
        solve(Problem(covariances, counts, 0.1, 0.1, psi, tau=1.0, eta=0.1, phi=psi), max_iter=2)
    solve(Problem(covariances, counts, 0.1, 0.1, weights=np.ones((3, 3))), max_iter=2)
    chain = np.eye(256) + 0.3 * (np.eye(256, k=1) + np.eye(256, k=-1))
    is_clearly_covariance(chain, 0.0)
    for groups in (1, 2):
        solve(Problem(np.array([chain] * groups), np.ones(groups), 0.2, 0.1))
