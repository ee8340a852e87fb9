"""Any of our Plotly figures as SVG or PDF, redrawn by Matplotlib, which needs no browser."""

from __future__ import annotations

import html
import io
import re
import threading
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from driftgraph.errors import ParameterError
from driftgraph.plot import style
from driftgraph.plot.style import Spec

FORMATS = ("svg", "pdf")
_POINTS = 0.75  # in a pixel
_STYLE: Any = {
    # Text stays text, for editors and for journals, and is never read as TeX.
    **{"svg.fonttype": "none", "pdf.fonttype": 42, "text.parse_math": False},
    **{"svg.hashsalt": "driftgraph", "font.size": 9, "legend.frameon": False},
    **{"axes.spines.top": False, "axes.spines.right": False, "lines.solid_capstyle": "butt"},
}
_STYLE_LOCK = threading.Lock()  # Matplotlib's style is the whole process's.


def save(figure: Any, path: str | Path) -> None:
    """Write a figure that `plot` gave to a file whose name ends in .svg or .pdf."""
    if (kind := Path(path).suffix.lower()[1:]) not in FORMATS:
        raise ParameterError(f"the file's name must end in .svg or .pdf, not {Path(path).name!r}")
    Path(path).write_bytes(render(figure, kind))


def render(figure: Any, kind: str) -> bytes:
    import matplotlib
    from matplotlib.figure import Figure

    spec, buffer = figure.to_dict(), io.BytesIO()
    if spec.get("frames"):
        raise ParameterError("a file cannot hold a slider: plot kind='grid', or one graph with at=")
    layout = spec["layout"]
    with _STYLE_LOCK, matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        if kind == "svg":  # The viewer's fonts draw its letters.
            warnings.filterwarnings("ignore", "Glyph .* missing from font")
        page = Figure((layout.get("width", 760) / 96, layout["height"] / 96), layout="constrained")
        _draw(page, spec["data"], layout)
        undated = {"Date" if kind == "svg" else "CreationDate": None}
        page.savefig(buffer, format=kind, metadata=undated, bbox_inches="tight")
    return buffer.getvalue()


def _draw(page: Any, traces: list[Spec], layout: Spec) -> None:
    ratios = [3, 1] if "xaxis2" in layout else [1]
    panes = page.subplots(1, len(ratios), sharey=True, width_ratios=ratios, squeeze=False)[0]
    main, axes = panes[0], {name: layout.get(f"{name}axis", {}) for name in "xy"}
    for name, axis in axes.items():
        names = axis.get("categoryarray") or (axis.get("type") == "category" and traces[0][name])
        axis["places"] = {label: k for k, label in enumerate(names or ())}
    for trace in traces:
        if trace.get("visible", True):
            x, y = (_numbers(trace[name], axes[name]) for name in "xy")
            if trace["type"] == "heatmap":
                _heatmap(main, trace)
            elif trace["type"] == "bar":
                panes[-1].barh(y, x, color=trace["marker"]["color"])
                panes[-1].set(xlim=(0, 1), xlabel=layout["xaxis2"]["title"]["text"])
            else:
                _scatter(main, trace, x, y)
    for shape in layout.get("shapes", ()):
        ends = _numbers([shape["x0"], shape["x1"]], axes["x"])
        main.axvspan(*ends, color=shape["fillcolor"], alpha=shape["opacity"], linewidth=0)
    for note in layout.get("annotations", ()):
        if note.get("visible", True):
            corner = {"transform": main.transAxes, "ha": "right", "color": style.MUTED}
            place = corner if note.get("xref") == "paper" else {"ha": "center", "va": "center"}
            main.text(note["x"], note["y"], _plain(note["text"]), **place)
    for name, axis in axes.items():
        _axis(main, name, axis)
    if layout.get("showlegend"):
        page.legend(loc="outside lower center", ncols=5, fontsize=8)
    page.suptitle(_plain(layout.get("title", {}).get("text", "")))


