"""Steps and drifts: each node's level at four time scales."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from driftgraph.numerics.compiler import inner
from driftgraph.online.baseline import spreads
from driftgraph.online.baseline.signals import Signals, beyond_a_shock
from driftgraph.online.baseline.spreads import POSITIVE, READING, RECENT, cut
from driftgraph.online.kernels.parts import COUNT, Row, children, compiled
from driftgraph.online.monitors.chart import Chart, follow, restart
from driftgraph.online.monitors.monitor import Case, Finding, Mask, Monitor, apart

# The memories of each chart's two averages, its strictness and its block.
_SCALES = {"step": (1, 4), "quick": (1, 16), "slow": (4, 64), "drift": (16, 256, 1.0, 128)}
# Counts and coarse sensors move in whole steps, and two are no news.
STEPS = 2.5
# A move of less than this share of its long swing is no incident.
_TINY = 0.3
# A node has recovered once it is half of the way back, and within so many of its usual moves.
_BACK, _SMOOTHING = 4.0, 8.0


class Level(Monitor):
    kinds = ("level",)

    charts = children(Chart, dict.fromkeys(_SCALES, Chart))
    # In an incident: the level before, the largest move from it, the move now, and its samples.
    base, peak = Row(math.nan, READING), Row(within=POSITIVE)
    offset, lasted = Row(within=READING), Row(within=COUNT)

    def configure(self, params: dict[str, Any]) -> None:
        super().configure(params)
        for name, chart in self.charts.items():
            chart.shape(*_SCALES[name])

    @compiled
    def update(self, signals: Signals) -> float:
        usual = signals.spreads
        for i in range(self.d):
            self.score[i], origin = 0.0, math.nan
            tiny, scale = _TINY * spreads.swing(usual, i), spreads.volatility(usual, i)
            for chart in self.charts:
                if signals.told[i]:
                    restart(chart, i, signals.told[i])
                if not math.isnan(signals.level[i]):
                    least = max(STEPS * usual.quantum[i] / math.sqrt(2 * chart.short - 1), tiny)
                    if follow(chart, signals, i, signals.level[i], least, scale) > self.score[i]:
                        self.score[i], origin = chart.ratio[i], chart.origin[i]
                        self.since[i] = chart.began[i] or signals.seen
            self.score[i] = beyond_a_shock(signals, i, self.score[i], self.since[i])
            _follow_recovery(self, signals, i, origin)
        return 0.0

    def finding(self, case: Case) -> Finding:
        i, signals = case.blamed[0], case.signals
        chart = max(self.charts.values(), key=lambda chart: chart.ratio[i])
        since = (chart.began[i] or signals.seen) if chart.ratio[i] > 0.5 else signals.seen
        old = chart.origin[i] if since < signals.seen else signals.spreads.before[i, 1]
        recent = spreads.newest_first(signals.spreads, i)
        new = float(np.median(recent[: int(min(signals.seen - since + 1, max(chart.short, 2)))]))
        if abs(new - old) < chart.limit[i] / 4:  # The median is still that of the time before.
            new = max(recent[:3], key=lambda reading: abs(reading - old))
        side = 1 if new > old else -1
        scores = signals.regressions.ordered()[i, -RECENT:]
        against = side * scores < -2, side * (old - recent) > abs(new - old) / 10
        if all(each.sum() >= 2 for each in against):
            return case.finding("variance", since, "been noisier")
        before, after = apart(old, new)
        moved = f"{'risen' if side > 0 else 'fallen'} from about {before} to {after}"
        return case.finding("level", since, moved)

    def armed(self, signals: Signals) -> dict[str, Mask]:
        return {"level": np.any([chart.limit > 0 for chart in self.charts.values()], axis=0)}


@inner
def _follow_recovery(part: Level, signals: Signals, i: int, origin: float) -> None:
    """The charts follow a new level within a few samples, so the old one is kept here."""
    usual = signals.spreads
    if math.isnan(signals.level[i]) and signals.state[i]:
        part.away[i] = 0.0
        return
    if not signals.state[i] and part.score[i] <= 0.5:
        part.base[i], part.away[i] = math.nan, 0.0
        return
    if math.isnan(part.base[i]):
        if part.score[i] <= 0.5:
            part.away[i] = 0.0
            return
        part.base[i], part.peak[i], part.lasted[i] = origin, 0.0, 0.0
    moved = spreads.lately(usual, i) - part.base[i]
    part.peak[i] = max(part.peak[i], abs(signals.level[i] - part.base[i]) * (part.score[i] > 0.5))
    wander = spreads.usual_move(usual, i, part.lasted[i], signals.carry[i])
    near = min(part.peak[i] / 2, _BACK * math.sqrt(usual.about_local[i] + wander**2))
    near = max(near, usual.quantum[i] / 2, 1e-300)
    rate = 1 / min(1 + part.lasted[i] / 4, _SMOOTHING)
    part.offset[i] += rate * (cut(moved, 3 * near) - part.offset[i])
    part.away[i], part.lasted[i] = abs(part.offset[i]) / near, part.lasted[i] + 1
