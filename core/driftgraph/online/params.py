"""The parameters that all online models share, handled the way scikit-learn does it.

scikit-learn's own base class is not used: importing it would slow every start of the service.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

from driftgraph.options import ONLINE, check_options

# The state means something else under another value of these.
FIXED_PARAMS = ("center", "standardize", "transform", "lags")


def universal_penalty(d: int, rows: float) -> float:
    """About the largest correlation that chance gives a variable with any of d others."""
    return math.tanh(math.sqrt(2 * math.log(max(d, 2)) / max(rows - 3, 1.0)))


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
    alert_kinds: str | Sequence[str] = "all"
    new_nodes: str = "error"
    expire_after: int | None = None
    missing_codes: str | Sequence[float] | None = "auto"

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        own_first = sorted(fields(self), key=lambda field: bool(field.kw_only))
        return {field.name: getattr(self, field.name) for field in own_first}

    def check_params(self) -> None:
        """Raise ParameterError if a parameter is of the wrong type or out of range."""
        self._resolved(0)

    def _resolved(self, d: int) -> dict[str, Any]:
        """The checked parameters, as the parts of a stream of d variables take them."""
        return self.get_params() | check_options(ONLINE, self.get_params())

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
