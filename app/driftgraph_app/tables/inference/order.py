"""Whether the rows are in time order, newest first, or in neither order."""

from typing import Any

import numpy as np

from driftgraph import InputError
from driftgraph.data.order import Order, order_of
from driftgraph.data.times import Times
from driftgraph_app.tables.options import ReadOptions
from driftgraph_app.tables.table import Table

__all__ = ["Order", "OrderWatch"]

# In seconds. A fall of about a century is where two-digit years wrap around.
_WRAP = 90 * 365 * 86_400


class OrderWatch:
    """Looks at each block in turn, and keeps its times for as long as rows can be rearranged."""

    def __init__(self, options: ReadOptions) -> None:
        self._options = options
        self._blocks: list[Any] = []
        # For rising and for falling steps, their number and the place of the first.
        self._counts, self._firsts = [0, 0], ["", ""]
        self._column = ""
        self._dated = self._untimed = self._disordered = False

    def see(self, table: Table) -> None:
        if table.times is None or self._options.keep_order:
            return
        rows = np.flatnonzero(table.times == table.times)
        self._column, self._dated = repr(table.time_column), table.times.dtype.kind == "M"
        self._untimed |= len(rows) < len(table.times)
        if not len(rows):
            return
        times = table.seconds()[rows]
        steps = np.diff(times, prepend=self._blocks[-1][-1] if self._blocks else times[0])
        self._blocks.append(times)
        for side, found in enumerate((steps > 0, steps < 0)):
            self._counts[side] += int(found.sum())
            if found.any() and not self._firsts[side]:
                self._firsts[side] = table.place(rows[found.argmax()])

    @property
    def runs_back(self) -> bool:
        return self._counts[1] > self._counts[0] + 2

    @property
    def runs_forward(self) -> bool:
        if self._counts[1] and not self._disordered:
            self._disordered = order_of(self._times()) != "keep"
        return not self._disordered

    def arrival_notes(self) -> list[str]:
        """For rows that cannot be rearranged any more, so that their times need not be kept."""
        del self._blocks[:-1]
        if not self._counts[1]:
            return []
        return [f"The time goes back at {self._firsts[1]}. The rows are used as they come."]

    def decide(self, *, short_years: bool) -> tuple[Order, list[str]]:
        rises, falls = self._counts
        if not falls:
            return "keep", []
        times = self._times()
        order = order_of(times)
        where = f"{self._firsts[int(falls <= rises)]}, column {self._column}"
        wraps = short_years and np.abs(np.diff(times.values)).max() > _WRAP
        if order == "reverse" and not wraps:
            return order, ["The rows are newest first, so they are read from the bottom up."]
        # Numbers that start again, and times within groups, are runs placed end to end.
        if self._options.labels or not (self._dated or self._options.time_column):
            return "keep", [f"The times are out of order at {where}. The rows keep their order."]
        if order == "keep" and not wraps:
            return order, [f"The time goes back at {where}. The rows keep their order."]
        if short_years or self._untimed:
            cause = "two-digit years may be misread (see --time-format)"
            raise InputError(
                f"{where}: the times are out of order, and cannot be sorted because "
                f"{cause if short_years else 'some are missing'}. Add --keep-order to use the rows "
                f"as they stand"
            )
        return "sort", [
            f"The times are out of order at {where}, so the rows are sorted. --keep-order uses "
            f"them as they stand."
        ]

    def _times(self) -> Times:
        return Times(np.concatenate(self._blocks), self._dated)
