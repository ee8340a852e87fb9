"""The transform that the user asked for."""

from __future__ import annotations

import math
from typing import Any

from driftgraph.data.arrays import MAX_VALUE
from driftgraph.numerics import Array
from driftgraph.numerics.compiler import inner
from driftgraph.online.kernels.parts import Part, Row, Setting
from driftgraph.prepare.transforms import DIFFERENCING, LOGARITHMIC


class Transform(Part):
    last = Row(math.nan, (-MAX_VALUE, MAX_VALUE))  # The last sample, before differencing.
    logarithm, difference, log_ratio = Setting(), Setting(), Setting()

    def configure(self, params: dict[str, Any]) -> None:
        self.logarithm = params["transform"] in LOGARITHMIC
        self.difference = params["transform"] in DIFFERENCING
        self.log_ratio = params["transform"] == "clr"


@inner
def apply(part: Transform, values: Array, sample: Array) -> float:
    """Write the `sample`, and count what is not missing."""
    present, total = 0, 0.0
    for i in range(part.d):
        value = math.log(values[i]) if part.logarithm else values[i]
        if part.difference:
            value, part.last[i] = value - part.last[i], value
        sample[i] = value
        if not math.isnan(value):
            present, total = present + 1, total + value
    if part.log_ratio:
        for i in range(part.d):
            sample[i] -= total / present
    return float(present)
