"""A file's rows in blocks, for `send` and `track`."""

from __future__ import annotations

import math
import signal
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import TYPE_CHECKING, Any, BinaryIO

import numpy as np

from driftgraph import InputError
from driftgraph.data.arrays import MAX_VALUE
from driftgraph.prepare.symmetric import refuse_matrix
from driftgraph.prepare.transforms import LOGARITHMIC
from driftgraph_app.cli import output

if TYPE_CHECKING:
    from pathlib import Path

    from driftgraph_app.tables import ReadOptions, Table

MOST_PARKED_BYTES = 256 * 2**20
LARGE_BYTES = 128 * 2**20

_STOPS = [number for number in signal.Signals if number.name in ("SIGINT", "SIGTERM", "SIGHUP")]
_LINE_EVERY_S = 10
_MOST_ADVICE, _FEWEST_JUDGED = 5, 1000


class Feed:
    """A table's blocks, with its notes shown and its progress drawn.

    A file is checked to its end before the first block comes, so a bad cell stops the command
    before it has done anything; with `streams`, only its start is, if it is very large. A pipe's
    rows come as they arrive.
    """

    def __init__(
        self,
        source: Path | BinaryIO,
        options: ReadOptions,
        model: str | None,
        params: dict[str, Any],
        draw: Callable[[float | None, str], None],
        *,
        streams: bool = False,
    ) -> None:
        self._source, self._options, self._draw = source, options, draw
        self._model, self._params = model, params
        self._most_parked = MOST_PARKED_BYTES if streams else math.inf
        self._total: int | None = None
        self._modes: set[float] = set()
        self._fraction: float | None = None
        self._rows_read = self.rows_done = 0
        self._next_line = math.inf

    def __iter__(self) -> Iterator[Table]:
        from driftgraph_app.streams.modes import with_mode
        from driftgraph_app.tables import hints, iter_table

        self._draw(None, "reading")
        blocks = iter_table(
            self._source,
            self._options,
            check=self._check,
            progress=self._read,
            most_parked=self._most_parked,
        )
        told: list[str] = []
        prepared = self._params.get("prepare") is not False
        for number, block in enumerate(blocks):
            self._total = block.total_rows
            output.show_notes(block.notes)
            if not len(block):
                continue
            if number == 0:
                told = hints.advice(block, self._params.get("transform"), prepared=prepared)
                output.show_notes(told)
            elif len(told) < _MOST_ADVICE and len(block) >= _FEWEST_JUDGED:
                new = [note for note in hints.odd_values(block, prepared) if note not in told]
                output.show_notes(new)
                told += new
            if number == 0 and (mode := self._params.get("mode")) in block.text_columns:
                output.show_notes([f"The words in {mode} are used all the same, as the mode."])
            yield with_mode(block, self._params.get("mode"))

    def advance(self, rows: int, edges: int) -> None:
        self.rows_done += rows
        fraction = self.rows_done / self._total if self._total else None
        if fraction is None and self._fraction:
            fraction = self._fraction * self.rows_done / self._rows_read
        self._show(fraction, f"{self.rows_done:,} rows, {edges:,} edges")

    def _read(self, fraction: float | None, size: int) -> None:
        self._fraction = fraction
        large = size / (fraction or 1) > LARGE_BYTES
        if large and self._next_line == math.inf and not sys.stderr.isatty():
            self._next_line = 0
        if not self.rows_done:
            self._show(fraction, f"reading, {size / 1e6:,.0f} MB")

    def _show(self, fraction: float | None, text: str) -> None:
        self._draw(fraction, text)
        # Where there is no bar, a large file gets a line now and then.
        if time.monotonic() >= self._next_line:
            self._next_line = time.monotonic() + _LINE_EVERY_S
            output.say(f"Progress: {text}" + (f" ({fraction:.0%})" if fraction else ""))

    def _check(self, block: Table) -> None:
        """What the models would refuse, but before any row is applied, and by its line."""
        self._rows_read += len(block)
        if mode := self._params.get("mode"):
            self._count_modes(block, mode)
        values, transform = block.values, self._params.get("transform")
        if block.times is None and self._rows_read == len(block):
            refuse_matrix(values)
        faults = {"is too large to square": abs(values) > MAX_VALUE}
        if transform in LOGARITHMIC:
            faults[f"has no logarithm, which the transform {transform} takes"] = values <= 0
        for fault, bad in faults.items():
            while bad.any():
                row, column = divmod(int(bad.argmax()), bad.shape[1])
                value = float(values[row, column])
                if not self._is_taken(value):
                    raise InputError(
                        f"{block.place(row)}, column {block.columns[column]!r}: {value:g} {fault}. "
                        f"Add --missing={value!r} if it marks a gap, or --drop the column"
                    )
                bad &= values != value

    def _count_modes(self, block: Table, mode: str) -> None:
        from driftgraph.online.modes import most_modes
        from driftgraph_app.streams.modes import too_many, with_mode

        if mode in (block := with_mode(block, mode)).columns:
            column = block.values[:, block.columns.index(mode)]
            self._modes.update(np.unique(column[~np.isnan(column)]).tolist())
            if len(self._modes) > (most := most_modes(len(block.columns))):
                raise too_many(mode, most)

    def _is_taken(self, value: float) -> bool:
        """The model takes a code for missing values, whatever its sign."""
        from driftgraph.online import check_samples
        from driftgraph_app.fitting.advice import missing_codes

        transform, codes = self._params.get("transform"), missing_codes(self._params)
        try:
            check_samples(np.array([[value]]), transform, None, codes)
        except InputError:
            return False
        return True


class Stopped(KeyboardInterrupt):
    """A signal that ends a command as Ctrl-C does."""

    def __init__(self, number: int) -> None:
        self.status = 128 + number


@contextmanager
def _handling(
    handler: Callable[[int, Any], None], replaces: Callable[[object], bool]
) -> Iterator[dict[int, Any]]:
    """Yields the handlers that it replaced."""
    heeded = (number for number in _STOPS if replaces(signal.getsignal(number)))
    usual: dict[int, Any] = {number: signal.signal(number, handler) for number in heeded}
    try:
        yield usual
    finally:
        for number, earlier in usual.items():
            signal.signal(number, earlier)


def stoppable() -> AbstractContextManager[object]:
    """Within it, Ctrl-C, SIGTERM and SIGHUP raise `Stopped`."""

    def stop(number: int, frame: object) -> None:
        raise Stopped(number)

    # A signal that is ignored, as under nohup, stays so.
    return _handling(stop, lambda usual: usual != signal.SIG_IGN)


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold a signal back until the step is done, so that the count of rows stays true."""
    held = []

    def hold(number: int, frame: object) -> None:
        held.append(number)
        # A second Ctrl-C does not wait. A closing terminal sends SIGHUP twice.
        if number == signal.SIGINT:
            signal.signal(number, usual[number])

    with _handling(hold, callable) as usual:
        yield
    if held:
        signal.raise_signal(held[0])
