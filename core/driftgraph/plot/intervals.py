"""Estimates with their intervals, one to a row."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from driftgraph.plot import style, traces
from driftgraph.plot.style import Spec, shorten

MAX_ROWS = 60
_ROW_PX = 18


def edges(rows: Sequence[Sequence[Any]]) -> Spec:
    """Rows of source, target, weight, low, high and inclusion. The steadiest are drawn."""
    ranked = sorted(rows, key=lambda row: (-row[5], -abs(row[2])))
    # Chance lets nearly every pair into some resample.
    drawn = [row for row in ranked[:MAX_ROWS] if row[5] >= min(0.2, ranked[0][5])]
    drawn.sort(key=lambda row: -row[2])
    names = [f"{shorten(row[0], 18)} – {shorten(row[1], 18)}" for row in drawn]
    spec = _ranges(names, [row[2:5] for row in drawn], "weight, with its 95% interval", len(rows))
    bars = {
        "type": "bar",
        "orientation": "h",
        "xaxis": "x2",
        "x": [round(row[5], 3) for row in drawn],
        "y": spec["layout"]["yaxis"]["categoryarray"],
        "marker": {"color": style.GONE},
        "hovertemplate": "%{y}<br>in %{x:.0%} of the resamples<extra></extra>",
    }
    spec["data"].append(bars)
    spec["layout"]["xaxis"]["domain"] = [0, 0.72]
    title = style.axis_title("how often an edge")
    spec["layout"]["xaxis2"] = style.axis(
        domain=[0.77, 1], range=[0, 1], tickformat=".0%", dtick=0.5, title=title
    )
    return spec


def strengths(rows: Sequence[Sequence[Any]]) -> Spec:
    """Rows of node, strength, low and high."""
    drawn = sorted(rows, key=lambda row: -row[1])[:MAX_ROWS]
    title = "strength, with its 95% interval"
    return _ranges([row[0] for row in drawn], [row[1:] for row in drawn], title, len(rows))


def differences(records: Sequence[dict[str, Any]], labels: Sequence[str]) -> Spec:
    """How far each edge of a comparison moved."""
    drawn = sorted(records[:MAX_ROWS], key=lambda record: -record["weight"])
    names = [f"{shorten(r['source'], 18)} – {shorten(r['target'], 18)}" for r in drawn]
    first, second = (style.escape(shorten(label, 30)) for label in labels)
    numbers = [(r["weight"], r["low"], r["high"]) for r in drawn]
    return _ranges(names, numbers, f"{second} minus {first}, with its 95% interval", len(records))


def _ranges(names: list[str], numbers: Sequence[Sequence[float]], title: str, total: int) -> Spec:
    labels, data = style.categories(names, 40), []
    for negative, color in enumerate((style.POSITIVE, style.NEGATIVE)):
        own: list[Any] = [
            (y, *row) for y, row in zip(labels, numbers, strict=True) if (row[0] < 0) == negative
        ]
        arms = {
            "array": [round(high - x, 4) for _, x, _, high in own],
            "arrayminus": [round(x - low, 4) for _, x, low, _ in own],
        }
        data.append(
            {
                "type": "scatter",
                "mode": "markers",
                "x": [round(row[1], 4) for row in own],
                "y": [row[0] for row in own],
                "marker": {"color": color, "size": 7},
                "error_x": arms | {"color": color, "width": 0, "thickness": 1.5},
                "hovertemplate": "%{y}<br>%{x}<extra></extra>",
            }
        )
    layout = style.base_layout(90 + _ROW_PX * max(len(labels), 3), meta={"max_width": 760})
    layout["margin"] = layout["margin"] | {"t": 24, "r": 24}
    zero = {"zeroline": True, "zerolinecolor": style.MUTED, "rangemode": "tozero"}
    layout["xaxis"] = style.axis(title=style.axis_title(title), **zero)
    order = {"categoryorder": "array", "categoryarray": labels}
    layout["yaxis"] = style.axis(type="category", dtick=1, range=[len(labels) - 0.4, -0.6], **order)
    note = f"{len(labels):,} of {total:,} are drawn" if labels else "there is nothing to draw"
    corner = traces.corner_note(note, len(labels) < total or not labels)
    layout["annotations"] = [corner | {"y": 1, "yanchor": "bottom"}]
    return {"data": data, "layout": layout}
