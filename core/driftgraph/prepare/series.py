"""From series as they are to rows that are nearly independent and Gaussian.

Every step is taken only for the variables that show a need for it, so independent Gaussian rows
come out as they went in. Each variable is followed through its own readings, however sparse.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import compress, pairwise
from typing import Any

import numpy as np

from driftgraph.data.arrays import Matrix
from driftgraph.data.labels import Indices
from driftgraph.parameters import brief
from driftgraph.prepare import readings
from driftgraph.prepare.cycles import FEWEST_ROWS, remove_cycles
from driftgraph.prepare.drivers import remove_drivers
from driftgraph.prepare.forecast import Forecast, forecast_errors, independent_share, without_spikes
from driftgraph.prepare.lagged import Lagged, remove_lagged
from driftgraph.prepare.layout import Layout, Mask, block_means, own_stretches
from driftgraph.prepare.margins import (
    differ,
    each_series,
    looks_gaussian,
    normal_scores,
    row_scales,
    standardized,
)
from driftgraph.prepare.record import PERSISTENT, PreparationRecord, steps_taken
from driftgraph.prepare.shifts import level_shifts
from driftgraph.prepare.slow import align_spans
from driftgraph.prepare.sorting import design_worth, sorting_column

_ROUNDING = 16 * np.finfo(float).eps
_LONGEST_SPELL = 2**17
_OTHER_UNIT = 3.0


@dataclass(frozen=True)
class Prepared:
    values: Matrix  # (n, d) in the layout's order, of unit variance; NaN where nothing is known
    spread: Matrix  # (d,), the size of that unit in the data's own
    spent: Matrix  # (d,), the rows' worth of freedom that cycles, a filter or a design took
    record: PreparationRecord
    ordered: bool  # whether the rows' order is one of time
    lagged: Lagged | None = None
    volatility: Matrix | None = None  # (n,), what each row was divided by
    common: Matrix | None = None  # `values` by one rule for all groups, if each had its own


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
    rows: str = "auto",
    alike: bool = False,
    ordinal: Mask | None = None,
) -> Prepared:
    """Prepare `values`, which are in the layout's order, as `blocks` and `groups` are.

    Each block may have a level of its own (by default each series), and each group a variance.
    With `difference`, every variable is differenced first. With `lags`, the others' past is
    tested that far back. `codes` were set aside already, and only go into the record. `rows` is
    the estimators' option. With `alike`, each series ends up with the same margins. The answers
    of an `ordinal` variable are ranked, and stay apart from each other unless they persist.
    """
    n, d = values.shape
    blocks = layout.series if blocks is None else blocks
    unit = np.ldexp(1.0, np.frexp(np.fmax.reduce(np.abs(values), initial=0.0))[1] - 1)
    values = np.asfortranarray(values / unit)
    rows = "series" if rows == "auto" and (lags or difference) else rows
    unordered, spent = _why_unordered(values, layout, blocks, nodes, rows)
    ordered = not unordered
    ordinal = np.zeros(d, dtype=bool) if ordinal is None else ordinal
    variables = [
        _Variable(column, layout, ordered, difference, alike, bool(cut))
        for column, cut in zip(values.T, ordinal, strict=True)
    ]
    for column, variable in zip(values.T, variables, strict=True):
        variable.write(column)
    live = np.array([variable.x.any() for variable in variables])
    if ordered and live.any():
        for spell, position, step in _spells(layout):
            values[spell, live], periods, terms = remove_cycles(
                values[spell, live], position, layout.stretch[spell]
            )
            spent[live] += terms
            for variable, found in zip(compress(variables, live), periods, strict=True):
                variable.note_cycles(found, step)
    clock, levels = _clock(layout), np.empty_like(values)
    lost = np.zeros((n, d), dtype=bool)
    for j, variable in enumerate(variables):
        variable.whiten(values[:, j], blocks, clock, 2 * math.log(max(live.sum(), 1)))
        levels[:, j] = values[:, j]
        variable.write(values[:, j])
        lost[variable.fresh, j] = np.isnan(values[variable.fresh, j])
    values[:, ~live] = np.nan
    _settle_lost(values, lost)
    worth = np.array([variable.worth for variable in variables])
    if (filtered := worth < 1).any():  # One's own figure is rough, and they had one filter.
        worth[filtered] = np.minimum(worth[filtered], np.median(worth[filtered]))
        spent += (n - spent) * (1 - worth)
    lagged = None
    if ordered:
        lagged = _remove_drivers(values, levels, variables, layout, blocks, lags)
    if lagged is not None:
        lagged = lagged._replace(rows=lagged.rows * np.maximum(worth, worth[:, None]))

    remarks = []
    scales = row_scales(values[:, ~ordinal], np.zeros(n, np.intp) if groups is None else groups)
    if scales is not None:
        values[:, ~ordinal] /= scales[:, None]
        remarks.append("shared volatility was evened out")
    align_spans(values, np.array([variable.memory for variable in variables]), layout.stretch)
    if unordered:
        remarks.append(unordered)
    elif not layout.timed and any(v.steps.get("persistence", 0) >= PERSISTENT for v in variables):
        remarks.append("the rows were taken as a series in time")
    if gaps := layout.gaps:
        remarks.append(f"nothing was carried across {gaps} gap{'s' * (gaps > 1)}")
    record = PreparationRecord(
        (node, steps_taken(codes=(codes or {}).get(node), **each.steps))
        for node, each in zip(nodes, variables, strict=True)
    )
    record.remarks = tuple(remarks)
    spread = unit * [variable.spread for variable in variables]
    values = np.ascontiguousarray(values)
    return Prepared(values, spread, spent, record, ordered, lagged, scales)


def _why_unordered(
    values: Matrix, layout: Layout, blocks: Indices, nodes: Sequence[str], rows: str
) -> tuple[str, Matrix]:
    """Why the rows are no series, if they are none, and the rows' worth that their order takes."""
    spent, taken = np.zeros(len(nodes)), "and so are no series: they were taken as independent"
    if rows != "auto":
        return "the rows were taken as independent" * (rows == "independent"), spent
    if not layout.timed and (key := sorting_column(values, blocks)) is not None:
        return f"the rows are sorted by {brief(nodes[key])}, {taken}", spent
    if (worth := design_worth(values, blocks, layout.timed)) is None:
        return "", spent
    planned = list(compress(nodes, (worth > 0) & (worth < len(values))))
    return f"the rows are laid out by {brief(planned)}, {taken}", len(values) - worth


