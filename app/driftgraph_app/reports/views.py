"""The figures of a stream, of a batch result and of an online run."""

import math
from bisect import bisect_left
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from driftgraph import Graph, InputError
from driftgraph.plot import arrows, grids, intervals, matrices, networks, series
from driftgraph.plot.drawable import Drawable
from driftgraph.plot.style import INK, Spec, label_text
from driftgraph.result import Result, resampled
from driftgraph.result.figures import OVERVIEWS, Figures, panels
from driftgraph.traits import TRAITS
from driftgraph_app.reports.schemas import GraphFigures, Panel, ResultView, Step, StreamFigures
from driftgraph_app.reports.selection import Selection
from driftgraph_app.reports.summary import change_title

# What a browser still loads quickly.
MAX_ALERTS = 1000
MAX_CHANGES = 4
MAX_ARROWS = 60
MAX_SUBJECTS = 12
_WIDE = ("Lagged edges", "Subjects")
MAX_STEPS = 2000
MAX_STEP_EDGES = 5000
MAX_EDGES = 400_000
_NEAR_CAUSES, _CAUSE_INK = 12, "#cc4f9b"

_WEIGHT_NAMES: dict[str | None, str] = {"ggm": "partial correlation", "sem": "coefficient"}
_WEIGHT_NAMES |= {name: traits.weight for name, traits in TRAITS.items()}


def stream_figures(graph: Graph) -> StreamFigures:
    # A live graph would soon outdate its communities.
    empty = graph_figures([graph], graph.meta.get("model"), networks.Look.of([graph], ()))
    no_history = series.history({"seq": [], "deviation": [], "surprise": []}, d=len(graph.nodes))
    no_edge = series.edge_history(networks.common_scale([graph]))
    return StreamFigures(**dict(empty), history=no_history, edge=no_edge)


def incident_figure(incident: Mapping[str, Any]) -> dict[str, Any]:
    """An empty network of the causes, the nodes most to blame, and their closest neighbours."""
    causes = [each["node"] for each in incident["causes"] if each["clear"] and not each["follows"]]
    causes = causes or incident["nodes"][:1]
    edges = [edge for graph in incident["graphs"] for edge in graph["edges"]]
    edges.sort(key=lambda edge: -abs(edge["weight"]))
    blamed = [*causes, *incident["nodes"][:4]]
    ends = [(edge["source"], edge["target"]) for edge in edges]
    near = [node for pair in ends if set(pair) & set(blamed) for node in pair]
    nodes = list(dict.fromkeys(blamed + near))[:_NEAR_CAUSES]
    among = {pair: edge for pair, edge in zip(ends, edges, strict=True) if set(pair) <= set(nodes)}
    graph = Graph.from_node_link({"nodes": [{"id": x} for x in nodes], "edges": [*among.values()]})
    network = graph_figures([graph], None, networks.Look.of([graph], ())).network
    network["data"][-1]["marker"]["color"] = [_CAUSE_INK if x in causes else INK for x in nodes]
    network["layout"]["height"] = 340
    return {"nodes": nodes, "network": network}


def lagged_figure(graph: Graph) -> Spec:
    """Its nodes stand where they would without edges, so they never move."""
    look = networks.Look.of([graph.threshold(np.inf)], ())._replace(
        scale=networks.common_scale([graph])
    )
    return arrows.arrow_spec(graph, look, max_edges=MAX_ARROWS)


