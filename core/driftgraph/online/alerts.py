"""An alert, the threshold that raises one, and the edges and nodes that are blamed for it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from driftgraph.graph import Edge
from driftgraph.online.kernels import layout as at
from driftgraph.online.kernels.detector import FAST_RATE
from driftgraph.online.kernels.layout import Array

MAX_EDGES = 10
MAX_NODES = 5


@dataclass(frozen=True)
class Change:
    """An alert. `edges` and `nodes` are the most responsible, in falling order.

    `seq` counts the samples seen by then, and `score` is in standard deviations above the stream's
    usual level. An edge's weight here estimates how far its partial correlation has moved.
    """

    seq: int
    score: float
    edges: list[Edge]
    nodes: list[str]

    def to_dict(self) -> dict[str, Any]:
        edges = [edge._asdict() for edge in self.edges]
        return {"seq": self.seq, "score": self.score, "edges": edges, "nodes": list(self.nodes)}


def threshold(interval: float) -> float:
    """The score that an unchanging stream reaches once in `interval` samples.

    The score is close to an Ornstein-Uhlenbeck process, which crosses a high level z at the rate
    θ z φ(z), θ being the rate at which it forgets.
    """
    crossings = 2 * FAST_RATE * interval / math.sqrt(2 * math.pi)
    level = 2.0
    for _ in range(20):
        level = math.sqrt(2 * math.log(max(crossings * level, 2.0)))
    return level


def explain(state: Array, nodes: Sequence[str], score: float) -> Change:
    """The alert that the detector has just raised."""
    d = len(nodes)
    factor = np.triu(at.kept_matrix(state, at.FACTOR, d))
    recent = at.kept_matrix(state, at.RECENT, d)
    free = np.flatnonzero(np.diagonal(recent) > 0)
    factor, recent = factor[np.ix_(free, free)], recent[np.ix_(free, free)]
    # Correlations only: a variable that merely got louder has moved no edge.
    loudness = np.sqrt(np.diagonal(recent))
    excess = recent / loudness / loudness[:, None] - np.eye(len(free))
    with np.errstate(all="ignore"):
        root = np.sqrt(np.diagonal(factor))
        upper = np.nan_to_num(np.triu(factor, 1) * root[:, None] / root) + np.eye(len(free))
        whitening = np.linalg.inv(upper)
        whitening /= np.linalg.norm(whitening, axis=1, keepdims=True)
        shift = np.triu(np.nan_to_num(whitening @ excess @ whitening.T), 1)
    # Rounded, so that no linear algebra library's last digits reach the stored alert.
    shift = shift.round(4)
    order = np.argsort(-np.abs(shift), axis=None, kind="stable")[:MAX_EDGES]
    edges = [
        Edge(nodes[free[i]], nodes[free[j]], float(shift[i, j]))
        for i, j in zip(*np.unravel_index(order, shift.shape), strict=True)
        if shift[i, j]
    ]
    blame = ((shift + shift.T) ** 4).sum(axis=1)
    blamed = [nodes[free[i]] for i in np.argsort(-blame, kind="stable")[:MAX_NODES]]
    return Change(int(state[at.SEEN]), round(score, 3), edges, blamed)
