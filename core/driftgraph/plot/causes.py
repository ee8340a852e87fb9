"""An explanation's leading causes, each with its rows before and during the trouble."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from driftgraph.plot import style, traces
from driftgraph.plot.style import Spec, escape, shorten


def suspects(explanation: Mapping[str, Any]) -> Spec:
    """From an explanation's JSON. The dotted line is the expected level."""
    series, data = explanation["series"], []
    layout = style.base_layout(70 + 110 * max(len(series), 1), meta={"max_width": 900}, shapes=[])
    layout["annotations"] = [traces.corner_note("nothing moved", not series)]
    title = style.axis_title("rows since the trouble began")
    layout["xaxis"] = style.axis(title=title, anchor=f"y{len(series)}" if series[1:] else "y")
    for k, (cause, rows) in enumerate(zip(explanation["causes"], series, strict=False)):
        axis, top = f"y{k + 1 if k else ''}", 1 - (k + 0.24) / len(series)
        layout[axis.replace("y", "yaxis")] = style.axis(domain=[1 - (k + 1) / len(series), top])
        color = style.GONE if cause["follows"] or not cause["clear"] else style.NEGATIVE
        line = {"type": "scatter", "mode": "lines", "yaxis": axis, "hoverinfo": "x+y"}
        data += [
            line
            | {"x0": -len(rows["before"]), "y": rows["before"], "line": {"color": style.POSITIVE}},
            line | {"x0": -1, "y": rows["before"][-1:] + rows["during"], "line": {"color": color}},
        ]
        level = {
            "xref": "paper",
            "x0": 0,
            "x1": 1,
            "y0": cause["expected"],
            "y1": cause["expected"],
        }
        dotted = {"color": style.MUTED, "dash": "dot", "width": 1}
        layout["shapes"].append(level | {"type": "line", "yref": axis, "line": dotted})
        text = f"<b>{escape(shorten(cause['node'], 50))}</b>{', rate' * cause['rate']}"
        text += f"  {cause['share']:.0%}"
        if cause["follows"]:
            text += f", follows {escape(shorten(cause['follows'], 40))}"
        place = {"xref": "paper", "yref": "paper", "x": 0, "y": top, "yanchor": "bottom"}
        layout["annotations"].append(place | {"text": text, "showarrow": False, "xanchor": "left"})
    return {"data": data, "layout": layout}
