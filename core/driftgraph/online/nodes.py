"""Nodes that come and go while a stream runs."""

from __future__ import annotations

from typing import Any

import numpy as np

from driftgraph.numerics import Array
from driftgraph.online.tracker import Tracker

# Silent nodes are looked for after each so many samples.
EXPIRE_EVERY = 50


def with_nodes(old: Tracker, nodes: list[str], params: dict[str, Any]) -> Tracker:
    """A stream of these nodes. Those that `old` has go on as they were; the rest start empty."""
    new, index = Tracker(nodes, old.kinds, params), {node: i for i, node in enumerate(old.nodes)}
    places = np.array([k for k, node in enumerate(nodes) if node in index], dtype=np.intp)
    origins = np.array([index[nodes[k]] for k in places], dtype=np.intp)
    for role in new.parts.keys() & old.parts.keys():
        new.parts[role].take_nodes(old.parts[role], places, origins)
    new.stream.model.settled, new.context = 0, old.context
    new.configure(old.kinds, params)
    if new.stream.prepared:
        new.stream.evidence.edges = int(np.count_nonzero(new.stream.evidence.weights))
    return new


def by_name(values: Array, names: list[str], nodes: list[str]) -> Array:
    """The columns of `nodes`, and NaN for those that are not among `names`."""
    index = {name: i for i, name in enumerate(names)}
    widened = np.column_stack([values, np.full(len(values), np.nan)])
    return widened[:, [index.get(node, -1) for node in nodes]]


def newcomers(values: Array, names: list[str], nodes: list[str]) -> tuple[list[str], int]:
    """The names that join in the first row, and the rows until others do.

    A name joins with its first value, so that batching makes no difference.
    """
    known = set(nodes)
    new = [i for i, name in enumerate(names) if name not in known]
    present = ~np.isnan(values[:, new])
    later = np.flatnonzero(present[:, ~present[0]].any(axis=1))
    joining = [names[i] for i, now in zip(new, present[0], strict=True) if now]
    return joining, int(later[0]) if len(later) else len(values)
