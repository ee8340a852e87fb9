"""The covariance of the next row: quick, robust variances around a slow, shrunken correlation.

Batch and online models share these rules. Only the online ones compile `follow`.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from driftgraph.numerics import Array

# In rows: the memories of the two variances that are averaged, and of a batch's correlations.
QUICK, SLOW = 60.0, 500.0
RECENT_ROWS = int(4 * SLOW)
# In standard deviations. A larger error, such as an unadjusted split, counts as this.
_WILD = 5.0
_FIRST_ROWS = 3
# Correlations drift, so their extremes last less well than their rows alone suggest.
_FLATTENING = 0.95


def follow(quick: Any, slow: Any, count: Any, error: Any) -> tuple[Any, Any]:
    """The two variances after one more forecast error, for one variable or many."""
    usual = (quick + slow) / 2
    unknown = (count < _FIRST_ROWS) | (usual == 0)
    square = np.minimum(error * error, _WILD**2 * usual + unknown * error * error)
    quick = quick + (square - quick) / np.minimum(count + 1, QUICK)
    return quick, slow + (square - slow) / np.minimum(count + 1, SLOW)


def covariance_of(variances: Array, products: Array, rows: float) -> Array:
    """From the variances, and from mean `products` on any scale that are worth so many `rows`."""
    live, shape = products.diagonal() > 0, np.eye(len(variances))
    if live.sum() > 1:
        sizes, axes = np.linalg.eigh(_scaled(products[np.ix_(live, live)], 1.0))
        # Pairs that saw different rows can contradict each other, by about the least eigenvalue.
        sizes = _shrunken(sizes.clip(max(-sizes[0], 1e-9)), len(sizes) / max(rows, 1.0))
        shape[np.ix_(live, live)] = (axes * sizes**_FLATTENING) @ axes.T
    return _scaled(shape + shape.T, variances)


def forecast_covariance(values: Array, stretch: Any, logged: Any) -> Array:
    """From a series' last rows, oldest first, in which `stretch` rises after each gap in time.

    The variables that are `logged` move in proportion to their level, as prices do.
    """
    logged = logged & ~(values <= 0).any(axis=0)
    last = values[-1 - np.argmax(~np.isnan(values[::-1]), axis=0), np.arange(values.shape[1])]
    values = np.log(values, out=values.copy(), where=logged)
    errors = np.column_stack([_errors(column, stretch) for column in values.T])
    seen, errors = ~np.isnan(errors), np.nan_to_num(errors)
    first = np.ma.masked_array(errors**2, ~seen | (seen.cumsum(axis=0) > QUICK))
    state = np.tile(np.ma.median(first, axis=0).filled(0) / 0.455, (2, 1))
    for error, present, count in zip(errors, seen, seen.cumsum(axis=0), strict=True):
        spread = np.sqrt(state.mean(axis=0))
        np.copyto(state, follow(state[0], state[1], count + _FIRST_ROWS, error), where=present)
        error[:] = np.clip(error / np.where(spread > 0, spread, np.inf), -_WILD, _WILD)
    weights = (1 - 1 / SLOW) ** np.arange(len(errors))[::-1, None]
    products = (errors * weights).T @ errors / ((seen * weights).T @ seen).clip(1e-9)
    rows = 0.75 * weights.sum() ** 2 / (weights**2).sum() * seen.mean()
    return covariance_of(state.mean(axis=0) * np.where(logged, last, 1) ** 2, products, rows)


def _errors(column: Array, stretch: Any) -> Array:
    """What the variable's last two values leave unforetold, if they foretell anything."""
    seen = ~np.isnan(column)
    if seen.sum() < 2 or not np.ptp(column[seen]):
        return np.full(len(column), np.nan)
    x = column - column[seen].mean()
    past = np.column_stack([np.ones(len(x)), np.roll(x, 1), np.roll(x, 2)])
    past[:2] = past[stretch != np.roll(stretch, 2)] = np.nan
    whole = seen & ~np.isnan(past).any(axis=1)
    # Signs, so that a few wild values cannot pass for persistence.
    agreement = np.sign(x[whole]) @ np.sign(past[whole, 1]) / np.sqrt(max(whole.sum(), 1))
    skew = np.sign(x[seen]).mean() ** 2 * np.sqrt(whole.sum())
    if abs(agreement - skew) < 4:
        return x
    return x - past @ np.linalg.lstsq(past[whole], x[whole])[0]


def _scaled(matrix: Array, variances: Array | float) -> Array:
    unit = np.sqrt(variances / matrix.diagonal())
    return matrix * np.outer(unit, unit)


def _shrunken(sizes: Array, ratio: float) -> Array:
    """Eigenvalues without their sampling error. `ratio` is that of variables to rows."""
    if ratio > 0.5:  # Those that noise could give are all alike (Laloux and others 1999).
        noise = sizes <= (1 + ratio**0.5) ** 2 * np.mean(sizes[:-1])
        return np.where(noise, sizes[noise].mean(), sizes)
    # Ledoit and Wolf's (2022) quadratic-inverse shrinkage.
    inverse, width = 1 / sizes[:, None], (ratio**2 / len(sizes)) ** 0.35
    transform = (inverse / (inverse - inverse.T - 1j * width * inverse)).mean(axis=0)
    return sizes / np.abs(1 - ratio + ratio * transform) ** 2
