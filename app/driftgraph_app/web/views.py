"""What the page and the reports show, as plain JSON that `static/view.js` lays out."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from pydantic import BaseModel, Field

from driftgraph import Graph
from driftgraph.plot import matrices, networks, series
from driftgraph.plot.models import MAX_PATTERNS, Fitted, panels
from driftgraph.plot.placement import Array, place
from driftgraph.plot.style import Spec

# A view steps through as many evenly spaced graphs as fit in these limits.
MAX_STEPS = 1000
MAX_STEP_EDGES = 400_000
MAX_ALERTS = 1000

MODEL_NAMES = {
    "glasso": "Graphical lasso",
    "latent": "Latent graphical lasso",
    "tgl": "Time-varying graphical lasso",
    "ltgl": "Latent time-varying graphical lasso",
    "cvn": "Covariate-varying network",
    "ising": "Time-varying Ising model",
}


class GraphFigures(BaseModel):
    """Plotly figures with their nodes, scale and legend, which the page fills with edges."""

    nodes: list[str]
    network: Spec
    heatmap: Spec


class StreamFigures(GraphFigures):
    """A stream's Plotly figures, for the page to fill with live data."""

    history: Spec
    edge: Spec


class Step(BaseModel):
    label: str
    edges: list[tuple[int, int, float]] = Field(description="Node, node and weight.")


class Panel(BaseModel):
    title: str
    caption: str
    wide: bool
    figure: Spec


class View(BaseModel):
    """A result as the page and the HTML report show it. Its shape may change with the page."""

    title: str
    facts: list[tuple[str, str]]
    warnings: list[str] = []
    notes: list[str] = []
    figures: GraphFigures
    steps: list[Step]
    panels: list[Panel]
    alerts: list[dict[str, Any]] | None = None


def stream_figures(graph: Graph) -> StreamFigures:
    empty = _graph_figures([graph], place([graph]))
    no_history = series.history({"seq": [], "deviation": [], "surprise": []})
    return StreamFigures(**dict(empty), history=no_history, edge=series.edge_history())


def result_view(result: Mapping[str, Any]) -> View:
    fitted = _fitted(result)
    count = len(fitted.graphs)
    mean_edges = sum(len(graph["edges"]) for graph in result["graphs"]) / count
    shown = networks.evenly(count, max(2, min(MAX_STEPS, int(MAX_STEP_EDGES / (mean_edges + 1)))))
    notes = list(result.get("notes") or [])
    if len(shown) < count:
        notes.append(f"{len(shown):,} of the {count:,} graphs are shown; the data files hold all.")
    facts = [("variables", f"{len(fitted.graphs[0].nodes):,}"), ("graphs", f"{count:,}")]
    facts += [
        (name, f"{value:.3g}" if isinstance(value, float) else str(value))
        for name, value in (result.get("params") or {}).items()
        if isinstance(value, str | int | float)
    ]
    facts.append(("converged", "yes" if result.get("converged") else "no"))
    return View(
        title=MODEL_NAMES.get(result.get("model", ""), "Result"),
        facts=facts,
        warnings=list(result.get("warnings") or []),
        notes=notes,
        figures=_graph_figures(fitted.sample, fitted.positions),
        steps=[_step(fitted.names[k], fitted.graphs[k]) for k in shown],
        panels=[
            Panel(title=each.title, caption=each.caption, wide=each.wide, figure=each.build())
            for each in panels(fitted).values()
        ],
    )


def track_view(
    graph: Graph,
    history: Mapping[str, Sequence[Any]],
    changes: Sequence[dict[str, Any]],
    title: str,
) -> View:
    over_time = Panel(
        title="Deviation and surprise",
        caption="How far each sample moved the graph, and how unlikely it was beforehand.",
        wide=True,
        figure=series.history(history, [change["seq"] for change in changes]),
    )
    counts = {
        "variables": len(graph.nodes),
        "samples": history["seq"][-1] if len(history["seq"]) else 0,
        "alerts": len(changes),
    }
    too_many = len(changes) > MAX_ALERTS
    return View(
        title=title,
        facts=[(name, f"{count:,}") for name, count in counts.items()],
        notes=[f"The last {MAX_ALERTS:,} alerts are listed."] if too_many else [],
        figures=_graph_figures([graph], place([graph])),
        steps=[_step("after the last sample", graph)],
        panels=[over_time],
        alerts=list(changes[-MAX_ALERTS:]),
    )


class _StoredGraphs(Sequence[Graph]):
    """Converts on demand: thousands of dense matrices at once might not fit in memory."""

    def __init__(self, stored: Sequence[Mapping[str, Any]]) -> None:
        self._stored = stored

    def __len__(self) -> int:
        return len(self._stored)

    def __getitem__(self, index: Any) -> Any:
        return Graph.from_node_link(self._stored[index])


def _fitted(result: Mapping[str, Any]) -> Fitted:
    extras = dict(result)
    if extras.get("core_graph"):
        extras["core_graph"] = Graph.from_node_link(extras["core_graph"])
    extras["patterns"] = list(_StoredGraphs((extras.get("patterns") or [])[:MAX_PATTERNS]))
    return Fitted(_StoredGraphs(result["graphs"]), result["labels"], extras)


def _graph_figures(graphs: Sequence[Graph], positions: Array) -> GraphFigures:
    scale = networks.common_scale(graphs)
    empty = Graph(graphs[0].nodes, np.zeros_like(graphs[0].adjacency))
    heatmap = matrices.heatmap(empty, scale)
    heatmap["data"][0]["z"] = []
    network = networks.network(empty, positions=positions, scale=scale)
    return GraphFigures(nodes=empty.nodes, network=network, heatmap=heatmap)


def _step(label: str, graph: Graph) -> Step:
    links = networks.strongest(graph.adjacency, None)
    return Step(label=label, edges=[(i, j, float(f"{weight:.4g}")) for i, j, weight in links])
