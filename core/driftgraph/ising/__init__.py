"""Time-varying graphs of binary variables: the sparse, low-rank Ising model."""

from importlib import import_module

from driftgraph.ising.estimator import TimeVaryingIsing

__all__ = ["TimeVaryingIsing", "warm_up"]


def warm_up() -> None:
    """Load what a fit imports late, so that forked workers need not. Nothing is compiled."""
    for name in ("sklearn.cluster", "scipy.optimize", "scipy.sparse", "scipy.special"):
        import_module(name)
