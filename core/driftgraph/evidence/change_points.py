"""The times at which a graph really differs from before."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, Literal

import numpy as np

from driftgraph.data.labels import plain_label
from driftgraph.errors import InputError
from driftgraph.evidence.comparison import COLUMNS, Comparison
from driftgraph.evidence.contrasts import Estimate, of_parts
from driftgraph.evidence.differences import frame_of, overall_p_value, p_text
from driftgraph.evidence.grouped import Grouped
from driftgraph.evidence.segments import places, propose_cuts, restlessness
from driftgraph.plot.style import label_text

_MOST_NAMED = 4


class ChangePoints(list[Any]):
    """A list of labels. For each, `indices` has its place in `labels_`, and `evidence` compares
    the groups since the change before with those up to the next. Its p-value allows for the search.
    """

    def __init__(
        self, labels: Sequence[Any], indices: list[int], evidence: list[Comparison]
    ) -> None:
        super().__init__(_item(labels[index]) for index in indices)
        self.indices, self.evidence, self._labels = indices, evidence, list(labels)

    def relabelled(self, labels: Sequence[Any]) -> ChangePoints:
        """The same under other labels, one for each group."""
        names = [label_text(label) for label in labels]
        ends = pairwise([0, *self.indices, len(names)])
        spans = [names[a] if b - a == 1 else f"{names[a]} to {names[b - 1]}" for a, b in ends]
        evidence = [
            replace(change, labels=sides)
            for change, sides in zip(self.evidence, pairwise(spans), strict=True)
        ]
        return ChangePoints(labels, self.indices, evidence)

    @property
    def p_values(self) -> list[float]:
        return [change.p_value for change in self.evidence]

    @property
    def summary(self) -> str:
        """The finding, in one sentence."""
        if len(self._labels) < 2:
            return "No change is supported: there is only one graph."
        if not self:
            return f"No change is supported: the {len(self._labels):,} graphs may differ by chance."
        names, top = [label_text(label) for label in self], self._clearest
        clearest = f"{names[top]} ({p_text(self.p_values[top])})"
        what = self.evidence[top].differences()
        if len(self) == 1:
            return f"The graph changes at {clearest}, where {what}."
        listed = f", at {', '.join(names[:-1])} and {names[-1]}" * (len(self) <= _MOST_NAMED)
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

    def plot(self, *, title: str | None = None) -> Any:
        """A Plotly figure of the graph in each period between change points."""
        from driftgraph.plot import grid

        if not self:
            raise InputError("no change is supported, so there are no periods to draw")
        graphs = [self.evidence[0].before, *(change.after for change in self.evidence)]
        names = [self.evidence[0].labels[0], *(change.labels[1] for change in self.evidence)]
        return grid(graphs, names, title=title)


def find_change_points(
    grouped: Grouped, nodes: list[str], labels: Sequence[Any], fdr: float
) -> ChangePoints:
    """An unchanging graph gets any change point with a chance of at most `fdr`."""
    count = len(labels)
    if count < 2 or len(nodes) < 2:
        return ChangePoints(labels, [], [])
    excess = restlessness(grouped.covariances, grouped.rows, grouped.guide)
    grouped = grouped._replace(spread=np.maximum(grouped.spread, excess))
    cuts = propose_cuts(grouped.covariances, grouped.rows / grouped.spread, grouped.guide, fdr)
    periods = grouped.estimates(cuts) if cuts else []
    p_values = [_p_value(*sides, count) for sides in pairwise(periods)]
    while cuts and max(p_values) > fdr:
        k = int(np.argmax(p_values))
        periods[k : k + 2] = [of_parts(periods[k : k + 2])]
        del cuts[k], p_values[k]
        for near in range(max(k - 1, 0), min(k + 1, len(cuts))):
            p_values[near] = _p_value(periods[near], periods[near + 1], count)
    evidence = [
        replace(Comparison.of(nodes, old, new, new.minus(old), fdr, ("", "")), p_value=p_value)
        for (old, new), p_value in zip(pairwise(periods), p_values, strict=True)
    ]
    return ChangePoints(labels, cuts, evidence).relabelled(labels)


def _p_value(before: Estimate, after: Estimate, count: int) -> float:
    change = after.minus(before)
    tested = change.p_values[np.triu(np.isfinite(change.variance), 1)]
    return min(places(count) * overall_p_value(tested), 1.0)


def _item(label: Any) -> Any:
    return label.item() if isinstance(label, np.number) and label.dtype.kind != "m" else label
