"""What the figures need of a graph. `Graph.plot` calls on them, so they cannot import it."""

from __future__ import annotations

from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray


@runtime_checkable
class Drawable(Protocol):
    nodes: list[str]
    adjacency: NDArray[np.float64]

    def threshold(self, min_weight: float) -> Drawable: ...
