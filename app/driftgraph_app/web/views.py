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
    first: bool = Field(False, description="Whether it goes above the network.")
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
    edge: Spec | None = None
    alerts: list[dict[str, Any]] | None = None


def stream_figures(graph: Graph) -> StreamFigures:
    empty = _graph_figures([graph], place([graph]))
    no_history = series.history({"seq": [], "deviation": [], "surprise": []})
    return StreamFigures(**dict(empty), history=no_history, edge=series.edge_history())


def result_view(result: Mapping[str, Any]) -> View:
    """`result` is a job's result, of which a large one should first have been thinned."""
    fitted = _fitted(result)
    facts = [
        ("variables", f"{len(fitted.graphs[0].nodes):,}"),
        ("graphs", f"{len(fitted.all_names):,}"),
        *(
            (name, f"{value:.3g}" if isinstance(value, float) else str(value))
            for name, value in result["params"].items()
            if isinstance(value, str | int | float)
        ),
        ("converged", "yes" if result["converged"] else "no"),
    ]
    found = panels(fitted)
    if "latent" not in found:
        # With no latent part to set beside it, it only repeats "change" in the data's units.
        found.pop("deviation", None)
    return View(
        title=MODEL_NAMES[result["model"]],
        facts=facts,
        warnings=result["warnings"] + _omissions(result),
        notes=result["notes"],
        figures=_graph_figures(fitted.sample, fitted.positions),
        steps=[_step(name, graph) for name, graph in zip(fitted.names, fitted.graphs, strict=True)],
        panels=[
            Panel(title=title, caption=caption, wide=wide, first=kind == "grid", figure=build())
            for kind, (title, caption, build, wide) in found.items()
        ],
        edge=series.over_labels(fitted.names, {"weight": np.zeros(len(fitted.names))}, "weight"),
    )


def _omissions(result: Mapping[str, Any]) -> list[str]:
    counts, graphs = result["timeline"]["edges"], result["graphs"]
    found = []
    if len(graphs) < len(counts):
        found.append(f"The slider steps through {len(graphs):,} of the {len(counts):,} graphs.")
    sizes = [len(graph["edges"]) for graph in graphs]
    if any(size < counts[k] for size, k in zip(sizes, result["indices"], strict=True)):
        found.append(f"Only the strongest edges of a graph are shown, at most {max(sizes):,}.")
    return [f"{text} The data files hold everything." for text in found]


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
        first=True,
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
