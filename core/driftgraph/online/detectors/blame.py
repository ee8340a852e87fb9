"""Which nodes are most to blame for what the monitors see."""

from __future__ import annotations

import numpy as np

from driftgraph.numerics import Array
from driftgraph.online.baseline.signals import HUGE, Signals
from driftgraph.online.baseline.spreads import RECENT
from driftgraph.online.monitors.monitor import Mask

# A move of up to so many of a node's long swings is an ordinary one.
_ORDINARY = 3.0


@np.errstate(all="ignore")
def rank(signals: Signals, scores: Array, out: Mask, rows: int) -> list[int]:
    """The nodes that are `out`, by their `scores` and their moves in the last `rows`.

    Of those that are equally far out, the one that its neighbours do not account for leads. A
    smooth follower, such as a load average, is far past its limits after a small move.
    """
    usual, d = signals.spreads, signals.d
    places = (usual.readings[:, None].astype(int) - np.arange(min(rows, RECENT))) % RECENT
    recent = np.median(np.take_along_axis(usual.recent, places, axis=1), axis=1)
    moved = np.where(np.isnan(signals.reading), 0.0, recent - usual.before[:, 1])

    def per(variance: Array) -> Array:
        unit = np.maximum(np.sqrt(variance), usual.quantum / 2)
        return np.nan_to_num(moved / unit).clip(-HUGE, HUGE)

    heights, graph = per(usual.errors), signals.regressions
    left = heights - graph.slopes.reshape(d, d) @ heights
    left = np.abs(left) / np.sqrt(np.where(graph.unexplained > 0, graph.unexplained, 1.0)) * out
    # A follower may be past its limit while the cause's first reading still counts as a spike.
    size = np.maximum(scores, np.abs(per(usual.about_local)) / signals.z)
    weight = size * (1 + left / max(left.max(), 2.0)) * np.abs(per(usual.variance)).clip(_ORDINARY)
    order = np.argsort(-weight.round(6), kind="stable")
    return order[out[order] > 0].tolist()
