"""Small networks side by side, with the same positions and scale."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from driftgraph.plot import style, traces
from driftgraph.plot.drawable import Drawable
from driftgraph.plot.networks import Look, edge_count, strongest
from driftgraph.plot.placement import MAX_RING_NODES, Array
from driftgraph.plot.style import Spec, escape, shorten
from driftgraph.plot.traces import Curves

MAX_CELLS = 36
_MAX_COLUMNS = 6
_MAX_CELL_EDGES = 200

# A graph's row and column.
Cell = tuple[int, int]


def grid(
    graphs: Sequence[Drawable],
    labels: Sequence[str],
    cells: Sequence[Cell] | None = None,
    look: Look | None = None,
) -> Spec:
    kept = [graphs[index] for index in range(min(len(graphs), MAX_CELLS))]
    cells = cells or in_rows(len(kept))
    rows, columns = (max(cell[k] for cell in cells) + 1 for k in (0, 1))
    nodes = kept[0].nodes
    ring = len(nodes) <= MAX_RING_NODES
    labelled = len(nodes) <= (24 if columns <= 3 else 12 if columns == 4 else 8)
    unit, scale, thickness, colours = look or Look.of(kept)
    # Every cell is drawn on one pair of axes, so that a click on the legend reaches them all.
    centres = np.array([(column, -row) for row, column in cells], dtype=float)
    radii = np.array([0.29 if labelled else 0.42, 0.34])
    each = [Curves.of(strongest(g.adjacency, _MAX_CELL_EDGES), unit, nodes) for g in kept]
    curves = Curves(
        np.concatenate([at + radii * part.points for at, part in zip(centres, each, strict=True)]),
        np.concatenate([part.weights for part in each]),
        [text for part in each for text in part.descriptions],
    )
    data = [
        *traces.edge_traces(curves, scale, 0.8 * thickness),
        traces.hover_trace(curves),
        _dots(unit, centres[:, None] + radii * unit, nodes, labelled, colours),
    ]
    cell_px = 420 if columns <= 2 and not ring else 310 if columns <= 3 else 250
    widths = {"min_width": 200 * columns, "max_width": max((cell_px + 60) * columns, 560)}
    layout = traces.network_layout(60 + rows * cell_px, **widths)
    layout["xaxis"]["range"] = [-0.5, columns - 0.5]
    layout["yaxis"]["range"] = [0.57 - rows, 0.56]
    layout["annotations"] = [
        {"x": x, "y": y + 0.48, "showarrow": False, "text": _title(label, graph)}
        for (x, y), label, graph in zip(centres.tolist(), labels, kept, strict=False)
    ]
    note = f"the first {len(kept)} of {len(graphs):,} graphs"
    layout["annotations"].append(traces.corner_note(note, len(kept) < len(graphs)))
    return {"data": data, "layout": layout}


def in_rows(count: int, across: int | None = None) -> list[Cell]:
    count = min(count, MAX_CELLS)
    across = across or (count if count <= 3 else math.ceil(math.sqrt(count)))
    return [divmod(index, across) for index in range(count)]


def by_covariates(labels: Sequence[Any]) -> list[Cell] | None:
    """With two covariates, a row for each level of the first and a column for the second."""
    if not all(isinstance(pair, list | tuple | np.ndarray) and len(pair) == 2 for pair in labels):
        return None
    rows, columns = (_levels([label[k] for label in labels]) for k in (0, 1))
    if len(rows) * len(columns) > MAX_CELLS or len(columns) > _MAX_COLUMNS:
        return None
    return [(rows.index(first), columns.index(second)) for first, second in labels]


def _levels(values: list[Any]) -> list[Any]:
    levels = list(dict.fromkeys(values))
    return levels if any(isinstance(level, str) for level in levels) else sorted(levels)


def _dots(unit: Array, in_cells: Array, nodes: Sequence[str], labelled: bool, colours: Any) -> Spec:
    trace, count = traces.node_trace(unit, nodes), len(in_cells)
    x, y = in_cells.reshape(-1, 2).round(3).T.tolist()
    colours = colours if isinstance(colours, str) else colours * count
    return trace | {
        "x": x,
        "y": y,
        "mode": "markers+text" if labelled else "markers",
        "marker": {"size": 8 if len(nodes) <= MAX_RING_NODES else 6, "color": colours},
        "text": [escape(shorten(name, 10)) for name in nodes] * count,
        "textfont": {"size": 10},
        "textposition": trace["textposition"] * count,
        "hovertext": trace["hovertext"] * count,
    }


def _title(label: str, graph: Drawable) -> str:
    total = edge_count(graph)
    drawn = f"the strongest {_MAX_CELL_EDGES} of " if total > _MAX_CELL_EDGES else ""
    edges = f"{drawn}{total:,} edge{'s' * (total != 1)}"
    small = f'<span style="font-size:10px;color:{style.MUTED}">{edges}</span>'
    return f"<b>{escape(shorten(label, 26))}</b><br>{small}"
