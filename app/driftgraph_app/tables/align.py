"""Readings that each come at their own time, put on one grid of times."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from driftgraph import TooLargeError

if TYPE_CHECKING:
    import polars as pl

MAX_CELLS = 2**28


class Aligned(NamedTuple):
    """`values[i, j]` is `names[j]` in the step from `times[i]`, or NaN without a reading."""

    times: NDArray[np.float64]
    names: list[str]
    values: NDArray[np.float64]


def align(
    readings: pl.DataFrame | Sequence[tuple[float, str, float]],
    step: float,
    how: Literal["mean", "last"] = "mean",
) -> Aligned:
    """One row for each step that has a reading, from (time in seconds, name, value) in any order.

    Steps start at multiples of `step`. Names are in the order of their first reading. No value is
    carried into a later step, since a repeated value would pass for a measurement.
    """
    import polars as pl

    schema = pl.Schema({"time": pl.Float64, "name": pl.String, "value": pl.Float64})
    if not isinstance(readings, pl.DataFrame):
        readings = pl.DataFrame(readings, schema=schema, orient="row")
    names = readings["name"].unique(maintain_order=True).to_list()
    value = pl.col("value").fill_nan(None)
    # In whole microseconds, so that 0.3 falls in the fourth step of 0.1.
    ticks = round(step * 1e6)
    cells = readings.group_by(
        (pl.col("time") * 1e6).round().cast(pl.Int64) // ticks,
        pl.col("name").cast(pl.Enum(names)).to_physical(),
    ).agg(
        value.mean()
        if how == "mean"
        else value.sort_by("time", maintain_order=True).drop_nulls().last()
    )
    steps, rows = np.unique(cells["time"].to_numpy(), return_inverse=True)
    values = spread(rows, cells["name"].to_numpy(), cells["value"].to_numpy(), len(names))
    return Aligned(steps * ticks / 1e6, names, values)


def spread(
    rows: NDArray[np.integer], columns: NDArray[np.integer], cells: NDArray[np.float64], width: int
) -> NDArray[np.float64]:
    """A matrix with these cells, and NaN elsewhere."""
    height = int(rows.max(initial=-1)) + 1
    if height * width > MAX_CELLS:
        raise TooLargeError(
            f"{height:,} times of {width:,} variables are over the limit of {MAX_CELLS:,} cells; "
            f"use a longer step, or fewer variables"
        )
    values = np.full((height, width), np.nan)
    values[rows, columns] = cells
    return values
