"""Networks: one graph, or a sequence of them with a slider."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from driftgraph.graph import Graph
from driftgraph.plot import style, traces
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


def edge_count(graph: Graph) -> int:
    return int(np.count_nonzero(graph.adjacency)) // 2


def common_scale(graphs: Sequence[Graph]) -> float:
    """Set by each graph's few strongest edges, however many weak ones it has."""
    sizes = [np.sort(np.abs(graph.adjacency), axis=None) for graph in graphs]
    return style.weight_scale([each[-6 * len(graphs[0].nodes) :] for each in sizes])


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
    nodes, total = graph.nodes, edge_count(graph)
    positions = place([graph]) if positions is None else positions
    scale = scale or common_scale([graph])
    links = strongest(graph.adjacency, max_edges)
    appeared: list[Link] = []
    vanished: list[Link] = []
    if previous is not None:
        appeared = [link for link in links if previous.adjacency[link[:2]] == 0]
        earlier = strongest(previous.adjacency, max_edges)
        vanished = [link for link in earlier if graph.adjacency[link[:2]] == 0]
    drawn, new, gone = (Curves.of(some, positions, nodes) for some in (links, appeared, vanished))
    thickness = 1.0 if len(nodes) <= MAX_RING_NODES else 0.65
    data = [
        *traces.mark_traces(new, gone, previous is not None, thickness),
        *traces.edge_traces(drawn, scale, thickness),
        traces.hover_trace(drawn),
        traces.node_trace(positions, nodes),
    ]
    layout = _layout(nodes)
    layout["meta"] |= {"scale": scale, "max_edges": max_edges, "bend": traces.bend(len(nodes))}
    note = f"the strongest {len(links):,} of {total:,} edges"
    layout["annotations"] = [traces.corner_note(note, len(links) < total)]
    return {"data": data, "layout": layout}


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
    prefix = f"{len(kept)} of {len(graphs):,} graphs: " if len(kept) < len(graphs) else ""
    layout = specs[0]["layout"]
    layout["sliders"] = [{"steps": steps, "currentvalue": {"prefix": prefix}, "pad": {"t": 16}}]
    layout["height"] += 100
    layout["margin"]["b"] += 100
    return {"data": specs[0]["data"], "layout": layout, "frames": frames}


def _layout(nodes: Sequence[str]) -> Spec:
    longest = max(map(len, traces.node_labels(nodes)), default=0)
    if len(nodes) > MAX_RING_NODES:
        # Labels lie among the nodes, so long ones need a wide figure.
        widths = {"min_width": 440 + 16 * longest, "max_width": 600 + 34 * longest}
        return traces.network_layout(620, 12 + 2 * longest, **widths)
    side = 16 + 7 * longest
    return traces.network_layout(480, side, max_width=max(500 + 2 * side, 700))


def _changing_part(trace: Spec) -> Spec:
    return {key: trace[key] for key in ("type", "x", "y", "hovertext") if key in trace}
