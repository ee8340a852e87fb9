"""Whether sheets with the same columns are parts of one series."""

from itertools import pairwise
from typing import Any

import numpy as np

from driftgraph import InputError
from driftgraph_app.tables.table import SHEET_LINES, Table, listed


class SheetWatch:
    """Keeps the first and the last date of each sheet. If `asked` to join them, it refuses none."""

    def __init__(self, sheets: list[str], *, asked: bool) -> None:
        self._sheets, self._asked = sheets, asked
        self._spans: dict[int, Any] = {}

    def see(self, block: Table) -> None:
        if not self._sheets:
            return
        if block.times is None or block.times.dtype.kind != "M":
            self._refuse(self._sheets, "no dates that would put them in order")
            return
        number, dates = int(block.lines[0] // SHEET_LINES), block.times[~np.isnat(block.times)]
        if len(dates):
            dates = np.append(dates, self._spans.get(number, dates[:0]))
            self._spans[number] = np.array([dates.min(), dates.max()])

    def are_in_order(self) -> bool:
        """Refuses sheets that overlap, by more than a moment that ends one and begins the next."""
        numbers = sorted(self._spans, key=lambda number: self._spans[number].tolist())
        for one, other in pairwise(numbers):
            earlier, later = self._spans[one], self._spans[other]
            if later[0] < earlier[1] or (later == earlier).all():
                self._refuse([self._sheets[one], self._sheets[other]], "times that overlap")
                return True
        return numbers == sorted(numbers)

    def _refuse(self, sheets: list[str], cause: str) -> None:
        if self._asked:
            return
        raise InputError(
            f"the sheets {listed(sheets)} have like columns, and {cause}. Choose one, as in "
            f"--sheet 1. If they are sites or groups, --sheet all joins them, with a column "
            f"'sheet' for --subject, --by or --pivot"
        )
