"""A result's bootstrap, as rows for its files and figures."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from driftgraph_app.fitting.result import Result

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
    def named(columns: tuple[str, ...], rows: list[tuple[Any, ...]]) -> Iterator[dict[str, Any]]:
        return (dict(zip(columns, row, strict=True)) for row in rows)

    return {
        "edges": list(named(EDGE_COLUMNS, edge_rows(result, t))),
        "nodes": list(named(NODE_COLUMNS, node_rows(result, t))),
    }
