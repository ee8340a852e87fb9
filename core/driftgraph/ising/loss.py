"""The kernel-smoothed pseudolikelihood and its gradient.

Parameters are a matrix with one row per time: d fields, then the couplings in `np.triu_indices`
order. Spins are +1, -1, or 0 for a missing cell, which has no term of its own and adds nothing to
the terms of the others.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from driftgraph.ising.kernels import Kernel

# Stands for the infinite field of a variable that never changes. Its loss is 2e-9 a sample.
MAX_FIELD = 10.0

# Activations per matrix product: enough to hide Python's overhead, few enough to stay in cache.
_TILE_CELLS = 100_000


def unpack_couplings(pairs: NDArray, d: int) -> NDArray[np.float64]:
    """Symmetric (n, d, d) matrices from rows of upper-triangle entries."""
    rows, cols = np.triu_indices(d, 1)
    matrices = np.zeros((len(pairs), d, d))
    matrices[:, rows, cols] = matrices[:, cols, rows] = pairs
    return matrices


def cell_losses(activations: NDArray, spins: NDArray) -> NDArray:
    """log(2 cosh ξ) − yξ, or zero where the spin is missing."""
    margins = 2 * activations * spins
    return (np.log1p(np.exp(-np.abs(margins))) + np.maximum(-margins, 0)) * np.abs(spins)


def interpolate(values: NDArray, known: NDArray, wanted: NDArray) -> NDArray:
    """Rows of `values`, given at the sorted times `known`, linearly interpolated at `wanted`."""
    position = np.interp(wanted, known, np.arange(len(known)))
    before = position.astype(int)
    after = np.minimum(before + 1, len(known) - 1)
    share = (position - before).astype(values.dtype).reshape(-1, *[1] * (values.ndim - 1))
    return (1 - share) * values[before] + share * values[after]


def sample_losses(theta: NDArray, centres: NDArray, spins: NDArray, times: NDArray) -> NDArray:
    """The negative log-pseudolikelihood of each sample under the parameters at its time."""
    d = spins.shape[1]
    losses = np.empty(len(spins))
    step = max(1, _TILE_CELLS // d**2)
    for first in range(0, len(spins), step):
        rows = slice(first, first + step)
        local = interpolate(theta, centres, times[rows])
        pull = unpack_couplings(local[:, d:], d) @ spins[rows, :, None]
        losses[rows] = cell_losses(local[:, :d] + pull[:, :, 0], spins[rows]).sum(axis=1)
    return losses


class _KernelTile(NamedTuple):
    """Consecutive centres, the samples that any of them reaches, and the weights between them."""

    centres: slice
    samples: slice
    weights: NDArray


class SmoothedLoss:
    """Σₙ Σₘ φ(tₘ − cₙ) ℓ(yᵐ, θⁿ) for sorted sample times t and centres c, times `gain`."""

    def __init__(
        self,
        spins: NDArray,
        times: NDArray,
        centres: NDArray,
        kernel: Kernel,
        gain: float = 1.0,
        dtype: DTypeLike = np.float64,
    ) -> None:
        self.d = d = spins.shape[1]
        self.centres = centres
        self.shape = (len(centres), d * (d + 1) // 2)
        self.dtype = np.dtype(dtype)
        # A last column of ones makes the field one more coefficient of each regression.
        self._design = np.column_stack([spins, np.ones(len(spins))]).astype(dtype)
        self._design_t = np.ascontiguousarray(self._design.T)
        self._present = None if spins.all() else np.abs(self._design_t[:d])
        self._tiles = []
        for rows, samples in _group_centres(*kernel.windows(times, centres), d):
            weights = gain * kernel(times[samples] - centres[rows, None])
            self._tiles.append(_KernelTile(rows, samples, weights.astype(dtype)))

        i, j = np.triu_indices(d, 1)
        fields = np.arange(d) * (d + 1) + d
        self._upper = np.concatenate([fields, i * (d + 1) + j])
        self._lower = j * (d + 1) + i
        self._source = np.zeros(d * (d + 1), dtype=np.intp)
        self._source[self._upper] = np.arange(self.shape[1])
        self._source[self._lower] = np.arange(d, self.shape[1])

    def _activations(self, theta: NDArray, tile: _KernelTile) -> NDArray:
        """ξ for every centre, variable and sample of a tile, from one matrix product."""
        d = self.d
        coefficients = theta[tile.centres].take(self._source, axis=1, mode="wrap")
        coefficients[:, :: d + 2] = 0
        products = coefficients.reshape(-1, d + 1) @ self._design_t[:, tile.samples]
        return products.reshape(len(coefficients), d, -1)

    def value(self, theta: NDArray) -> float:
        total = 0.0
        for tile in self._tiles:
            spins = self._design_t[: self.d, tile.samples]
            losses = cell_losses(self._activations(theta, tile), spins).sum(axis=1)
            total += float(np.sum(losses * tile.weights, dtype=np.float64))
        return total

    def gradient(self, theta: NDArray) -> NDArray:
        d = self.d
        gradient = np.empty(self.shape, self.dtype)
        for tile in self._tiles:
            errors = self._activations(theta, tile)
            np.tanh(errors, out=errors)
            errors -= self._design_t[:d, tile.samples]
            if self._present is not None:
                errors *= self._present[:, tile.samples]
            errors *= tile.weights[:, None, :]
            count = len(errors)
            slopes = errors.reshape(count * d, -1) @ self._design[tile.samples]
            slopes = slopes.reshape(count, -1)
            slopes.take(self._upper, axis=1, out=gradient[tile.centres], mode="wrap")
            gradient[tile.centres, d:] += slopes.take(self._lower, axis=1, mode="wrap")
        return gradient

    @cached_property
    def slope_at_zero(self) -> float:
        return float(np.linalg.norm(self.gradient(np.zeros(self.shape, self.dtype))))

    @cached_property
    def curvature_bound(self) -> float:
        """No eigenvalue of the Hessian is larger, at any parameters."""
        mass = max(float(tile.weights.sum(axis=1).max()) for tile in self._tiles)
        return 2 * self.d * max(mass, 1e-12)

    def independent_fields(self) -> NDArray:
        """The best fields when there are no couplings, at most MAX_FIELD in size."""
        fields = np.empty((self.shape[0], self.d), self.dtype)
        for tile in self._tiles:
            spins = self._design[tile.samples, : self.d]
            up, down = tile.weights @ (spins > 0), tile.weights @ (spins < 0)
            odds = (up + 1e-30) / (down + 1e-30)
            fields[tile.centres] = np.clip(np.log(odds) / 2, -MAX_FIELD, MAX_FIELD)
        return fields


def _group_centres(starts: NDArray, stops: NDArray, d: int) -> Iterator[tuple[slice, slice]]:
    """Runs of centres whose windows overlap enough to share one matrix product."""
    first = 0
    while first < len(starts):
        last = first + 1
        while last < len(starts):
            shared = stops[last] - starts[first]
            cells = (last + 1 - first) * d * max(shared, d)
            wasteful = shared > 1.25 * (stops[first] - starts[first]) and cells > _TILE_CELLS / 10
            if cells > _TILE_CELLS or wasteful:
                break
            last += 1
        yield slice(first, last), slice(int(starts[first]), int(stops[last - 1]))
        first = last
