"""The parameters that all online models share, handled the way scikit-learn does it.

scikit-learn's own base class is not used: importing it would slow every start of the service.
"""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any, ClassVar

import numpy as np

from driftgraph.errors import ParameterError
from driftgraph.online import alerts
from driftgraph.online.kernels import layout as at
from driftgraph.online.kernels.layout import Array
from driftgraph.online.tracker import Penalty
from driftgraph.parameters import brief, check_bool, check_choice, check_int, check_number
from driftgraph.prepare.transforms import DIFFERENCING, LOGARITHMIC, TRANSFORMS

# The state means something else under another value of these.
FIXED_PARAMS = ("center", "standardize", "transform")
METHODS = ("coordinate", "gradient")
MAX_STEPS = 100_000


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
        known = self.get_params()
        for name in params:
            if name not in known:
                raise ParameterError(
                    f"{type(self).__name__} has no parameter {brief(name)}; "
                    f"it has {', '.join(known)}"
                )

    def _settings(self) -> Array:
        """The checked parameters, as the kernels read them."""
        penalty = self._penalty()
        settings = np.concatenate([np.zeros(at.OWN), penalty.own])
        settings[at.HOLLOW] = self.hollow
        settings[at.ALPHA], settings[at.NONNEGATIVE] = penalty.alpha, penalty.nonnegative
        settings[at.FORGETTING] = check_number("forgetting", self.forgetting, 0, 1)
        settings[at.PREDICT_STEPS] = check_int("predict_steps", self.predict_steps, 0, MAX_STEPS)
        settings[at.CORRECT_STEPS] = check_int("correct_steps", self.correct_steps, 0, MAX_STEPS)
        settings[at.BY_GRADIENT] = check_choice("method", self.method, METHODS) == "gradient"
        if self.step_size is not None:
            settings[at.STEP_SIZE] = check_number("step_size", self.step_size, 0, low_open=True)
        settings[at.CENTER] = check_bool("center", self.center)
        settings[at.STANDARDIZE] = check_bool("standardize", self.standardize)
        transform = check_choice("transform", self.transform, TRANSFORMS)
        settings[at.LOGARITHM] = transform in LOGARITHMIC
        settings[at.DIFFERENCE] = transform in DIFFERENCING
        if self.false_alarm_interval is not None:
            interval = check_number("false_alarm_interval", self.false_alarm_interval, 100, 1e30)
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
