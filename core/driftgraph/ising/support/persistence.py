"""How many rows it takes to be worth one, when values repeat or cycle."""

from __future__ import annotations

import numpy as np

from driftgraph.numerics import Array

# Autocorrelations within this many standard errors of zero are noise, after the first dip.
_NOISE = 2.5


def inflation(residuals: Array, independent: bool = False) -> Array:
    """(d, d): the factor on the variance of a sum of two independent columns' products.

    This is Bartlett's formula. The columns are centred, and zero where they are missing.
    """
    if independent:
        return np.ones(2 * residuals.shape[1:])
    power, pairs = _lagged_products(residuals), _lagged_products(residuals != 0)
    # Pairs of rows that are lost to missing cells are charged once, as if both columns lose them.
    share = np.maximum(pairs[1:], 1) / np.maximum(pairs[0], 1)
    lagged = power[1:] / np.maximum(power[0], 1e-300) / np.sqrt(share)
    lagged *= (np.square(lagged) * pairs[0] > _NOISE**2) | np.logical_and.accumulate(lagged > 0)
    return np.maximum(1 + 2 * lagged.T @ lagged, 1)


def centred(spins: Array) -> Array:
    present = np.abs(spins)
    return spins - present * spins.sum(axis=0) / np.maximum(present.sum(axis=0), 1)


def switches(spins: Array) -> Array:
    """1 where a variable differs from its last known value."""
    rows = np.maximum.accumulate(np.arange(len(spins))[:, None] * (spins != 0))
    last = np.take_along_axis(spins, rows, axis=0)
    return np.vstack([np.zeros(spins.shape[1]), spins[1:] * last[:-1] < 0])


def _lagged_products(columns: Array) -> Array:
    n = len(columns)
    spectrum = np.abs(np.fft.rfft(columns, 2 * n, axis=0)) ** 2
    return np.fft.irfft(spectrum, axis=0)[: n // 2 + 1]
