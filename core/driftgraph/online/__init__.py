"""Graphs that follow a stream, one sample at a time."""

import pkgutil
from importlib import import_module

from driftgraph.online import detectors, evidence, models, preparations
from driftgraph.online.change import AlertStatus, Change
from driftgraph.online.estimator import MODELS, OnlineModel, from_bytes
from driftgraph.online.incident import Incident
from driftgraph.online.kernels import loop
from driftgraph.online.kernels.roles import KINDS
from driftgraph.online.models.ggm import OnlineGGM
from driftgraph.online.models.sbm import OnlineSBM
from driftgraph.online.models.sem import OnlineSEM
from driftgraph.online.params import FIXED_PARAMS
from driftgraph.online.samples import check_samples
from driftgraph.online.stored.params import current_values, stored_params
from driftgraph.online.tracker import Trace

__all__ = [
    "FIXED_PARAMS",
    "MODELS",
    "AlertStatus",
    "Change",
    "Incident",
    "OnlineGGM",
    "OnlineModel",
    "OnlineSBM",
    "OnlineSEM",
    "Trace",
    "check_samples",
    "current_values",
    "from_bytes",
    "stored_params",
    "warm_up",
]

# Each file in these folders registers what it defines.
for _folder in preparations, models, detectors, evidence:
    for _module in pkgutil.iter_modules(_folder.__path__, f"{_folder.__name__}."):
        import_module(_module.name)


def warm_up() -> None:
    """Compile every kernel, or load it from Numba's cache, so that no later call has to."""
    loop.compiled()
    for kinds in KINDS.values():
        for kind in kinds.values():
            kind(1).load_methods()
