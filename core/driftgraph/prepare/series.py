"""From series as they are to rows that are nearly independent and Gaussian.

Every step is taken only for the variables that show a need for it, so independent Gaussian rows
come out as they went in. Each variable is followed through its own readings, however sparse.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from driftgraph.data.arrays import Matrix
from driftgraph.data.labels import Indices
from driftgraph.parameters import brief
from driftgraph.prepare import readings
from driftgraph.prepare.cycles import FEWEST_ROWS, remove_cycles
from driftgraph.prepare.drivers import remove_drivers
from driftgraph.prepare.forecast import Forecast, forecast_errors, without_spikes
from driftgraph.prepare.lagged import Lagged, remove_lagged
from driftgraph.prepare.layout import Layout, Mask, block_means, own_stretches
from driftgraph.prepare.margins import looks_gaussian, normal_scores, row_scales, standardized
from driftgraph.prepare.record import PreparationRecord, steps_taken
from driftgraph.prepare.shifts import level_shifts
from driftgraph.prepare.slow import align_spans
from driftgraph.prepare.sorting import sorting_column

_ROUNDING = 16 * np.finfo(float).eps
_LONGEST_SPELL = 2**17


@dataclass(frozen=True)
class Prepared:
    values: Matrix  # (n, d) in the layout's order, of unit variance; NaN where nothing is known
    spread: Matrix  # (d,), the size of that unit in the data's own
    spent: Matrix  # (d,), the rows' worth of freedom that removing cycles took
    record: PreparationRecord
    ordered: bool  # whether the rows' order is one of time
    lagged: Lagged | None = None
    volatility: Matrix | None = None  # (n,), what each row was divided by


def prepare_series(
    values: Matrix,
    layout: Layout,
    nodes: Sequence[str],
    *,
    blocks: Indices | None = None,
    groups: Indices | None = None,
    difference: bool = False,
    lags: int = 0,
    codes: Mapping[str, Mapping[str, int]] | None = None,
) -> Prepared:
    """Prepare `values`, which are in the layout's order, as `blocks` and `groups` are.

    Each block may have a level of its own (by default each series), and each group a variance.
    With `difference`, every variable is differenced first. With `lags`, the others' past is
    tested that far back. `codes` were set aside already, and only go into the record.
    """
    n, d = values.shape
    blocks = layout.series if blocks is None else blocks
    unit = np.ldexp(1.0, np.frexp(np.fmax.reduce(np.abs(values), initial=0.0))[1] - 1)
    values = np.asfortranarray(values / unit)
    key = None if layout.timed or difference else sorting_column(values, blocks)
    variables = [_Variable(column, layout, key is None, difference) for column in values.T]
    for column, variable in zip(values.T, variables, strict=True):
        variable.write(column)
    spent = np.zeros(d)
    if key is None:
        for rows, position, step in _spells(layout):
            values[rows], periods, terms = remove_cycles(
                values[rows], position, layout.stretch[rows]
            )
            spent += terms
            for variable, found in zip(variables, periods, strict=True):
                variable.note_cycles(found, step)
    clock, levels = _clock(layout), np.empty_like(values)
    lost = np.zeros((n, d), dtype=bool)
    for j, variable in enumerate(variables):
        variable.whiten(values[:, j], blocks, clock, 2 * math.log(d))
        levels[:, j] = values[:, j]
        variable.write(values[:, j])
        lost[variable.fresh, j] = np.isnan(values[variable.fresh, j])
    _settle_lost(values, lost)
    lagged = None
    if key is None:
        lagged = _remove_drivers(values, levels, variables, layout.stretch, blocks, lags)

    remarks = []
    scales = row_scales(values, np.zeros(n, dtype=np.intp) if groups is None else groups)
    if scales is not None:
        values /= scales[:, None]
        remarks.append("shared volatility was evened out")
    align_spans(values, np.array([variable.memory for variable in variables]), layout.stretch)
    if key is not None:
        remarks.append(f"the rows are sorted by {brief(nodes[key])}, and so are no series")
    if gaps := layout.gaps:
        remarks.append(f"nothing was carried across {gaps} gap{'s' * (gaps > 1)}")
    record = PreparationRecord(
        (node, steps_taken(codes=(codes or {}).get(node), **each.steps))
        for node, each in zip(nodes, variables, strict=True)
    )
    record.remarks = tuple(remarks)
    spread = unit * [variable.spread for variable in variables]
    values = np.ascontiguousarray(values)
    return Prepared(values, spread, spent, record, key is None, lagged, scales)


class _Variable:
    """One variable's readings `x`, which stand in `rows`, and the `steps` taken so far."""

    def __init__(self, column: Matrix, layout: Layout, ordered: bool, difference: bool) -> None:
        self.layout, self.ordered, self.spread, self.memory = layout, ordered, 1.0, 0.0
        self.steps: dict[str, Any] = {}
        self.rows = np.flatnonzero(~np.isnan(column))
        self.x = column[self.rows]
        if ordered and (stale := readings.stale_readings(self.x)).any():
            self.steps["held"] = int(stale.sum())
            self._keep(~stale)
        self.fresh = self.rows
        if ordered:
            self._difference(difference)
        self.tied = readings.is_tied(self.x)
        if len(self.x) < 2 or np.ptp(self.x) <= _ROUNDING:
            self.x, self.ordered = np.zeros(len(self.x)), False
            return
        self.spread = float(self.x.std())
        if self.tied and not looks_gaussian(self.x):
            self.x, self.steps["ranked"] = normal_scores(self.x), True
        elif ordered and (logs := readings.logarithm_if_better(self.x)) is not None:
            self.x, self.steps["logged"] = logs, True
        self.tied |= ordered and readings.is_tied(np.diff(self.x))
        self.x = standardized(self._without_shifts(self.x))

    def write(self, column: Matrix) -> None:
        column[:] = np.nan
        column[self.rows] = self.x

    def note_cycles(self, periods: list[float], step: float | None) -> None:
        known = self.steps.get("cycles", ())
        new = [p for p in periods if all(abs(p / old - 1) > 0.05 for old in known)]
        if new:
            self.steps |= {"cycles": (*known, *new)[:3], "step": step}

    def whiten(self, column: Matrix, blocks: Indices, clock: Matrix, surcharge: float) -> None:
        """Go on from `column`, which holds the readings without their cycles."""
        if not self.x.any():
            return
        rows, forecast = self.rows, Forecast(column[self.rows])
        if self.ordered:
            stretch = own_stretches(rows, self.layout.stretch)
            x = self._without_shifts(column[rows]) if "cycles" in self.steps else column[rows]
            column[rows] = x
            forecast = forecast_errors(x, stretch, blocks[rows], clock[rows], surcharge)
        self.x, self.memory = forecast.errors, max(self.memory, forecast.memory)
        self._keep(~np.isnan(self.x))
        self.steps |= {
            "persistence": forecast.explained,
            "spikes": forecast.spikes * (not self.tied),
        }
        self.spread *= float(self.x.std())
        if self.x.std() < 1e-11:  # Its past foretells it exactly.
            self.x = np.zeros(len(self.x))
        elif not self.tied and not looks_gaussian(self.x):
            self.x, self.steps["ranked"] = normal_scores(self.x), True
        self.x = standardized(self.x)

    def _difference(self, always: bool) -> None:
        stretch = own_stretches(self.rows, self.layout.stretch)
        steps = (readings.differences if always else readings.counter_steps)(self.x, stretch)
        if steps is not None:
            self.x, self.memory, self.steps["counter"] = steps, 1.0, not always
            if not always:  # A total that was not read for a while has had longer to grow.
                self.x = steps / _spans(self.layout.position[self.rows], steps)
            self._keep(~np.isnan(steps))

    def _without_shifts(self, x: Matrix) -> Matrix:
        # Between short stretches, such as subjects, levels are the forecast's business.
        if (
            self.tied
            or not self.ordered
            or 200 * self.layout.stretch[-1] > len(self.layout.stretch)
        ):
            return x
        stairs, count = level_shifts(x)
        self.steps["shifts"] = self.steps.get("shifts", 0) + count
        return x - stairs

    def _keep(self, kept: Mask) -> None:
        self.rows, self.x = self.rows[kept], self.x[kept]