def _scatter(pane: Any, trace: Spec, x: Any, y: Any) -> None:
    mode, line, marker = trace["mode"], trace.get("line", {}), trace.get("marker", {})
    if line.get("shape") == "spline" and len(x) > 1:  # Each curve is three points and a gap.
        t = np.append(np.linspace(0, 1, 13), np.nan)
        parabola = np.array([(1 - t) * (1 - 2 * t), 4 * t * (1 - t), t * (2 * t - 1)])
        x, y = ((along.reshape(-1, 4)[:, :3] @ parabola).ravel() for along in (x, y))
    if "lines" in mode and line.get("width"):
        dashes = [float(px) for px in re.findall(r"[\d.]+", line.get("dash", ""))]
        look = {
            "color": line["color"],
            "lw": _POINTS * line["width"],
            "alpha": trace.get("opacity"),
        }
        look |= {"dashes": dashes} if dashes else {}
        # Uprights span the pane, whatever its scale.
        look |= {"transform": pane.get_xaxis_transform()} if trace.get("yaxis") == "y3" else {}
        [drawn] = pane.plot(x, y, **look)
        if trace.get("showlegend", True):
            drawn.set_label(f" {_plain(trace.get('name', ''))}")  # A leading _ would hide it.
    if marker.get("symbol") == "arrow":
        head = {"arrowstyle": "-|>", "color": marker["color"], "shrinkB": 0, "linewidth": 0}
        for behind, tip in np.c_[x, y].reshape(-1, 2, 2):
            pane.annotate("", tip, behind, arrowprops=head | {"mutation_scale": 14})
    elif "markers" in mode:
        size, colours = _POINTS * marker.get("size", 6), marker.get("color", line.get("color"))
        pane.scatter(x, y, size**2, colours, zorder=3, linewidths=0)
    if arms := trace.get("error_x"):
        reach = np.clip([arms["arrayminus"], arms["array"]], 0, None)
        pane.errorbar(x, y, xerr=reach, fmt="none", color=arms["color"], linewidth=1.1)
    if "text" in mode:
        font = {"fontsize": _POINTS * trace["textfont"]["size"], "textcoords": "offset points"}
        font |= (
            {"bbox": {"color": "white", "alpha": 0.6, "pad": 0}}
            if "shadow" in trace["textfont"]
            else {}
        )
        for *at, text, side in zip(x, y, trace["text"], trace["textposition"], strict=True):
            up, right = ("top" in side) - ("bottom" in side), ("right" in side) - ("left" in side)
            ha, va = ("center", "left", "right")[right], ("center", "bottom", "top")[up]
            pane.annotate(_plain(text), at, (6 * right, 4 * up), ha=ha, va=va, **font)


def _heatmap(pane: Any, trace: Spec) -> None:
    from matplotlib.colors import LinearSegmentedColormap

    colours = LinearSegmentedColormap.from_list("", [tuple(x) for x in trace["colorscale"]])
    limits = {"vmin": trace["zmin"], "vmax": trace["zmax"]}
    image = pane.imshow(trace["z"], colours, aspect="auto", interpolation="none", **limits)
    pane.figure.colorbar(image, shrink=0.7, aspect=30)


def _axis(pane: Any, name: str, axis: Spec) -> None:
    own = getattr(pane, f"{name}axis")
    if "range" in axis:
        pane.set(**{f"{name}lim": axis["range"]})
    if not axis.get("visible", True):
        pane.set_axis_off()
    own.set_label_text(_plain(axis.get("title", {}).get("text", "")))
    if labels := list(axis["places"]):
        step = int(axis.get("dtick") or -(-len(labels) // axis["nticks"]))
        look = {"rotation": -axis.get("tickangle", 0)}
        look["fontsize"] = _POINTS * axis.get("tickfont", {}).get("size", 11)
        own.set_ticks(range(0, len(labels), step), list(map(_plain, labels[::step])), **look)
    if axis.get("zeroline") or (axis.get("rangemode") == "tozero"):
        (pane.axvline if name == "x" else pane.axhline)(0, color=style.GONE, lw=0.6, zorder=0)


def _numbers(values: Any, axis: Spec) -> Any:
    if axis["places"]:
        return np.array([axis["places"][value] for value in values], dtype=float)
    if any(isinstance(value, str) for value in values):  # Dates, on their own clock.
        return np.array(
            [re.sub(r"(?<=:\d\d)(Z|[+-]\d\d:\d\d)$", "", x or "NaT") for x in values], "M8[ms]"
        )
    return np.array(values, dtype=float)


def _plain(text: str) -> str:
    """Without Plotly's tags and escapes, and with nothing that XML forbids."""
    text = html.unescape(re.sub("<[^>]*>|\u200b", "", text.replace("<br>", "\n")))
    return "".join(c if c.isprintable() or c == "\n" else " " for c in text)
