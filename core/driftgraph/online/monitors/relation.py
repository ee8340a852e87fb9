"""What its neighbours leave unexplained of each node: the level of that, and its size."""

from __future__ import annotations

import math
from typing import Any

from driftgraph.numerics.compiler import inner
from driftgraph.online.baseline import spreads
from driftgraph.online.baseline.regressions import READY, residual
from driftgraph.online.baseline.shifts import supported_at
from driftgraph.online.baseline.signals import FORGET, HUGE, Signals
from driftgraph.online.baseline.spreads import LONE
from driftgraph.online.kernels.parts import Row, child, compiled
from driftgraph.online.monitors.chart import Chart, follow, restart
from driftgraph.online.monitors.monitor import Case, Finding, Mask, Monitor
from driftgraph.online.monitors.noise import PATIENCE, SIZE_SD

_YOUNG = 512.0


class Relation(Monitor):
    kinds = ("relation", "edge")

    offset, misfit = child(Chart), child(Chart)
    unexplained = Row(within=(0, 1e6))  # Of the regression for which `offset` learned its limit.

    def configure(self, params: dict[str, Any]) -> None:
        super().configure(params)
        # An offset has the neighbours' tails besides its own.
        self.offset.shape(16, 256, 1.25, patience=PATIENCE, frozen=True)
        self.misfit.shape(32, 512, patience=PATIENCE, frozen=True)

    @compiled
    def update(self, signals: Signals) -> float:
        graph, offset, misfit = signals.regressions, self.offset, self.misfit
        heights, shocks = signals.height, signals.shock
        least = signals.z * SIZE_SD / math.sqrt(2 * misfit.short - 1)
        for i in range(self.d):
            # One that this monitor found goes on being watched, to see when it recovers.
            found = signals.state[i] > 0 and max(offset.ratio[i], misfit.ratio[i]) > 0.5
            # Where the neighbours explain little, this would only repeat the level and the noise.
            useless = graph.rows[i] < READY or graph.unexplained[i] > 0.5
            if not (found or useless or 0.5 < graph.unexplained[i] / self.unexplained[i] < 2):
                self.unexplained[i] = graph.unexplained[i]
                restart(offset, i, FORGET)
            if useless or signals.told[i] or (not found and _is_disturbed(signals, i)):
                restart(offset, i, signals.told[i])
                restart(misfit, i, signals.told[i])
            else:
                left = residual(graph, i, heights[i], heights)
                size = abs(residual(graph, i, shocks[i], shocks))
                if not math.isnan(left + size):
                    follow(offset, signals, i, left, _mismatch(self, signals, i), 1.0)
                    follow(misfit, signals, i, min(size, LONE), least, 1.0)
            chart = offset if offset.ratio[i] > misfit.ratio[i] else misfit
            self.score[i], self.since[i] = chart.ratio[i], chart.began[i]
            self.away[i] = 2 * self.score[i]
        return 0.0

    def finding(self, case: Case) -> Finding:
        i, graph, since = case.blamed[0], case.signals.regressions, self.since[case.blamed[0]]
        shifts, rows = supported_at(graph, case.blamed, case.signals.seen - since + 1)
        grown = any(abs(shift.after) > abs(shift.before) for shift in shifts)
        if shifts and "edge" in case.kinds and (grown or "relation" not in case.kinds):
            return case.of_edges(shifts, case.signals.seen - rows + 1)
        near = case.neighbours(i)
        if self.offset.ratio[i] > 0.5 and not shifts:
            side = "higher" if self.offset.quick[i] > self.offset.origin[i] else "lower"
            what = f"read {side} than expected from {near}"
        else:
            closer = self.misfit.ratio[i] > 0.5 and self.misfit.quick[i] < self.misfit.origin[i]
            what = f"{'more closely' if closer else 'no longer'} followed {near}"
        return Finding("relation", int(since), f"{case.subject} has {what}", case.blamed, shifts)

    def armed(self, signals: Signals) -> dict[str, Mask]:
        return {"relation": signals.regressions.ready()}


@inner
def _mismatch(part: Relation, signals: Signals, i: int) -> float:
    """Slopes that fit the errors need not fit slow swings, which takes a while to show."""
    graph, usual, total = signals.regressions, signals.spreads, 0.0
    youth = 1 - part.offset.learned[i] / _YOUNG
    for k in range(int(graph.degree[i]) if youth > 0 else 0):
        j = int(graph.near[i, k])
        slow = math.sqrt(max(usual.about_medium[j] - usual.about_local[j], 0.0))
        total += abs(graph.weights[i, k]) * slow / max(spreads.unit(usual, j), 1e-300)
    return min(total * max(youth, 0.0) / math.sqrt(graph.unexplained[i]), HUGE)


@inner
def _is_disturbed(signals: Signals, i: int) -> bool:
    """Whether the node or a neighbour has been in an incident, or has jumped."""
    graph = signals.regressions
    for k in range(int(graph.degree[i]) + 1):
        j = int(graph.near[i, k - 1]) if k else i
        unsettled = signals.settling[j] + signals.refitted[j] + signals.told[j]
        if unsettled or abs(signals.error[j]) > signals.z:
            return True
    return False
