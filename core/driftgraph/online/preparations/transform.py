"""Only the transform that the user asked for."""

from __future__ import annotations

import math
from typing import Any

from driftgraph.data.arrays import MAX_VALUE
from driftgraph.online.kernels.parts import Row, Setting, compiled
from driftgraph.online.kernels.roles import Preparation, Stream
from driftgraph.prepare.transforms import DIFFERENCING, LOGARITHMIC


class Transform(Preparation):
    name = "transform"

    last = Row(math.nan, (-MAX_VALUE, MAX_VALUE))  # The last sample, before differencing.
    logarithm, difference = Setting(), Setting()

    def configure(self, params: dict[str, Any]) -> None:
        self.logarithm = params["transform"] in LOGARITHMIC
        self.difference = params["transform"] in DIFFERENCING

    @compiled
    def prepare(self, stream: Stream) -> float:
        present, sample = 0, stream.moments.sample
        for i in range(self.d):
            value = math.log(self.values[i]) if self.logarithm else self.values[i]
            if self.difference:
                value, self.last[i] = value - self.last[i], value
            sample[i] = value
            present += not math.isnan(value)
        return present
