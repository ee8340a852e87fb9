"""A backtest as tables, and as an HTML report."""

from collections.abc import Mapping, Sequence
from typing import Any

from driftgraph.plot import style
from driftgraph.plot.style import escape, shorten
from driftgraph_app.reports import html

Rows = list[list[str]]

_LISTED, _SAME_ROWS = 20, 60
_COLORS = {None: style.MUTED, "false": style.NEGATIVE, "real": style.POSITIVE}


def _label(setting: Mapping[str, Any]) -> str:
    return f"{setting['false_alarm_interval']:.0e}".replace("e+0", "e").replace("e+", "e")


def tables(found: Mapping[str, Any]) -> tuple[Rows, Rows]:
    """Each setting's totals; and each time that any had an incident, with who had one."""
    settings = found["settings"]
    figures = ["caught", "false", "delay"] if found["recommended"] else []
    totals = [["false_alarm_interval", "incidents", *figures, ""]] + [
        [
            f"{each['false_alarm_interval']:.0f}",
            str(len(each["incidents"])),
            *("-" if each[name] is None else str(each[name]) for name in figures),
            "current" * (each["false_alarm_interval"] == found["current"]),
        ]
        for each in settings
    ]
    everyone = [(each, k) for k, setting in enumerate(settings) for each in setting["incidents"]]
    rows: Rows = []
    ended = 0
    for each, k in sorted(everyone, key=lambda pair: pair[0]["opened"]):
        # One that opens soon after the row's first is the same, unless this setting has that.
        if each["opened"] > ended or rows[-1][k + 1] != "-":
            ended = min(each["closed"] or found["period"][1], each["opened"] + _SAME_ROWS)
            when = each["opened_time"] or f"sample {each['opened']}"
            rows.append([str(when), *"-" * len(settings), shorten(each["nodes"][0], 40)])
        rows[-1][k + 1] = each["match"] or "yes"
    if more := rows[_LISTED:]:
        # The real ones stay, and those that most settings raised.
        order = sorted(range(len(rows)), key=lambda k: ("real" not in rows[k], rows[k].count("-")))
        rows = [rows[k] for k in sorted(order[:_LISTED])]
        rows.append([f"and {len(more):,} more", *[""] * (len(settings) + 1)])
    return totals, [["opened", *map(_label, settings), "first node"], *rows]


def report(
    name: str, found: Mapping[str, Any], real: Sequence[Sequence[int]], times: Sequence[Any] | None
) -> str:
    """A row of incidents for each setting, over the real ones."""
    (first, last), settings = found["period"], found["settings"]
    dated = times and all(isinstance(time, str) for time in times)

    def at(seq: int | None) -> Any:
        seq = min(max(seq or last, first), last)
        return times[seq - first] if times and dated else seq

    labels = [
        f"{_label(each)}: {len(each['incidents'])} incidents"
        + f", {each['caught']} caught, {each['false']} false" * (each["caught"] is not None)
        for each in settings
    ]
    data = []
    for match, color in _COLORS.items():
        points = [
            (at(seq), label, escape(shorten(each["summary"], 140)))
            for label, setting in zip(labels, settings, strict=True)
            for each in setting["incidents"]
            if each["match"] == match
            for seq in (each["opened"], each["closed"], None)
        ]
        x, y, text = ([point[k] for point in points] for k in range(3))
        y[2::3] = [None] * (len(y) // 3)
        line = {"line": {"color": color, "width": 8}, "marker": {"symbol": "square", "size": 8}}
        told = {"name": match or "incident", "text": text, "hoverinfo": "text"}
        data.append({"type": "scatter", "mode": "lines+markers", "x": x, "y": y} | line | told)
    band = {"type": "rect", "yref": "paper", "y0": 0, "y1": 1, "layer": "below"}
    band |= {"fillcolor": style.MARKED, "line": {"color": style.MARKED, "width": 4}}
    title = "Known incidents are shaded." if real else "" if dated else "sample"
    layout = style.base_layout(
        130 + 44 * len(labels),
        showlegend=bool(found["recommended"]),
        legend={"orientation": "h", "y": 1, "yanchor": "bottom"},
        shapes=[band | {"x0": at(a), "x1": at(b)} for a, b in real if a <= last and b >= first],
        xaxis=style.axis(range=[at(first), at(last)], title=style.axis_title(title)),
        yaxis=style.axis(type="category", categoryarray=labels, range=[len(labels) - 0.5, -0.5]),
    )
    return html.figure_report(
        f"Backtest of {name}", found["summary"], {"data": data, "layout": layout}
    )
