"""Each node against the same hour of earlier weeks, in a stream whose samples have times."""

from __future__ import annotations

import math

import numpy as np

from driftgraph.numerics.compiler import inner
from driftgraph.online.baseline.signals import FORGET, HUGE, Signals
from driftgraph.online.baseline.spreads import POSITIVE, READING, cut
from driftgraph.online.kernels.parts import COUNT, FINITE, Each, Number, Row, compiled
from driftgraph.online.monitors.monitor import Case, Finding, Monitor, apart

_DAY, _WEEK = 24, 168
# An hour's memory in weeks, and that of the misses in samples.
_WEEKS, _MEMORY, _FEWEST = 4.0, 2000.0, 48
# An hour teaches so many usual misses, or a reading the misses' own size.
_TEACHES = 4.0
# The profile must leave less than this share of a node's variance.
_LEFT = 0.5


class Season(Monitor):
    kinds = ("level",)
    votes, decisive = False, True

    # The mean in each hour of the week, and the weeks behind it.
    profile, weeks = Each(_WEEK, within=READING), Each(_WEEK, within=COUNT)
    hour = Number(math.nan, FINITE)  # Since 1970.
    mean, count = Row(within=READING), Row(within=COUNT)  # In this hour so far.
    low, high = Row(math.nan, READING), Row(math.nan, READING)  # What is expected in it.
    misses, judged = Row(within=POSITIVE), Row(within=COUNT)  # Their mean square.
    last, began = Row(within=(-HUGE, HUGE)), Row(within=COUNT)

    @compiled
    def update(self, signals: Signals) -> float:
        hour = np.floor(signals.time / 3600) if abs(signals.time) < 1e15 else math.nan
        for i in range(self.d):
            self.score[i] = self.away[i] = 0.0
            if signals.told[i] == FORGET:
                for k in range(_WEEK):
                    self.weeks[i, k] = 0.0
                self.count[i] = self.misses[i] = self.judged[i] = 0.0
                self.low[i] = math.nan
            if math.isnan(hour):
                continue
            if hour != self.hour:
                _end_hour(self, i)
                _expect(self, i, int(hour))
            if not math.isnan(signals.level[i]):
                _judge(self, signals, i)
        if not math.isnan(hour):
            self.hour = hour
        return 0.0

    def finding(self, case: Case) -> Finding:
        i, now = case.blamed[0], case.signals.reading[case.blamed[0]]
        usual, seen = apart(float(np.clip(now, self.low[i], self.high[i])), now)
        what = f"read {seen}, where about {usual} is usual at this time"
        return case.finding("level", self.began[i] or case.signals.seen, what)


@inner
def _end_hour(part: Season, i: int) -> None:
    if part.count[i] and abs(part.hour) < 1e15:
        k = int(part.hour) % _WEEK
        weeks, change = part.weeks[i, k] + 1, part.mean[i] - part.profile[i, k]
        if weeks > 2:
            change = cut(change, _TEACHES * math.sqrt(part.misses[i]))
        part.profile[i, k] += change / min(weeks, _WEEKS)
        part.weeks[i, k] = weeks
    part.count[i] = 0.0


@inner
def _expect(part: Season, i: int, hour: int) -> None:
    """The hours beside it count too, as clocks change. Until it has two weeks, any day does."""
    low, high, weekly = math.inf, -math.inf, part.weeks[i, hour % _WEEK] >= 2
    days = 0
    for day in range(1 if weekly else 7):
        days += part.weeks[i, (hour + day * _DAY) % _WEEK] > 0
        for k in range(hour + day * _DAY - 1, hour + day * _DAY + 2):
            if part.weeks[i, k % _WEEK] > 0:
                usual = part.profile[i, k % _WEEK]
                low, high = min(low, usual), max(high, usual)
    known = weekly or days == 7
    part.low[i], part.high[i] = (low, high) if known else (math.nan, math.nan)


@inner
def _judge(part: Season, signals: Signals, i: int) -> None:
    value, quantum = signals.reading[i], signals.spreads.quantum[i]
    if not signals.frozen[i]:
        part.count[i] += 1
        part.mean[i] += (signals.level[i] - part.mean[i]) / part.count[i]
    if math.isnan(part.low[i]):
        return
    miss = value - min(max(value, part.low[i]), part.high[i])
    usual = max(math.sqrt(part.misses[i]), signals.spreads.quick_size[i] / 2, quantum)
    size = cut(miss / usual, HUGE) if usual else 0.0
    part.began[i] = (part.began[i] or signals.seen) if abs(size) > 2 else 0.0
    if part.judged[i] >= _FEWEST and part.misses[i] < _LEFT * signals.spreads.variance[i]:
        # One reading alone is a spike.
        part.score[i] = min(abs(size), abs(part.last[i])) * (size * part.last[i] > 0) / signals.z
    part.last[i], part.since[i], part.away[i] = size, part.began[i], 2 * part.score[i]
    if not (signals.state[i] or signals.frozen[i]):
        part.judged[i] += 1
        square = cut(miss, _TEACHES * usual) ** 2
        part.misses[i] += (square - part.misses[i]) / min(part.judged[i], _MEMORY)
