"""A file's rows in blocks, for `send` and `track`."""

from __future__ import annotations

import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, BinaryIO

from driftgraph import InputError
from driftgraph.data.arrays import MAX_VALUE
from driftgraph.prepare.transforms import LOGARITHMIC
from driftgraph_app.cli import output

if TYPE_CHECKING:
    from pathlib import Path

    from driftgraph_app.tables import ReadOptions, Table


class Feed:
    """A table's blocks, with its notes shown and its progress drawn.

    A file is checked to its end before the first block comes, so a bad cell stops the command
    before it has done anything. A pipe's rows come as they arrive.
    """

    def __init__(
        self,
        source: Path | BinaryIO,
        options: ReadOptions,
        transform: Any,
        draw: Callable[[float | None, str], None],
    ) -> None:
        self._source, self._options, self._transform, self._draw = source, options, transform, draw
        self._total: int | None = None
        self.rows_done = 0

    def __iter__(self) -> Iterator[Table]:
        from driftgraph_app.tables import hints, iter_table

        self._draw(None, "reading")
        for number, block in enumerate(iter_table(self._source, self._options, check=self._check)):
            self._total = block.total_rows
            output.show_notes(block.notes)
            if number == 0:
                output.show_notes(hints.advice(block, self._transform))
            yield block

    def advance(self, rows: int, edges: int) -> None:
        self.rows_done += rows
        fraction = self.rows_done / self._total if self._total else None
        self._draw(fraction, f"{self.rows_done:,} rows, {edges:,} edges")

    def _check(self, block: Table) -> None:
        """What the models would refuse, but before any row is applied, and by its line."""
        values = block.values
        faults = {"is too large to square": abs(values) > MAX_VALUE}
        if self._transform in LOGARITHMIC:
            faults[f"has no logarithm, which the transform {self._transform} takes"] = values <= 0
        for fault, bad in faults.items():
            if bad.any():
                row, column = divmod(int(bad.argmax()), bad.shape[1])
                value = float(values[row, column])
                raise InputError(
                    f"{block.place(row)}, column {block.columns[column]!r}: {value:g} {fault}. Add "
                    f"--missing={value!r} if it marks a gap, or --drop the column"
                )


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold one Ctrl-C back until the step is done, so that the count of rows stays true."""
    held = []

    def hold(number: int, frame: object) -> None:
        held.append(number)
        signal.signal(signal.SIGINT, usual)

    usual = signal.signal(signal.SIGINT, hold)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, usual)
    if held and callable(usual):
        raise KeyboardInterrupt
