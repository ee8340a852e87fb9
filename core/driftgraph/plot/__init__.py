"""Plotly figures of graphs and fitted models. Reports and the web page draw the same ones."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from driftgraph.errors import InputError
from driftgraph.parameters import check_choice, check_int, check_number
from driftgraph.plot import grids, matrices, networks
from driftgraph.plot.drawable import Drawable
from driftgraph.plot.files import save
from driftgraph.plot.style import label_text, to_figure

__all__ = ["grid", "heatmap", "network", "plot_model", "save", "sequence"]


def network(
    graph: Drawable,
    *,
    previous: Drawable | None = None,
    min_weight: float = 0.0,
    max_edges: int | None = networks.MAX_DRAWN_EDGES,
    title: str | None = None,
) -> Any:
    """The graph as a network: blue edges are positive, orange negative, and thicker is stronger.

    With `previous`, the edges that are new or gone since that graph are marked. Only the
    `max_edges` strongest edges are drawn, and the figure says so; `None` draws them all.
    """
    check_number("min_weight", min_weight, 0, float("inf"))
    if max_edges is not None:
        check_int("max_edges", max_edges, 1, 10**9)
    _check_alike([graph] if previous is None else [previous, graph])
    if previous is not None:
        previous = previous.threshold(min_weight)
    spec = networks.network(graph.threshold(min_weight), previous=previous, max_edges=max_edges)
    return to_figure(spec, title)


def heatmap(graph: Drawable, *, title: str | None = None) -> Any:
    """The graph's matrix of weights."""
    _check_alike([graph])
    return to_figure(matrices.heatmap(graph), title)


def sequence(
    graphs: Sequence[Drawable], labels: Sequence[Any] | None = None, *, title: str | None = None
) -> Any:
    """One network with a slider through the graphs, and the changed edges marked."""
    return to_figure(networks.sequence(graphs, _names(graphs, labels)), title)


def grid(
    graphs: Sequence[Drawable], labels: Sequence[Any] | None = None, *, title: str | None = None
) -> Any:
    """The graphs side by side, with the same positions and scale."""
    return to_figure(grids.grid(graphs, _names(graphs, labels)), title)


def plot_model(
    estimator: Any, kind: str | None = None, *, at: int | None = None, title: str | None = None
) -> Any:
    """A figure of a fitted estimator; this is what its `plot()` calls.

    Every model has the kinds "network" and "heatmap", and `at` picks one graph for them by its
    index. An unknown kind gives an error that lists the others that this model has.
    """
    if hasattr(estimator, "plan_search"):  # A batch model's figures are its result's.
        return estimator.plot(kind=kind, at=at, title=title)
    if not hasattr(estimator, "graph_"):
        raise InputError(f"this {type(estimator).__name__} is not fitted yet; fit it first")
    if at is not None:
        check_int("at", at, -1, 0)
    kind = check_choice("kind", "network" if kind is None else kind, ("network", "heatmap"))
    draw = matrices.heatmap if kind == "heatmap" else networks.network
    return to_figure(draw(estimator.graph_), title)


def _check_alike(graphs: Sequence[Drawable]) -> None:
    if not len(graphs):
        raise InputError("there are no graphs to draw")
    if not all(isinstance(graph, Drawable) for graph in graphs):
        raise InputError("these figures draw Graph objects, such as a model's graph_ or graphs_")
    nodes = graphs[0].nodes
    if not nodes:
        raise InputError("a graph with no nodes cannot be drawn")
    if not all(np.isfinite(graph.adjacency).all() for graph in graphs):
        raise InputError("a graph with a NaN or infinite weight cannot be drawn")
    if any(graph.nodes != nodes for graph in graphs):
        raise InputError("the graphs must have the same nodes, in the same order")


def _names(graphs: Sequence[Drawable], labels: Sequence[Any] | None) -> list[str]:
    _check_alike(graphs)
    if labels is not None and len(labels) != len(graphs):
        raise InputError(f"there are {len(graphs)} graphs but {len(labels)} labels")
    return [label_text(label) for label in (range(len(graphs)) if labels is None else labels)]
