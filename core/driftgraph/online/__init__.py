"""Graphs that follow a stream, one sample at a time."""

from driftgraph.online.alerts import Change
from driftgraph.online.estimator import MODELS, OnlineModel, from_bytes
from driftgraph.online.kernels import loop
from driftgraph.online.models.ggm import OnlineGGM
from driftgraph.online.models.sbm import OnlineSBM
from driftgraph.online.models.sem import OnlineSEM
from driftgraph.online.params import FIXED_PARAMS
from driftgraph.online.samples import check_samples
from driftgraph.online.stored_params import stored_params
from driftgraph.online.tracker import Trace, addresses

__all__ = [
    "FIXED_PARAMS",
    "MODELS",
    "Change",
    "OnlineGGM",
    "OnlineModel",
    "OnlineSBM",
    "OnlineSEM",
    "Trace",
    "check_samples",
    "from_bytes",
    "stored_params",
    "warm_up",
]


def warm_up() -> None:
    """Compile every kernel, or load it from Numba's cache, so that no later call has to."""
    loop.compiled()
    for model in MODELS.values():
        addresses(model.kernels, True)
