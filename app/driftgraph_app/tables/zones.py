"""How far local time is ahead of UTC."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from driftgraph_app.tables.table import Table


def checked_zone(name: str | None) -> str | None:
    if name is not None:
        import polars as pl

        try:
            offsets_in(name[:100] or "?", np.zeros(1, "M8[us]"))
        except (pl.exceptions.PolarsError, UnicodeError):
            raise ValueError("must be a time zone, such as Europe/Berlin or UTC") from None
    return name


def offsets_in(zone: str, times: NDArray[Any]) -> NDArray[np.int32]:
    import polars as pl

    utc = pl.Series(times)
    local = utc.dt.replace_time_zone("UTC").dt.convert_time_zone(zone).dt.replace_time_zone(None)
    return (local - utc).dt.total_seconds().fill_null(0).cast(pl.Int32).to_numpy()


def set_zone(table: Table, zone: str | None) -> None:
    if zone and table.utc and table.times is not None:
        table.offsets = offsets_in(zone, table.times)
    elif zone:
        table.notes.append(f"No time carries an offset, so none is moved to {zone}.")
