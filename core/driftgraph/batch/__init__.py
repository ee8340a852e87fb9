"""Gaussian graphical models fitted to a whole table at once."""

from driftgraph.batch import solvers
from driftgraph.batch.covariate import CovariateVaryingNetwork
from driftgraph.batch.estimators import (
    GraphicalLasso,
    LatentGraphicalLasso,
    LatentTimeGraphicalLasso,
    TimeGraphicalLasso,
)
from driftgraph.batch.refit import maximum
from driftgraph.result.between import interpolate

__all__ = [
    "CovariateVaryingNetwork",
    "GraphicalLasso",
    "LatentGraphicalLasso",
    "LatentTimeGraphicalLasso",
    "TimeGraphicalLasso",
    "interpolate",
    "warm_up",
]


def warm_up() -> None:
    """Compile or load every kernel that a fit can reach."""
    solvers.warm_up()
    maximum.warm_up()
