"""Parquet files."""

import io
import tempfile
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any

import orjson

from driftgraph import InputError
from driftgraph.parameters import brief
from driftgraph_app.tables.formats.grid import in_microseconds, open_columns
from driftgraph_app.tables.options import ReadOptions
from driftgraph_app.tables.raw import Column, RawTable, check_size, check_width, refusing
from driftgraph_app.tables.table import Doubt

_MAX_FOOTER_BYTES = 2**24
# Each column chunk counts as its pages or as eight bytes a value, whichever is more.
_SIZE_QUERY = """
SELECT greatest(
    sum(greatest(total_uncompressed_size, 8 * greatest(num_values, row_group_num_rows, 0))),
    (SELECT 8 * num_rows FROM parquet_file_metadata($1)),
    0
) FROM parquet_metadata($1)
"""
# No file may make DuckDB load an extension, which it would first download.
_DUCKDB: dict[str, Any] = {"threads": 1, "autoload_known_extensions": False}


def open_parquet(data: bytes, options: ReadOptions, max_bytes: int) -> RawTable:
    import polars as pl

    check_size(_unpacked_size(data), max_bytes)
    with refusing((pl.exceptions.PolarsError, OSError), "the Parquet file is damaged: {}".format):
        schema = pl.read_parquet_schema(io.BytesIO(data))
        check_width(len(schema))
        names = [
            name for name, kind in schema.items() if not (kind.is_nested() or kind == pl.Binary)
        ]
        frame = pl.read_parquet(io.BytesIO(data), columns=names) if names else pl.DataFrame()
        columns = [_plain_series(series) for series in frame.get_columns()]
    table = open_columns(names, len(frame), lambda rows: [c[rows] for c in columns], options)
    table.utc_columns = [j for j, n in enumerate(names) if getattr(schema[n], "time_zone", None)]
    table.zones = {j: getattr(schema[names[j]], "time_zone") for j in table.utc_columns}  # noqa: B009
    table.durations = [j for j, name in enumerate(names) if schema[name] == pl.Duration]
    for name, kind in schema.items():
        if isinstance(kind, pl.Enum):
            table.orders[name.strip()] = kind.categories.to_list()
        elif options.labels and name in options.labels and _is_ordered_by_pandas(data, name):
            _read_dictionary(data, name, table)
    if nested := [name for name in schema if name not in names]:
        table.notes.append(f"Left out for not holding plain values: {', '.join(nested)[:500]}.")
    return table


def _is_ordered_by_pandas(data: bytes, name: str) -> bool:
    import polars as pl

    with suppress(KeyError, TypeError, ValueError, pl.exceptions.PolarsError):
        columns = orjson.loads(pl.read_parquet_metadata(io.BytesIO(data))["pandas"])["columns"]
        return any(c["metadata"]["ordered"] for c in columns if c["field_name"] == name)
    return False


def _read_dictionary(data: bytes, name: str, table: RawTable) -> None:
    """pandas leaves the order in the column's dictionary, which only pyarrow hands out."""
    try:
        parquet = import_module("pyarrow.parquet")
        chunk = parquet.ParquetFile(io.BytesIO(data)).read([name]).column(0).chunk(0)
        table.orders[name] = chunk.dictionary.to_pylist()
    except (ImportError, AttributeError, ValueError, OSError, IndexError):
        table.notes.append(
            Doubt(
                f"The order of the categories in {brief(name)} is read only for text, and where "
                f"pyarrow is installed. Give it with --param order=A,B,C."
            )
        )


def _unpacked_size(data: bytes) -> int:
    # polars does not tell the size before unpacking, and pyarrow aborts on some damaged footers.
    import duckdb

    length = int.from_bytes(data[-8:-4], "little")
    if data.endswith(b"PAR1") and length <= min(len(data) - 12, _MAX_FOOTER_BYTES):
        with tempfile.TemporaryDirectory(prefix="driftgraph-") as folder:
            footer = Path(folder, "footer.parquet")
            footer.write_bytes(b"PAR1" + data[-8 - length :])
            with suppress(duckdb.Error, UnicodeError), duckdb.connect(config=_DUCKDB) as reader:
                return int(reader.execute(_SIZE_QUERY, [str(footer)]).fetchall()[0][0])
    raise InputError("the Parquet file is damaged, cut short or encrypted")


def _plain_series(series: Any) -> Column:
    import polars as pl

    kind = series.dtype
    if kind.is_numeric() or kind in (pl.Boolean, pl.Null):
        return series.cast(pl.Float64).to_numpy()
    if kind in (pl.Date, pl.Datetime):
        return in_microseconds(series.to_numpy())
    if kind == pl.Duration:
        return series.dt.total_microseconds().cast(pl.Float64).to_numpy() / 1e6
    return series.cast(pl.String)
