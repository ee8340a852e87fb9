"""Learn how the dependencies among many variables change over time."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

from driftgraph import former_paths  # noqa: F401
from driftgraph.errors import (
    ConvergenceWarning,
    DataWarning,
    DriftgraphError,
    DriftgraphWarning,
    InputError,
    ParameterError,
    StateError,
    TooLargeError,
)
from driftgraph.version import __version__ as __version__

if TYPE_CHECKING:
    from driftgraph import simulate
    from driftgraph.batch import (
        CovariateVaryingNetwork,
        GraphicalLasso,
        LatentGraphicalLasso,
        LatentTimeGraphicalLasso,
        TimeGraphicalLasso,
    )
    from driftgraph.causes import explain
    from driftgraph.graph import Edge, Graph
    from driftgraph.ising import TimeVaryingIsing
    from driftgraph.online import Incident, OnlineGGM, OnlineSBM, OnlineSEM
    from driftgraph.questions import ChangeFinder, bootstrap, compare, find_changes
    from driftgraph.result import Result

__all__ = [
    "ChangeFinder",
    "ConvergenceWarning",
    "CovariateVaryingNetwork",
    "DataWarning",
    "DriftgraphError",
    "DriftgraphWarning",
    "Edge",
    "Graph",
    "GraphicalLasso",
    "Incident",
    "InputError",
    "LatentGraphicalLasso",
    "LatentTimeGraphicalLasso",
    "OnlineGGM",
    "OnlineSBM",
    "OnlineSEM",
    "ParameterError",
    "Result",
    "StateError",
    "TimeGraphicalLasso",
    "TimeVaryingIsing",
    "TooLargeError",
    "bootstrap",
    "compare",
    "explain",
    "find_changes",
    "simulate",
]

# These load on first use: Numba and scikit-learn take seconds to import.
_PACKAGE_OF = {
    "Edge": "graph",
    "Graph": "graph",
    "Result": "result",
    "CovariateVaryingNetwork": "batch",
    "GraphicalLasso": "batch",
    "LatentGraphicalLasso": "batch",
    "LatentTimeGraphicalLasso": "batch",
    "TimeGraphicalLasso": "batch",
    "TimeVaryingIsing": "ising",
    "Incident": "online",
    "OnlineGGM": "online",
    "OnlineSBM": "online",
    "OnlineSEM": "online",
    "bootstrap": "questions",
    "compare": "questions",
    "explain": "causes",
    "find_changes": "questions",
    "ChangeFinder": "questions",
}


def __getattr__(name: str) -> Any:
    if name in ("simulate", "plot"):
        return import_module(f"driftgraph.{name}")
    if name in _PACKAGE_OF:
        return getattr(import_module(f"driftgraph.{_PACKAGE_OF[name]}"), name)
    raise AttributeError(f"module 'driftgraph' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
