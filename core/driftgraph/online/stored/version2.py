"""Reads versions 1 and 2, in which a role's fields were not yet divided among its parts."""

from __future__ import annotations

from typing import Any

import numpy as np

from driftgraph.numerics import Array

# The charts whose limits were the columns of the detector's tables.
_CHARTS = (
    *(f"level.charts.{name}" for name in ("step", "quick", "slow", "drift")),
    *("noise.chart", "relation.offset", "relation.misfit"),
)
# The spreads count as of about so many readings, since the long ones are only a guess.
_READINGS = 256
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
    ("preparation", "detector.signals"): "counter",
    ("detector", "detector.signals.pauses"): "held=last absent repeated longest_absent "
    "longest_repeated values moves age stopped",
    ("detector", "detector.signals.spreads"): "recent readings changes quantum local deviation "
    "deviations=about_local deviations=about_medium errors local=medium",
    ("detector", "detector.signals.regressions"): "scores slot trend volatility steadiness "
    "covariance shared rows slopes unexplained",
    ("detector", "detector.monitors.edges"): "residuals spread usual rise fall unrest tests "
    "restless swell",
    ("detector", "detector.policy"): "wariness=unrest",
    ("detector", "detector"): "paused",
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
    old, detector = dict(zip(header["fields"], runs, strict=True)), kinds.pop("detector", None)
    fields = {
        new: run
        for name, run in old.items()
        for new in RENAMED.get(name, [] if name.startswith("detector.") else [name])
        # The first release's detector is gone, and today's starts afresh.
        if detector == "incidents" or not new.startswith("detector.")
    }
    if detector == "incidents":
        fields |= _limits(old)
        kinds["detector"] = "monitors"
    sizes = {name: len(run) for name, run in fields.items()}
    return header | {"kinds": kinds, "fields": sizes}, np.concatenate(list(fields.values()))


def _limits(old: dict[str, Array]) -> dict[str, Array]:
    """What keeps a stream armed. Its averages start afresh, as a wild reading may have hit them."""
    learned, power, limit = (
        old[f"detector.{name}"].reshape(-1, len(_CHARTS)).T
        for name in ("learned", "power", "limit")
    )
    readings, local = old["detector.readings"], old["detector.local"]
    fields = {
        "readings": np.minimum(readings, _READINGS + readings % _READINGS),
        "mean": local,
        "before": np.repeat(local, 2),
        "variance": old["detector.deviations"] + power[3],
    }
    fields = {f"detector.signals.spreads.{name}": run for name, run in fields.items()}
    for chart, *runs in zip(_CHARTS, learned, power, limit, limit, strict=True):
        names = (f"detector.monitors.{chart}.{n}" for n in ("learned", "power", "limit", "usual"))
        fields |= dict(zip(names, runs, strict=True))
    return fields
