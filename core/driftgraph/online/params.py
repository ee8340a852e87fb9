"""The parameters that all online models share, handled the way scikit-learn does it.

scikit-learn's own base class is not used: importing it would slow every start of the service.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

from driftgraph.errors import ParameterError
from driftgraph.options import AUTO, MAX_MEMORY, ONLINE, check_options
from driftgraph.prepare.codes import resolve_codes

# The state means something else under another value of these.
FIXED_PARAMS = ("center", "standardize", "transform", "lags")
# The paper's variants, which work on the data as it is.
_UNPREPARED = {"standardize": False, "center": False, "method": "gradient", "forgetting": 0}
_UNPREPARED_ALPHA = 0.1
_LINKED = ("alpha", "prepare", "memory", "forgetting", "missing_codes")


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
    missing_codes: str | Sequence[float] | None = AUTO
    prepare: bool | str = AUTO
    fdr: float = 0.05
    memory: float | str = AUTO
    lags: int = 0
    mode: str | None = None
    context: Sequence[str] | None = None

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        own_first = sorted(fields(self), key=lambda field: bool(field.kw_only))
        return {field.name: getattr(self, field.name) for field in own_first}

    def check_params(self) -> None:
        """Raise ParameterError if a parameter is of the wrong type or out of range."""
        self._resolved(0)

    def _resolved(self, d: int) -> dict[str, Any]:
        """The checked parameters, as the parts of a stream of d variables take them."""
        params = self.get_params() | check_options(ONLINE, self.get_params())
        variant = _variant(params)
        if params["prepare"] == AUTO:
            params["prepare"] = not variant
        elif params["prepare"] and variant:
            raise ParameterError(f"prepare=True cannot be combined with {variant}")
        if params["lags"] and not params["prepare"]:
            raise ParameterError(f"lags cannot be combined with {variant or 'prepare=False'}")
        params |= _memory(params, d)
        params["missing_codes"] = resolve_codes(params["missing_codes"], params["prepare"])
        if params.get("alpha") == AUTO:
            chance = universal_penalty(d, 2 * params["memory"])
            params["alpha"] = _UNPREPARED_ALPHA if variant else round(chance, 6)
        return params

    def _revised(self, params: dict[str, Any], changed: dict[str, Any], d: int) -> dict[str, Any]:
        """The `params` in force, after a change. Only what depends on it is resolved again."""
        given = self.get_params() | changed
        if changed.keys() & {*_LINKED, *_UNPREPARED}:
            # A stored stream may have resolved "auto" otherwise, and only these move it.
            moves = "prepare" in changed or changed.get("alpha") == AUTO
            stays = not (moves or _variant(given) or _variant(params))
            changed = changed | {name: given[name] for name in _LINKED if name in given}
            changed |= {"prepare": params["prepare"]} if stays else {}
        return type(self)(**params | changed)._resolved(d)

    def _resized(self, params: dict[str, Any], d: int) -> dict[str, Any]:
        """The `params` in force, for another number of variables."""
        given = {k: v for k, v in self.get_params().items() if k in ("alpha", "memory")}
        return type(self)(**params | given)._resolved(d)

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


def _variant(params: dict[str, Any]) -> str | None:
    found = (f"{name}={value!r}" for name, value in _UNPREPARED.items() if params[name] == value)
    return next(found, None)


def _memory(params: dict[str, Any], d: int) -> dict[str, float]:
    memory, forgetting = params["memory"], params["forgetting"]
    follows = round(1 / max(1 - forgetting, 1 / MAX_MEMORY), 6)
    usual = forgetting == Parameters.forgetting
    if memory == AUTO:
        return {"memory": max(200.0, 5.0 * d) if params["prepare"] and usual else follows}
    if params["prepare"] or abs(memory - follows) <= 1e-6 * memory:
        return {}
    if not usual:
        raise ParameterError(
            f"memory={memory:g} and forgetting={forgetting:g} disagree: without preparation they "
            "are the same thing, so give one"
        )
    return {"forgetting": 1 - 1 / memory}
