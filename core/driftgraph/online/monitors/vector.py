"""The whole sample's forecast errors. One wild sample is no incident, but it bears others out."""

from __future__ import annotations

import math

from driftgraph.online.baseline.signals import Signals
from driftgraph.online.kernels.parts import compiled
from driftgraph.online.monitors.monitor import Monitor


class Vector(Monitor):
    @compiled
    def update(self, signals: Signals) -> float:
        for i in range(self.d):
            error = signals.error[i]
            self.score[i] = 0.0 if math.isnan(error) else abs(error) / signals.z
        return 0.0
