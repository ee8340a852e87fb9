"""Time stamps as multiples of their median gap, the unit of the kernel's width."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from driftgraph.data.labels import Column, Groups, group_rows, read_labels
from driftgraph.errors import InputError

# Past this, float64 no longer tells neighbouring samples apart.
_MAX_SPAN = 1e15


def read_stamps(y: Any, rows: int) -> Column:
    """`y` as one column of numbers, dates or text; the row numbers if it is None."""
    columns = read_labels(np.arange(rows) if y is None else y, rows)
    if len(columns) > 1:
        raise InputError(f"y must be one column of time stamps, not {len(columns)}")
    return columns[0]


@dataclass(frozen=True)
class Clock:
    """Maps stamps to times. Words are one unit apart, in the order of their labels."""

    moments: Groups
    gap: float

    @classmethod
    def of(cls, stamps: Column) -> Clock:
        moments, _ = group_rows([stamps])
        gaps = np.diff(moments.columns[0].keys.astype(object)).astype(float)
        return cls(moments, float(np.median(gaps)) if len(gaps) else 1.0)

    def times(self, stamps: Column) -> NDArray[np.float64]:
        known = self.moments.columns[0]
        stamps = stamps.read_like(known)
        if stamps.kind != known.kind:
            raise InputError(f"the fit had {known.kind} time stamps, but y has {stamps.kind} ones")
        if known.kind == "text":
            return self.moments.locate([stamps], nearest=False).astype(float)
        # Subtract as Python numbers: float64 cannot hold nanoseconds since 1970.
        offsets = (stamps.keys.astype(object) - known.keys[:1].astype(object)).astype(float)
        if not (np.abs(offsets) < _MAX_SPAN * self.gap).all():
            raise InputError(f"the time stamps span over {_MAX_SPAN:g} times their median gap")
        return offsets / self.gap
