"""Heatmaps: a graph's weights, distances between graphs, and what hidden factors load on."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from driftgraph.graph import Graph
from driftgraph.plot import style
from driftgraph.plot.style import Spec

_MAX_TICKS = 36


def heatmap(graph: Graph, scale: float | None = None) -> Spec:
    scale = scale or style.weight_scale(graph.adjacency)
    return _matrix(graph.adjacency, graph.nodes, graph.nodes, "%{z:+.3~g}", _signed(scale))


def hamming(distances: ArrayLike, labels: Sequence[str]) -> Spec:
    colours = {"colorscale": style.SEQUENTIAL, "zmin": 0, "zmax": max(float(np.max(distances)), 1)}
    if len(labels) <= 16:
        colours["texttemplate"] = "%{z}"
    return _matrix(distances, labels, labels, "%{z} edges differ", colours)


def latent_share(
    loadings: Sequence[ArrayLike], nodes: Sequence[str], labels: Sequence[str]
) -> Spec:
    """How strongly the hidden factors, taken together, load on each variable in each graph."""
    sizes = np.column_stack([np.linalg.norm(_by_node(each, nodes), axis=1) for each in loadings])
    colours = {"colorscale": style.SEQUENTIAL, "zmin": 0, "zmax": float(sizes.max()) or 1}
    return _matrix(sizes, nodes, labels, "%{z:.3~g}", colours)


def factors(loadings: ArrayLike, nodes: Sequence[str]) -> Spec:
    values = _by_node(loadings, nodes)
    if not values.shape[1]:
        return _matrix(np.zeros((len(nodes), 1)), nodes, ["no hidden factor"], "0", _signed(1))
    names = [f"factor {k + 1}" for k in range(values.shape[1])]
    return _matrix(values, nodes, names, "%{z:+.3~g}", _signed(style.weight_scale(values)))


def _by_node(loadings: ArrayLike, nodes: Sequence[str]) -> Any:
    values = np.asarray(loadings, dtype=float)
    return values.reshape(len(nodes), values.size // len(nodes))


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
    layout = style.base_layout(
        500,
        # Fixed margins: measuring the labels anew on each live update would double its cost.
        margin={"l": _room(rows), "r": 64, "t": 8, "b": _room(columns)},
        xaxis=_names_axis(len(columns)) | {"tickangle": -90},
        yaxis=_names_axis(len(rows)) | {"autorange": "reversed"},
        meta={"min_width": 420 if len(columns) > 12 else 0},
    )
    return {"data": [trace | colours], "layout": layout}


def _room(names: Sequence[str]) -> int:
    return 20 + 6 * min(max(map(len, names), default=0), 22)


def _names_axis(count: int) -> dict[str, Any]:
    return {
        "type": "category",
        "tickmode": "linear",
        "dtick": max(-(-count // _MAX_TICKS), 1),
        "ticks": "",
        "showgrid": False,
        "tickfont": {"size": 10},
    }
