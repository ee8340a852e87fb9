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
    "alert_kinds": "correlation",
    "new_nodes": "error",
    "expire_after": None,
}
_UNTESTED = {"alpha": 0.1, "prepare": "auto", "fdr": 0.05, "memory": "auto", "lags": 0}
_WHEN_ABSENT: dict[str, dict[str, Any]] = {
    "ggm": {**_UNTESTED, **_SHARED},
    "sem": {**_UNTESTED, "nonnegative": False, **_SHARED},
    "sbm": {"ridge": 1.0, "barrier": 1.0, **_SHARED},
}


def stored_params(model: str, params: dict[str, Any]) -> dict[str, Any]:
    """Stored `params` in full, with no part taken from today's defaults."""
    return _WHEN_ABSENT.get(model, {}) | params
