"""A comparison as text, as a file and as an HTML report."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import orjson

from driftgraph.evidence.comparison import COLUMNS, Comparison
from driftgraph.evidence.differences import p_text
from driftgraph.plot import intervals, series
from driftgraph.plot.style import shorten
from driftgraph.result.provenance import provenance_of
from driftgraph_app.reports import exports, html, views
from driftgraph_app.reports.schemas import Panel, ResultView, Step

_LISTED_EDGES, _LISTED_NODES = 20, 5


def describe(found: Comparison) -> str:
    lines = [found.summary]
    if found.subjects:
        lines.append(f"The test is of {_subjects(found)}.")
    if not (records := found.records[:_LISTED_EDGES]):
        return "\n".join(lines)
    first, second = (shorten(label, 24) for label in found.labels)
    rows = [["edge", first, second, "change", "95% interval", ""]] + [
        [
            f"{shorten(each['source'], 30)} -- {shorten(each['target'], 30)}",
            *(f"{each[key]:+.2f}" for key in ("before", "after", "weight")),
            f"{each['low']:+.2f} to {each['high']:+.2f}",
            p_text(each["p_value"]),
        ]
        for each in records
    ]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines.append("")
    for name, *numbers, p_value in rows:
        cells = [name.ljust(widths[0]), *map(str.rjust, numbers, widths[1:]), p_value]
        lines.append(f"  {'  '.join(cells)}".rstrip())
    if more := len(found.records) - len(records):
        lines.append(f"  and {more:,} more, which --out lists")
    return "\n".join([*lines, "", f"Most involved: {', '.join(found.nodes[:_LISTED_NODES])}"])


def provenance(found: Comparison, sources: list[Any], settings: dict[str, Any]) -> dict[str, Any]:
    facts = {
        "model": "compare",
        "nodes": found.before.nodes,
        "params": settings | {"fdr": found.fdr},
    }
    return provenance_of(facts | {"preparation": {"summary": found.preparation}}, True, sources)


def render(found: Comparison, kind: str, made: dict[str, Any] | None = None) -> bytes:
    """CSV and GraphML have the edges that differ; JSON and npz also have both graphs."""
    if kind == "json":
        return orjson.dumps(found.to_dict() | {"provenance": made})
    if kind == "graphml":
        return exports.graphs_to_graphml([found.difference])
    if kind == "npz":
        graphs = {
            name: getattr(found, name).adjacency for name in ("before", "after", "difference")
        }
        tests: dict[str, Any] = {"p_values": found.difference.p_values, "p_value": found.p_value}
        return exports.to_npz(
            {"nodes": found.before.nodes, "labels": found.labels} | graphs | tests
        )
    return exports.rows_to_csv(COLUMNS, (record.values() for record in found.records))


def report(found: Comparison, notes: Sequence[str], made: dict[str, Any] | None = None) -> str:
    graphs, (first, second) = [found.before, found.after], found.labels
    appeared, vanished = found.before.changes_to(found.after)
    facts = [("variables", f"{len(found.before.nodes):,}"), ("fdr", f"{found.fdr:g}")]
    moved = Panel(
        title="How far each edge moved",
        caption="The edges that really differ.",
        wide=True,
        first=True,
        figure=intervals.differences(found.records, found.labels),
    )
    view = ResultView(
        title=f"{first} against {second}",
        finding=found.summary,
        provenance=made,
        changes=[found.to_dict() | {"title": "Side by side"}],
        facts=[*facts, ("tested", _subjects(found) if found.subjects else "rows")],
        notes=[
            *notes,
            *found.cautions,
            "An edge that only one graph shows need not differ: see the table.",
        ],
        figures=views.graph_figures(graphs, "glasso"),
        steps=[
            Step(label=first, edges=views.links_of(found.before)),
            Step(
                label=second,
                edges=views.links_of(found.after),
                new=len(appeared),
                gone=len(vanished),
            ),
        ],
        panels=[moved] * bool(found.records),
        edge=series.over_labels([first, second], {"weight": np.zeros(2)}, "weight"),
    )
    return html.document(view)


def _subjects(found: Comparison) -> str:
    first, second = found.subjects or (1, 1)
    return f"{first} subjects, paired" if found.paired else f"{first} subjects against {second}"
