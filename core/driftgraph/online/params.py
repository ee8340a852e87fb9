"""The parameters that all online models share, handled the way scikit-learn does it.

scikit-learn's own base class is not used: importing it would slow every start of the service.
"""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any, ClassVar

import numpy as np

from driftgraph.online import alerts
from driftgraph.online.kernels import layout as at
from driftgraph.online.kernels.layout import Array
from driftgraph.online.tracker import Penalty
from driftgraph.options import ONLINE, check_options
from driftgraph.parameters import check_known
from driftgraph.prepare.transforms import DIFFERENCING, LOGARITHMIC

# The state means something else under another value of these.
FIXED_PARAMS = ("center", "standardize", "transform")


@dataclass(eq=False, repr=False, kw_only=True)
class Parameters:
    forgetting: float = 0.99
    predict_steps: int = 1
    correct_steps: int = 1
    method: str = "coordinate"
    step_size: float | None = None
    center: bool = True
    standardize: bool = True
    transform: str | None = None
    false_alarm_interval: float | None = 100_000

    # Whether the tracked matrix has a zero diagonal.
    hollow: ClassVar[bool] = True

    def _penalty(self) -> Penalty:
        """The model's own parameters, checked."""
        raise NotImplementedError

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        own_first = sorted(fields(self), key=lambda field: bool(field.kw_only))
        return {field.name: getattr(self, field.name) for field in own_first}

    def check_params(self) -> None:
        """Raise ParameterError if a parameter is of the wrong type or out of range."""
        self._settings()

    def _check_known(self, params: dict[str, Any]) -> None:
        check_known(type(self).__name__, params, self.get_params())

    def _settings(self) -> Array:
        """The checked parameters, as the kernels read them."""
        checked = check_options(ONLINE, self.get_params())
        penalty = self._penalty()
        settings = np.concatenate([np.zeros(at.OWN), penalty.own])
        settings[at.HOLLOW] = self.hollow
        settings[at.ALPHA], settings[at.NONNEGATIVE] = penalty.alpha, penalty.nonnegative
        settings[at.FORGETTING] = checked["forgetting"]
        settings[at.PREDICT_STEPS] = checked["predict_steps"]
        settings[at.CORRECT_STEPS] = checked["correct_steps"]
        settings[at.BY_GRADIENT] = checked["method"] == "gradient"
        settings[at.STEP_SIZE] = checked["step_size"] or 0
        settings[at.CENTER], settings[at.STANDARDIZE] = checked["center"], checked["standardize"]
        settings[at.LOGARITHM] = checked["transform"] in LOGARITHMIC
        settings[at.DIFFERENCE] = checked["transform"] in DIFFERENCING
        if interval := checked["false_alarm_interval"]:
            settings[[at.SLOW_THRESHOLD, at.QUICK_THRESHOLD]] = alerts.thresholds(interval)
        return settings

    def __repr__(self) -> str:
        defaults = type(self)().get_params()
        changed = [
            f"{name}={value!r}"
            for name, value in self.get_params().items()
            if repr(value) != repr(defaults[name])
        ]
        return f"{type(self).__name__}({', '.join(changed)})"

    def __sklearn_tags__(self) -> Any:
        from sklearn.utils import InputTags, Tags, TargetTags

        return Tags(None, TargetTags(required=False), input_tags=InputTags(allow_nan=True))
