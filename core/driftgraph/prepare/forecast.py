"""What is new in each reading of one variable, given its own past, its level and its trend."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d

from driftgraph.data.arrays import Matrix
from driftgraph.data.labels import Indices
from driftgraph.prepare.layout import block_means

MAX_ORDER = 16
_FEWEST_ROWS = 10
_ROWS_PER_TERM = 20
_FITTED_ROWS = 10_000
# Polynomial trends: none, a line, and a slow curve.
_DEGREES = (0, 1, 6)
# A series was filtered to a band if further lags leave this share of what two lags leave. What it
# holds outside the band is not magnified beyond a floor, which is a share of what one lag leaves.
_FILTERED, _FLOOR = 0.3, 0.1


class Forecast(NamedTuple):
    errors: Matrix  # NaN where a stretch has too little past
    explained: float = 0.0  # the share of the variance
    spikes: int = 0
    memory: float = 0.0  # the sum of the lags' coefficients
    filtered: bool = False  # then the errors are still not independent


class _Model(NamedTuple):
    cost: float
    by_block: bool
    degree: int
    order: int


def forecast_errors(
    x: Matrix, stretch: Indices, blocks: Indices, clock: Matrix, surcharge: float = 0.0
) -> Forecast:
    """The errors of the autoregression that the BIC likes best, which may be none at all.

    Each of `blocks` may have its own level. `clock` runs from -1 to 1 over each series, and
    `surcharge` is what any forecast must gain, so that none of many variables gets one by chance.
    """
    n = len(x)
    depth = np.arange(n) - np.searchsorted(stretch, stretch)
    most = int(np.clip(min(n // _ROWS_PER_TERM, np.median(depth) // 3), 1, MAX_ORDER))
    rows = np.flatnonzero(depth >= most)
    if len(rows) < _FEWEST_ROWS:
        return Forecast(x)
    if len(rows) > _FITTED_ROWS:
        rows = np.sort(np.random.default_rng(0).choice(rows, _FITTED_ROWS, replace=False))
    calm = without_spikes(x)
    spikes = int(np.count_nonzero(calm != x))
    trend = np.polynomial.legendre.legvander(clock[rows], _DEGREES[-1])[:, 1:]
    table = np.column_stack([trend, calm[rows[:, None] - np.arange(1, most + 1)], calm[rows]])

    levels = len(np.unique(blocks[rows]))
    centred = {False: table - table.mean(axis=0)}
    if 1 < levels <= len(rows) / 2:
        centred[True] = table - block_means(table, blocks[rows])
    factors = {key: _triangle(each) for key, each in centred.items()}
    model = min(
        _best_order(factor, len(rows), levels if by_block else 1, degree, surcharge)
        for by_block, factor in factors.items()
        for degree in _DEGREES
        if degree * _ROWS_PER_TERM <= len(rows) or not degree
    )
    if not (model.degree or model.order):
        return Forecast(_level_off(x, calm, blocks) if model.by_block else x, spikes=spikes)

    factor = factors[model.by_block]
    used = [*range(model.degree), *range(_DEGREES[-1], _DEGREES[-1] + model.order)]
    squares = _squares(factor, model.degree)
    filtered = model.order > 2 and squares[model.order] < _FILTERED * squares[2]
    ridge = np.eye(len(used))[model.degree :] * math.sqrt(_FLOOR * squares[1] * filtered)
    target = np.append(factor[:, -1], np.zeros(model.order))
    fitted = np.linalg.lstsq(np.vstack([factor[:, used], ridge]), target)[0]
    slopes, lags = np.split(fitted, [model.degree])
    expected = np.polynomial.legendre.legval(clock, np.append(0, slopes))
    expected = expected + np.convolve(calm, np.append(0, lags))[:n]
    expected[depth < model.order] = np.nan
    errors = x - expected
    if model.by_block:
        errors = _level_off(errors, calm - expected, blocks)
    left = factor[:, -1] - factor[:, used] @ np.append(slopes, lags)
    explained = 1 - left @ left / max(factor[:, -1] @ factor[:, -1], 1e-300)
    return Forecast(errors, float(explained), spikes, float(lags.sum()), bool(filtered))


def independent_share(errors: Matrix) -> float:
    """What a row is worth in a correlation with its like: Bartlett's formula, by the spectrum.

    It errs low, since a forecast makes the spectrum of the rows that it was fitted to look flatter.
    """
    power = uniform_filter1d(np.abs(np.fft.fft(errors - errors.mean())) ** 2, 5, mode="wrap")
    return float(min(0.95 * power.mean() ** 2 / max(np.mean(power**2), 1e-300), 1))


def _triangle(table: Matrix) -> Matrix:
    return np.asarray(np.linalg.qr(table, mode="r"))


def _level_off(x: Matrix, calm: Matrix, blocks: Indices) -> Matrix:
    return x - block_means(calm[:, None], blocks)[:, 0]


def without_spikes(x: Matrix) -> Matrix:
    """A glitch would hide the persistence around it, and then be forecast to go on."""
    usual = median_filter(x, 5, mode="mirror")
    limit = 3 * np.quantile(np.abs(np.diff(x)), 0.9)
    return np.where(np.abs(x - usual) > limit, usual, x) if limit > 0 else x


def _squares(factor: Matrix, degree: int) -> Matrix:
    """Every order's error, from the last column of the R of [trend, lags, reading]."""
    kept = np.delete(factor, slice(degree, _DEGREES[-1]), axis=1)
    return np.cumsum(_triangle(kept)[::-1, -1] ** 2)[::-1][degree:]


def _best_order(factor: Matrix, rows: int, levels: int, degree: int, surcharge: float) -> _Model:
    squares = _squares(factor, degree)
    orders = np.arange(len(squares))
    terms = degree + orders
    # Removing a block's mean leaves its rows slightly opposed, which is no persistence.
    chance = (levels - 1) ** 2 / (rows - levels) * orders * 2
    costs = (rows - levels) * np.log(np.maximum(squares / (rows - levels), 1e-28))
    costs *= rows / (rows - levels)
    costs += terms * math.log(rows) + (terms > 0) * surcharge + chance + 2 * (levels - 1)
    # A random walk wins a trend by chance far more easily than independent rows do.
    costs += (orders > 0) * degree * math.log(rows)
    order = int(np.argmin(costs))
    return _Model(float(costs[order]), levels > 1, degree, order)
