"""Solvers for the batch Gaussian models: describe a `Problem`, and `solve` it."""

from driftgraph.batch.solvers.problem import Problem, Solution
from driftgraph.batch.solvers.solve import (
    DEFAULT_MAX_ITER,
    DEFAULT_TOL,
    memory_estimate,
    solve,
    solve_on_edges,
    warm_up,
)
from driftgraph.options import LINE_SEARCHES, PENALTIES, SOLVERS

__all__ = [
    "DEFAULT_MAX_ITER",
    "DEFAULT_TOL",
    "LINE_SEARCHES",
    "PENALTIES",
    "SOLVERS",
    "Problem",
    "Solution",
    "memory_estimate",
    "solve",
    "solve_on_edges",
    "warm_up",
]
