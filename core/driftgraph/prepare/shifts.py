"""Lasting shifts of level, as after a deployment or a change of set point."""

from __future__ import annotations

import numpy as np
from scipy.ndimage import maximum_filter1d

from driftgraph.data.arrays import Matrix
from driftgraph.prepare.forecast import without_spikes

_WINDOWS = (6, 40)
_CLEAR = 6.0  # in standard deviations
_ROWS_PER_SHIFT = 60


def level_shifts(x: Matrix) -> tuple[Matrix, int]:
    """The staircase to subtract from `x`, and its number of steps.

    A shift is a difference between the means on either side of a row that is far larger than such
    differences usually are.
    """
    stairs = np.zeros(len(x))
    windows = [width for width in _WINDOWS if 10 * width <= len(x)]
    if not windows:
        return stairs, 0
    totals = np.append(0, without_spikes(x).cumsum())
    tried = []
    for width in windows:
        moves = (totals[2 * width :] - 2 * totals[width:-width] + totals[: -2 * width]) / width
        moves -= np.median(moves)
        tried.append((1.4826 * float(np.median(np.abs(moves))), width, moves))
    usual, width, moves = min(tried, key=lambda each: each[0])
    # To a variable that wanders, a shift is one large step, and its forecast copes with that.
    if not 1e-9 < usual < 1.1 * 1.4826 * np.median(np.abs(np.diff(x))):
        return stairs, 0
    sizes = np.abs(moves)
    rows = np.flatnonzero((sizes > _CLEAR * usual) & (sizes == maximum_filter1d(sizes, 2 * width)))
    rows = rows[np.diff(rows, prepend=-width) >= width]
    # A ramp is not abrupt, and a burst or a wild spell is over within the window.
    lasting = [row for row in rows if _lasts(x[row : row + 2 * width], moves[row])]
    if len(lasting) > len(x) / _ROWS_PER_SHIFT:
        return stairs, 0
    stairs[np.array(lasting, dtype=np.intp) + width] = moves[lasting]
    return stairs.cumsum(), len(lasting)


def _lasts(around: Matrix, move: float) -> bool:
    before, after = np.split(around, 2)
    near = max(len(before) // 4, 2)
    abrupt = (after[:near].mean() - before[-near:].mean()) / move > 0.55
    return bool(abrupt and before.std() + after.std() < 1.5 * abs(move))
