"""Whether the rows are in time order, newest first, or in neither order."""

from typing import Any, Literal

import numpy as np

from driftgraph import InputError
from driftgraph_app.tables.options import ReadOptions
from driftgraph_app.tables.table import Table

Order = Literal["keep", "reverse", "sort"]

_HOUR = np.timedelta64(1, "h")


class _Steps:
    """The steps in one direction, and whether daylight saving could explain them all."""

    def __init__(self) -> None:
        self.count, self.first, self.clock_changes = 0, "", True


class OrderWatch:
    """Looks at each block in turn, and keeps only counts."""

    def __init__(self, options: ReadOptions) -> None:
        self._options = options
        self._forward, self._back = _Steps(), _Steps()
        self._last: Any = None
        self._column = ""
        self._dated = self._untimed = False

    def see(self, table: Table) -> None:
        if table.times is None or self._options.keep_order:
            return
        times, rows = table.times, np.flatnonzero(table.times == table.times)
        self._column, self._dated = repr(table.time_column), times.dtype.kind == "M"
        if len(rows) < len(times):
            self._untimed, times = True, times[rows]
        if not len(times):
            return
        before = np.concatenate([times[:1] if self._last is None else self._last, times[:-1]])
        self._last = times[-1:].copy()
        for steps, early, late in ((self._forward, before, times), (self._back, times, before)):
            found = np.flatnonzero(early < late)
            if not len(found):
                continue
            steps.count += len(found)
            steps.first = steps.first or table.place(rows[found[0]])
            steps.clock_changes = (
                steps.clock_changes
                and self._dated
                and not table.utc
                and _are_clock_changes(early[found], late[found])
            )

    @property
    def runs_back(self) -> bool:
        return self._back.count > self._forward.count + 2

    @property
    def runs_forward(self) -> bool:
        return not self._back.count or (self._back.clock_changes and not self.runs_back)

    def arrival_notes(self) -> list[str]:
        """For rows that cannot be rearranged any more."""
        if not self._back.count:
            return []
        return [f"The time goes back at {self._back.first}. The rows are used as they come."]

    def decide(self, *, short_years: bool) -> tuple[Order, list[str]]:
        forward, back = self._forward, self._back
        if not back.count:
            return "keep", []
        if not forward.count or (forward.clock_changes and 20 * forward.count < back.count):
            return "reverse", ["The rows are newest first, so they are read from the bottom up."]
        where = (
            f"{forward.first if back.count > forward.count else back.first}, column {self._column}"
        )
        if back.clock_changes and 20 * back.count < forward.count:
            return "keep", [f"The clocks go back at {where}. The rows keep their order."]
        # Numbers that start again, and times within groups, are runs placed end to end.
        if self._options.labels or not (self._dated or self._options.time_column):
            return "keep", [f"The times are out of order at {where}. The rows keep their order."]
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


def _are_clock_changes(early: Any, late: Any) -> bool:
    """When daylight saving ends, an hour of the night comes twice."""
    hours = (early - early.astype("M8[D]")) // _HOUR
    return bool(((late - early < _HOUR) & ((hours <= 3) | (hours == 23))).all())
