"""Which figures a fitted model has. Notebooks, reports and the web page all choose from these."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from driftgraph.errors import ParameterError
from driftgraph.graph import Graph
from driftgraph.parameters import check_choice, check_int
from driftgraph.plot import grids, matrices, networks, series
from driftgraph.plot.drawable import Drawable
from driftgraph.plot.placement import Array
from driftgraph.plot.style import Spec, label_text, shorten, to_figure

MAX_PATTERNS = 4
OVERVIEWS = ("timeline", "grid")
_SAMPLE_GRAPHS, _GRID_GRAPHS, _MOST_LINES = 24, 16, 4


class Figures(Sequence[Graph]):
    """A result's graphs, or those at `indices` with the edges that `thin` leaves, and figures.

    Graphs are made on demand: thousands of dense matrices at once might not fit in memory.
    """

    def __init__(
        self,
        result: Any,
        indices: Sequence[int] | None = None,
        thin: Callable[[Array], Array] = np.asarray,
    ) -> None:
        self.result, self.arrays, self._thin = result, result.arrays, thin
        self._indices = range(len(result.labels)) if indices is None else indices
        self.all_names = [label_text(label) for label in result.labels]
        self.labels = [result.labels[t] for t in self._indices]
        self.names = [self.all_names[t] for t in self._indices]

    def __len__(self) -> int:
        return len(self._indices)

    def __getitem__(self, index: Any) -> Any:
        t = self._indices[index]
        return self.result.graph_at(t, self._thin(self.arrays["edges"][t]))

    @cached_property
    def sample(self) -> list[Graph]:
        """Enough of the graphs to choose positions and a scale that suit them all."""
        return [self[k] for k in networks.evenly(len(self), _SAMPLE_GRAPHS)]

    @cached_property
    def look(self) -> networks.Look:
        return networks.Look.of(self.sample, self.result.communities)

    def plot(self, kind: str | None, at: int | None, title: str | None) -> Any:
        others, count = panels(self), len(self)
        if kind is None:
            kind = next((k for k in OVERVIEWS if k in others and at is None), "network")
        if count > 1 and "grid" not in others:
            some = Figures(
                self.result,
                [self._indices[k] for k in networks.evenly(count, _GRID_GRAPHS)],
                self._thin,
            )
            others["grid"] = _grid_panel(some, some.names, "time")
        check_choice("kind", kind, ("network", "heatmap", *others))
        if kind in others:
            if at is not None:
                raise ParameterError(
                    f"at applies to the kinds 'network' and 'heatmap', not {kind!r}"
                )
            return to_figure(others[kind].build(), title)
        if at is None and kind == "network" and count > 1:
            return to_figure(networks.sequence(self, self.names), title)
        graph = self[-1 if at is None else check_int("at", at, -count, count - 1)]
        if kind == "heatmap":
            return to_figure(matrices.heatmap(graph, self.sample), title)
        return to_figure(networks.network(graph, self.look), title)


class Panel(NamedTuple):
    title: str
    caption: str
    build: Callable[[], Spec]
    wide: bool = False
    build_narrow: Callable[[], Spec] | None = None


def panels(fitted: Figures) -> dict[str, Panel]:
    """The figures that come after the network and its heatmap, by kind."""
    found: dict[str, Panel] = {}
    if "hamming" in fitted.arrays:
        found |= _covariate_panels(fitted)
    elif fitted.result.traits.graph_per == "regime":
        found |= _regime_panels(fitted)
    elif len(fitted.all_names) > 1:
        found |= _change_panels(fitted)
    if "loadings" in fitted.arrays:
        found |= _latent_panels(fitted)
    if len(fitted.arrays.get("patterns", ())):
        found |= _pattern_panels(fitted)
    return found


def _change_panels(fitted: Figures) -> dict[str, Panel]:
    def line(name: str, values: ArrayLike) -> Spec:
        return series.over_labels(fitted.all_names, {name: values}, name)

    found = {
        "change": Panel(
            "Change",
            "How far the edge weights moved from the graph before.",
            lambda: line("change", fitted.result.change),
        ),
        "edges": Panel(
            "Edges",
            "How many edges each graph has.",
            lambda: line("edges", fitted.result.edge_counts),
        ),
    }
    if deviation := fitted.result.deviation:
        found["deviation"] = Panel(
            "Deviation",
            "How far each matrix moved from the one before.",
            lambda: series.over_labels(fitted.all_names, deviation, "deviation"),
        )
    return found


def _grid_panel(fitted: Figures, names: list[str], each: str) -> Panel:
    return Panel(
        f"A graph for each {each}",
        "Every node keeps its place from one graph to the next.",
        lambda: grids.grid(fitted, names, grids.by_covariates(fitted.labels), fitted.look),
        wide=True,
        build_narrow=lambda: _column(fitted, names, fitted.look),
    )


def _regime_panels(fitted: Figures) -> dict[str, Panel]:
    result, edges = fitted.result, fitted.arrays["edges"]
    ends, changes = [*result.labels, result.facts["end"]], result.facts["change_points"]
    moved = sorted((edge for each in changes for edge in each["edges"]), key=itemgetter("p_value"))
    strongest = sorted(result.graph_of(edges[-1]).edges, key=lambda edge: -abs(edge.weight))
    pairs = [(edge["source"], edge["target"]) for edge in moved] + [e[:2] for e in strongest]
    lines = {}
    for pair in list(dict.fromkeys(pairs))[:_MOST_LINES]:
        i, j = map(result.nodes.index, pair)
        column = np.argmax((result.pairs[0] == i) & (result.pairs[1] == j))
        lines[" – ".join(shorten(name, 14) for name in pair)] = edges[:, column]
    caption = (
        "Each change with its 95% interval, and the weights of the edges that moved most clearly."
    )
    return {
        "timeline": Panel("Timeline", caption, lambda: series.regimes(ends, lines, changes), True),
        "grid": _grid_panel(fitted, [f"from {name}" for name in fitted.names], "regime"),
    }


def _covariate_panels(fitted: Figures) -> dict[str, Panel]:
    return {
        "grid": _grid_panel(fitted, fitted.names, "group"),
        "hamming": Panel(
            "Hamming distances",
            "For each pair of groups, the number of edges that only one of the two has.",
            lambda: matrices.hamming(fitted.arrays["hamming"], fitted.all_names),
        ),
        "core": Panel(
            "Core graph",
            "The edges that every group has.",
            lambda: networks.network(fitted.result.graph_of(fitted.arrays["core"]), fitted.look),
        ),
    }


def _column(graphs: Sequence[Drawable], names: Sequence[str], look: networks.Look) -> Spec:
    return grids.grid(graphs, names, grids.in_rows(len(graphs), across=1), look)


def _latent_panels(fitted: Figures) -> dict[str, Panel]:
    # Scaled as partial correlations are, so that variables compare.
    roots = np.sqrt(np.einsum("tii->ti", fitted.arrays["precision"]))[:, :, None]
    nodes, loadings = fitted.result.nodes, list(fitted.arrays["loadings"] / roots)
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
                fitted.all_names, {"rank": fitted.arrays["rank"]}, "factors"
            ),
        ),
        "latent": Panel(
            "Latent part",
            "How strongly the hidden factors, taken together, load on each variable.",
            lambda: matrices.latent_share(loadings, nodes, fitted.all_names),
            wide=True,
        ),
    }


def _pattern_panels(fitted: Figures) -> dict[str, Panel]:
    patterns = [fitted.result.graph_of(x) for x in fitted.arrays["patterns"][:MAX_PATTERNS]]
    names = [f"pattern {k + 1}" for k in range(len(patterns))]

    def look() -> networks.Look:
        return networks.Look.of(patterns, ())._replace(
            positions=fitted.look.positions, colours=fitted.look.colours
        )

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
                fitted.arrays["time_courses"], fitted.all_names, len(patterns)
            ),
            wide=True,
        ),
    }
