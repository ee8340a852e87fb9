"""Readings outside all that a node has shown for days, however slowly it got there."""

from __future__ import annotations

import math

import numpy as np

from driftgraph.online.baseline import spreads
from driftgraph.online.baseline.signals import FORGET, HUGE, Signals, beyond_a_shock
from driftgraph.online.baseline.spreads import POSITIVE, cut
from driftgraph.online.kernels.parts import COUNT, Each, Row, compiled
from driftgraph.online.monitors.monitor import Case, Finding, Monitor, apart

_BLOCK, _BLOCKS, _FEWEST = 50, 120.0, 100
# In standard deviations: a block's peak on normal noise, and the first guess at it.
_LEAST_PEAK, _FIRST_PEAK = 2.0, 3.0
# A peak teaches up to this multiple of the usual one.
_TEACHES = 3.0


class Range(Monitor):
    kinds = ("level",)

    # Above the mean and below it: the mean square of the blocks' peaks, and this block's peak.
    usual, peak = Each(2, initial=_FIRST_PEAK**2, within=POSITIVE), Each(2, within=(0, HUGE))
    learned, began = Row(within=COUNT), Row(within=COUNT)
    last = Row(within=(-HUGE, HUGE))  # The last reading, in usual peaks.

    @compiled
    def update(self, signals: Signals) -> float:
        base = signals.spreads
        for i in range(self.d):
            usual, peak, swing = self.usual[i], self.peak[i], spreads.swing(base, i)
            self.score[i] = self.away[i] = 0.0
            if signals.told[i] == FORGET:
                usual[0] = usual[1] = _FIRST_PEAK**2
                self.learned[i] = self.last[i] = peak[0] = peak[1] = 0.0
            if math.isnan(signals.reading[i]) or not swing:
                continue
            z = cut((signals.reading[i] - base.mean[i]) / swing, HUGE)
            side = int(z < 0)
            reach = max(math.sqrt(usual[side]), _LEAST_PEAK)
            # One reading alone is a spike.
            size = min(abs(z / reach), abs(self.last[i])) if z * self.last[i] > 0 else 0.0
            self.last[i] = z / reach
            self.began[i] = (self.began[i] or signals.seen) if abs(z) > reach else 0.0
            if self.learned[i] >= _FEWEST:
                score = size * _FIRST_PEAK / signals.z
                self.score[i] = beyond_a_shock(signals, i, score, self.began[i])
            self.since[i], self.away[i] = self.began[i], 2 * self.score[i]
            if signals.held[i]:
                peak[0] = peak[1] = 0.0
                continue
            peak[side] = max(peak[side], min(abs(z), _TEACHES * reach))
            self.learned[i] += 1
            if self.learned[i] % _BLOCK == 0:
                blocks = min(self.learned[i] / _BLOCK + 1, _BLOCKS)
                for k in range(2):
                    usual[k] += (peak[k] ** 2 - usual[k]) / blocks
                    peak[k] = 0.0
        return 0.0

    def finding(self, case: Case) -> Finding:
        i, base = case.blamed[0], case.signals.spreads
        new = float(np.mean(spreads.newest_first(base, i)[:2]))
        before, after = apart(base.mean[i], new)
        moved = f"{'risen' if new > base.mean[i] else 'fallen'} from about {before} to {after}"
        return case.finding("level", self.began[i] or case.signals.seen, moved)
