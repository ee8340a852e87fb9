"""Directed edges: whose past helps to forecast each variable, given its own and its drivers'.

What is tested is the other variable's recent surprises. Its levels from before those are only
allowed for, so the test holds for random walks too (Toda and Yamamoto 1995).
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from driftgraph.data.arrays import Matrix
from driftgraph.data.labels import Indices
from driftgraph.prepare.layout import Mask, block_means

_OLDER_LEVELS = 2
_MOST_DRIVERS = 10
_ROWS_PER_TERM = 8
_LARGEST = 1 - 1e-9


class Lagged(NamedTuple):
    """[i, j] is of i's past and j: a partial correlation, and the independent rows behind it."""

    weights: Matrix
    rows: Matrix
    drivers: Indices  # (d,), how many were taken out of each variable
    scatter: Matrix  # the squares of each subject's summed influence on a weight, added up
    by_lag: Matrix  # (lags, d, d): the weight of each lag, given the others


def past_copies(lags: int) -> int:
    """How many copies of the rows the test holds."""
    return 4 * lags + _OLDER_LEVELS


def remove_lagged(
    errors: Matrix,
    levels: Matrix,
    stretch: Indices,
    lags: int,
    subjects: Indices | None,
    held: Mask | None = None,
) -> Lagged:
    """Test every ordered pair, and take the clear drivers out of the standardised `errors`.

    A variable that is `held` between its readings is tested only against others that are.
    """
    n, d = errors.shape
    held = np.zeros(d, dtype=bool) if held is None else held
    past, depth = (
        np.zeros((n, lags + _OLDER_LEVELS, d)),
        np.arange(n) - np.searchsorted(stretch, stretch),
    )
    # A day's first reading has no forecast, so all of it is a surprise.
    surprises = np.where(np.isnan(errors) & (depth == 0)[:, None], levels, errors)
    for lag in range(1, min(past.shape[1], n - 1) + 1):
        inside = (stretch[lag:] == stretch[:-lag])[:, None]
        past[lag:, lag - 1] = np.nan_to_num((surprises if lag <= lags else levels)[:-lag]) * inside
    # An error that spans several rows holds what the others did in them, which is no cause.
    usable = ~np.isnan(errors) & (held | ~np.isnan(np.roll(levels, 1, axis=0)))
    usable &= (np.diff(stretch, prepend=-1) == 0)[:, None]
    found = Lagged(
        np.zeros((d, d)),
        np.zeros((d, d)),
        np.zeros(d, dtype=np.intp),
        np.zeros((d, d)),
        np.zeros((lags, d, d)),
    )
    for j in range(d):
        rows = usable[:, j]
        target = errors[rows, j]
        most = min(len(target) // (_ROWS_PER_TERM * past.shape[1]) - 1, _MOST_DRIVERS)
        if most < 0 or target.std() < 1e-9:
            continue
        before = past[rows] * (held | ~held[j])
        weights, worth, left, chosen = _test(before, target, j, lags, max(most, 1))
        # A persistent driver's surprise shows at later lags too, so the earliest clear one counts.
        size = np.abs(weights) * np.sqrt(worth)
        cells = np.argmax(size >= 0.8 * size.max(axis=0), axis=0), np.arange(d)
        found.weights[:, j], found.rows[:, j] = weights[cells], worth[cells]
        found.by_lag[(*cells, j)] = weights[cells]
        at = np.flatnonzero(rows & (depth >= lags))
        if lags > 1 and len(at) > _ROWS_PER_TERM * (lags + 1) * len(chosen):
            # Unlike a surprise, a level does not show again at later lags.
            back = np.arange(1, lags + 2)
            older = (
                np.nan_to_num(levels[:, chosen][at[:, None] - back])
                * (depth[at, None] >= back)[..., None]
            )
            found.by_lag[:, chosen, j] = _given_the_rest(older, errors[at, j])[:lags].clip(
                -_LARGEST, _LARGEST
            )
        if subjects is not None:
            tested = before[:, cells[0], cells[1]]
            products = left[:, None] * tested / (left.std() * tested.std(axis=0)).clip(1e-9)
            means = block_means(products - products.mean(axis=0), subjects[rows])
            found.scatter[:, j] = np.bincount(subjects[rows])[subjects[rows]] @ means**2
        if len(chosen) > 1 and left.std() > 1e-3:
            errors[rows, j], found.drivers[j] = left / left.std(), len(chosen) - 1
    np.fill_diagonal(found.weights, 0)
    np.fill_diagonal(found.rows, 0)
    return found


def own_errors(values: Matrix, stretch: Indices, lags: int) -> Matrix:
    """The standardised errors of a plain autoregression, for rows that are not prepared."""
    errors = np.full(values.shape, np.nan)
    rows = np.flatnonzero(np.arange(len(values)) - np.searchsorted(stretch, stretch) >= lags)
    for column, error in zip(values.T, errors.T, strict=True):
        table = column[rows[:, None] - np.arange(lags + 1)]
        whole = ~np.isnan(table).any(axis=1)
        if whole.sum() <= _ROWS_PER_TERM * lags:  # Too sparse to forecast.
            error[:] = column
        else:
            left = _residual(table[whole, 1:], table[whole, 0])[0]
            error[rows[whole]] = left / left.std() if left.std() > 1e-9 else 0
    return errors


def _test(
    past: Matrix, target: Matrix, own: int, lags: int, most: int
) -> tuple[Matrix, Matrix, Matrix, list[int]]:
    """(lags, d) weights and their rows; what the drivers leave, and those, after `own`."""
    n, _, d = past.shape
    tested = past[:, :lags].reshape(n, -1)
    squares = tested**2
    sizes, bar = squares.sum(axis=0), 3 + 2 * math.log(d * lags)
    chosen = [own]
    while True:
        left, basis = _residual(past[:, :, chosen].reshape(n, -1), target)
        total = max(left @ left, 1e-12)
        apart = sizes - ((basis.T @ tested) ** 2).sum(axis=0)
        free = apart > 1e-6 * sizes + 1e-12
        weights = free * (left @ tested) / np.sqrt(np.maximum(apart, 1e-12) * total)
        # Rows in which both are large together count for less.
        together = n * (left**2 @ squares) / np.maximum(sizes * total, 1e-12)
        worth = max(n - basis.shape[1] - 3, 0) / np.maximum(together, 1) * (sizes > 1e-12)
        gains = weights**2 * worth
        if gains.max() < bar or len(chosen) > most:
            break
        chosen.append(int(gains.argmax()) % d)
    weights = weights.reshape(lags, d)
    weights[:, chosen] = _given_the_rest(past[:, :, chosen], target)[:lags]
    clipped = np.clip(weights, -_LARGEST, _LARGEST)
    return clipped, worth.reshape(lags, d), left, chosen


def _residual(columns: Matrix, target: Matrix) -> tuple[Matrix, Matrix]:
    """What a constant and the columns leave of the target, and an orthonormal basis of them."""
    design = np.column_stack([np.ones(len(target)), columns])
    values, vectors = np.linalg.eigh(design.T @ design)
    kept = values > 1e-11 * values[-1]
    basis = design @ (vectors[:, kept] / np.sqrt(values[kept]))
    return target - basis @ (target @ basis), basis


def _given_the_rest(past: Matrix, target: Matrix) -> Matrix:
    """The partial correlation of the target with each term of each variable."""
    table = np.column_stack([past.reshape(len(target), -1), target])
    table -= table.mean(axis=0)
    gram = table.T @ table
    inverse = np.linalg.inv(gram + np.diag(1e-9 * gram.diagonal() + 1e-12))
    partial = -inverse[-1, :-1] / np.sqrt(inverse[-1, -1] * inverse.diagonal()[:-1])
    return partial.reshape(past.shape[1:])