class _Variable:
    """One variable's readings `x`, which stand in `rows`, and the `steps` taken so far."""

    def __init__(
        self,
        column: Matrix,
        layout: Layout,
        ordered: bool,
        difference: bool,
        alike: bool,
        cut: bool,
    ) -> None:
        self.alike, self.worth = alike, 1.0
        self.layout, self.ordered, self.spread, self.memory = layout, ordered, 1.0, 0.0
        self.steps: dict[str, Any] = {}
        self.rows = np.flatnonzero(~np.isnan(column))
        self.x = column[self.rows]
        if cut:
            self.steps["levels"] = len(np.unique(self.x))
        elif ordered and (stale := readings.stale_readings(self.x)).any():
            self.steps["held"] = int(stale.sum())
            self._keep(~stale)
        self.fresh = self.rows
        if (ordered or difference) and not cut:
            self._difference(difference)
        self.tied = cut or readings.is_tied(self.x)
        if len(self.x) < 2 or np.ptp(self.x) <= _ROUNDING:
            self.x, self.ordered = np.zeros(len(self.x)), False
            return
        self.spread = float(self.x.std())
        if cut or (self.tied and not looks_gaussian(self.x)):
            self._rank()
        elif ordered and (logs := readings.logarithm_if_better(self.x)) is not None:
            self.x, self.steps["logged"] = logs, True
        self.tied |= ordered and readings.is_tied(np.diff(self.x))
        if alike and not cut:
            self._even_units()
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
        elif not self.tied:
            if self._differs():
                self.x = each_series(standardized, self.x, self.layout.series[self.rows])
            if not looks_gaussian(self.x):
                self._rank()
        self.x = standardized(self.x)
        if forecast.filtered:
            self.worth = min(independent_share(self.x), 0.999)

    def _differs(self) -> bool:
        return self.alike and differ(self.x, self.layout.series[self.rows])

    def _rank(self) -> None:
        series = self.layout.series[self.rows] * self._differs()
        self.x, self.steps["ranked"] = each_series(normal_scores, self.x, series), True

    def _even_units(self) -> None:
        """The steps of a series in larger units would pass for spikes and shifts."""
        series = self.layout.series[self.rows]
        sizes = each_series(
            lambda x: np.full(len(x), np.abs(np.diff(x, append=x[-1])).mean()), self.x, series
        )
        if sizes.max() > _OTHER_UNIT * sizes.min() > 0 and self._differs():
            self.x = each_series(lambda x: x - x.mean(), self.x, series) / sizes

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
        # The step from one series to the next is no shift, and its place is known exactly.
        parts = np.split(x, np.flatnonzero(np.diff(self.layout.series[self.rows])) + 1)
        stairs, counts = zip(*map(level_shifts, parts), strict=True)
        self.steps["shifts"] = self.steps.get("shifts", 0) + sum(counts)
        return x - np.concatenate(stairs)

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
    layout: Layout,
    blocks: Indices,
    lags: int,
) -> Lagged | None:
    for column, variable in zip(levels.T, variables, strict=True):
        seen = ~np.isnan(column)
        if variable.steps.get("spikes"):
            column[seen] = without_spikes(column[seen])
    levels -= block_means(levels, blocks)
    filtered = np.array([variable.worth < 1 for variable in variables])
    held = np.array([each.steps.get("held", 0) > len(each.fresh) for each in variables])
    own, subjects = errors[:, filtered], layout.series if layout.series[-1] else None
    lagged = remove_lagged(errors, levels, layout.stretch, lags, subjects, held) if lags else None
    counts = remove_drivers(errors, levels, layout.stretch) + (lagged.drivers if lagged else 0)
    # Any series in the same band would seem to foretell what a filter left in the errors.
    errors[:, filtered], counts[filtered] = own, 0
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
