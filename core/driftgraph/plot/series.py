"""Figures over time: deviation and surprise with alerts, one edge's weight, and time courses."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from driftgraph.data.dates import read_time
from driftgraph.plot import style
from driftgraph.plot.style import Spec, axis, axis_title, escape

MAX_POINTS = 4000
_LEGEND = {"orientation": "h", "x": 1, "xanchor": "right", "y": 1, "yanchor": "bottom"}
# The foot of each upright lies below this range, so only its head shows a marker.
_UPRIGHTS_AXIS = {"visible": False, "range": [0, 1], "fixedrange": True, "anchor": "x"}
_DASHES = ["solid", "8px,3px", "2px,3px", "10px,3px,2px,3px"]
_KIND_COLOURS = (style.INK, style.ALERT, style.GONE)
_MARGIN = {"l": 68, "r": 16, "t": 28, "b": 44}


def history(rows: Mapping[str, Sequence[Any]], alerts: Sequence[int] = (), d: int = 0) -> Spec:
    """`rows` holds the lists "seq", "deviation", "surprise" and, optionally, "time".

    The first samples of `d` variables jolt a model, and are left to run off the top of the scale.
    """
    settled_after = 50 + 2 * d
    seqs = np.asarray(rows["seq"], dtype=np.int64)
    times = rows.get("time")
    dates = _dates(times)
    x = seqs if dates is None else dates
    traces, scales = [], {}
    for name, color, y_axis in (("deviation", style.POSITIVE, "y"), ("surprise", style.INK, "y2")):
        values = np.asarray(rows[name], dtype=float)
        span = _span(values[seqs > settled_after] if (seqs > settled_after).any() else values)
        scales[name] = axis(title=axis_title(name), range=span, fixedrange=True, nticks=4)
        scales[name]["exponentformat"] = "e"
        kept = _extremes(values)
        traces.append(
            _line(x[kept].tolist(), values[kept].tolist(), name, color, 1)
            | {
                "yaxis": y_axis,
                "hovertext": [_moment(seqs[k], None if times is None else times[k]) for k in kept],
                "hovertemplate": f"%{{hovertext}}<br>{name} %{{y:.3~g}}<extra></extra>",
                "showlegend": False,
                "meta": {"role": name},
            }
        )
    inside = [seq for seq in alerts if seqs.size and seqs[0] <= seq <= seqs[-1]]
    at = x[np.searchsorted(seqs, inside)].tolist()
    traces.append(_alerts(at, inside))
    cursor = _uprights([], "shown", {"color": "#009e73", "width": 2, "dash": "5px,3px"})
    traces.append(cursor | {"visible": False})
    title = "sample" if dates is None else ""
    layout = style.base_layout(
        300,
        margin=_MARGIN,
        showlegend=True,
        legend=_LEGEND,
        xaxis=axis(anchor="y2", title=axis_title(title), exponentformat="none", automargin=False)
        | {"showgrid": False}
        | ({"tickformat": ",d"} if dates is None else {}),
        yaxis=scales["deviation"] | {"domain": [0.54, 1]},
        yaxis2=scales["surprise"] | {"domain": [0, 0.46]},
        meta={"settled_after": settled_after},
        yaxis3=_UPRIGHTS_AXIS,
        plot_bgcolor="rgba(0,0,0,0)",
    )
    return {"data": traces, "layout": layout}


def edge_history(scale: float) -> Spec:
    """Empty, for the web page to fill with one edge's weights and the stream's alerts."""
    trace = _line([], [], "weight", style.INK, 1.6) | {
        "fill": "tozeroy",
        "fillcolor": "rgba(91,104,118,0.12)",
        "hovertemplate": "sample %{x:,d}<br>weight %{y:+.3~g}<extra></extra>",
    }
    # Without a least range, an edge that is only ever noise would look as eventful as any.
    steady = {"fixedrange": True, "autorangeoptions": {"include": [-scale / 3, scale / 3]}}
    layout = style.base_layout(
        220,
        margin=_MARGIN | {"t": 12},
        xaxis=axis(title=axis_title("sample"), tickformat=",d", showgrid=False),
        yaxis=axis(title=axis_title("weight"), zeroline=True, zerolinecolor=style.MUTED) | steady,
        yaxis3=_UPRIGHTS_AXIS | {"overlaying": "y"},
    )
    return {"data": [trace, _alerts([], [])], "layout": layout}


def over_labels(labels: Sequence[str], lines: Mapping[str, ArrayLike], title: str) -> Spec:
    """Lines with a value for each graph, or for each graph but the first."""
    names = style.categories(labels)
    ticks = 7 if max(map(len, names)) <= 12 else 4
    traces = []
    for k, (name, values) in enumerate(lines.items()):
        y = np.asarray(values, dtype=float).tolist()
        trace = _line(names[len(names) - len(y) :], y, name, style.SERIES[k % len(style.SERIES)], 2)
        trace["line"]["dash"] = _DASHES[k % len(_DASHES)]
        trace["mode"] = "lines+markers" if len(y) <= 60 else "lines"
        trace["hovertemplate"] = f"%{{x}}<br>{escape(name)} %{{y:.4~g}}<extra></extra>"
        traces.append(trace)
    layout = style.base_layout(
        260,
        margin=_MARGIN,
        showlegend=len(traces) > 1,
        legend=_LEGEND,
        xaxis=axis(type="category", nticks=ticks, showgrid=False, categoryarray=names),
        yaxis=axis(title=axis_title(title), rangemode="tozero"),
    )
    return {"data": traces, "layout": layout}


def regimes(
    ends: Sequence[Any], lines: Mapping[str, ArrayLike], changes: Sequence[Mapping[str, Any]]
) -> Spec:
    """Lines with a value between each two `ends`, under the changes and their intervals."""
    x, traces = np.repeat(np.array(ends, dtype=object), 2)[1:-1].tolist(), []
    for k, (name, values) in enumerate(lines.items()):
        y = np.repeat(np.asarray(values, dtype=float), 2).round(3).tolist()
        traces.append(_line(x, y, name, style.SERIES[k], 2))
        traces[-1]["line"]["dash"] = _DASHES[k]
    shapes = []
    for kind, colour in zip(("edges", "factor", "scale"), _KIND_COLOURS, strict=True):
        if own := [change for change in changes if change["kind"] == kind]:
            at = [change["label"] for change in own]
            traces.append(_uprights(at, f"change of {kind}", {"color": colour, "width": 1}))
            band = {"yref": "paper", "y0": 0, "y1": 1, "fillcolor": colour, "opacity": 0.15}
            band |= {"type": "rect", "line": {"width": 0}}
            shapes += [band | {"x0": each["earliest"], "x1": each["latest"]} for each in own]
    layout = style.base_layout(
        320,
        margin=_MARGIN,
        showlegend=True,
        legend=_LEGEND,
        shapes=shapes,
        xaxis=axis(showgrid=False, exponentformat="none"),
        yaxis=axis(title=axis_title("partial correlation"), rangemode="tozero"),
        yaxis3=_UPRIGHTS_AXIS | {"overlaying": "y"},
    )
    return {"data": traces, "layout": layout}


def case_dropping(records: Sequence[Mapping[str, Any]]) -> Spec:
    """Each centrality's mean correlation with the whole, by the share of the cases dropped."""
    lines: dict[str, list[float]] = {}
    for record in records:
        lines.setdefault(record["centrality"].replace("_", " "), []).append(record["correlation"])
    shares = list(dict.fromkeys(f"{record['dropped']:.0%}" for record in records))
    spec = over_labels(shares, lines, "correlation with all cases")
    spec["layout"]["xaxis"] |= {"title": axis_title("cases dropped"), "nticks": len(shares)}
    return spec


