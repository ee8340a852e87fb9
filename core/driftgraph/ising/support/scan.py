"""The stretches of time over which two variables depend on each other, given the rest.

Each variable is predicted without the other, and the test is of the mean product of the two
errors. Every stretch is tried, and its p-value is raised for the number of stretches like it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from driftgraph.numerics import Array

Indices = NDArray[np.intp]

# The share of the error rate spent on the whole series. The rest goes evenly to each doubling of
# length, so a lasting edge pays little for the search.
_WHOLE = 0.5
# Stretches that overlap are nearly one test. This many of a length count, per length of series.
_TESTS_PER_LENGTH = 3
_LENGTH_RATIO = 1.2


class Tally(NamedTuple):
    """For some pairs, running sums over the rows, of shape (terms, cuts, pairs)."""

    sums: Array
    inflation: Array

    @classmethod
    def of(cls, errors: Array, switches: Array, inflation: Array, cuts: Indices) -> Tally:
        """`errors` and `switches` are (2, rows, pairs). Errors are zero where either is missing."""
        products = errors[0] * errors[1]
        terms = [products, _run_squares(products, inflation), products != 0]
        terms += [*errors, *np.square(errors), *switches]
        sums = np.zeros((len(terms), len(cuts), len(inflation)))
        for total, term in zip(sums, terms, strict=True):
            np.cumsum(np.add.reduceat(term, cuts[:-1], dtype=float), axis=0, out=total[1:])
        return cls(sums, inflation)

    def log_p(self, starts: Indices, stops: Indices) -> Array:
        """(stretches, pairs): the log of each p-value, before the charge for the search."""
        from scipy.special import log_ndtr

        total, runs, rows, a, b, aa, bb, *switches = self.sums[:, stops] - self.sums[:, starts]
        rows = np.maximum(rows, 1)
        independent = self.inflation * (aa - a * a / rows) * (bb - b * b / rows) / rows
        # Rare values that meet once deceive the first variance, and ones that never meet the other.
        squares = np.square(total - a * b / rows) / np.maximum(np.maximum(independent, runs), 1e-9)
        # Variables that hardly change have tiny errors, which can agree by accident.
        squares = np.minimum(squares, 2 * np.minimum(*switches))
        return np.log(2) + log_ndtr(-np.sqrt(squares))


def _run_squares(products: Array, inflation: Array) -> Array:
    """Terms whose sum is the products' variance, with runs of dependent rows squared together."""
    squares = np.square(products)
    reaches = np.rint(inflation - 1).astype(int)
    if (slow := np.flatnonzero(reaches)).size:
        n, reach = len(products), reaches[slow]
        running = np.vstack([np.zeros(len(slow)), np.cumsum(products[:, slow], axis=0)])
        rows = np.arange(n)[:, None]
        first, last = np.maximum(rows - reach, 0), np.minimum(rows + reach + 1, n)
        runs = np.take_along_axis(running, last, 0) - np.take_along_axis(running, first, 0)
        squares[:, slow] = np.square(runs) / (last - first)
    return squares


class Stretches:
    """Runs of rows between two of the `cuts`, in order of their ends."""

    def __init__(self, cuts: Indices) -> None:
        self.cuts, bins = cuts, len(cuts) - 1
        steps = np.arange(np.log(bins) / np.log(_LENGTH_RATIO) + 1)
        lengths = np.unique(np.rint(_LENGTH_RATIO**steps).astype(int))
        found = {(stop - k, stop) for k in lengths.tolist() for stop in range(k, bins + 1)}
        found |= {(0, k + 1) for k in range(bins)} | {(k, bins) for k in range(bins)}
        self.starts, self.stops = np.array(sorted(found, key=lambda run: run[::-1])).T
        share = (cuts[self.stops] - cuts[self.starts]) / cuts[-1]
        tests = _TESTS_PER_LENGTH / share * max(np.log2(bins), 1) / (1 - _WHOLE)
        self._charges = np.log(np.where(share == 1, 1 / _WHOLE, tests))[:, None]

    def rows(self, stretch: int | slice) -> tuple[Indices, Indices]:
        return self.cuts[self.starts[stretch]], self.cuts[self.stops[stretch]]

    def log_p(self, tally: Tally) -> Array:
        return tally.log_p(self.starts, self.stops) + self._charges

    def best(self, log_p: Array, level: float) -> list[int]:
        """Of one pair's stretches that pass `level`, the disjoint ones with most evidence."""
        gains, chains = np.zeros(len(self.cuts)), {0.0: list[int]()}
        for k in np.flatnonzero(log_p <= level).tolist():
            before, stop = gains[self.starts[k]], self.stops[k]
            if (gain := before + level - log_p[k] + 1e-9) > gains[stop]:
                gains[stop:], chains[gain] = gain, [*chains[before], k]
        return chains[gains[-1]]
