"""The batch models by their short names, and the check of their parameters."""

from __future__ import annotations

from collections.abc import Mapping
from difflib import get_close_matches
from typing import Any, Literal, get_args

import driftgraph
from driftgraph import ParameterError

ModelName = Literal["glasso", "latent", "tgl", "ltgl", "cvn", "ising"]
MODEL_NAMES: tuple[ModelName, ...] = get_args(ModelName)
STATIC_MODELS = ("glasso", "latent")

CLASS_NAMES = {
    "glasso": "GraphicalLasso",
    "latent": "LatentGraphicalLasso",
    "tgl": "TimeGraphicalLasso",
    "ltgl": "LatentTimeGraphicalLasso",
    "cvn": "CovariateVaryingNetwork",
    "ising": "TimeVaryingIsing",
}

# These only make sense to a caller who holds the estimator.
_PYTHON_ONLY = ("callback", "warm_start")


def build_estimator(model: str, params: Mapping[str, Any]) -> Any:
    """An unfitted estimator with checked parameters."""
    if model not in CLASS_NAMES:
        raise ParameterError(f"model must be one of {', '.join(MODEL_NAMES)}, not {model!r}")
    estimator = getattr(driftgraph, CLASS_NAMES[model])()
    known = [name for name in estimator.get_params() if name not in _PYTHON_ONLY]
    for name in params:
        if name not in known:
            close = get_close_matches(name[:100], known, n=1)
            hint = f"did you mean {close[0]!r}?" if close else f"it has {', '.join(known)}"
            raise ParameterError(f"{model} has no parameter {name[:100]!r}; {hint}")
    estimator.set_params(**params)
    estimator.check_params()
    return estimator
