"""An estimator's parameters, checked and frozen for the length of one fit."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from driftgraph.batch.solvers import LINE_SEARCHES, PENALTIES, SOLVERS
from driftgraph.data.arrays import Matrix
from driftgraph.data.metagraph import check_weights
from driftgraph.errors import ParameterError
from driftgraph.parameters import brief, check_bool, check_choice, check_int, check_number
from driftgraph.prepare.transforms import TRANSFORMS

AUTO = "auto"
STRENGTHS = ("alpha", "tau", "beta", "eta")
KIND_OF = {"beta": "psi", "eta": "phi"}
CRITERIA = (AUTO, "ebic", "bic", "aic", "cv")
MAX_PENALTY = 1e100

Penalties = dict[str, Any]


@dataclass(frozen=True)
class Settings:
    penalties: Penalties  # only those that the model has; each a value or AUTO
    weights: str | Matrix | None
    solver: str
    tol: float
    max_iter: int
    line_search: str
    standardize: bool
    center: str
    transform: str | None
    even_spacing: bool
    criterion: str
    refit: bool
    cv_splits: int
    cv_trials: int
    random_state: int

    @property
    def static(self) -> bool:
        return "beta" not in self.penalties

    @property
    def latent(self) -> bool:
        return "tau" in self.penalties


def read_settings(params: dict[str, Any]) -> Settings:
    penalties: Penalties = {n: _strength(n, params[n]) for n in STRENGTHS if n in params}
    kinds = {
        n: check_choice(n, params[n], (*PENALTIES, AUTO)) for n in KIND_OF.values() if n in params
    }
    check_bool("warm_start", params["warm_start"])
    if params["callback"] is not None and not callable(params["callback"]):
        raise ParameterError(f"callback must be a function, not {brief(params['callback'])}")
    return Settings(
        penalties=penalties | kinds,
        weights=check_weights(params["weights"]) if "weights" in params else None,
        solver=check_choice("solver", params["solver"], SOLVERS),
        tol=check_number("tol", params["tol"], 0, 1, low_open=True),
        max_iter=check_int("max_iter", params["max_iter"], 1, 10**9),
        line_search=check_choice("line_search", params["line_search"], LINE_SEARCHES),
        standardize=check_bool("standardize", params["standardize"]),
        center=_center(params["center"]),
        transform=check_choice("transform", params["transform"], TRANSFORMS),
        even_spacing=check_choice("spacing", params.get("spacing", AUTO), (AUTO, "even")) == "even",
        criterion=_criterion(params["criterion"], kinds),
        refit=check_bool("refit", params["refit"]),
        cv_splits=check_int("cv_splits", params["cv_splits"], 1, 100),
        cv_trials=check_int("cv_trials", params["cv_trials"], 4, 500),
        random_state=check_int("random_state", params["random_state"], 0, 2**32 - 1),
    )


def _strength(name: str, value: Any) -> float | str:
    if not isinstance(value, str):
        return check_number(name, value, 0, MAX_PENALTY)
    if value != AUTO:
        raise ParameterError(f"{name} must be a number or 'auto', not {brief(value)}")
    return AUTO


def _center(value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return "group" if value else "none"
    return check_choice("center", value, (AUTO, "group", "pooled", "none"))


def _criterion(value: Any, kinds: Penalties) -> str:
    criterion = check_choice("criterion", value, CRITERIA)
    if AUTO not in kinds.values():
        return "ebic" if criterion == AUTO else criterion
    if criterion not in (AUTO, "cv"):
        raise ParameterError(
            f"only cross-validation can choose psi or phi: use criterion='cv', not {criterion!r}"
        )
    return "cv"
