"""A bootstrap's arrays as rows, for its frames, files and figures."""

from __future__ import annotations

from typing import Any

import numpy as np

from driftgraph.result.result import Result

EDGE_COLUMNS = ("source", "target", "weight", "low", "high", "inclusion")
NODE_COLUMNS = ("node", "strength", "low", "high")


def edge_rows(result: Result, t: int) -> list[tuple[Any, ...]]:
    """The pairs of graph `t` that are an edge in the fit or in any resample, steadiest first."""
    numbers, (i, j), nodes = result.arrays["bootstrap"][:, t], result.pairs, result.nodes
    ever = np.flatnonzero((numbers[-1] > 0) | (result.arrays["edges"][t] != 0))
    ever = ever[np.lexsort((-np.abs(numbers[0, ever]), -numbers[-1, ever]))]
    return [(nodes[i[k]], nodes[j[k]], *numbers[:, k].tolist()) for k in ever]


def node_rows(result: Result, t: int) -> list[tuple[Any, ...]]:
    return list(zip(result.nodes, *result.arrays["strength"][:, t].tolist(), strict=True))


def records(result: Result, t: int) -> dict[str, list[dict[str, Any]]]:
    return {
        "edges": [dict(zip(EDGE_COLUMNS, row, strict=True)) for row in edge_rows(result, t)],
        "nodes": [dict(zip(NODE_COLUMNS, row, strict=True)) for row in node_rows(result, t)],
    }
