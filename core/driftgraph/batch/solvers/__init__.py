"""Solvers for the batch Gaussian models: describe a `Problem`, and `solve` it."""

from driftgraph.batch.solvers.forward_backward import LINE_SEARCHES
from driftgraph.batch.solvers.problem import PENALTIES, Problem, Solution
from driftgraph.batch.solvers.solve import (
    DEFAULT_MAX_ITER,
    DEFAULT_TOL,
    SOLVERS,
    check_solver,
    memory_estimate,
    solve,
    warm_up,
)

__all__ = [
    "DEFAULT_MAX_ITER",
    "DEFAULT_TOL",
    "LINE_SEARCHES",
    "PENALTIES",
    "SOLVERS",
    "Problem",
    "Solution",
    "check_solver",
    "memory_estimate",
    "solve",
    "warm_up",
]