def _spans(position: Matrix, steps: Matrix) -> Matrix:
    """The time behind each of a counter's steps, or 1 if that does not make them steadier."""
    spans = np.maximum(np.diff(position, prepend=position[0]), 1e-3)
    seen = ~np.isnan(steps)
    plain, rates = (x.std() / abs(x.mean()) for x in (steps[seen], (steps / spans)[seen]))
    return spans if rates < plain else np.ones(len(spans))


def _remove_drivers(
    errors: Matrix,
    levels: Matrix,
    variables: list[_Variable],
    stretch: Indices,
    blocks: Indices,
    lags: int,
) -> Lagged | None:
    for column, variable in zip(levels.T, variables, strict=True):
        seen = ~np.isnan(column)
        if variable.steps.get("spikes"):
            column[seen] = without_spikes(column[seen])
    levels -= block_means(levels, blocks)
    lagged = remove_lagged(errors, levels, stretch, lags) if lags else None
    counts = remove_drivers(errors, levels, stretch) + (lagged.drivers if lagged else 0)
    for variable, count in zip(variables, counts, strict=True):
        variable.steps["drivers"] = int(count)
    return lagged


def _settle_lost(values: Matrix, lost: Mask) -> None:
    """A reading with no past has no surprise. A row that is mostly such readings is left out."""
    known = (~np.isnan(values)).sum(axis=1)
    values[lost] = 0.0
    values[lost.sum(axis=1) > known / 2] = np.nan


def _clock(layout: Layout) -> Matrix:
    """Each row's place in its series, from -1 to 1."""
    first = layout.position[np.searchsorted(layout.series, layout.series)]
    last = layout.position[np.searchsorted(layout.series, layout.series, side="right") - 1]
    return 2 * (layout.position - first) / np.maximum(last - first, 1e-9) - 1


def _spells(layout: Layout) -> Iterator[tuple[slice, Matrix, float | None]]:
    """Runs of rows over which a cycle keeps its phase, with their positions and step."""
    pending = _runs(layout.series, 0)
    while pending:
        rows = pending.pop()
        position, count = layout.position[rows], rows.stop - rows.start
        stretches = _runs(layout.stretch[rows], rows.start)
        if count < FEWEST_ROWS:
            continue
        if count > _LONGEST_SPELL:
            middle = rows.start + count // 2
            pending += [slice(rows.start, middle), slice(middle, rows.stop)]
        elif FEWEST_ROWS / 2 < position[-1] - position[0] < 4 * count:
            yield rows, position, layout.step
        elif 1 < len(stretches) <= 8:
            pending += stretches
        else:  # Many sessions with long pauses repeat by the row, if at all.
            yield rows, np.arange(count, dtype=float), None


def _runs(codes: Indices, offset: int) -> list[slice]:
    edges = offset + np.flatnonzero(np.diff(codes, prepend=-1, append=-1))
    return [slice(int(a), int(b)) for a, b in pairwise(edges)]
