"""A directed graph, drawn with arrows."""

from __future__ import annotations

from typing import Any

import numpy as np

from driftgraph.errors import InputError
from driftgraph.parameters import check_int, check_number
from driftgraph.plot import networks, style, traces
from driftgraph.plot.drawable import Drawable
from driftgraph.plot.networks import MAX_DRAWN_EDGES, Look
from driftgraph.plot.style import Spec
from driftgraph.plot.traces import Curves

# How far an arrow bows to its left, so that two opposite ones stay apart.
_BOW = 0.05
# Where along its curve an arrow has its head, clear of the node and of other heads.
_HEAD_AT = 0.8


def arrows(
    graph: Drawable,
    *,
    min_weight: float = 0.0,
    max_edges: int | None = MAX_DRAWN_EDGES,
    title: str | None = None,
) -> Any:
    """The figure of a directed graph: each arrow leads from one variable's past to another."""
    check_number("min_weight", min_weight, 0)
    if max_edges is not None:
        check_int("max_edges", max_edges, 1, 10**9)
    if not graph.nodes or not np.isfinite(graph.adjacency).all():
        raise InputError("a graph needs nodes and finite weights to be drawn")
    return style.to_figure(arrow_spec(graph.threshold(min_weight), max_edges=max_edges), title)


def arrow_spec(
    graph: Drawable, look: Look | None = None, *, max_edges: int | None = MAX_DRAWN_EDGES
) -> Spec:
    """The same as plain JSON. With another graph's `look`, the nodes stand where they do there."""
    nodes, weights = graph.nodes, graph.adjacency
    if look is None:
        both_ways = graph.threshold(0)
        both_ways.adjacency = np.where(np.abs(weights) >= np.abs(weights.T), weights, weights.T)
        look = Look.of([both_ways])
    pairs = np.argwhere(weights)
    kept = pairs[np.argsort(-np.abs(weights[weights != 0]), kind="stable")[:max_edges]]
    curves = Curves.of([(i, j, weights[i, j]) for i, j in kept.tolist()], look.positions, nodes)
    along = curves.points[:, 2] - curves.points[:, 0]
    curves.points[:, 1] += _BOW * along[:, ::-1] * [-1, 1]
    names = [style.escape(style.shorten(name, 80)) for name in nodes]
    curves.descriptions[:] = [f"{names[i]} → {names[j]}<br>{weights[i, j]:+.3g}" for i, j in kept]
    data = [
        *traces.edge_traces(curves, look.scale, 0.6 * look.thickness),
        _heads(curves, 1, "positive", style.POSITIVE),
        _heads(curves, -1, "negative", style.NEGATIVE),
        traces.hover_trace(curves),
        traces.node_trace(look.positions, nodes, look.colours),
    ]
    layout = networks.network(graph.threshold(np.inf), look)["layout"]
    note = f"the strongest {len(kept):,} of {len(pairs):,} edges"
    layout["annotations"] = [traces.corner_note(note, len(kept) < len(pairs))]
    return {"data": data, "layout": layout}


def _heads(curves: Curves, sign: int, name: str, color: str) -> Spec:
    """Each head points away from an unseen marker just behind it on the curve."""
    t = np.array([[_HEAD_AT - 0.08], [_HEAD_AT]])
    parabola = np.hstack([(1 - t) * (1 - 2 * t), 4 * t * (1 - t), t * (2 * t - 1)])
    points = parabola @ curves.points[sign * curves.weights > 0]
    x, y = points.reshape(-1, 2).round(4).T.tolist()
    marker = {"symbol": "arrow", "angleref": "previous", "color": color, "opacity": 1}
    return {
        "type": "scatter",
        "mode": "markers",
        "x": x,
        "y": y,
        "marker": marker | {"size": [0, 14] * len(points), "line": {"width": 0}},
        "hoverinfo": "skip",
        "legendgroup": name,
        "showlegend": False,
        "meta": {"role": "heads"},
    }
