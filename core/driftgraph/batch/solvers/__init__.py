"""Solvers for the batch Gaussian models: describe a `Problem`, and `solve` it."""

from driftgraph.batch.solvers.forward_backward.iteration import LINE_SEARCHES
from driftgraph.batch.solvers.problem import PENALTIES, Problem, Solution
from driftgraph.batch.solvers.solve import (
    DEFAULT_MAX_ITER,
    DEFAULT_TOL,
    SOLVERS,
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
    "memory_estimate",
    "solve",
    "warm_up",
]
