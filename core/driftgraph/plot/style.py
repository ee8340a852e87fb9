"""Colours, the common layout, and labels that Plotly shows as they were written."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import reduce
from operator import and_
from typing import Any

import numpy as np

# A figure as plain JSON, {"data": [...], "layout": {...}}. Traces that the web page refills with
# live data say what they hold in `meta`.
Spec = dict[str, Any]

# Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
POSITIVE = "#0072b2"
NEGATIVE = "#d55e00"
MARKED = "#f8ee8c"
ALERT = "#a8447c"
SERIES = [POSITIVE, NEGATIVE, "#009e73", "#cc79a7", "#e69f00", "#56b4e9"]
# Paul Tol's muted and light schemes, for nodes. None is an edge's blue or orange.
COMMUNITIES = ["#332288", "#44aa99", "#ddcc77", "#cc6677", "#88ccee", "#117733", "#aa4499"]
COMMUNITIES += ["#999933", "#882255", "#ffaabb", "#bbcc33", "#77aadd"]
INK = "#1c2733"
MUTED = "#5b6876"
GONE = "#8793a0"
RULE = "#e6eaee"
DIVERGING = [[0, "#8f3d00"], [0.2, NEGATIVE], [0.5, "#f8f9fa"], [0.8, POSITIVE], [1, "#004269"]]
SEQUENTIAL = [[0, "#f8f9fa"], [0.7, POSITIVE], [1, "#004269"]]
FONT = "system-ui, -apple-system, 'Segoe UI', Roboto, Helvetica, Arial, sans-serif"

# Plotly reads tags and entities in any text, %{...} in templates and, in a notebook, $...$ as TeX.
_ESCAPES = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;", "{": "&#123;", "$": "&#36;"})
_INVISIBLE = "\u200b"
_TITLE_PX = 40


def escape(text: object) -> str:
    return str(text).encode(errors="replace").decode().translate(_ESCAPES)


def shorten(text: str, length: int) -> str:
    """Cut from the middle, since related names tend to differ at one end or the other."""
    if len(text) <= length:
        return text
    tail = (length - 1) // 2
    return f"{text[: length - 1 - tail]}…{text[-tail:]}"


def abbreviations(names: Sequence[str], length: int) -> list[str]:
    """Labels that keep what tells the names apart.

    A name with `{label="value"}`, or one that a cut would confuse with another, loses the words
    that most others have too, for as long as the rest still point to it.
    """
    cut = [shorten(name, length) for name in names]
    uses = Counter(cut)
    words = [re.findall(r"[^\W_]+(?:[.-]\d+)*", re.sub(r'\w+="', " ", name)) for name in names]
    holders: Counter[str] = Counter()  # For each word, a bit for each name that has it.
    for k, own in enumerate(words):
        holders.update(dict.fromkeys(own, 1 << k))

    def meant(kept: list[str]) -> int:
        return reduce(and_, (holders[word] for word in kept), -1)

    labels = list(cut)
    for k, (name, kept) in enumerate(zip(names, words, strict=True)):
        if '="' not in name and (uses[cut[k]] == 1 or cut[k] == name):
            continue
        for word in sorted(dict.fromkeys(kept), key=lambda word: -holders[word].bit_count()):
            rest = [other for other in kept if other != word]
            if len(" ".join(kept)) > length and meant(rest) == meant(kept):
                kept = rest
        labels[k] = shorten(" ".join(kept), length) or cut[k]
    uses = Counter(labels)
    return [label if uses[label] == 1 else cut[k] for k, label in enumerate(labels)]


def categories(names: Iterable[str], length: int = 22) -> list[str]:
    """Distinct axis labels.

    Plotly keeps categories as keys of a JavaScript object, where `__proto__` is special, and merges
    equal ones. An invisible suffix avoids both.
    """
    seen: Counter[str] = Counter()
    labels = []
    for short in abbreviations(list(names), length):
        seen[short] += 1
        labels.append(escape(short) + _INVISIBLE * seen[short])
    return labels


def label_text(label: Any) -> str:
    """A group's label (a number, a date, text, or one value per covariate) as plain text."""
    if isinstance(label, dict):
        label = list(label.values())
    if isinstance(label, list | tuple | np.ndarray):
        return ", ".join(label_text(part) for part in label)
    if isinstance(label, np.datetime64):
        return str(np.datetime_as_string(label, unit="auto")).replace("T", " ")
    if isinstance(label, float | np.floating):
        return f"{label:.12g}"
    return str(label)


def weight_scale(weights: Any) -> float:
    """A round number near the largest weights, which the legend and colour bar are built on."""
    sizes = np.abs(np.asarray(weights, dtype=float))
    sizes = sizes[sizes > 0]
    if not sizes.size:
        return 0.5
    top = max(float(np.quantile(sizes, 0.94)), 1e-300)
    unit = 10.0 ** math.floor(math.log10(top))
    return next(
        step * unit for step in (1, 1.5, 2, 2.5, 3, 4, 5, 7.5, 10, 15) if step * unit >= top
    )


def axis(**options: Any) -> dict[str, Any]:
    return {
        "gridcolor": RULE,
        "zeroline": False,
        "automargin": True,
        "ticklabelstandoff": 4,
    } | options


def axis_title(text: str) -> dict[str, Any]:
    return {"text": text, "font": {"size": 12, "color": MUTED}, "standoff": 8}


def base_layout(height: int, **options: Any) -> dict[str, Any]:
    return {
        "height": height,
        "font": {"family": FONT, "size": 12, "color": INK},
        "paper_bgcolor": "white",
        "plot_bgcolor": "white",
        "margin": {"l": 56, "r": 16, "t": 12, "b": 40},
        "hovermode": "closest",
        "hoverlabel": {"bgcolor": "white", "bordercolor": MUTED, "font": {"color": INK}},
        "showlegend": False,
    } | options


def to_figure(spec: Spec, title: str | None = None) -> Any:
    from plotly.graph_objects import Figure

    figure = Figure(spec).update_layout(template="none")
    # In a wide notebook, a ring or a square matrix would be stretched out of shape.
    figure.layout.width = spec["layout"].get("meta", {}).get("max_width")
    if title:
        height = figure.layout.height + _TITLE_PX
        figure.update_layout(
            title={"text": escape(title), "x": 0.01, "y": 1, "yanchor": "top", "pad": {"t": 12}},
            margin={"t": figure.layout.margin.t + _TITLE_PX},
            height=height,
        )
        if figure.layout.legend.yref == "container":
            figure.layout.legend.y = 1 - _TITLE_PX / height
    return figure
