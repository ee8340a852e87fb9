"""What `send` and `track` share: the choice of model, and a file's rows in blocks."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, BinaryIO, Literal

from driftgraph import InputError
from driftgraph_app.cli import common

if TYPE_CHECKING:
    from pathlib import Path

    from driftgraph_app.tables import ReadOptions, Table

ModelName = Literal["ggm", "sem", "sbm"]
MODEL_HELP = "ggm: partial correlations. sem: structural equations. sbm: smooth signals."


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
            common.show_notes(block.notes)
            if number == 0:
                common.show_notes(hints.advice(block, self._transform))
            yield block

    def advance(self, rows: int, edges: int) -> None:
        self.rows_done += rows
        fraction = self.rows_done / self._total if self._total else None
        self._draw(fraction, f"{self.rows_done:,} rows, {edges:,} edges")

    def _check(self, block: Table) -> None:
        from driftgraph.inputs import LOGARITHMIC

        if self._transform in LOGARITHMIC and (bad := block.values <= 0).any():
            row, column = divmod(int(bad.argmax()), bad.shape[1])
            name, value = block.columns[column], block.values[row, column]
            raise InputError(
                f"{block.place(row)}, column {name!r}: {value:g} has no logarithm, which the "
                f"transform {self._transform} takes. Use --missing={value:g} if it stands for a "
                f"missing value, or --drop the column, or --transform diff"
            )


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
