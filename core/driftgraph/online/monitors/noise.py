"""The size of each node's forecast errors: in a burst of a few samples, and for longer."""

from __future__ import annotations

import math
from typing import Any

from driftgraph.numerics.compiler import inner
from driftgraph.online.baseline import spreads
from driftgraph.online.baseline.shifts import supported_at
from driftgraph.online.baseline.signals import HUGE, RESUME, Signals
from driftgraph.online.baseline.spreads import LONE, POSITIVE, latest
from driftgraph.online.kernels.parts import Each, Row, child, compiled
from driftgraph.online.monitors.chart import Chart, follow, restart
from driftgraph.online.monitors.level import STEPS
from driftgraph.online.monitors.monitor import Case, Finding, Mask, Monitor

# The standard deviation of a normal error's size.
SIZE_SD = 0.6
# Slow kinds wait for so many samples, which is enough to tell whether edges have moved.
PATIENCE = 20
# Three wild errors in a row count as one this many times as large.
_BURST = 1.5
# The share of the errors' swelling that the steps must show.
_BORNE_OUT = 2 / 3


class Noise(Monitor):
    kinds = ("variance", "edge")

    chart = child(Chart)
    quick_step, slow_step = Row(within=POSITIVE), Row(within=POSITIVE)  # Averages of their sizes.
    earlier = Each(2, within=(0, HUGE))  # The last two steps, in usual errors.
    burst = Row(stored=False)

    def configure(self, params: dict[str, Any]) -> None:
        super().configure(params)
        self.chart.shape(48, 1000, 0.625, patience=PATIENCE, frozen=True)

    @compiled
    def update(self, signals: Signals) -> float:
        chart, usual = self.chart, signals.spreads
        for i in range(self.d):
            if signals.told[i] == RESUME and chart.averaged[i]:
                chart.quick[i], self.quick_step[i] = chart.slow[i], self.slow_step[i]
            elif signals.told[i] or signals.rewired[i]:
                restart(chart, i, signals.told[i])
            self.score[i] = self.burst[i] = self.away[i] = 0.0
            if math.isnan(signals.error[i]):
                continue
            unit, size = spreads.unit(usual, i), abs(signals.error[i])
            step = abs(latest(usual, i, 0) - latest(usual, i, 1))
            # A short history may be steadier than chance allows.
            least = max(STEPS * usual.quantum[i], signals.z * chart.strictness * SIZE_SD * unit)
            least /= math.sqrt(2 * chart.short - 1)
            lasting = follow(chart, signals, i, min(size, LONE) * unit, least, 1.0)
            lasting *= _share_in_steps(self, signals, i, step)
            earlier, size = self.earlier[i], min(size, step / unit)
            if chart.limit[i]:
                self.burst[i] = min(size, earlier[0], earlier[1]) * _BURST / signals.z
            earlier[0], earlier[1] = size, earlier[0]
            self.score[i] = max(lasting, self.burst[i])
            self.since[i] = chart.began[i] if lasting > self.burst[i] else signals.seen - 2
            # The slow average would keep an incident open long after the errors are as before.
            self.away[i] = 2 * max(min(lasting, _still(self, signals, i)), self.burst[i])
        return 0.0

    def finding(self, case: Case) -> Finding:
        i, chart, seen = case.blamed[0], self.chart, case.signals.seen
        if self.burst[i] >= self.score[i]:
            return case.finding("variance", seen - 2, "been much noisier than usual")
        shifts, rows = supported_at(case.signals.regressions, case.blamed, seen - self.since[i] + 1)
        if "edge" in case.kinds and any(abs(shift.after) > abs(shift.before) for shift in shifts):
            return case.of_edges(shifts, seen - rows + 1)
        louder = "noisier" if chart.quick[i] > chart.origin[i] else "steadier"
        return case.finding("variance", self.since[i], f"been much {louder} than usual", shifts)

    def armed(self, signals: Signals) -> dict[str, Mask]:
        return {"variance": self.chart.limit > 0}


@inner
def _share_in_steps(part: Noise, signals: Signals, i: int, step: float) -> float:
    """Errors also swell when the forecast lags behind a cycle. Real noise shows in the steps."""
    chart, slow, n = part.chart, part.slow_step[i], part.chart.averaged[i]
    step = min(step, (LONE + 1) * slow + signals.spreads.quantum[i]) if n > 8 else step
    part.quick_step[i] += (step - part.quick_step[i]) / min(n, chart.short)
    if not signals.held[i]:
        part.slow_step[i] += (step - slow) / min(n, chart.long)
    if not (part.slow_step[i] and chart.slow[i] and chart.quick[i] != chart.slow[i]):
        return 1.0
    swell = chart.quick[i] / chart.slow[i] - 1
    return min(max((part.quick_step[i] / part.slow_step[i] - 1) / (_BORNE_OUT * swell), 0.0), 1.0)


@inner
def _still(part: Noise, signals: Signals, i: int) -> float:
    """The last steps' swelling, as a share of the quick average's."""
    if not signals.state[i] or part.quick_step[i] == part.slow_step[i]:
        return 1.0
    total = 0.0
    for k in range(spreads.RECENT - 1):
        total += abs(latest(signals.spreads, i, k) - latest(signals.spreads, i, k + 1))
    swell = total / (spreads.RECENT - 1) - part.slow_step[i]
    return 2 * swell / (part.quick_step[i] - part.slow_step[i])
