"""An alert, the threshold that raises one, and the edges and nodes that are blamed for it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular

from driftgraph.graph import Edge
from driftgraph.online.kernels import layout as at
from driftgraph.online.kernels.detector import QUICK_RATE, SLOW_RATE
from driftgraph.online.kernels.layout import Array

MAX_CHANGES = 100
MAX_EDGES = 10
MAX_NODES = 5
# The part of the false alarms that is left to the quick average.
_QUICK_SHARE = 0.2
# Measured: crossings come in bursts and between samples, so only this part of them are alerts.
_SEEN_CROSSINGS = 0.4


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


def thresholds(interval: float) -> tuple[float, float]:
    """The slow and quick scores that an unchanging stream reaches once in `interval` samples."""
    return _level(SLOW_RATE, interval / (1 - _QUICK_SHARE)), _level(
        QUICK_RATE, interval / _QUICK_SHARE
    )


def _level(rate: float, interval: float) -> float:
    """A score is near an Ornstein-Uhlenbeck process, which crosses z at 2 · rate · z φ(z)."""
    crossings = _SEEN_CROSSINGS * 2 * rate * interval / math.sqrt(2 * math.pi)
    level = 2.0
    for _ in range(20):
        level = math.sqrt(2 * math.log(max(crossings * level, 2.0)))
    return round(level, 6)


def explain(state: Array, nodes: Sequence[str], score: float) -> Change:
    """The alert that the detector has just raised."""
    shift, loudness = _shifts(state, len(nodes))
    # Rounded, so that no linear algebra library's last digits reach the stored alert.
    upper = np.triu(shift, 1).clip(-2, 2).round(4)
    strongest = np.argsort(-np.abs(upper), axis=None, kind="stable")[:MAX_EDGES]
    edges = [
        Edge(nodes[i], nodes[j], float(upper[i, j]))
        for i, j in zip(*np.unravel_index(strongest, upper.shape), strict=True)
        if upper[i, j]
    ]
    # Fourth powers, so that a few real shifts outweigh many small chance ones.
    blame = ((upper + upper.T) ** 4).sum(axis=1) + (loudness.round(4) ** 2 / 2) ** 2
    blamed = [nodes[i] for i in np.argsort(-blame, kind="stable")[:MAX_NODES] if blame[i]]
    return Change(int(state[at.SEEN]), round(score, 3), edges, blamed)


@np.errstate(all="ignore")
def _shifts(state: Array, d: int) -> tuple[Array, Array]:
    """To first order, how the partial correlations and the log conditional variances have moved."""
    excess = at.kept_matrix(state, at.QUICK if state[at.SUDDEN] else at.SLOW, d)
    free = np.flatnonzero(excess.any(axis=1))
    block = np.ix_(free, free)
    factor = at.kept_matrix(state, at.FACTOR_TAIL, d)[block]
    root = np.sqrt(np.diagonal(factor))
    unit_upper = np.nan_to_num(np.triu(factor, 1) * root[:, None] / root) + np.eye(len(free))
    # Row i maps a whitened sample to the error of predicting variable i from all the others.
    errors = solve_triangular(unit_upper, np.eye(len(free)), check_finite=False)
    errors /= np.linalg.norm(errors, axis=1, keepdims=True)
    moved = errors @ excess[block] @ errors.T
    shift, loudness = np.zeros((d, d)), np.zeros(d)
    loudness[free] = np.diagonal(moved)
    shift[block] = moved - errors @ errors.T * np.add.outer(loudness[free], loudness[free]) / 2
    return np.nan_to_num(shift), np.nan_to_num(loudness)
