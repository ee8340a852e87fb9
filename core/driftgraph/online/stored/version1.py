"""Reads version 1, whose state was one vector in a fixed order. Nothing here may change."""

from __future__ import annotations

from typing import Any

import numpy as np

from driftgraph.numerics import Array

_MODELS = {"ggm": "precision", "sem": "regression", "sbm": "smoothness"}


def upgrade(header: list[Any], state: Array) -> tuple[dict[str, Any], Array]:
    """The header and the state as version 2 has them."""
    model, params, nodes, named, changes = header
    d = len(nodes)
    triangle = d * (d + 1) // 2
    # The gradient method kept its last working matrix in the companion's place.
    companion = "work.previous" if params.get("method") == "gradient" else "model.companion"
    runs = [
        (1, "stream.seen model.settled moments.persistence model.step model.unstable"),
        (1, "detector.watched detector.averaged detector.sudden"),
        (1, "detector.slow_noise detector.quick_noise"),
        (3, "detector.usual detector.in_use detector.waiting detector.learning"),
        (d, "preparation.last moments.mean moments.age moments.silence moments.innovation"),
        (d, "detector.spread detector.before"),
        ((d + 1) * (2 * d + 1), "detector.factor"),
        (triangle, f"moments.covariance detector.slow detector.quick {companion} model.estimate"),
    ]
    if model != "ggm":  # Its zero diagonal was left out.
        start = sum(size * len(names.split()) for size, names in runs) - triangle
        rows = np.arange(d)
        state = np.insert(state, start + rows * (2 * d - rows - 1) // 2, 0.0)
    fields = {name: size for size, names in runs for name in names.split()}
    return {
        "model": model,
        "params": params,
        "resolved": params,
        "nodes": nodes,
        "named": named,
        "changes": changes,
        "kinds": {"preparation": "transform", "model": _MODELS[model], "detector": "correlation"},
        "fields": fields,
    }, state
