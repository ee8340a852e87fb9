"""Step sizes and momentum: one for the whole matrix, or one per row if the rows are independent."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

_SHORTEST_RUN = 10


class StepSizes:
    """Steps follow the curvature between successive points, which falls as the fit saturates.

    A step that is too long excites the stiffest direction, which then dominates the change in
    gradient and shortens the step. So no objective values are needed.
    """

    def __init__(self, safe: float, first: NDArray, by_row: bool) -> None:
        self._safe, self._by_row = safe, by_row
        self._size = np.maximum(first if by_row else first.min(keepdims=True), safe)
        self._growth = np.where(self._size > safe, 1.05, 2.0)
        self._run = np.zeros_like(self._size)
        self._last: tuple[NDArray, NDArray] | None = None

    def step(self, point: NDArray, gradient: NDArray) -> NDArray:
        """A column of step sizes, which broadcasts against the parameters."""
        if self._last is not None:
            change = gradient - self._last[1]
            along = self._dot(change, point - self._last[0])
            longest = along / np.maximum(self._dot(change, change), 1e-100)
            wanted = np.minimum(self._size * self._growth, 1e6 * self._safe)
            self._growth[(along > 0) & (longest < wanted)] = 1.05
            size = np.maximum(np.minimum(wanted, longest), self._safe)
            self._size = np.where(along > 0, size, self._size)
        self._last = point, gradient
        return self._size.astype(point.dtype)

    def momentum(self, retreat: NDArray, move: NDArray, lagging: bool) -> NDArray:
        """Nesterov's weights, restarted where the last step had to undo part of the move."""
        # Momentum feeds on the error of a prox that lags, and would circle the minimum for ever.
        harmful = (self._dot(retreat, move) > 0) | (lagging & (self._run > _SHORTEST_RUN))
        self._run = np.where(harmful, 1, self._run + 1)
        return ((self._run - 1) / (self._run + 2)).astype(move.dtype)

    def _dot(self, first: NDArray, second: NDArray) -> NDArray[np.float64]:
        rows = np.vecdot(first, second).astype(np.float64)[:, None]
        return rows if self._by_row else rows.sum(keepdims=True)
