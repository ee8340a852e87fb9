"""Variables with times of their own, and one row for each step of time."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from driftgraph import InputError
from driftgraph.data.durations import Duration, parse_duration
from driftgraph_app.tables.align import spread
from driftgraph_app.tables.shapes.held import hold
from driftgraph_app.tables.table import Table

_ROUND_STEPS = (
    "1ms 10ms 100ms 500ms 1s 2s 5s 10s 15s 30s 1min 2min 5min 10min 15min 30min "
    "1h 2h 3h 6h 12h 1d 2d 1w"
)
_FEWEST_VALUES = 10
_WEEK_US, _MONDAY_US = 7 * 864 * 10**8, 4 * 864 * 10**8


def resampled(table: Table, step: str, keys: Sequence[NDArray[Any]]) -> Table:
    rows, frame = gather_rows(table, step, keys)
    frame.values = np.hstack([spread(rows, 0 * rows, cells, 1) for cells in table.values.T])
    if not (keys or table.labels):
        seconds, known = table.seconds(), ~np.isnan(table.values)
        gappy = np.flatnonzero(~known.all(axis=0)).tolist()
        own = {j: (seconds[known[:, j]], table.values[known[:, j], j]) for j in gappy}
        hold(frame, own, parse_duration(step, "--resample").seconds)
    return frame


def gather_rows(
    table: Table, step: str | None, keys: Sequence[NDArray[Any]] = ()
) -> tuple[NDArray[np.int64], Table]:
    """Which rows share a time or a step, their labels and `keys`; and the first row of each."""
    import polars as pl

    times, notes = table.times, table.notes
    if times is None and step:
        raise InputError("--resample needs times: name their column with --time-column")
    if times is not None and (untimed := times != times).any():
        raise InputError(f"{table.place(int(untimed.argmax()))} has no time: fill it in")
    order, shift = times, None
    if times is not None and step:
        order, shift = step_starts(table, parse_duration(step, "--resample"))
        times = order if shift is None else order - shift
        notes = [*notes, f"Each row holds the means of a step of {step}, named after its start."]
    labels = [pl.Series(c.tolist() if c.dtype == object else c) for c in table.labels.values()]
    parts = [*([] if order is None else [order]), *labels, *keys]
    frame = pl.DataFrame({str(k): part for k, part in enumerate(parts)})
    rank = (pl.struct(pl.all()) if len(parts) > 1 else pl.first()).rank("dense")
    rows = frame.select(rank).to_series().to_numpy().astype(np.int64) - 1
    first = np.unique(rows, return_index=True)[1]
    return rows, replace(table, times=times, notes=notes).take(first)


def step_starts(table: Table, step: Duration) -> tuple[NDArray[Any], NDArray[Any] | None]:
    """The starts, and how far they are ahead of UTC."""
    assert table.times is not None
    seconds = step.seconds
    if table.times.dtype.kind != "M":
        return np.round(np.floor(np.round(table.times / seconds, 6)) * seconds, 6), None
    length, shift = round(seconds * 1e6), table.local_shift(seconds)
    local = table.times if shift is None else table.times + shift
    if step.months:
        months = local.astype("M8[M]")
        return (months - months.view(np.int64) % step.months).astype("M8[us]"), shift
    ticks = local.view(np.int64)
    origin = 0 if length % _WEEK_US else _MONDAY_US
    return (ticks - (ticks - origin) % length).view("M8[us]"), shift


def never_meet(values: NDArray[np.float64]) -> NDArray[np.intp]:
    """The variables that hardly share a row with most others, though they cover the same time."""
    present = ~np.isnan(values[:20_000, :100])
    columns = np.flatnonzero(present.sum(axis=0) >= _FEWEST_VALUES)
    if present.all() or len(columns) < 2:
        return columns[:0]
    present = present[:, columns]
    within = np.maximum.accumulate(present) & np.maximum.accumulate(present[::-1])[::-1]
    marks = present.astype(np.float32)
    # How many of i's values fall within the span of j's.
    chances = marks.T @ within.astype(np.float32)
    chances = np.minimum(chances, chances.T)
    apart = (chances >= _FEWEST_VALUES / 2) & (10 * (marks.T @ marks) < chances)
    return columns[2 * apart.sum(axis=0) >= len(columns) - 1]


def staggered(table: Table) -> bool:
    """Whether rows follow each other much more closely than any one variable's values do."""
    present = ~np.isnan(table.values[:20_000, :100])
    if table.times is None or present.all():
        return False
    times = table.times[:20_000]

    def short_gap(rows: Any) -> float:
        gaps = np.diff(np.unique(times[rows & (times == times)])).astype(float)
        return float(np.quantile(gaps, 0.15)) if len(gaps) >= _FEWEST_VALUES else np.inf

    own = min(map(short_gap, present.T))
    return 5 * short_gap(present.any(axis=1)) < own < np.inf


def common_step(table: Table) -> str:
    """A round step in which the slowest variable usually has a value."""
    assert table.times is not None
    times, present = table.times[:20_000], ~np.isnan(table.values[:20_000, :100])
    dated = times.dtype.kind == "M"
    gaps = [np.diff(np.unique(times[rows & (times == times)])) for rows in present.T]
    usual = [np.median(g / np.timedelta64(1, "s") if dated else g) for g in gaps if len(g) > 1]
    slowest = float(max(usual, default=1))
    if not (dated or table.elapsed):
        return np.format_float_positional(max(slowest, 1e-6), 2, fractional=False, trim="-")
    fitting = (s for s in _ROUND_STEPS.split() if parse_duration(s, "").seconds >= 0.8 * slowest)
    return next(fitting, f"{slowest / 86400:.0f}d")
