"""Heatmaps: a graph's weights, distances between graphs, and what hidden factors load on."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from driftgraph.plot import style
from driftgraph.plot.drawable import Drawable
from driftgraph.plot.networks import common_scale
from driftgraph.plot.placement import affinity_of, similar_first
from driftgraph.plot.style import Spec

# Up to this many names are set at full size, and up to the next every one is still shown.
_MAX_TICKS, _MAX_NAMED = 36, 150
_SMALL_CELL_PX = 10


def heatmap(graph: Drawable, alike: Sequence[Drawable] = ()) -> Spec:
    """The graphs `alike`, if any, set the scale and the order.

    Among many variables, linked ones are put together.
    """
    alike, d = alike or [graph], len(graph.nodes)
    order = np.arange(d) if d <= _MAX_TICKS else similar_first(affinity_of(alike))
    names, weights = [graph.nodes[k] for k in order], graph.adjacency[np.ix_(order, order)]
    spec = _matrix(weights, names, names, "%{z:+.3~g}", _signed(common_scale(alike)))
    spec["layout"]["meta"]["order"] = order.tolist()
    return spec


def hamming(distances: ArrayLike, labels: Sequence[str]) -> Spec:
    colours = {"colorscale": style.SEQUENTIAL, "zmin": 0, "zmax": max(float(np.max(distances)), 1)}
    if len(labels) <= 16:
        colours["texttemplate"] = "%{z}"
    return _matrix(distances, labels, labels, "%{z} edges differ", colours)


def latent_share(
    loadings: Sequence[ArrayLike], nodes: Sequence[str], labels: Sequence[str]
) -> Spec:
    """How strongly the hidden factors, taken together, load on each variable in each graph."""
    sizes = np.column_stack([np.linalg.norm(each, axis=1) for each in loadings])
    colours = {"colorscale": style.SEQUENTIAL, "zmin": 0, "zmax": float(sizes.max()) or 1}
    return _matrix(sizes, nodes, labels, "%{z:.3~g}", colours)


def factors(loadings: ArrayLike, nodes: Sequence[str]) -> Spec:
    values = np.asarray(loadings)
    if not values.shape[1]:
        return _matrix(np.zeros((len(nodes), 1)), nodes, ["no hidden factor"], "0", _signed(1))
    names = [f"factor {k + 1}" for k in range(values.shape[1])]
    return _matrix(values, nodes, names, "%{z:+.3~g}", _signed(style.weight_scale(values)))


def _signed(scale: float) -> dict[str, Any]:
    return {"colorscale": style.DIVERGING, "zmin": -scale, "zmax": scale}


def _matrix(
    values: ArrayLike,
    rows: Sequence[str],
    columns: Sequence[str],
    value_format: str,
    colours: dict[str, Any],
) -> Spec:
    gap = 1 if max(len(rows), len(columns)) <= 40 else 0
    trace = {
        "type": "heatmap",
        "z": np.asarray(values).tolist(),
        "x": style.categories(columns),
        "y": style.categories(rows),
        "xgap": gap,
        "ygap": gap,
        "hovertemplate": f"%{{y}} – %{{x}}<br>{value_format}<extra></extra>",
        "colorbar": {"thickness": 10, "len": 0.7, "outlinewidth": 0, "tickfont": {"size": 10}},
    }
    level = sum(map(len, columns)) <= 40
    left, below = _room(rows), 28 if level else _room(columns)
    height = 620 if len(rows) > _MAX_TICKS else min(40 * len(rows) + below + 60, 480)
    height = max(height, below + 12 * min(len(rows), _MAX_TICKS))
    if _MAX_TICKS < len(rows) <= _MAX_NAMED:
        height = max(height, below + 8 + _SMALL_CELL_PX * len(rows))
    narrowest = min(10 * len(columns), 240 if len(columns) > _MAX_TICKS else 360)
    named = _MAX_NAMED if rows is columns else _MAX_TICKS
    if _MAX_TICKS < len(columns) <= named:
        narrowest = _SMALL_CELL_PX * len(columns)
    across = height - below if rows is columns else min(max(80 * len(columns), 240), 760)
    layout = style.base_layout(
        height,
        # Fixed margins: measuring the labels anew on each live update would double its cost.
        margin={"l": left, "r": 68, "t": 8, "b": below, "autoexpand": False},
        xaxis=_names_axis(len(columns), named) | {"tickangle": 0 if level else -90},
        yaxis=_names_axis(len(rows), _MAX_NAMED) | {"autorange": "reversed"},
        meta={"min_width": left + 68 + narrowest, "max_width": left + across + 110},
    )
    return {"data": [trace | colours], "layout": layout}


def _room(names: Sequence[str]) -> int:
    return 16 + round(6.4 * min(max(map(len, names), default=0), 22))


def _names_axis(count: int, named: int) -> dict[str, Any]:
    return {
        "type": "category",
        "tickmode": "linear",
        "dtick": 1 if count <= named else -(-count // 20),
        "ticks": "",
        "showgrid": False,
        "tickfont": {"size": 8 if _MAX_TICKS < count <= named else 10},
    }
