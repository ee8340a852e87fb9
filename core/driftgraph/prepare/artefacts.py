"""What the logging put into a table: zeros for a poll that failed, and copies of a column."""

from __future__ import annotations

import numpy as np

from driftgraph.data.arrays import Matrix
from driftgraph.prepare.layout import Mask

_FEWEST_ROWS, _FEWEST_VALUES, _MOST_ROWS = 8, 5, 2000
# Zeros in a larger share of the rows, or in longer runs, are a machine that is off.
_MOST_FAILED, _LONGEST_FAILURE = 0.3, 10
_ALIKE = 0.999


def failed_polls(values: Matrix) -> Mask:
    """The cells in which several sensors read zero at once, far outside their range.

    Zeros that last, or that another sensor responds to, are true ones.
    """
    zero, failed = values == 0, np.zeros(values.shape, dtype=bool)
    some = np.flatnonzero(zero.any(axis=0) & (zero.mean(axis=0) <= _MOST_FAILED))
    far = [j for j in some if _is_far_from_zero(values[:, j])]
    together = zero[:, far].sum(axis=1) > 1
    for j in far:
        rows = zero[:, j] & together
        runs = np.diff(np.flatnonzero(np.diff(rows, prepend=False, append=False)))[::2]
        if 2 * rows.sum() < zero[:, j].sum() or np.median(runs) > _LONGEST_FAILURE:
            continue
        # The device's other sensors may have zero within their range.
        device = (zero[rows].mean(axis=0) > 0.9) & (zero[~rows].mean(axis=0) ** rows.sum() < 0.01)
        if failed[rows, j].all() or _responds(values[:, ~zero[rows].any(axis=0)], rows):
            continue
        device[j] = True
        failed |= zero & rows[:, None] & device
    return failed


def _is_far_from_zero(column: Matrix) -> bool:
    x = column[np.abs(column) > 0]
    if len(np.unique(x)) < _FEWEST_VALUES or x.min() < 0 < x.max():
        return False
    spread = min(np.ptp(np.quantile(x, [0.1, 0.9])), 10 * np.quantile(np.abs(np.diff(x)), 0.9))
    return bool(np.abs(x).min() > spread)


def _responds(others: Matrix, rows: Mask) -> bool:
    """Whether a graded variable is elsewhere in these rows than in the rest."""
    for column in others.T:
        inside, outside = (x[~np.isnan(x)] for x in (column[rows], column[~rows]))
        if len(inside) > 2 and len(np.unique(outside)) >= _FEWEST_VALUES:
            bar = max(1.5, 5 / np.sqrt(len(inside))) * outside.std()
            if abs(np.median(inside) - np.median(outside)) > bar:
                return True
    return False


def find_copies(values: Matrix) -> dict[int, int]:
    """For each column that only repeats another, in any unit and to its rounding, that other."""
    rows = values[:: len(values) // _MOST_ROWS + 1]
    rows = rows / np.fmax.reduce(np.abs(rows), initial=1e-300)
    seen = 1.0 * ~np.isnan(rows)
    x = np.nan_to_num(rows - np.nansum(rows, axis=0) / seen.sum(axis=0).clip(1))
    x /= np.abs(x).max(axis=0, initial=1e-300)
    counts, sums = (seen.T @ seen).clip(1), x.T @ seen
    squares = (x * x).T @ seen - sums**2 / counts
    alike = (x.T @ x - sums * sums.T / counts) ** 2 > _ALIKE**2 * squares * squares.T + 1e-12
    order = np.argsort(np.isnan(values).sum(axis=0), kind="stable")
    copies: dict[int, int] = {}
    for i, j in order[np.argwhere(np.triu(alike[np.ix_(order, order)], 1))].tolist():
        if i not in copies and j not in copies and _repeats(values[:, j], values[:, i]):
            copies[j] = i
    return copies


def _repeats(copy: Matrix, original: Matrix) -> bool:
    both = ~np.isnan(copy) & ~np.isnan(original)
    if both.sum() < max(_FEWEST_ROWS, 0.9 * np.count_nonzero(~np.isnan(copy))):
        return False
    (x, x_step), (y, y_step) = (_rounded(column[both]) for column in (original, copy))
    return bool(np.abs(y - x * (x @ y) / (x @ x)).max() <= min(0.75 * (x_step + y_step), 0.05))


def _rounded(x: Matrix) -> tuple[Matrix, float]:
    """Standardised, and the step of its last decimal in that unit."""
    size = np.abs(x).max()
    steps = (10.0**-k for k in range(9) if np.allclose(x, x.round(k), rtol=1e-14, atol=0))
    single = size < 1e38 and np.array_equal(x, x.astype(np.float32))
    step = next(steps, 0.0) / size or (2e-7 if single else 1e-12)
    x = x / size
    return (x - x.mean()) / x.std(), step / x.std()
