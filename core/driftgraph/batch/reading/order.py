"""Which rows of a sample follow one another, by its subjects, times and labels."""

from __future__ import annotations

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