def result_view(result: Result, selection: Selection) -> ResultView:
    selection = selection.model_copy(update={"max_edges": min(selection.max_edges, MAX_STEP_EDGES)})
    indices = _affordable(result, selection)
    fitted = Figures(result, indices, selection.thin)
    found, changes = panels(fitted), result.clearest_changes(MAX_CHANGES)
    if "latent" not in found:
        # With no latent part to set beside it, it only repeats "change" on another scale.
        found.pop("deviation", None)
    return ResultView(
        title=result.traits.title,
        finding=result.facts.get("finding"),
        changes=[change | {"title": change_title(change)} for change in changes],
        covariates=[each for each in result.facts.get("covariate_edges", []) if each["edges"]],
        first_step=min(bisect_left(indices, changes[0]["index"]), len(indices) - 1)
        if changes
        else 0,
        facts=_facts(result),
        provenance=result.facts.get("provenance"),
        warnings=result.facts["warnings"] + _omissions(result, selection, indices),
        notes=[*filter(None, [result.preparation]), *result.facts["notes"]],
        figures=graph_figures(fitted.sample, result.model, fitted.look),
        steps=_steps(result, indices, fitted),
        panels=[
            Panel(
                title=panel.title,
                caption=panel.caption,
                wide=panel.wide,
                first=kind in OVERVIEWS,
                figure=panel.build(),
                narrow=panel.build_narrow() if panel.build_narrow else None,
            )
            for kind, panel in found.items()
        ]
        + _asked_for(result, fitted),
        edge=series.over_labels(fitted.names, {"weight": np.zeros(len(indices))}, "weight"),
    )


def track_view(
    graph: Graph,
    history: Mapping[str, Sequence[Any]],
    changes: Sequence[dict[str, Any]],
    title: str,
) -> ResultView:
    over_time = Panel(
        title="Deviation and surprise",
        caption="How far each sample moved the graph, and how unlikely it was beforehand.",
        wide=True,
        first=True,
        figure=series.history(history, [change["seq"] for change in changes], len(graph.nodes)),
    )
    counts = {
        "variables": len(graph.nodes),
        "samples": history["seq"][-1] if len(history["seq"]) else 0,
        "alerts": len(changes),
    }
    too_many = len(changes) > MAX_ALERTS
    return ResultView(
        title=title,
        facts=[(name, f"{count:,}") for name, count in counts.items()],
        notes=[f"The last {MAX_ALERTS:,} alerts are listed."] if too_many else [],
        figures=graph_figures([graph], graph.meta.get("model")),
        steps=[Step(label="after the last sample", edges=links_of(graph))],
        panels=[over_time],
        alerts=list(changes[-MAX_ALERTS:]),
    )


def _affordable(result: Result, selection: Selection) -> list[int]:
    wanted = selection.indices(result)
    if not wanted:
        raise InputError(f"start and stop select none of the {len(result.labels):,} graphs")
    typical = np.minimum(result.edge_counts[wanted], selection.max_edges).mean()
    limit = min(MAX_STEPS, math.ceil(MAX_EDGES / max(typical, 1)))
    return [wanted[k] for k in networks.evenly(len(wanted), limit)]


def _asked_for(result: Result, fitted: Figures) -> list[Panel]:
    """The figures of lagged edges, of subjects and of a bootstrap."""
    found = []
    facts, look = result.facts, fitted.look
    if "lagged_graph" in facts:
        caption = "An arrow says that one variable's past helps to predict another."
        lagged = {"Lagged edges": result.lagged_graph}
        if len(facts.get("lagged_graphs", ())) > 1:
            each = [graph for graph in result.lagged_graphs if graph.edges][:MAX_CHANGES]
            lagged |= {f"At lag {graph.meta['lag']}": graph for graph in each}
        for title, graph in lagged.items():
            found.append((title, caption, arrows.arrow_spec(graph, look, max_edges=MAX_ARROWS)))
    if "between_graph" in facts:
        caption = "An edge joins two variables whose means go together from subject to subject."
        found.append(("Between subjects", caption, _alone(result.between_graph, look)))
    if "graph_at" in facts:
        asked = Graph.from_node_link(facts["graph_at"])
        caption = "It is estimated from the groups around it, unless it was observed."
        found.append((f"At {label_text(asked.meta['label'])}", caption, _alone(asked, look)))
    if "subjects" in facts:
        shown, own = (
            networks.evenly(len(facts["subjects"]), MAX_SUBJECTS),
            result.arrays["subject_edges"],
        )
        caption = f"{len(shown)} of {len(own):,} subjects, each shrunk towards the population."
        names = [label_text(facts["subjects"][k]) for k in shown]
        graphs = [result.graph_of(own[k]) for k in shown]
        figure = grids.grid(graphs, names, None, look._replace(scale=networks.common_scale(graphs)))
        found.append(("Subjects", caption, figure))
    if "bootstrap" in result.facts:
        last = f" The figure is of {label_text(result.labels[-1])}." * (len(result.labels) > 1)
        edges = intervals.edges(resampled.edge_rows(result, -1))
        strengths = intervals.strengths(resampled.node_rows(result, -1))
        found += [
            ("Stability of edges", result.facts["bootstrap"]["summary"] + last, edges),
            ("Strength of nodes", f"The sum of the sizes of each node's edges.{last}", strengths),
        ]
    if stability := result.facts.get("stability"):
        figure = series.case_dropping(stability["records"])
        found.append(("Stability of centralities", stability["summary"], figure))
    return [
        Panel(
            title=title,
            caption=caption,
            wide=title in _WIDE,
            first=title != "Subjects",
            figure=figure,
        )
        for title, caption, figure in found
    ]


