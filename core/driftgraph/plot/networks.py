"""Networks: one graph, or a sequence of them with a slider."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from driftgraph.numerics.networks import shown_communities
from driftgraph.plot import style, traces
from driftgraph.plot.drawable import Drawable
from driftgraph.plot.placement import MAX_RING_NODES, Array, place
from driftgraph.plot.style import Spec, escape
from driftgraph.plot.traces import Curves, Link

MAX_DRAWN_EDGES = 300
MAX_FRAMES = 100


def strongest(adjacency: Array, limit: int | None = MAX_DRAWN_EDGES) -> list[Link]:
    rows, cols = np.nonzero(np.triu(adjacency, 1))
    weights = adjacency[rows, cols]
    kept = np.argsort(-np.abs(weights), kind="stable")[:limit]
    return list(zip(rows[kept].tolist(), cols[kept].tolist(), weights[kept].tolist(), strict=True))


def edge_count(graph: Drawable) -> int:
    return int(np.count_nonzero(graph.adjacency)) // 2


def common_scale(graphs: Sequence[Drawable]) -> float:
    """Set by each graph's few strongest edges, however many weak ones it has."""
    sizes = [np.sort(np.abs(graph.adjacency), axis=None) for graph in graphs]
    return style.weight_scale([each[-6 * len(graphs[0].nodes) :] for each in sizes])


class Look(NamedTuple):
    """What graphs must share if they are to be compared by eye."""

    positions: Array
    scale: float
    thickness: float
    colours: Any = style.INK  # of all nodes, or of each

    @classmethod
    def of(cls, graphs: Sequence[Drawable], communities: Sequence[int] | None = None) -> Look:
        """Nodes are coloured by `communities`, by default those of the mean graph."""
        if communities is None:
            communities = shown_communities(np.mean([g.adjacency for g in graphs], axis=0))
        d, scale = len(graphs[0].nodes), common_scale(graphs)
        # Lines get thinner where many thick ones would merge into a blot.
        thick = np.mean([(np.abs(graph.adjacency) >= 0.4 * scale).sum() / 2 for graph in graphs])
        thickness = np.clip(50 / max(thick, 1), 0.45, 1.0 if d <= MAX_RING_NODES else 0.65)
        # They are numbered from the largest. Lone nodes have no colour.
        palette = style.COMMUNITIES[: int((np.bincount(np.array(communities, int)) > 1).sum())]
        colours = [palette[k] if k < len(palette) else style.GONE for k in communities]
        look = cls(place(graphs, communities), scale, round(float(thickness), 2))
        return look._replace(colours=colours) if len(set(colours)) > 1 else look


def evenly(count: int, limit: int) -> list[int]:
    """At most `limit` indices, with the first and the last."""
    return np.unique(np.linspace(0, count - 1, min(count, limit)).round().astype(int)).tolist()


def network(
    graph: Drawable,
    look: Look | None = None,
    *,
    previous: Drawable | None = None,
    max_edges: int | None = MAX_DRAWN_EDGES,
) -> Spec:
    nodes, total = graph.nodes, edge_count(graph)
    positions, scale, thickness, colours = look or Look.of([graph])
    links = strongest(graph.adjacency, max_edges)
    appeared: list[Link] = []
    vanished: list[Link] = []
    if previous is not None:
        appeared = [link for link in links if previous.adjacency[link[:2]] == 0]
        earlier = strongest(previous.adjacency, max_edges)
        vanished = [link for link in earlier if graph.adjacency[link[:2]] == 0]
    drawn, new, gone = (Curves.of(some, positions, nodes) for some in (links, appeared, vanished))
    data = [
        *traces.mark_traces(new, gone, previous is not None, thickness),
        *traces.edge_traces(drawn, scale, thickness),
        traces.hover_trace(drawn),
        traces.node_trace(positions, nodes, colours),
    ]
    layout = _layout(nodes)
    layout["meta"] |= {"scale": scale, "max_edges": max_edges, "bend": traces.bend(len(nodes))}
    note = f"the strongest {len(links):,} of {total:,} edges"
    layout["annotations"] = [traces.corner_note(note, len(links) < total)]
    return {"data": data, "layout": layout}


def sequence(graphs: Sequence[Drawable], labels: Sequence[str]) -> Spec:
    """One network with a slider. Each step marks what changed since the step before."""
    shown = evenly(len(graphs), MAX_FRAMES)
    kept = [graphs[index] for index in shown]
    look = Look.of(kept)
    specs = [
        network(graph, look, previous=kept[max(step - 1, 0)]) for step, graph in enumerate(kept)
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
    prefix = f"{len(kept)} of {len(graphs):,} graphs: " if len(kept) < len(graphs) else ""
    layout, pad = specs[0]["layout"], {"t": 12, "l": 40, "r": 40}
    layout["sliders"] = [{"steps": steps, "currentvalue": {"prefix": prefix}, "pad": pad}]
    layout["height"] += 100
    layout["margin"]["b"] += 100
    return {"data": specs[0]["data"], "layout": layout, "frames": frames}


def _layout(nodes: Sequence[str]) -> Spec:
    longest = max(map(len, traces.node_labels(nodes)), default=0)
    if len(nodes) > MAX_RING_NODES:
        # Labels lie among the nodes, so long ones need a wide figure.
        height, side, least, most = 620, 16 + 3 * longest, 440 + 16 * longest, 600 + 34 * longest
    else:
        height, side, least, most = 480, 20 + 7 * longest, 0, 620 + 12 * longest
    layout = traces.network_layout(height, min_width=least, max_width=most, label_room=side)
    # Room for labels comes from the range, not the margins, which would also narrow the legend.
    reach = most / (most - 2 * side)
    layout["xaxis"]["range"] = [-reach, reach]
    return layout


def _changing_part(trace: Spec) -> Spec:
    return {key: trace[key] for key in ("type", "x", "y", "hovertext") if key in trace}
