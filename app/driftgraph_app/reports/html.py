"""HTML reports: one file with its data, Plotly and the page's own drawing code inside."""

import base64
import hashlib
import html
import json
import re
from collections.abc import Mapping, Sequence
from typing import Any

from driftgraph import Graph, __version__
from driftgraph.plot.style import Spec, shorten
from driftgraph.result import Result
from driftgraph_app import static
from driftgraph_app.reports.schemas import ResultView
from driftgraph_app.reports.selection import Selection
from driftgraph_app.reports.views import result_view, track_view

# In dependency order. They are joined into one module, so their top-level names must differ.
_MODULES = [
    "dom.js",
    "time.js",
    "drawing/figures.js",
    "drawing/chart.js",
    "drawing/pointing.js",
    "drawing/edge-table.js",
    "drawing/changes.js",
    "drawing/graph-pair.js",
    "drawing/edge-history.js",
    "drawing/alerts.js",
    "drawing/opened-alert.js",
    "drawing/view.js",
    "drawing/report.js",
]
_IMPORT_OR_EXPORT = re.compile(r"^import [^;]*;\n|^export ", re.MULTILINE)
_ONE_FIGURE = """
const { finding, figure } = JSON.parse(document.getElementById("data").text);
const [text, chart] = ["p", "div"].map((tag) => document.createElement(tag));
Object.assign(text, { className: "finding", textContent: finding });
document.getElementById("view").append(text, chart);
Plotly.newPlot(chart, figure.data, figure.layout, { responsive: true, displaylogo: false });
"""


def result_report(result: Result, selection: Selection) -> str:
    """The report of a batch fit. A very large result is thinned, and the report says so."""
    return document(result_view(result, selection))


def track_report(
    graph: Graph,
    history: Mapping[str, Sequence[Any]],
    changes: Sequence[dict[str, Any]],
    title: str,
    notes: Sequence[str] = (),
    warnings: Sequence[str] = (),
    finding: str | None = None,
) -> str:
    """The report of an online run: its last graph, its history and its alerts."""
    view = track_view(graph, history, changes, title)
    view.notes, view.warnings, view.finding = [*notes, *view.notes], list(warnings), finding
    return document(view)


def _methods(provenance: Mapping[str, Any] | None) -> str:
    if provenance is None:
        return ""
    sources = provenance["source"] or []
    lines = [provenance["methods"]] + [
        "Data: {name}, {rows:,} rows. SHA-256 of its {of}: {sha256}.".format(
            **source | {"name": source["name"] or "unnamed"}
        )
        for source in (sources if isinstance(sources, list) else [sources])
    ]
    settings = (
        f"{name}={shorten(str(value), 200)}" for name, value in provenance["settings"].items()
    )
    lines += [f"Settings: {', '.join(settings)}.", *provenance["cite"]]
    text = "".join(
        f"<p>{html.escape(line.encode(errors='replace').decode())}</p>" for line in lines
    )
    return (
        f'<section class="card" style="overflow-wrap:anywhere"><h2>Methods</h2>{text}</section>\n'
    )


def _csp_hash(source: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(source.encode()).digest()).decode()}'"


def figure_report(title: str, finding: str, figure: Spec) -> str:
    """A report that has no graph."""
    return _page(title, {"finding": finding, "figure": figure}, _ONE_FIGURE)


def document(view: ResultView) -> str:
    code = "".join(_IMPORT_OR_EXPORT.sub("", static.text(name)) for name in _MODULES)
    return _page(view.title, view.model_dump(), code)


def _page(title: str, content: dict[str, Any], code: str) -> str:
    plotly, style = static.text(static.PLOTLY), static.text("base.css")
    # With no "<" left in the data, nothing in a name can end its script element.
    data = json.dumps(content, separators=(",", ":")).replace("<", "\\u003c")
    policy = (
        f"default-src 'none'; script-src {_csp_hash(plotly)} {_csp_hash(code)}; "
        "style-src 'unsafe-inline'; img-src data: blob:"
    )
    title = html.escape(title.encode(errors="replace").decode())
    return f"""<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="{policy}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{title} · driftgraph</title>
<link rel="icon" href="data:,">
<style>{style}</style>
</head>
<body>
<main class="report">
<h1>{title}</h1>
<noscript>This report draws its figures with JavaScript.</noscript>
<div id="view" class="stack"></div>
{_methods(content.get("provenance"))}<footer class="muted">Made by driftgraph {__version__}</footer>
</main>
<script type="application/json" id="data">{data}</script>
<script>{plotly}</script>
<script type="module">{code}</script>
</body>
</html>
"""
