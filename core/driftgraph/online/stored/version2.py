"""Reads versions 1 and 2, in which a role's fields were not yet divided among its parts."""

from __future__ import annotations

from typing import Any

import numpy as np

from driftgraph.numerics import Array

_RETIRED_DETECTORS = ("correlation",)
# For each role and each part that it has today, the fields that moved there, as old=new if renamed.
_MOVED = {
    ("preparation", "preparation"): "step counter scale carry cyclic",
    ("preparation", "preparation.transform"): "last",
    ("preparation", "preparation.clock"): "last_time step",
    ("preparation", "preparation.readings"): "previous waited spacing unchanged hold regularity "
    "counter rises rises_needed",
    ("preparation", "preparation.cycles"): "sums sizes newest taps heard usefulness in_use_for "
    "history baseline spread",
    ("preparation", "preparation.autoregression"): "past means gram learned coefficients "
    "intercept plain seasonal explained",
    ("preparation", "preparation.ranks"): "count window quantum",
    ("preparation", "preparation.outliers"): "offset settling wild_run=run wild_sum=run_sum spikes",
    ("evidence", "evidence.scores"): "quick_drift slow_drift loudness volatility own_volatility "
    "overlap lurch=jump lurch_usual=jump_usual lurch_mean=jump_mean",
    ("evidence", "evidence.correlations"): "covariance shared squares last echo age silence "
    "absence awaited awaited_variance",
    ("evidence", "evidence.regressions"): "exposure",
    ("evidence", "evidence.lags"): "states state_products score_products effects score_squares "
    "partial",
    ("work", "descent"): "previous",
}
# Each old name's new ones. Those that have none were always zero.
RENAMED: dict[str, list[str]] = {f"evidence.{n}": [] for n in ("mean", "innovation", "persistence")}
for (_role, _part), _names in _MOVED.items():
    for _old, _, _new in (name.partition("=") for name in _names.split()):
        RENAMED.setdefault(f"{_role}.{_old}", []).append(f"{_part}.{_new or _old}")


def upgrade(header: dict[str, Any], state: Array) -> tuple[dict[str, Any], Array]:
    """The header and the state as version 3 has them."""
    runs = np.split(state, np.cumsum(list(header["fields"].values()))[:-1])
    if [len(run) for run in runs] != list(header["fields"].values()):
        raise ValueError("its size does not fit its header")
    kinds = {role: "tested" if kind == "lagged" else kind for role, kind in header["kinds"].items()}
    if kinds.get("detector") in _RETIRED_DETECTORS:  # Today's starts afresh.
        del kinds["detector"]
    fields = {
        new: run
        for name, run in zip(header["fields"], runs, strict=True)
        for new in RENAMED.get(name, [name])
        if "detector" in kinds or not name.startswith("detector.")
    }
    sizes = {name: len(run) for name, run in fields.items()}
    return header | {"kinds": kinds, "fields": sizes}, np.concatenate(list(fields.values()))
