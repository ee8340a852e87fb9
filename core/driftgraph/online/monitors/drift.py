"""Slow wear: each node against a pinned baseline, alone and beside its neighbours."""

from __future__ import annotations

import math

from driftgraph.numerics.compiler import inner
from driftgraph.online.baseline import spreads
from driftgraph.online.baseline.regressions import BLOCK, READY, residual
from driftgraph.online.baseline.signals import FORGET, HUGE, Signals
from driftgraph.online.baseline.spreads import POSITIVE, READING, cut
from driftgraph.online.kernels.parts import COUNT, Each, Row, compiled
from driftgraph.online.monitors.monitor import Case, Finding, Monitor, apart

# In blocks: the memory of a level, that of its wandering, and what it takes to know that.
_SMOOTHED, _MEMORY, _FEWEST = 8.0, 750.0, 125
# A drift must pass this share of the limit for steps in its usual wandering. It must also pass
# its standard deviation, or twice what its neighbours leave of that.
_SHARE, _LEAST_LEFT = 0.6, 2.0
# A score that crept up would be learned as usual, so every drift has this one.
_SCORE = 1.5


class Drift(Monitor):
    kinds = ("level", "relation")
    votes, decisive = False, True

    level, normal = Row(within=READING), Row(math.nan, READING)  # `normal` once it is pinned.
    # The mean squares of its offset and of the residual of that, and their ratios to the limits.
    wander, ratio = Each(2, within=POSITIVE), Each(2, within=(-HUGE, HUGE))
    learned, began = Row(within=COUNT), Row(within=COUNT)
    out = Row(within=(0, 1))
    offset, left = Row(stored=False), Row(stored=False)

    @compiled
    def update(self, signals: Signals) -> float:
        for i in range(self.d):
            if signals.told[i] == FORGET:
                self.learned[i] = self.wander[i, 0] = self.wander[i, 1] = 0.0
            if signals.told[i] and not self.out[i]:
                self.level[i] = signals.spreads.local[i]
            if signals.told[i] == FORGET or signals.pinned != 1:
                self.normal[i], self.out[i] = math.nan, 0.0
        if signals.regressions.slot % BLOCK == 0:
            _measure(self, signals)
            _judge(self, signals)
        for i in range(self.d):
            self.score[i] = self.away[i] = _SCORE * self.out[i]
            self.since[i] = self.began[i] or signals.seen
        return 0.0

    def finding(self, case: Case) -> Finding:
        i = case.blamed[0]
        own, left = self.ratio[i]
        if abs(own) >= abs(left):
            pinned, now = apart(self.normal[i], self.level[i])
            what = f"drifted from its baseline of about {pinned} to {now}"
            return case.finding("level", self.since[i], what)
        what = (
            f"drifted {'above' if left > 0 else 'below'} its baseline, given {case.neighbours(i)}"
        )
        return case.finding("relation", self.since[i], what)


@inner
def _measure(part: Drift, signals: Signals) -> None:
    usual, graph = signals.spreads, signals.regressions
    for i in range(part.d):
        part.offset[i] = math.nan
        if usual.readings[i] >= READY and spreads.unit(usual, i) and not signals.transit.count[i]:
            fresh = signals.state[i] > 0 and not part.out[i]  # It must not outlast a short fault.
            memory = 1.0 if fresh else min(part.learned[i] + 1, _SMOOTHED)
            part.level[i] += (usual.local[i] - part.level[i]) / memory
            normal = usual.mean[i] if math.isnan(part.normal[i]) else part.normal[i]
            part.offset[i] = cut((part.level[i] - normal) / spreads.unit(usual, i), HUGE)
    for i in range(part.d):
        explained = graph.degree[i] > 0 and graph.unexplained[i] < 0.5
        part.left[i] = residual(graph, i, part.offset[i], part.offset) if explained else math.nan


@inner
def _judge(part: Drift, signals: Signals) -> None:
    usual, graph = signals.spreads, signals.regressions
    for i in range(part.d):
        if math.isnan(part.offset[i]):
            continue
        unit, wander, ratio = spreads.unit(usual, i), part.wander[i], part.ratio[i]
        own, left = part.offset[i] * unit, 0.0 if math.isnan(part.left[i]) else part.left[i]
        limit = max(_SHARE * signals.z * math.sqrt(wander[0]), spreads.swing(usual, i))
        ratio[0] = cut(own / limit, HUGE) if limit else 0.0
        ratio[1] = cut(left / max(_SHARE * signals.z * math.sqrt(wander[1]), _LEAST_LEFT), HUGE)
        if math.isnan(part.normal[i]):
            if not signals.held[i]:
                part.learned[i] += 1
                if part.learned[i] > _FEWEST:
                    own, left = own / max(abs(ratio[0]), 1.0), left / max(abs(ratio[1]), 1.0)
                wander[0] += (own * own - wander[0]) / min(part.learned[i], _MEMORY)
                wander[1] += (left * left - wander[1]) / min(part.learned[i], _MEMORY)
            if signals.pinned and part.learned[i] >= _FEWEST:
                # A latecomer's mean is of another time than its neighbours'.
                late = graph.degree[i] > 0 and part.learned[int(graph.near[i, 0])] > _FEWEST + 1
                late &= part.learned[i] == _FEWEST
                part.normal[i] = (
                    usual.mean[i] + late * left * math.sqrt(graph.unexplained[i]) * unit
                )
            continue
        # One sensor's drift shows in its neighbours' residuals too, but less.
        for k in range(0 if part.out[i] else int(graph.degree[i])):
            j = int(graph.near[i, k])
            if abs(part.left[j]) > abs(left) or signals.state[j] or math.isnan(part.normal[j]):
                ratio[1] = 0.0
        size = max(abs(ratio[0]), abs(ratio[1]))
        part.began[i] = (part.began[i] or signals.seen) if size > 0.5 else 0.0
        part.out[i] = size > (0.5 if part.out[i] else 1.0)
