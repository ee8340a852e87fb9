"""An estimator's parameters, checked and frozen for the length of one fit."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any

from driftgraph.data.arrays import Matrix
from driftgraph.data.metagraph import check_weights
from driftgraph.errors import ParameterError
from driftgraph.options import AUTO, GAUSSIAN, check_options
from driftgraph.prepare.codes import resolve_codes
from driftgraph.prepare.shares import Shares

STRENGTHS = ("alpha", "tau", "beta", "eta")
KIND_OF = {"beta": "psi", "eta": "phi"}

Penalties = dict[str, Any]


@dataclass(frozen=True)
class Hyperparameters:
    penalties: Penalties  # only those that the model has; each a value, a tuple of them or AUTO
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
    prepare: bool = False  # as in the pickles of releases that had none
    fdr: float = 0.05
    lags: int = 0
    edge_penalties: Any = None  # as given; in a study, a matrix in the order of its nodes
    missing_codes: Any = None
    order: tuple[str, ...] | None = None
    rank: int | None = None  # the number of hidden factors, if it is fixed
    rows: str = AUTO
    types: str | dict[str, str] = AUTO
    shares: Shares = ()  # that were found in the rows, and are taken as log ratios
    zero_sum: bool = False  # whether each row came without its mean

    @property
    def static(self) -> bool:
        return "beta" not in self.penalties

    @property
    def listed(self) -> Penalties:
        """The penalties that are to be chosen from a list."""
        return {name: x for name, x in self.penalties.items() if isinstance(x, tuple)}

    @property
    def latent(self) -> bool:
        return "tau" in self.penalties


def read_hyperparameters(params: dict[str, Any]) -> Hyperparameters:
    checked = check_options(GAUSSIAN, params)
    if checked["rows"] == "independent" and checked["lags"]:
        raise ParameterError("independent rows have no past: use lags=0, or rows='series'")
    kinds = {name: checked[name] for name in KIND_OF.values() if name in checked}
    checked |= {
        "penalties": {name: checked[name] for name in STRENGTHS if name in checked} | kinds,
        "weights": check_weights(checked["weights"]) if "weights" in checked else None,
        "center": {True: "group", False: "none"}.get(checked["center"], checked["center"]),
        "even_spacing": checked.get("spacing") == "even",
        "prepare": checked["prepare"] is not False,
        "missing_codes": resolve_codes(checked["missing_codes"], checked["prepare"] is not False),
        "rank": None if checked.get("rank", AUTO) == AUTO else checked["rank"],
        "shares": (),
        "zero_sum": False,
        "order": checked.get("order"),
        "criterion": _criterion(checked["criterion"], kinds),
    }
    return Hyperparameters(**{field.name: checked[field.name] for field in fields(Hyperparameters)})


def _criterion(criterion: str, kinds: Penalties) -> str:
    if AUTO not in kinds.values():
        return "ebic" if criterion == AUTO else criterion
    if criterion not in (AUTO, "cv"):
        raise ParameterError(
            f"only cross-validation can choose psi or phi: use criterion='cv', not {criterion!r}"
        )
    return "cv"
