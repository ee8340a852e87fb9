"""Two graphs, and the edges that really differ between them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from driftgraph.evidence.contrasts import Estimate
from driftgraph.evidence.differences import (
    count_edges,
    most_involved,
    move_text,
    overall_p_value,
    p_text,
)
from driftgraph.evidence.pairs import cutoff
from driftgraph.evidence.permutation import CLEAR_DIFFERENCE, Change
from driftgraph.graph import Z95, Edge, Graph, frame_of
from driftgraph.numerics import Array
from driftgraph.parameters import check_choice

_NUMBERS = ("weight", "before", "after", "p_value", "low", "high")
COLUMNS = {"source": str, "target": str} | dict.fromkeys(_NUMBERS, float)


@dataclass(frozen=True, repr=False)
class Comparison:
    """`before` and `after` are the tested graphs of A and B, and `difference` holds B minus A.

    `p_value` tests for any difference at all, and is at most `fdr` exactly when an edge is
    reported. `detectable` is the size at which a lone difference is found half of the time.
    If the rows or subjects are too few to tell, `needed` is about how many each side would take.
    """

    before: Graph
    after: Graph
    difference: Graph
    p_value: float
    fdr: float
    detectable: float
    labels: tuple[str, str]
    subjects: tuple[int, int] | None
    paired: bool
    records: list[dict[str, Any]]  # the rows of `to_frame`
    cautions: list[str] = field(default_factory=list)
    needed: int | None = None
    preparation: str | None = None  # what was done to the rows, and assumed of them

    @classmethod
    def of(
        cls,
        nodes: list[str],
        first: Estimate,
        second: Estimate,
        change: Estimate | Change,
        fdr: float,
        labels: tuple[str, str],
        sizes: tuple[int, int] = (1, 1),
        paired: bool = False,
    ) -> Comparison:
        before, after = (
            _graph(nodes, side, np.tanh(side.z), fdr, {"label": label})
            for side, label in zip((first, second), labels, strict=True)
        )
        # Paired, the change comes from the subjects who have the pair on both sides.
        start, end = np.tanh(first.z), np.tanh(first.z + change.z)
        tested = np.triu(np.isfinite(change.variance), 1)
        overall = getattr(change, "p_value", overall_p_value(change.p_values[tested]))
        slope = 1 - (start + end) ** 2 / 4
        difference = _graph(nodes, change, end - start, fdr * (overall <= fdr), {}, slope)
        numbers = np.stack([end - start, start, end, change.p_values, *difference.intervals], -1)
        records = [
            dict(zip(COLUMNS, [nodes[i], nodes[j], *numbers[i, j].tolist()], strict=True))
            for i, j in np.argwhere(np.triu(difference.adjacency))
        ]
        records.sort(key=lambda record: (record["p_value"], -abs(record["weight"])))
        reach = change.reach(fdr / max(tested.sum(), 1))[tested]
        detectable = 2 * float(np.tanh(np.median(reach) / 2)) if len(reach) else 2.0
        design = labels, sizes if sizes[0] > 1 else None, paired
        return cls(before, after, difference, overall, fdr, detectable, *design, records)

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Comparison:
        """The inverse of `to_dict`, in which only edges have evidence."""
        before, after = (Graph.from_node_link(data[side]) for side in ("before", "after"))
        difference = Graph.from_node_link(
            {"nodes": data["before"]["nodes"], "edges": data["edges"]}
        )
        numbers = data["p_value"], data["fdr"], data["detectable"]
        first, second = data["labels"]
        design = (first, second), data["subjects"] and tuple(data["subjects"]), data["paired"]
        found = cls(before, after, difference, *numbers, *design, data["edges"], data["cautions"])
        return replace(found, needed=data.get("needed"), preparation=data.get("preparation"))

    @property
    def edges(self) -> list[Edge]:
        """The edges that differ, the clearest first. A weight is B's minus A's."""
        return [Edge(each["source"], each["target"], each["weight"]) for each in self.records]

    @property
    def nodes(self) -> list[str]:
        """The nodes of those edges, the most involved first."""
        return most_involved(self.edges)

    @property
    def summary(self) -> str:
        """The finding, in one sentence."""
        between = f"between {self.labels[0]} and {self.labels[1]}"
        if not self.records:
            power = f"one of about {self.detectable:.2f} in an edge would show half of the time"
            if self.needed or self.detectable >= 1:
                power = self.shortage
            return f"No difference {between} is supported ({p_text(self.p_value)}); {power}."
        return f"{self.differences(f' {between} ({p_text(self.p_value)})')}."

    @property
    def shortage(self) -> str:
        """That there is too little data, and how much it would take, as part of a sentence."""
        few = f"there are too few {'subjects' if self.subjects else 'rows'} to tell"
        more = f"about {self.needed or 0:,} a side to show a difference of {CLEAR_DIFFERENCE}"
        return f"{few}: it would take {more}" if self.needed else few

    def differences(self, where: str = "") -> str:
        """How many edges differ, and the clearest, as part of a sentence."""
        count, top = len(self.records), self.records[0]
        lead = "s" * (count == 1) + where
        move = move_text(self.edges[0], top["before"], top["after"])
        return f"{count_edges(count)} differ{lead}{':' if count == 1 else ', most clearly'} {move}"

    def to_frame(self, library: Literal["polars", "pandas"] = "polars") -> Any:
        """A row for each of `edges`, with its two weights, p-value and 95% interval."""
        return frame_of(self.records, COLUMNS, library)

    def to_dict(self) -> dict[str, Any]:
        """Plain JSON, with the graphs in node-link form."""
        return {
            "summary": self.summary,
            "p_value": self.p_value,
            "fdr": self.fdr,
            "detectable": self.detectable,
            "needed": self.needed,
            "labels": list(self.labels),
            "subjects": self.subjects and list(self.subjects),
            "paired": self.paired,
            "edges": [dict(record) for record in self.records],
            "nodes": self.nodes,
            "before": self.before.to_node_link(),
            "after": self.after.to_node_link(),
            "preparation": self.preparation,
            "cautions": list(self.cautions),
        }

    def plot(self, kind: str = "graphs", *, title: str | None = None) -> Any:
        """A Plotly figure of the "graphs" and what differs, or of the "edges" with intervals."""
        from driftgraph.plot import grid, intervals, style

        if check_choice("kind", kind, ("graphs", "edges")) == "edges":
            return style.to_figure(intervals.differences(self.records, self.labels), title)
        graphs = [self.before, self.after, self.difference]
        return grid(graphs, [*self.labels, "what differs"], title=title)

    def __repr__(self) -> str:
        return f"Comparison({self.summary})"


def _graph(
    nodes: list[str],
    estimate: Estimate | Change,
    weights: Array,
    fdr: float,
    meta: dict[str, Any],
    slope: Array | None = None,
) -> Graph:
    """The discoveries. A difference has a `slope`, which takes Fisher's scale to its own."""
    p_values, reach = estimate.p_values, estimate.reach()
    tested = np.isfinite(estimate.variance)
    kept = tested & (fdr > 0) & (p_values <= cutoff(p_values[np.triu(tested, 1)], fdr))
    if slope is None:
        low, high = np.tanh(estimate.z - reach), np.tanh(estimate.z + reach)
    else:
        reach = reach * np.divide(weights, estimate.z, out=slope, where=np.abs(estimate.z) > 1e-9)
        low, high = np.maximum(weights - reach, -2), np.minimum(weights + reach, 2)
    errors = np.minimum((high - low) / (2 * Z95), 1)
    np.fill_diagonal(errors, 0)
    graph = Graph(
        nodes,
        weights * kept,
        meta,
        p_values=p_values,
        standard_errors=errors,
        bounded=slope is None,
    )
    graph.intervals = np.where(kept, low, np.nan), np.where(kept, high, np.nan)
    return graph
