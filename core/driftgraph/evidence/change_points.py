"""The times at which a graph really differs from before."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import replace
from itertools import pairwise
from types import MappingProxyType
from typing import Any, Literal

import numpy as np

from driftgraph.data.labels import plain_label
from driftgraph.errors import InputError
from driftgraph.evidence.comparison import COLUMNS, Comparison
from driftgraph.evidence.contrasts import of_rows
from driftgraph.evidence.differences import p_text
from driftgraph.evidence.grouped import shown_difference
from driftgraph.evidence.pairs import Evidence, Mask, square
from driftgraph.evidence.steps import Steps
from driftgraph.graph import frame_of
from driftgraph.numerics import Array
from driftgraph.plot.style import label_text

_MOST_NAMED, _MOST_SHIFTS = 4, 6
_SHIFT_WORDS = {
    "scale": ("the overall scale", "rises", "falls"),
    "factor": ("the common factor", "strengthens", "weakens"),
}


class ChangePoints(list[Any]):
    """The labels at which edges change. For each, `indices` has its place in `labels_`, and
    `evidence` compares the graph there with the one before. Its p-value allows for the search.

    `shifts` has an entry for each other kind of change that was tested: of the overall "scale",
    and of the common "factor". Each change has a label, an index, whether it rises and a p-value.
    """

    shifts: Mapping[str, list[dict[str, Any]]] = MappingProxyType({})

    def __init__(
        self,
        labels: Sequence[Any],
        indices: list[int],
        evidence: list[Comparison],
        shifts: Mapping[str, list[dict[str, Any]]] | None = None,
    ) -> None:
        super().__init__(_item(labels[index]) for index in indices)
        self.indices, self.evidence, self._labels = indices, evidence, list(labels)
        self.shifts = {
            kind: [shift | {"label": plain_label(labels[shift["index"]])} for shift in found]
            for kind, found in (shifts or {}).items()
        }

    def relabelled(self, labels: Sequence[Any]) -> ChangePoints:
        """The same under other labels, one for each group."""
        names = [label_text(label) for label in labels]
        ends = pairwise([0, *self.indices, len(names)])
        spans = [names[a] if b - a == 1 else f"{names[a]} to {names[b - 1]}" for a, b in ends]
        evidence = [
            replace(deepcopy(change), labels=sides)
            for change, sides in zip(self.evidence, pairwise(spans), strict=True)
        ]
        for change in evidence:
            change.before.meta["label"], change.after.meta["label"] = change.labels
        return ChangePoints(labels, self.indices, evidence, self.shifts)

    @property
    def p_values(self) -> list[float]:
        return [change.p_value for change in self.evidence]

    @property
    def summary(self) -> str:
        """The finding: a sentence on the edges, and one on each other kind that was tested."""
        if len(self._labels) < 2:
            return "No change is supported: there is only one graph."
        others = [_shift_text(kind, found, self._labels) for kind, found in self.shifts.items()]
        return " ".join([self._edge_text, *(others or ["Only the edges were tested."])])

    @property
    def _edge_text(self) -> str:
        if not self:
            return f"No change is supported in the edges of the {len(self._labels):,} graphs."
        names, top = [label_text(label) for label in self], self._clearest
        clearest = f"{names[top]} ({p_text(self.p_values[top])})"
        what = self.evidence[top].differences()
        if len(self) == 1:
            return f"The graph changes at {clearest}, where {what}."
        listed = f", at {_listed(names)}" * (len(self) <= _MOST_NAMED)
        return f"The graph changes {len(self)} times{listed}; at {clearest}, {what}."

    @property
    def _clearest(self) -> int:
        return int(np.argmin(self.p_values))

    def to_frame(self, library: Literal["polars", "pandas"] = "polars") -> Any:
        """A row for each edge that differs at each change point."""
        labels = [plain_label(label) for label in self]
        rows = [
            {"label": label} | record
            for label, change in zip(labels, self.evidence, strict=True)
            for record in change.records
        ]
        kind = type(plain_label(self._labels[0]))
        return frame_of(rows, {"label": kind} | COLUMNS, library)

    def to_dicts(self) -> list[dict[str, Any]]:
        """Plain JSON: each comparison's `to_dict`, with its label and index."""
        return [
            {"label": plain_label(label), "index": index} | change.to_dict()
            for label, index, change in zip(self, self.indices, self.evidence, strict=True)
        ]

    def facts(self) -> dict[str, Any]:
        """All of it, as a `Result` holds it."""
        found = {"change_points": self.to_dicts(), "shifts": dict(self.shifts)}
        return found | {"finding": self.summary}

    def plot(self, *, title: str | None = None) -> Any:
        """A Plotly figure of the graph in each period between change points."""
        from driftgraph.plot import grid

        if not self:
            raise InputError("no change is supported, so there are no periods to draw")
        graphs = [self.evidence[0].before, *(change.after for change in self.evidence)]
        names = [self.evidence[0].labels[0], *(change.labels[1] for change in self.evidence)]
        return grid(graphs, names, title=title)


def find_change_points(
    evidence: Evidence,
    kept: Mask,
    steps: Steps,
    spread: Array | float,
    nodes: list[str],
    fdr: float,
) -> dict[int, Comparison]:
    """The steps that show in the graphs of the (T, d, d) `evidence` that is `kept`, by group."""
    d, runs = len(nodes), steps.runs
    i, j = np.triu_indices(d, 1)
    # The mean over a run is the weight of each of its graphs, unless the model lets them drift.
    present = (evidence.rows[:, i, j] > 0).ravel()
    totals = np.bincount(runs.ravel(), evidence.weights[:, i, j].ravel() * present)
    means = totals / np.maximum(np.bincount(runs.ravel(), present), 1)
    found = {}
    for t in np.flatnonzero(steps.overall <= fdr).tolist():
        sides = [Evidence(square(means[runs[[k]]], d)[0], evidence.rows[k]) for k in (t - 1, t)]
        before, after = (side.graph(nodes, kept[t - 1 + k], {}) for k, side in enumerate(sides))
        first, second = (of_rows(side._replace(rows=side.rows / spread)) for side in sides)
        p_values = square(steps.p_values[[t]], d)[0]
        change = shown_difference(before, after, second.minus(first), p_values, fdr)
        if change.records:
            found[t] = replace(change, p_value=float(steps.overall[t]))
    return found


def _shift_text(kind: str, shifts: list[dict[str, Any]], labels: Sequence[Any]) -> str:
    name, up, down = _SHIFT_WORDS[kind]
    if not shifts:
        return f"No change of {name} is supported."
    named = sorted(shifts, key=lambda shift: (not shift["rises"], shift["p_value"]))[:_MOST_SHIFTS]
    parts = []
    for verb, rises in ((up, True), (down, False)):
        indices = sorted(shift["index"] for shift in named if shift["rises"] == rises)
        if indices:
            parts.append(f"{verb} at {_listed([label_text(labels[t]) for t in indices])}")
    more = f" ({len(shifts):,} changes in all)" * (len(shifts) > len(named))
    return f"{name.capitalize()} {', and '.join(parts)}{more}."


def _listed(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _item(label: Any) -> Any:
    return label.item() if isinstance(label, np.number) and label.dtype.kind != "m" else label
