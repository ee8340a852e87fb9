"""The parts of a network figure: its edges, its nodes and its legend."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from driftgraph.plot import style
from driftgraph.plot.placement import MAX_RING_NODES, Array
from driftgraph.plot.style import Spec, escape, shorten

_MAX_LABELLED_NODES = 150
# From weak to strong: the least weight as a share of the scale, the line's width, its opacity.
_STRENGTHS = [(0.0, 1.0, 0.45), (0.2, 2.0, 0.75), (0.4, 3.4, 0.9), (0.6, 5.2, 1.0)]
_SIGNS = [(1, "positive", style.POSITIVE), (-1, "negative", style.NEGATIVE)]
_HALO = "1px 1px 0 white, -1px -1px 0 white, 1px -1px 0 white, -1px 1px 0 white"

# The two ends of an edge, as indices of nodes, and its weight.
Link = tuple[int, int, float]


def bend(d: int) -> float:
    """On a ring, straight edges between near nodes would lie on one another, so they bow inward."""
    return 0.22 if d <= MAX_RING_NODES else 0.0


@dataclass(frozen=True)
class Curves:
    """Edges as they are drawn: `points` holds the start, middle and end of each, as (n, 3, 2)."""

    points: Array
    weights: Array
    descriptions: list[str]

    @classmethod
    def of(cls, links: Sequence[Link], positions: Array, nodes: Sequence[str]) -> Curves:
        ends = np.array([link[:2] for link in links], dtype=int).reshape(-1, 2)
        start, end = positions[ends[:, 0]], positions[ends[:, 1]]
        pull = bend(len(nodes)) * np.linalg.norm(end - start, axis=1, keepdims=True)
        names = [_hover_name(name) for name in nodes]
        return cls(
            np.stack([start, (start + end) / 2 * (1 - pull), end], axis=1),
            np.array([link[2] for link in links], dtype=float),
            [f"{names[i]} – {names[j]}<br>{weight:+.3g}" for i, j, weight in links],
        )


def edge_traces(curves: Curves, scale: float, thickness: float) -> list[Spec]:
    """A trace for each sign and class of strength, weakest first so that the strong lie on top."""
    lows = [float(f"{share * scale:.2g}") for share, _, _ in _STRENGTHS]
    edges, key = [], []
    for low, high, (_, full, opacity) in zip(lows, [*lows[1:], None], _STRENGTHS, strict=True):
        width = max(round(full * thickness, 2), 0.6)
        for sign, name, color in _SIGNS:
            sizes = sign * curves.weights
            edges.append(
                _lines(curves.points[(low <= sizes) & (sizes < (high or math.inf))], color, width)
                | {"name": name, "legendgroup": name, "showlegend": not high, "opacity": opacity}
                | {"meta": {"role": "edges", "sign": sign, "low": low, "high": high}}
            )
        if low:
            sample = _lines(curves.points[:0], style.MUTED, width)
            key.append(sample | {"name": f"≥ {low:g}", "opacity": opacity, "meta": {"role": "key"}})
    return edges + key


def mark_traces(appeared: Curves, vanished: Curves, shown: bool, thickness: float) -> list[Spec]:
    """A highlighter's stroke under each new edge, and dashes where an edge has gone."""
    new = _lines(appeared.points, style.MARKED, 8 * thickness)
    gone = _lines(vanished.points, style.GONE, 1.1, dash="4px,4px")
    return [
        trace | {"name": name, "legendrank": 2000, "visible": shown, "meta": {"role": role}}
        for trace, name, role in ((new, "new", "marked"), (gone, "gone", "vanished"))
    ]


def hover_trace(curves: Curves) -> Spec:
    """The middle of each edge. One invisible line is far quicker to draw than as many markers."""
    x, y = curves.points[:, 1].round(3).T.tolist()
    return {
        "type": "scatter",
        "mode": "lines",
        "x": x,
        "y": y,
        "line": {"width": 0},
        "hovertext": curves.descriptions,
        "hoverinfo": "text",
        "showlegend": False,
        "meta": {"role": "hover"},
    }


def node_trace(positions: Array, nodes: Sequence[str], colours: Any = style.INK) -> Spec:
    ring = len(nodes) <= MAX_RING_NODES
    x, y = positions.round(3).T.tolist()
    return {
        "type": "scatter",
        "mode": "markers+text" if len(nodes) <= _MAX_LABELLED_NODES else "markers",
        "x": x,
        "y": y,
        "text": [escape(label) for label in node_labels(nodes)],
        "textposition": [_outward(*at) if ring else "top center" for at in zip(x, y, strict=True)],
        "textfont": {"size": 12} if ring else {"size": 9, "shadow": _HALO},
        "hovertext": [_hover_name(name) for name in nodes],
        "hoverinfo": "text",
        "marker": {
            "size": 12 if ring else 9,
            "color": colours,
            "line": {"color": "white", "width": 1.5 if ring else 1},
        },
        "showlegend": False,
        "meta": {"role": "nodes"},
    }


def node_labels(nodes: Sequence[str]) -> list[str]:
    return style.abbreviations(nodes, 18 if len(nodes) <= MAX_RING_NODES else 14)


def corner_note(text: str, shown: bool) -> Spec:
    place = {"xref": "paper", "yref": "paper", "x": 1, "y": 0, "showarrow": False}
    return place | {"text": text, "visible": shown, "font": {"size": 11, "color": style.MUTED}}


def network_layout(height: int, **meta: Any) -> Spec:
    return style.base_layout(
        height,
        margin={"l": 0, "r": 0, "t": 36, "b": 4, "autoexpand": False},
        xaxis={"visible": False},
        yaxis={"visible": False, "range": [-1.12, 1.12]},
        showlegend=True,
        legend={
            "orientation": "h",
            "traceorder": "normal",
            "x": 0.5,
            "xanchor": "center",
            "yref": "container",
            "y": 1,
            "yanchor": "top",
            "bgcolor": "rgba(0,0,0,0)",
            "font": {"size": 11, "color": style.MUTED},
        },
        meta=meta,
    )


def _lines(points: Array, color: str, width: float, dash: str = "solid") -> Spec:
    # None ends a curve. A trace with no points at all would lose its place in the legend.
    x, y = (
        [value for curve in along for value in (*curve, None)] or [None]
        for along in points.round(3).transpose(2, 0, 1).tolist()
    )
    # This smoothing makes the spline through three points nearly their parabola.
    line = {"color": color, "width": width, "dash": dash, "shape": "spline", "smoothing": 1.3}
    return {"type": "scatter", "mode": "lines", "hoverinfo": "skip", "x": x, "y": y, "line": line}


def _hover_name(name: str) -> str:
    return escape(shorten(name, 80))


def _outward(x: float, y: float) -> str:
    height = "top" if y > 0.9 else "bottom" if y < -0.9 else "middle"
    return f"{height} {'right' if x >= 0 else 'left'}"
