"""Which rows of a sample follow one another, by its subjects, times and labels."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from driftgraph.batch.hyperparameters import Hyperparameters
from driftgraph.batch.reading.sample import Sample
from driftgraph.data.arrays import Matrix
from driftgraph.data.labels import Indices, group_rows
from driftgraph.data.times import GAP_STEPS, Times
from driftgraph.prepare.layout import Layout, lay_out

OUT_OF_ORDER = (
    "the groups are not in the order of their labels, so nothing was differenced or forecast "
    "across the joins between them; sort the rows by time, or pass times, to use those rows too"
)
# A step between groups that is this many times those within them is no step of one series.
_JUMP = 5.0
_NIGHT_S = 7 * 3600


def layout_of(
    settings: Hyperparameters, sample: Sample, values: Matrix
) -> tuple[Layout, list[str]]:
    """The layout, and any warning about it. `values` are the sample's, before differencing."""
    series = np.zeros(len(values), np.intp) if sample.subjects is None else sample.subjects
    if settings.static:
        return lay_out(series, sample.times), []
    groups, codes = group_rows(sample.labels)
    if settings.weights is not None:
        apart = _by_group(series, codes, sample.times)
        new_options = sample.subjects is not None or sample.weights is not None
        if settings.prepare or settings.lags or new_options or _jumps(values, codes, apart):
            return apart, []
        return lay_out(series, sample.times), []

    layout = lay_out(series, sample.times)
    ordered, inside = codes[layout.order], np.diff(layout.series) == 0
    steps = np.diff(ordered) * inside
    runs = np.count_nonzero(steps) + np.count_nonzero(~inside) + 1
    if layout.timed or runs > len(np.unique(series * len(groups) + codes)):
        return layout, []  # Labels that come back, such as weekdays, say nothing about order.
    shuffled = bool((steps < 0).any())
    if shuffled and 2 * runs > len(codes):  # Then the labels are the rows' own times.
        return lay_out(series, Times(codes.astype(float), dated=False)), []
    dates = settings.prepare and groups.columns[0].kind == "date"
    if dates and shuffled and (steps <= 0).all() and not _jumps(values, codes, lay_out(codes)):
        # The values run on from each period into the one before, so every row is newest first.
        return lay_out(series, Times(-np.arange(len(codes), dtype=float), dated=False)), []
    broken = (steps != 0) & (steps != 1) & shuffled
    if settings.prepare and (factors := groups.gap_factors()) is not None:
        broken |= (steps == 1) & (np.append(factors, 1)[ordered[:-1]] < 1 / GAP_STEPS)
    breaks = np.zeros(len(codes), dtype=bool)
    breaks[layout.order[1:]] = broken
    return lay_out(series, None, breaks), [OUT_OF_ORDER] * shuffled


def with_rests(layout: Layout, settings: Hyperparameters, sample: Sample) -> Layout:
    """In a diary, a night or a missed day is a gap, although it may be only a few steps long."""
    assert sample.times is not None
    people = sample.subjects is not None and sample.subjects.max() >= 1 + sample.compared
    times, dated = sample.times.values[layout.order], sample.times.dated
    steps, inside = np.diff(times), np.diff(layout.stretch) == 0
    if not (people or settings.lags) or not inside.any():
        return layout
    if np.mean(steps[inside] == 0) > 1 / 3:  # The times only say which day it is.
        rests = steps > 0
    else:
        steps = np.diff(layout.position) * (layout.step or 1)  # These know a stray time.
        usual, short = np.quantile(steps[inside & (steps >= 0)], [0.5, 0.25])
        regular = short > 0 and np.mean(np.abs(steps[inside] - short) <= 0.2 * short) > 0.4
        rests = steps > (1.5 * short if regular else (1.5 if dated else 3) * usual)
    if dated:
        rests &= steps >= _NIGHT_S
        # For a market's daily prices, Monday follows Friday. 1970 began on a Thursday.
        weekdays = ((times + 3 * 3600) // 86_400 + 3) % 7 < 5
        rests &= people or not (weekdays.all() and np.median(steps) >= 86_400)
    return replace(layout, stretch=np.append(0, np.cumsum(rests | ~inside)))


def _by_group(subjects: Indices, codes: Indices, times: Times | None) -> Layout:
    """Each group is a series: side by side with the others, or in spells between theirs."""
    series = np.unique(subjects * (codes.max() + 1) + codes, return_inverse=True)[1]
    layout = lay_out(series, times)
    inside = np.diff(layout.series) == 0
    place = np.argsort(lay_out(subjects, times).order)
    skips = (np.abs(np.diff(place[layout.order])) > 1) & inside
    if skips.sum() > inside.sum() / 4:
        return layout
    breaks = np.zeros(len(codes), dtype=bool)
    breaks[layout.order[1:]] = skips
    return lay_out(series, times, breaks)


def _jumps(values: Matrix, codes: Indices, apart: Layout) -> bool:
    across = np.diff(values, axis=0)[np.diff(codes) != 0]
    within = np.diff(values[apart.order], axis=0)[np.diff(apart.stretch) == 0]
    usual, crossing = (
        np.nansum(np.abs(steps), axis=0) / np.maximum((~np.isnan(steps)).sum(axis=0), 1)
        for steps in (within, across)
    )
    return bool(((crossing > _JUMP * usual) & (usual > 0)).any())
