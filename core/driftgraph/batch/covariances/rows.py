"""A table's rows, transformed, grouped, centred and scaled: all that precedes covariances."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from driftgraph.batch.hyperparameters import Hyperparameters
from driftgraph.data.arrays import MAX_VALUE, Matrix
from driftgraph.data.labels import Indices
from driftgraph.errors import InputError
from driftgraph.parameters import brief

Mask = NDArray[np.bool_]

# Fewer values than this say little about a group's own mean, or about a variable being stuck.
SMALL_GROUP = 5
ROUNDING = 4 * np.finfo(float).eps
_TINY = 1e-300


@dataclass(frozen=True)
class Rows:
    """Centred and scaled rows, sorted by group."""

    values: Matrix  # (n, d), NaN where missing or absent
    codes: Indices  # (n,)
    sizes: Indices  # (T,), in rows
    weights: Matrix | None  # (n,)
    location: Matrix  # (T, d), the means removed, in the data's units
    scale: Matrix  # (d,), what each variable was divided by
    variance: Matrix  # (d,), pooled, after scaling
    absent: Mask  # (T, d): the variable is constant or unobserved in the group
    own_mean: Mask  # (T, d): centred by the group's mean
    pooled_mean: Mask  # (T, d): centred by the mean of all rows
    answers: Matrix | None = None  # (n, d): the ordinal variables as given, and NaN for the others

    @property
    def starts(self) -> Indices:
        return np.cumsum(self.sizes) - self.sizes

    @cached_property
    def counts(self) -> Matrix:
        """(T,): the rows, each as many times as its weight says."""
        return np.bincount(self.codes, self.weights).astype(float)

    @property
    def deviation(self) -> Matrix:
        """(d,): the pooled standard deviations, in the data's units."""
        return self.scale * np.sqrt(self.variance)


@dataclass(frozen=True)
class Table:
    """Rows in the data's units, and the group of each."""

    values: Matrix
    codes: Indices
    resolution: Matrix  # per variable, the spread that rounding alone could have caused
    weights: Matrix | None = None
    answers: Matrix | None = None

    def take(self, rows: Mask | Indices) -> Table:
        weights, answers = (None if x is None else x[rows] for x in (self.weights, self.answers))
        return Table(self.values[rows], self.codes[rows], self.resolution, weights, answers)


def centred_rows(table: Table, nodes: list[str], settings: Hyperparameters) -> Rows:
    all_counts = np.bincount(table.codes)
    table = table.take(_informative_rows(table.values, table.codes))
    values, codes, resolution = table.values, table.codes, table.resolution
    weight = 1.0 if table.weights is None else table.weights[:, None]
    counts = np.bincount(codes)
    starts = np.cumsum(counts) - counts

    # Powers of two scale exactly, and keep the squares of extreme units in range.
    unit = np.ldexp(1.0, np.frexp(np.fmax.reduce(np.abs(values), initial=0.0))[1] - 1)
    values /= unit
    seen = np.add.reduceat(~np.isnan(values), starts, dtype=np.intp)
    own_mean = (seen >= SMALL_GROUP) | (len(counts) == 1)
    if settings.center != "auto":
        own_mean = np.full(seen.shape, settings.center == "group")
    elif (counts >= SMALL_GROUP).any():
        own_mean |= counts[:, None] >= SMALL_GROUP
    pooled_mean = ~own_mean & (settings.center != "none")
    absent = _absent(values, starts, all_counts, seen, own_mean, resolution / unit)
    values[absent[codes]] = np.nan
    mass = np.add.reduceat(weight * ~np.isnan(values), starts)

    location = np.zeros(seen.shape)
    for _ in range(2):  # The second pass removes the rounding error of a large offset.
        sums = np.add.reduceat(weight * np.nan_to_num(values), starts)
        shift = own_mean * sums / np.maximum(mass, _TINY)
        if not location.any():
            shift += pooled_mean * sums.sum(0) / np.maximum(mass.sum(0), _TINY)
        values -= shift[codes]
        location += shift

    squares = np.add.reduceat(weight * np.nan_to_num(values) ** 2, starts)
    # Where most rows have their own group's mean, a stray small group must not set the scale.
    used = own_mean | (2 * (own_mean * mass).sum(0) <= mass.sum(0))
    spread = np.sqrt((used * squares).sum(0) / np.maximum((used * mass).sum(0), _TINY))
    live = spread > 0
    absent[:, ~live] = True
    deviation = np.where(live, spread * unit, 1.0)
    _check_range(deviation, nodes, MAX_VALUE if settings.standardize else MAX_VALUE**0.25)
    if not settings.standardize and live.any():
        deviation[~live] = np.median(deviation[live])
    scale = deviation if settings.standardize else np.ones(len(nodes))
    values *= np.where(live, unit / scale, np.nan)
    variance = (deviation / scale) ** 2
    centring = absent, own_mean, pooled_mean, table.answers
    return Rows(values, codes, counts, table.weights, location * unit, scale, variance, *centring)


def _informative_rows(values: Matrix, codes: Indices) -> Indices:
    """Row numbers by group, without empty rows, but with a row for every group."""
    useful = np.count_nonzero(~np.isnan(values), axis=1) > 0
    first = np.unique(codes, return_index=True)[1]
    useful[first[np.bincount(codes, useful) == 0]] = True
    rows = np.flatnonzero(useful)
    return rows[np.argsort(codes[rows], kind="stable")]


def _absent(
    values: Matrix, starts: Indices, counts: Indices, seen: Indices, own_mean: Mask, noise: Matrix
) -> Mask:
    high, low = np.fmax.reduceat(values, starts), np.fmin.reduceat(values, starts)
    varies = high - low > noise
    stuck = ~varies & (own_mean | (seen >= SMALL_GROUP))
    constant = ~(np.fmax.reduce(high) - np.fmin.reduce(low) > noise)
    # Among small groups a lone gap is just a missing cell; a long one is an absence.
    ends = np.cumsum(counts)[:, None]
    begins = ends - counts[:, None]
    since = np.maximum.accumulate(np.where(seen > 0, ends, 0))
    until = np.minimum.accumulate(np.where(seen > 0, begins, ends[-1])[::-1])[::-1]
    return stuck | constant | ((seen == 0) & (until - since >= SMALL_GROUP))


def _check_range(deviation: Matrix, nodes: list[str], limit: float) -> None:
    outside = ~((deviation > 1 / limit) & (deviation < limit))
    if outside.any():
        column = int(np.argmax(outside))
        raise InputError(
            f"column {brief(nodes[column])} has a standard deviation of {deviation[column]:.1e}, "
            f"outside the range {1 / limit:.0e} to {limit:.0e} in which its precision can be "
            f"computed: change its unit"
        )