def time_courses(courses: ArrayLike, labels: Sequence[str], count: int) -> Spec:
    columns = np.asarray(courses, dtype=float).reshape(len(labels), -1).T[:count]
    lines = {f"pattern {k + 1}": column for k, column in enumerate(columns)}
    return over_labels(labels, lines, "strength")


def _line(x: list[Any], y: list[float], name: str, color: str, width: float) -> dict[str, Any]:
    line = {"color": color, "width": width}
    return {"type": "scatter", "mode": "lines", "x": x, "y": y, "name": escape(name), "line": line}


def _alerts(at: list[Any], seqs: Sequence[int]) -> dict[str, Any]:
    return _uprights(at, "alert", {"color": style.ALERT, "width": 1.5}) | {
        "mode": "lines+markers",
        "marker": {"symbol": "triangle-down", "size": 11, "color": style.ALERT},
        "hovertext": [text for seq in seqs for text in [f"alert at {_moment(seq)}"] * 3],
        "hoverinfo": "text",
    }


def _uprights(at: list[Any], name: str, line: dict[str, Any]) -> dict[str, Any]:
    return {
        "type": "scatter",
        "mode": "lines",
        "x": [value for x in at for value in (x, x, None)] or [None],
        "y": [-1, 0.98, None] * len(at) or [None],
        "yaxis": "y3",
        "name": name,
        "line": line,
        "hoverinfo": "skip",
        "meta": {"role": name, "span": [-1, 0.98]},
    }


def _moment(seq: int, time: Any = None) -> str:
    when = "" if time is None else f" · {escape(style.shorten(style.label_text(time), 40))}"
    return f"sample {seq:,}{when}"


def _dates(times: Sequence[Any] | None) -> NDArray[Any] | None:
    """The times as an axis, when all of them are dates in order."""
    if times is None or not len(times):
        return None
    try:
        parsed: list[Any] = [read_time(time) if isinstance(time, str) else None for time in times]
        in_order = parsed == sorted(parsed) and parsed[0] < parsed[-1]
    except TypeError:
        return None
    return np.array([time.isoformat() for time in parsed]) if in_order else None


def _span(values: NDArray[np.float64]) -> list[float]:
    """Everything but the tips of spikes so tall that they would flatten the rest."""
    top = min(values.max(), 4 * np.quantile(values, 0.99)) if values.size else 0
    return [float(values.min(initial=0)), 1.1 * float(top) if top > 1e-9 else 1.0]


def _extremes(values: NDArray[np.float64]) -> list[int]:
    """Indices that thin a long series and keep every peak and trough that a screen can show."""
    if len(values) <= MAX_POINTS:
        return list(range(len(values)))
    kept = {0, len(values) - 1}
    for run in np.array_split(np.arange(len(values)), MAX_POINTS // 2 - 1):
        kept |= {int(run[values[run].argmin()]), int(run[values[run].argmax()])}
    return sorted(kept)
