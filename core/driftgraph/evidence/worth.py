"""How many independent Gaussian rows the prepared ones are worth, for each pair of variables."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from driftgraph.numerics import Array

_MOST_LAGS = 50
# In standard errors. Anything smaller is taken for chance, and costs nothing.
_CLEAR = 3.0
# `carrying_rows` for each Gaussian row is 0.81 on average, and seldom under this.
_CARRYING = 0.7


def persistence_inflation(values: Array, stretch: NDArray[np.intp]) -> Array:
    """By how much the autocorrelation in centred rows inflates a correlation's variance.

    This is Bartlett's formula, and makes up for whatever preparation left.
    """
    filled, seen = _standardized(values)
    rows = np.maximum(seen.sum(axis=0), 1)
    inflation = np.ones((values.shape[1],) * 2)
    for lag in range(1, min(_MOST_LAGS, len(values) // 5) + 1):
        inside = (stretch[lag:] == stretch[:-lag]).astype(float)
        echo = np.einsum("ti,ti,t->i", filled[lag:], filled[:-lag], inside) / rows
        echo[np.abs(echo) < _CLEAR / np.sqrt(rows)] = 0
        if echo.any():
            inflation += 2 * np.outer(echo, echo)
    return np.maximum(inflation, 1)


def tail_inflation(values: Array) -> Array:
    """The same for variables that are large together: shared volatility, or one rare event."""
    filled, seen = _standardized(values)
    squares, present = filled**2, seen.astype(float)
    rows = np.maximum(present.T @ present, 1)
    variances = np.maximum(squares.T @ present / rows, 1e-12)
    scale = variances * variances.T
    shared = np.minimum((filled.T @ filled / rows) ** 2 / scale, 1)
    ratio = squares.T @ squares / rows / scale / (1 + 2 * shared)
    pairs = ratio[np.triu(rows > 1, 1) & (scale > 1e-9)]
    if not len(pairs):
        return np.ones(ratio.shape)
    usual = float(np.median(pairs))
    if usual < 1 + _CLEAR * math.sqrt(4 / len(values) / len(pairs)):
        usual = 1.0
    return np.where(ratio > usual * (1 + _CLEAR * np.sqrt(4 / rows)), ratio, usual)


def carrying_rows(values: Array) -> Array:
    """Each pair's degrees of freedom, which are few if a few rows hold most of its products."""
    sizes, squares = abs(values), values**2
    return (2 * (sizes.T @ sizes) ** 2 / (squares.T @ squares).clip(1e-300) - 2).clip(1)


def tail_freedom(values: Array) -> Array:
    """The degrees of freedom of a t-test that makes up for having fewer of those than Gaussian
    rows would. They are many unless the rows are both few and skewed, tied or wild."""
    filled, seen = _standardized(values)
    gaussian = _CARRYING * (seen.T.astype(float) @ seen).clip(1)
    return 1 / (1 / carrying_rows(filled) - 1 / gaussian).clip(1e-9)


def _standardized(values: Array) -> tuple[Array, NDArray[np.bool_]]:
    seen, filled = ~np.isnan(values), np.nan_to_num(values)
    spread = np.sqrt((filled**2).sum(axis=0) / np.maximum(seen.sum(axis=0), 1))
    return filled / np.where(spread > 0, spread, 1), seen & (spread > 0)
