"""What a parameter means in a stream that was stored without it."""

from __future__ import annotations

from typing import Any

# Never edit a value here, whatever the defaults become. A new parameter adds the value under
# which its model behaves as it did without it.
_SHARED = {
    "forgetting": 0.99,
    "predict_steps": 1,
    "correct_steps": 1,
    "method": "coordinate",
    "step_size": None,
    "center": True,
    "standardize": True,
    "transform": None,
    "false_alarm_interval": 100_000,
    "alert_kinds": "all",
    "new_nodes": "error",
    "expire_after": None,
    "fdr": 0.05,
    "memory": "auto",
    "lags": 0,
    "mode": None,
    "context": None,
    "missing_codes": "auto",  # A code that was taken for a reading was a fault, and no setting.
}
_WHEN_ABSENT: dict[str, dict[str, Any]] = {
    "ggm": {"alpha": 0.1, "prepare": "auto", **_SHARED},
    "sem": {"alpha": 0.1, "prepare": "auto", "nonnegative": False, **_SHARED},
    "sbm": {"ridge": 1.0, "barrier": 1.0, "prepare": False, **_SHARED},
}


def stored_params(model: str, params: dict[str, Any]) -> dict[str, Any]:
    """Stored `params` in full, with no part taken from today's defaults."""
    return _WHEN_ABSENT.get(model, {}) | current_values(params)


def current_values(params: dict[str, Any]) -> dict[str, Any]:
    """The same `params`, with what stands today for a value that is gone."""
    retired = isinstance(kinds := params.get("alert_kinds"), str) and kinds == "correlation"
    return params | {"alert_kinds": "all"} if retired else params
