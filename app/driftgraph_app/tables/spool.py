"""Converted rows parked in a temporary file, to be read back in time order."""

from collections.abc import Iterator
from dataclasses import replace
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from driftgraph_app.tables.inference.order import Order
from driftgraph_app.tables.table import Table

BLOCK_BYTES = 4 * 2**20


class Spool:
    def __init__(self, file: IO[bytes], first: Table) -> None:
        self._file, self._template = file, replace(first.take(np.arange(0)), offsets=None)
        time = np.dtype("f8") if first.times is None else first.times.dtype
        self._record = np.dtype(
            [("values", "f8", (len(first.columns),)), ("time", time), ("line", "i8")]
            + [(f"text {name}", "i4") for name in first.texts]
        )
        self._rows = 0

    def add(self, table: Table) -> None:
        records = np.zeros(len(table), self._record)
        records["values"], records["line"] = table.values, table.lines
        if table.times is not None:
            records["time"] = table.times
        for name, codes in table.texts.items():
            records[f"text {name}"] = codes
        self._file.write(records.view(np.uint8).data)
        self._rows += len(table)

    def tables(self, order: Order) -> Iterator[Table]:
        size = max(1, BLOCK_BYTES // self._record.itemsize)
        spans = [(start, min(start + size, self._rows)) for start in range(0, self._rows, size)]
        if order == "sort":
            times = np.concatenate([self._read(*span)["time"].copy() for span in spans])
            rows = np.argsort(times, kind="stable")
        for start, stop in spans:
            if order == "keep":
                records = self._read(start, stop)
            elif order == "reverse":
                records = self._read(self._rows - stop, self._rows - start)[::-1]
            else:
                data = b"".join(self._bytes(row, row + 1) for row in rows[start:stop].tolist())
                records = np.frombuffer(data, self._record)
            yield replace(
                self._template,
                values=records["values"].copy(),
                times=None if self._template.times is None else records["time"].copy(),
                lines=records["line"].copy(),
                texts={name: records[f"text {name}"].copy() for name in self._template.texts},
                notes=[],
                total_rows=self._rows,
            )

    def _read(self, start: int, stop: int) -> NDArray[Any]:
        return np.frombuffer(self._bytes(start, stop), self._record)

    def _bytes(self, start: int, stop: int) -> bytes:
        self._file.seek(start * self._record.itemsize)
        return self._file.read((stop - start) * self._record.itemsize)
