"""Which row follows which: the series in a table, their order in time, and their gaps."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from driftgraph.data.arrays import Matrix
from driftgraph.data.labels import Indices
from driftgraph.data.order import order_of, without_strays
from driftgraph.data.times import GAP_STEPS, Times

Mask = NDArray[np.bool_]
# With more repeated times than this, the rows are several series, or their clock is too coarse.
_MOST_REPEATS = 0.1


@dataclass(frozen=True)
class Layout:
    """`order` lists the rows series by series, oldest first. The other arrays are in that order."""

    order: Indices
    series: Indices
    stretch: Indices  # rises at each gap and each new series, which nothing may reach across
    position: Matrix  # in usual steps
    timed: bool = False
    step: float | None = None  # in seconds, if the times are dates

    @property
    def gaps(self) -> int:
        return int(np.count_nonzero(np.diff(self.stretch)) - np.count_nonzero(np.diff(self.series)))

    def take(self, rows: Indices | slice) -> Layout:
        """The layout of some whole series."""
        series, stretch = renumbered(self.series[rows]), renumbered(self.stretch[rows])
        order, position = self.order[rows], self.position[rows]
        return replace(self, order=order, series=series, stretch=stretch, position=position)


def renumbered(codes: Indices) -> Indices:
    """From 0, in the same order, with no number left out."""
    return np.unique(codes, return_inverse=True)[1]


def lay_out(series: Indices, times: Times | None = None, breaks: Mask | None = None) -> Layout:
    """`series` numbers each row's series. `breaks` marks rows that do not follow the one before."""
    order = np.argsort(series, kind="stable")
    series = series[order]
    fresh = np.diff(series, prepend=-1) != 0
    position, step = np.arange(len(order), dtype=float), None
    if times is not None and not fresh.all():
        ranked = times.values[order][np.lexsort((times.values[order], series))]
        distinct = np.mean(np.diff(ranked)[~fresh[1:]] == 0) <= _MOST_REPEATS
        order, clock = _in_time(order, series, times, distinct)
        steps = np.diff(clock, prepend=clock[0])
        if (moving := steps[(within := ~fresh) & (steps != 0)]).size:
            usual = float(np.median(np.abs(moving)))
            fresh |= (steps / usual > GAP_STEPS) | (steps / usual < 0)
            if distinct:
                # A clock that is set back has still gone on by about one step.
                lost = np.cumsum(np.where(within & (steps < 0), usual - steps, 0))
                position = (clock + lost - clock.min()) / usual
                step = usual if times.dated else None
    if breaks is not None:
        fresh |= breaks[order]
    return Layout(order, series, np.cumsum(fresh) - 1, position, times is not None, step)


def _in_time(order: Indices, series: Indices, times: Times, sorts: bool) -> tuple[Indices, Matrix]:
    """`order` with each series oldest first, and its times without the stray ones."""
    order, clock = order.copy(), times.values[order]
    steps, inside = np.diff(clock), np.diff(series) == 0
    # Only a series whose time falls or leaps needs a look of its own.
    odd = inside & ((steps < 0) | (steps > GAP_STEPS * np.median(np.abs(steps[inside]))))
    for each in np.unique(series[1:][odd]):
        rows = slice(*np.searchsorted(series, [each, each + 1]))
        wanted = order_of(Times(clock[rows], times.dated))
        if wanted == "reverse":
            order[rows] = order[rows][::-1]
        elif wanted == "sort" and sorts:
            order[rows] = order[rows][np.argsort(clock[rows], kind="stable")]
        clock[rows] = without_strays(Times(times.values[order[rows]], times.dated))
    return order, clock


def own_stretches(rows: Indices, stretch: Indices) -> Indices:
    """The stretches of a variable that is seen only in `rows`: a long silence is a gap in it."""
    steps = np.diff(rows)
    usual = np.median(steps) if len(steps) else 1
    fresh = (np.diff(stretch[rows]) != 0) | (steps > GAP_STEPS * usual)
    return np.append(0, np.cumsum(fresh))[: len(rows)]


def block_means(values: Matrix, blocks: Indices, weights: Matrix | None = None) -> Matrix:
    """For each cell of (n, d) `values`, the mean of its column over its block's rows."""
    from scipy.sparse import csr_array

    weights = np.ones(len(blocks)) if weights is None else weights
    members = csr_array((weights, (blocks, np.arange(len(blocks)))))
    mass = members @ (~np.isnan(values)).astype(float)
    return (members @ np.nan_to_num(values) / np.where(mass > 0, mass, 1))[blocks]
