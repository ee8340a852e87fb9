"""Smoothing kernels: how much each sample counts towards the graph at each time."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

# Time stamps were divided by their median gap, so a sample on the box's edge may be a rounding
# error outside it.
_EDGE_SLACK = 1e-6


@dataclass(frozen=True)
class Kernel:
    name: str
    width: float

    @property
    def reach(self) -> float:
        return self.width + _EDGE_SLACK

    def __call__(self, lags: NDArray) -> NDArray[np.float64]:
        if self.name == "box":
            return (np.abs(lags) <= self.reach) / (2 * self.width + 1)
        return 0.75 / self.width * np.maximum(1 - np.square(lags / self.width), 0)

    def windows(self, times: NDArray, centres: NDArray) -> tuple[NDArray, NDArray]:
        """For each centre, the start and stop of the sorted `times` that the kernel reaches."""
        return (
            np.searchsorted(times, centres - self.reach, side="left"),
            np.searchsorted(times, centres + self.reach, side="right"),
        )
