"""Reading a plain CSV."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np

from driftgraph import InputError
from driftgraph_app.tables.options import ReadOptions
from driftgraph_app.tables.table import Table


def read_table(
    source: Path | bytes | BinaryIO,
    options: ReadOptions | None = None,
    *,
    name: str | None = None,
    max_bytes: int | None = 2**31,
) -> Table:
    import polars as pl

    options = options or ReadOptions()
    try:
        frame = pl.read_csv(
            source,
            separator=options.delimiter or ",",
            try_parse_dates=True,
            infer_schema_length=None,
        ).drop(options.drop)
        labels = {label: frame[label].to_numpy() for label in options.labels}
        time = next((key for key, kind in frame.schema.items() if kind.is_temporal()), None)
        text = [key for key, kind in frame.schema.items() if kind == pl.String]
        columns = options.columns or [
            key for key in frame.columns if key not in (time, *labels, *text)
        ]
        values = frame.select(columns).cast(pl.Float64).to_numpy(order="c")
    except pl.exceptions.PolarsError as error:
        raise InputError(str(error)) from None
    times = frame[time].to_numpy().astype("M8[us]") if time else None
    return Table(columns, values, times, time, labels, [], text, np.arange(len(values)) + 2)


def iter_table(
    source: Path | bytes | BinaryIO, options: ReadOptions | None = None, *, name: str | None = None, check: object = None
) -> Iterator[Table]:
    yield read_table(source, options, name=name)
