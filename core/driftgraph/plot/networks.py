"""Networks: one graph, a sequence with a slider, and a grid of small ones."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from driftgraph.graph import Graph
from driftgraph.plot import style
from driftgraph.plot.placement import MAX_RING_NODES, Array, place
from driftgraph.plot.style import Spec, escape, shorten

MAX_DRAWN_EDGES = 600
MAX_GRID_CELLS = 36
MAX_FRAMES = 100
_MAX_LABELLED_NODES = 150
# From weak to strong: the least weight as a share of the scale, the line's width, its opacity.
_STRENGTHS = [(0.0, 0.7, 0.25), (0.2, 1.6, 0.65), (0.4, 3.0, 0.9), (0.6, 5.0, 1.0)]

# The two ends of an edge, as indices of nodes, and its weight.
Link = tuple[int, int, float]


def strongest(adjacency: Array, limit: int | None = MAX_DRAWN_EDGES) -> list[Link]:
    rows, cols = np.nonzero(np.triu(adjacency, 1))
    weights = adjacency[rows, cols]
    kept = np.argsort(-np.abs(weights), kind="stable")[:limit]
    return list(zip(rows[kept].tolist(), cols[kept].tolist(), weights[kept].tolist(), strict=True))


def common_scale(graphs: Sequence[Graph]) -> float:
    return style.weight_scale(np.concatenate([g.adjacency[g.adjacency != 0] for g in graphs]))


def evenly(count: int, limit: int) -> list[int]:
    """At most `limit` indices, with the first and the last."""
    return np.unique(np.linspace(0, count - 1, min(count, limit)).round().astype(int)).tolist()


def network(
    graph: Graph,
    *,
    previous: Graph | None = None,
    positions: Array | None = None,
    scale: float | None = None,
    max_edges: int | None = MAX_DRAWN_EDGES,
) -> Spec:
    positions = place([graph]) if positions is None else positions
    scale = scale or common_scale([graph])
    links = strongest(graph.adjacency, max_edges)
    appeared: list[Link] = []
    vanished: list[Link] = []
    if previous is not None:
        appeared = [link for link in links if previous.adjacency[link[:2]] == 0]
        earlier = strongest(previous.adjacency, max_edges)
        vanished = [link for link in earlier if graph.adjacency[link[:2]] == 0]
    traces = [
        *_change_traces(positions, appeared, vanished, shown=previous is not None),
        *_edge_traces(positions, links, scale),
        _hover_trace(positions, links, graph.nodes),
        _node_trace(positions, graph.nodes),
    ]
    d = len(graph.nodes)
    longest = max((len(shorten(name, _label_length(d))) for name in graph.nodes), default=0)
    side = 16 + longest * (7 if d <= MAX_RING_NODES else 2)
    layout = _layout(500 if d <= MAX_RING_NODES else 640, side)
    layout["meta"] = {
        "scale": scale,
        "max_edges": max_edges,
        "min_width": 0 if d <= MAX_RING_NODES else 560,
    }
    total = np.count_nonzero(graph.adjacency) // 2
    layout["annotations"] = [_corner_note(len(links), total)]
    return {"data": traces, "layout": layout}


def sequence(graphs: Sequence[Graph], labels: Sequence[str]) -> Spec:
    """One network with a slider. Each step marks what changed since the step before."""
    shown = evenly(len(graphs), MAX_FRAMES)
    kept = [graphs[index] for index in shown]
    positions, scale = place(kept), common_scale(kept)
    specs = [
        network(graph, previous=kept[max(step - 1, 0)], positions=positions, scale=scale)
        for step, graph in enumerate(kept)
    ]
    frames = [
        {
            "name": str(step),
            "data": [_changing_part(trace) for trace in spec["data"][:-1]],
            "layout": {"annotations": spec["layout"]["annotations"]},
        }
        for step, spec in enumerate(specs)
    ]
    jump = {"mode": "immediate", "frame": {"duration": 0}, "transition": {"duration": 0}}
    steps = [
        {"label": escape(labels[index]), "method": "animate", "args": [[str(step)], jump]}
        for step, index in enumerate(shown)
    ]
    prefix = f"{len(kept)} of {len(graphs)} graphs: " if len(kept) < len(graphs) else ""
    layout = specs[0]["layout"]
    layout["sliders"] = [{"steps": steps, "currentvalue": {"prefix": prefix}, "pad": {"t": 16}}]
    layout["height"] += 110
    return {"data": specs[0]["data"], "layout": layout, "frames": frames}


def grid(
    graphs: Sequence[Graph],
    labels: Sequence[str],
    cells: Sequence[tuple[int, int]] | None = None,
    positions: Array | None = None,
) -> Spec:
    """Small networks with the same positions and scale. `cells` holds each one's (row, column)."""
    count = min(len(graphs), MAX_GRID_CELLS)
    kept = [graphs[index] for index in range(count)]
    nodes, d = kept[0].nodes, len(kept[0].nodes)
    if cells is None:
        across = count if count <= 3 else math.ceil(math.sqrt(count))
        cells = [divmod(index, across) for index in range(count)]
    rows, columns = (max(cell[k] for cell in cells) + 1 for k in (0, 1))
    labelled = d <= (24 if columns <= 3 else 12) and columns <= 4
    unit = place(kept) if positions is None else positions
    centres = np.array([(column, -row) for row, column in cells], dtype=float)
    # Every cell is drawn on one pair of axes, so that a click on the legend reaches them all.
    everywhere = (centres[:, None] + unit * (0.29 if labelled else 0.43, 0.37)).reshape(-1, 2)
    links = [
        (i + cell * d, j + cell * d, weight)
        for cell, graph in enumerate(kept)
        for i, j, weight in strongest(graph.adjacency, MAX_DRAWN_EDGES // 2)
    ]
    dots = _node_trace(unit, nodes)
    dots |= {
        "x": everywhere[:, 0].round(4).tolist(),
        "y": everywhere[:, 1].round(4).tolist(),
        "mode": "markers+text" if labelled else "markers",
        "marker": {"size": 6 if d <= MAX_RING_NODES else 4, "color": style.INK},
        "text": [escape(shorten(name, 11)) for name in nodes] * count,
        "textfont": {"size": 10},
        "textposition": dots["textposition"] * count,
        "hovertext": dots["hovertext"] * count,
    }
    layout = _layout(60 + rows * (320 if columns <= 3 else 240), 8)
    layout["xaxis"]["range"] = [-0.5, columns - 0.5]
    layout["yaxis"]["range"] = [0.55 - rows, 0.53]
    layout["meta"] = {"min_width": 230 * columns}
    layout["annotations"] = [
        {"x": x, "y": y + 0.47, "showarrow": False, "text": _cell_title(label, graph)}
        for (x, y), label, graph in zip(centres.tolist(), labels, kept, strict=False)
    ]
    layout["annotations"].append(_corner_note(count, len(graphs), "first", "graphs"))
    edges = _edge_traces(everywhere, links, common_scale(kept), thickness=0.7)
    return {
        "data": [*edges, _hover_trace(everywhere, links, nodes * count), dots],
        "layout": layout,
    }


def covariate_cells(labels: Sequence[Any]) -> list[tuple[int, int]] | None:
    """With two covariates, a row for each level of the first and a column for the second."""
    if not all(
        isinstance(label, list | tuple | np.ndarray) and len(label) == 2 for label in labels
    ):
        return None
    rows, columns = (list(dict.fromkeys(label[k] for label in labels)) for k in (0, 1))
    if len(rows) * len(columns) > MAX_GRID_CELLS or len(columns) > 6:
        return None
    return [(rows.index(first), columns.index(second)) for first, second in labels]


def _cell_title(label: str, graph: Graph) -> str:
    total = np.count_nonzero(graph.adjacency) // 2
    drawn = f"{MAX_DRAWN_EDGES // 2} strongest of " if total > MAX_DRAWN_EDGES // 2 else ""
    return f"<b>{escape(shorten(label, 28))}</b> · {drawn}{total:,} edge{'s' * (total != 1)}"


def _changing_part(trace: dict[str, Any]) -> dict[str, Any]:
    return {key: trace[key] for key in ("type", "x", "y", "hovertext") if key in trace}


def _segments(positions: Array, links: Sequence[Link]) -> dict[str, list[float | None]]:
    # A trace with no points at all would lose its place in the legend.
    return {
        name: [value for i, j, _ in links for value in (along[i], along[j], None)] or [None]
        for name, along in zip("xy", positions.round(4).T.tolist(), strict=True)
    }


def _lines(positions: Array, links: Sequence[Link], **options: Any) -> dict[str, Any]:
    plain = {"type": "scatter", "mode": "lines", "hoverinfo": "skip"}
    return plain | _segments(positions, links) | options


def _edge_traces(
    positions: Array, links: Sequence[Link], scale: float, thickness: float = 1.0
) -> list[dict[str, Any]]:
    """A trace for each sign and class of strength, weakest first so that the strong lie on top."""
    lows = [float(f"{share * scale:.2g}") for share, _, _ in _STRENGTHS]
    traces = []
    for low, high, (_, width, opacity) in zip(lows, [*lows[1:], None], _STRENGTHS, strict=True):
        size = f"under {high:g}" if not low else f"{low:g}–{high:g}" if high else f"{low:g} or more"
        for sign, color, symbol in ((1, style.POSITIVE, "+"), (-1, style.NEGATIVE, "−")):
            members = [link for link in links if low <= sign * link[2] < (high or math.inf)]
            traces.append(
                _lines(
                    positions,
                    members,
                    name=f"{symbol} {size}",
                    legendgroup=size,
                    line={"color": color, "width": width * thickness},
                    opacity=opacity,
                    meta={"role": "edges", "sign": sign, "low": low, "high": high},
                )
            )
    return traces


def _change_traces(
    positions: Array, appeared: list[Link], vanished: list[Link], shown: bool
) -> list[dict[str, Any]]:
    kinds = [
        ("marked", "new", appeared, {"color": style.MARKED, "width": 8}),
        ("vanished", "gone", vanished, {"color": style.MUTED, "width": 1.2, "dash": "4px,4px"}),
    ]
    common = {"legendgroup": "changes", "legendrank": 2000, "visible": shown}
    return [
        _lines(positions, links, name=name, line=line, meta={"role": role}, **common)
        for role, name, links, line in kinds
    ]


def _hover_trace(positions: Array, links: Sequence[Link], nodes: Sequence[str]) -> dict[str, Any]:
    """The middle of each edge. One invisible line is far quicker to draw than as many markers."""
    names = [escape(shorten(name, 80)) for name in nodes]
    ends = np.array([link[:2] for link in links], dtype=int).reshape(-1, 2)
    x, y = positions.round(4)[ends].mean(axis=1).T.tolist()
    return {
        "type": "scatter",
        "mode": "lines",
        "x": x,
        "y": y,
        "line": {"width": 0},
        "hovertext": [f"{names[i]} – {names[j]}<br>{weight:+.3g}" for i, j, weight in links],
        "hoverinfo": "text",
        "showlegend": False,
        "meta": {"role": "hover"},
    }


def _label_length(d: int) -> int:
    return 18 if d <= MAX_RING_NODES else 14


def _node_trace(positions: Array, nodes: Sequence[str]) -> dict[str, Any]:
    d = len(nodes)
    ring = d <= MAX_RING_NODES
    x, y = positions.round(4).T.tolist()
    return {
        "type": "scatter",
        "mode": "markers+text" if d <= _MAX_LABELLED_NODES else "markers",
        "x": x,
        "y": y,
        "text": [escape(shorten(name, _label_length(d))) for name in nodes],
        "textposition": [_outward(*at) if ring else "top center" for at in zip(x, y, strict=True)],
        "textfont": {"size": 12} if ring else {"size": 10, "shadow": _HALO},
        "hovertext": [escape(shorten(name, 80)) for name in nodes],
        "hoverinfo": "text",
        "marker": {
            "size": 12 if ring else 8,
            "color": style.INK,
            "line": {"color": "white", "width": 1.5 if ring else 1},
        },
        "cliponaxis": False,
        "showlegend": False,
        "meta": {"role": "nodes"},
    }


_HALO = "1px 1px 0 white, -1px -1px 0 white, 1px -1px 0 white, -1px 1px 0 white"


def _outward(x: float, y: float) -> str:
    height = "top" if y > 0.9 else "bottom" if y < -0.9 else "middle"
    return f"{height} {'right' if x >= 0 else 'left'}"


def _corner_note(shown: int, total: int, which: str = "strongest", what: str = "edges") -> Spec:
    return {
        "text": f"the {which} {shown:,} of {total:,} {what}",
        "visible": bool(shown < total),
        "xref": "paper",
        "yref": "paper",
        "x": 1,
        "y": 0,
        "showarrow": False,
        "font": {"size": 11, "color": style.MUTED},
    }


def _layout(height: int, side: int) -> dict[str, Any]:
    return style.base_layout(
        height,
        margin={"l": side, "r": side, "t": 56, "b": 12},
        xaxis={"visible": False, "range": [-1.04, 1.04]},
        yaxis={"visible": False, "range": [-1.08, 1.1]},
        showlegend=True,
        legend={
            "orientation": "h",
            "traceorder": "grouped",
            "groupclick": "toggleitem",
            "tracegroupgap": 0,
            "xref": "container",
            "x": 0.5,
            "xanchor": "center",
            "y": 1,
            "yanchor": "bottom",
            "font": {"size": 11, "color": style.MUTED},
        },
    )
