"""Sensors that stop: a pause in a node's values, or in their changes, far beyond its longest."""

from __future__ import annotations

from typing import Any

import numpy as np

from driftgraph.online.baseline.pauses import SILENT, STUCK
from driftgraph.online.baseline.signals import Signals
from driftgraph.online.kernels.parts import Setting, compiled
from driftgraph.online.monitors.monitor import Case, Finding, Mask, Monitor

# A pause is too long or it is not, so every one has this score.
_SCORE = 1.5


class Sensors(Monitor):
    kinds = ("stuck", "silent")
    votes, decisive = False, True

    stuck, silent = Setting(), Setting()  # Whether each is wanted.

    def configure(self, params: dict[str, Any]) -> None:
        super().configure(params)
        wanted = params["alert_kinds"]
        self.stuck, self.silent = (wanted == "all" or kind in wanted for kind in self.kinds)

    @compiled
    def update(self, signals: Signals) -> float:
        pauses = signals.pauses
        for i in range(self.d):
            silent = pauses.stopped[i] == SILENT
            wanted = self.silent if silent else self.stuck * (pauses.stopped[i] == STUCK)
            self.score[i] = self.away[i] = _SCORE * wanted
            self.since[i] = signals.seen - (pauses.absent[i] - 1 if silent else pauses.repeated[i])
        return 0.0

    def finding(self, case: Case) -> Finding:
        pauses, first = case.signals.pauses, case.blamed[0]
        rows = case.signals.seen - self.since[first]
        # Those that stopped with it, and would have been given a little longer, are told too.
        silent, stuck = (
            np.flatnonzero((np.abs(pause - rows) <= 2) & (pause > 2 * longest)).tolist()
            for pause, longest in (
                (pauses.absent, pauses.longest_absent),
                (pauses.repeated * (pauses.absent == 0), pauses.longest_repeated),
            )
        )
        clauses = []
        if silent:
            codes = sorted({case.codes[i] for i in silent if i in case.codes})
            only = f", only the code {' or '.join(codes)}" if codes else ""
            clauses.append(f"{case.listed(silent)} {_has(silent)} sent no value{only}")
        if stuck:
            values = set(pauses.last[stuck].tolist())
            at = f" at {values.pop():.6g}" if len(values) == 1 else ""
            clauses.append(f"{case.listed(stuck)} {_has(stuck)} been stuck{at}")
        kind = "silent" if pauses.stopped[first] == SILENT else "stuck"
        return Finding(kind, max(int(self.since[first]), 1), "; ".join(clauses), silent + stuck)

    def armed(self, signals: Signals) -> dict[str, Mask]:
        return dict.fromkeys(self.kinds, signals.pauses.values > 0)


def _has(nodes: list[int]) -> str:
    return "has" if len(nodes) == 1 else "have"