def _alone(graph: Graph, look: networks.Look) -> Spec:
    return networks.network(graph, look._replace(scale=networks.common_scale([graph])))


def _facts(result: Result) -> list[tuple[str, str]]:
    facts = [("variables", f"{len(result.nodes):,}"), ("graphs", f"{len(result.labels):,}")]
    for name, value in result.facts["params"].items():
        if isinstance(value, str | int | float) and name != "prepare":
            chosen = " (auto)" * (name in result.facts["searched"])
            facts.append(
                (name + chosen, f"{value:.3g}" if isinstance(value, float) else f"{value}")
            )
    if not result.facts["searched"] or "candidates" in result.facts:
        facts += [(k.upper(), f"{x:,.1f}") for k, x in result.facts.get("criteria", {}).items()]
    return [*facts, ("converged", "yes" if result.facts["converged"] else "no")]


def _omissions(result: Result, selection: Selection, indices: list[int]) -> list[str]:
    found = []
    if len(indices) < len(result.labels):
        found.append(f"{len(indices):,} of the {len(result.labels):,} graphs are shown.")
    if result.edge_counts[indices].max() > selection.max_edges:
        found.append(f"Only the {selection.max_edges:,} strongest edges of a graph are shown.")
    if (changes := len(result.facts.get("change_points", ()))) > MAX_CHANGES:
        found.append(f"The clearest {MAX_CHANGES} of the {changes} changes are drawn.")
    if selection.min_weight:
        found.append(f"Edges under {selection.min_weight:g} are left out.")
    return [" ".join([*found, "The data files hold everything."])] if found else []


def _steps(result: Result, indices: list[int], fitted: Figures) -> list[Step]:
    present = result.arrays["edges"][indices] != 0
    before = np.vstack([present[:1], present[:-1]])
    new, gone = (present > before).sum(axis=1).tolist(), (present < before).sum(axis=1).tolist()
    return [
        Step(label=fitted.names[k], edges=links_of(graph), new=new[k], gone=gone[k])
        for k, graph in enumerate(fitted)
    ]


def graph_figures(
    graphs: Sequence[Drawable], model: str | None, look: networks.Look | None = None
) -> GraphFigures:
    empty = Graph(graphs[0].nodes, np.zeros_like(graphs[0].adjacency))
    heatmap = matrices.heatmap(empty, alike=graphs)
    heatmap["data"][0]["z"] = []
    network = networks.network(empty, look or networks.Look.of(graphs))
    # The page has its own tips, which follow an edge along its whole length.
    network["layout"]["hovermode"] = False
    return GraphFigures(
        nodes=empty.nodes,
        weight=_WEIGHT_NAMES.get(model, "weight"),
        network=network,
        heatmap=heatmap,
    )


def links_of(graph: Graph) -> list[tuple[int | float, ...]]:
    columns = [graph.adjacency]
    columns += [] if graph.p_values is None else [graph.p_values, *graph.intervals]
    return [
        (i, j, *(float(f"{column[i, j]:.3g}") for column in columns))
        for i, j, _ in networks.strongest(graph.adjacency, None)
    ]
