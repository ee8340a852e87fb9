"""Frames as Markdown tables, and panels of curves or bars as SVG files."""

from __future__ import annotations

import shutil
from pathlib import Path
from typing import Any

import plotly.graph_objects as go
import polars as pl
from plotly.offline import get_plotlyjs
from plotly.subplots import make_subplots

from driftgraph.plot.style import INK, SERIES

COLOURS = [*SERIES, INK]


def markdown(table: pl.DataFrame) -> str:
    rows = [table.columns, ["---"] * table.width]
    rows += [["-" if cell is None else str(cell) for cell in row] for row in table.rows()]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def formatted(expression: pl.Expr, spec: str) -> pl.Expr:
    return expression.map_elements(lambda value: format(value, spec), return_dtype=pl.String)


def panels(
    records: pl.DataFrame,
    *,
    panel: str,
    series: str,
    x: str,
    y: str,
    columns: int,
    kind: str = "lines",
) -> go.Figure:
    """A panel for each value of the column `panel`, with a curve or bars for each of `series`."""
    titles, names = (records[key].unique(maintain_order=True).to_list() for key in (panel, series))
    rows = -(-len(titles) // columns)
    figure = make_subplots(
        rows, columns, subplot_titles=titles, vertical_spacing=0.17, horizontal_spacing=0.07
    )
    listed = set()
    for (title, name), part in records.group_by(panel, series, maintain_order=True):
        trace: dict[str, Any] = {
            "x": part[x].to_list(),
            "y": part[y].to_list(),
            "name": name,
            "marker_color": COLOURS[names.index(name)],
            "showlegend": name not in listed,
        }
        listed.add(name)
        row, column = divmod(titles.index(title), columns)
        drawn = go.Bar(**trace) if kind == "bars" else go.Scatter(**trace, mode=kind)
        figure.add_trace(drawn, row + 1, column + 1)
    figure.update_xaxes(title_text=x, row=rows)
    figure.update_yaxes(title_text=y, col=1)
    figure.update_yaxes(exponentformat="power")
    figure.update_annotations(font_size=13)
    return figure.update_layout(
        template="plotly_white",
        width=900,
        height=100 + 250 * rows,
        font={"family": "Helvetica, Arial, sans-serif", "color": INK},
        margin={"l": 70, "r": 20, "t": 80, "b": 50},
        legend={"orientation": "h", "yref": "container", "y": 0.99, "yanchor": "top"},
    )


def save_svgs(figures: dict[Path, go.Figure]) -> None:
    from playwright.sync_api import sync_playwright

    draw = """spec => {
        const figure = JSON.parse(spec), {width, height} = figure.layout;
        return Plotly.toImage(figure, {format: "svg", width, height, imageDataOnly: true});
    }"""
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        page.add_script_tag(content=get_plotlyjs())
        for path, figure in figures.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(page.evaluate(draw, figure.to_json()) + "\n", encoding="utf-8")
