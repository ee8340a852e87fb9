"""The batch models by their short names, and the check of their parameters."""

from collections.abc import Mapping
from typing import Any, Literal, get_args

import driftgraph
from driftgraph import ParameterError
from driftgraph.options import PYTHON_ONLY
from driftgraph.parameters import check_known
from driftgraph.traits import TRAITS

ModelName = Literal["glasso", "latent", "tgl", "ltgl", "cvn", "ising", "changes"]
MODEL_NAMES: tuple[ModelName, ...] = get_args(ModelName)


def build_estimator(model: str, params: Mapping[str, Any]) -> Any:
    """An unfitted estimator with checked parameters."""
    if model not in TRAITS:
        raise ParameterError(f"model must be one of {', '.join(MODEL_NAMES)}, not {model!r}")
    estimator = getattr(driftgraph, TRAITS[model].estimator)()
    check_known(model, params, [name for name in estimator.get_params() if name not in PYTHON_ONLY])
    estimator.set_params(**params)
    estimator.check_params()
    return estimator
