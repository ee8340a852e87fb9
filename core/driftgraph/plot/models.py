"""Which figures a fitted model has. Notebooks, reports and the web page all choose from these."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from driftgraph.errors import InputError
from driftgraph.plot import grids, matrices, networks, series
from driftgraph.plot.drawable import Drawable
from driftgraph.plot.placement import Array
from driftgraph.plot.style import Spec, label_text

MAX_PATTERNS = 4
_SAMPLE_GRAPHS = 24


@dataclass
class Fitted:
    """What there is to draw. `extras` goes by the names in a job's result.

    `graphs` may be a selection; then `extras["timeline"]` still describes every graph.
    """

    graphs: Sequence[Drawable]
    labels: Sequence[Any]
    extras: Mapping[str, Any]

    @classmethod
    def from_estimator(cls, model: Any) -> Fitted:
        graphs = getattr(model, "graphs_", None)
        if graphs is None:
            if not hasattr(model, "graph_"):
                raise InputError(f"this {type(model).__name__} is not fitted yet; fit it first")
            return cls([model.graph_], [""], {})
        names = ("deviation", "rank", "loadings", "hamming", "core_graph", "time_courses")
        extras = {name: getattr(model, f"{name}_", None) for name in names}
        if (patterns := getattr(model, "patterns_", None)) is not None:
            make, nodes = type(graphs[0]), graphs[0].nodes
            extras["patterns"] = [make(nodes, each) for each in patterns[:MAX_PATTERNS]]
        if extras["loadings"] is not None:
            extras["loadings"] = unit_free(extras["loadings"], model.precision_)
        return cls(graphs, list(model.labels_), extras)

    @cached_property
    def names(self) -> list[str]:
        return [label_text(label) for label in self.labels]

    @cached_property
    def all_names(self) -> list[str]:
        timeline = self.extras.get("timeline")
        return [label_text(label) for label in timeline["labels"]] if timeline else self.names

    @cached_property
    def timeline(self) -> Mapping[str, Any]:
        """Each graph's number of edges, and how far its weights are from those before."""
        return self.extras.get("timeline") or {
            "edges": [networks.edge_count(graph) for graph in self.graphs],
            "change": [
                np.linalg.norm(np.triu(later.adjacency - earlier.adjacency))
                for earlier, later in pairwise(self.graphs)
            ],
        }

    @cached_property
    def sample(self) -> list[Drawable]:
        """Enough of the graphs to choose positions and a scale that suit them all."""
        return [self.graphs[k] for k in networks.evenly(len(self.graphs), _SAMPLE_GRAPHS)]

    @cached_property
    def look(self) -> networks.Look:
        return networks.Look.of(self.sample)


def unit_free(loadings: Sequence[ArrayLike], precision: ArrayLike) -> list[Array]:
    """Each graph's loadings, scaled as partial correlations are, so that variables compare."""
    roots = np.sqrt(np.diagonal(precision, axis1=-2, axis2=-1)).reshape(len(loadings), -1, 1)
    return [np.asarray(each) / root for each, root in zip(loadings, roots, strict=True)]


class Panel(NamedTuple):
    title: str
    caption: str
    build: Callable[[], Spec]
    wide: bool = False
    build_narrow: Callable[[], Spec] | None = None


def panels(fitted: Fitted) -> dict[str, Panel]:
    """The figures that come after the network and its heatmap, by kind."""
    found: dict[str, Panel] = {}
    if fitted.extras.get("hamming") is not None:
        found |= _covariate_panels(fitted)
    elif len(fitted.all_names) > 1:
        found |= _change_panels(fitted)
    if fitted.extras.get("loadings") is not None:
        found |= _latent_panels(fitted)
    if fitted.extras.get("patterns"):
        found |= _pattern_panels(fitted)
    return found


def _change_panels(fitted: Fitted) -> dict[str, Panel]:
    def line(name: str) -> Spec:
        return series.over_labels(fitted.all_names, {name: fitted.timeline[name]}, name)

    found = {
        "change": Panel(
            "Change",
            "How far the edge weights moved from the graph before.",
            lambda: line("change"),
        ),
        "edges": Panel("Edges", "How many edges each graph has.", lambda: line("edges")),
    }
    if deviation := fitted.extras.get("deviation"):
        found["deviation"] = Panel(
            "Deviation",
            "How far each matrix moved from the one before.",
            lambda: series.over_labels(fitted.all_names, deviation, "deviation"),
        )
    return found


def _covariate_panels(fitted: Fitted) -> dict[str, Panel]:
    graphs, cells = fitted.graphs, grids.by_covariates(fitted.labels)
    found = {
        "grid": Panel(
            "A graph for each group",
            "Every node keeps its place from one graph to the next.",
            lambda: grids.grid(graphs, fitted.names, cells, fitted.look),
            wide=True,
            build_narrow=lambda: _column(graphs, fitted.names, fitted.look),
        ),
        "hamming": Panel(
            "Hamming distances",
            "For each pair of groups, the number of edges that only one of the two has.",
            lambda: matrices.hamming(fitted.extras["hamming"], fitted.all_names),
        ),
    }
    if (core := fitted.extras.get("core_graph")) is not None:
        found["core"] = Panel(
            "Core graph",
            "The edges that every group has.",
            lambda: networks.network(core, fitted.look),
        )
    return found


def _column(graphs: Sequence[Drawable], names: Sequence[str], look: networks.Look) -> Spec:
    return grids.grid(graphs, names, grids.in_rows(len(graphs), across=1), look)


def _latent_panels(fitted: Fitted) -> dict[str, Panel]:
    nodes, loadings = fitted.graphs[0].nodes, fitted.extras["loadings"]
    if len(loadings) == 1:
        caption = "How each hidden factor loads on each variable."
        return {
            "latent": Panel("Latent part", caption, lambda: matrices.factors(loadings[0], nodes))
        }
    return {
        "rank": Panel(
            "Hidden factors",
            "The rank of the latent part.",
            lambda: series.over_labels(
                fitted.all_names, {"rank": fitted.extras["rank"]}, "factors"
            ),
        ),
        "latent": Panel(
            "Latent part",
            "How strongly the hidden factors, taken together, load on each variable.",
            lambda: matrices.latent_share(loadings, nodes, fitted.all_names),
            wide=True,
        ),
    }


def _pattern_panels(fitted: Fitted) -> dict[str, Panel]:
    patterns = fitted.extras["patterns"][:MAX_PATTERNS]
    names = [f"pattern {k + 1}" for k in range(len(patterns))]

    def look() -> networks.Look:
        return networks.Look.of(patterns)._replace(positions=fitted.look.positions)

    return {
        "patterns": Panel(
            "Patterns",
            "The leading patterns. The couplings at any time are a weighted sum of patterns.",
            lambda: grids.grid(patterns, names, look=look()),
            wide=True,
            build_narrow=lambda: _column(patterns, names, look()),
        ),
        "time_courses": Panel(
            "Time courses",
            "The weight of each pattern over time.",
            lambda: series.time_courses(
                fitted.extras["time_courses"], fitted.all_names, len(patterns)
            ),
            wide=True,
        ),
    }
