"""Comparing a slowly logged variable with what the others did between its readings.

The surprise in a slow reading of a persistent variable is the sum of the shocks since the last.
Reflecting the other variables' rows over each such span puts the same sum of theirs beside it,
and leaves independent rows independent.
"""

from __future__ import annotations

from collections import Counter

import numpy as np

from driftgraph.data.arrays import Matrix
from driftgraph.data.labels import Indices
from driftgraph.data.times import GAP_STEPS

_PERSISTENT = 0.3


def align_spans(errors: Matrix, memory: Matrix, stretch: Indices) -> None:
    """In place, for the commonest slow rhythm. `memory` is what a reading keeps of the last."""
    readings = [np.flatnonzero(np.abs(column) > 0) for column in errors.T]
    spans = np.array([np.median(np.diff(rows)) if len(rows) > 8 else 0 for rows in readings])
    slow = np.flatnonzero((spans >= 2) & (memory > _PERSISTENT))
    fast = np.flatnonzero(spans == 1)
    if not len(slow) or not len(fast):
        return
    rhythms = [(spans[j], int(np.median(readings[j] % spans[j]))) for j in slow]
    rhythm = Counter(rhythms).most_common(1)[0][0]
    alike = slow[[each == rhythm for each in rhythms]]
    ends = max((readings[j] for j in alike), key=len)
    fading = float(np.minimum(memory[alike], 1).mean()) ** (1 / rhythm[0])

    rows = np.flatnonzero(~np.isnan(errors[: ends[-1] + 1]).all(axis=1))
    span = np.searchsorted(ends, rows)
    age = ends[span] - rows
    kept = (stretch[rows] == stretch[ends[span]]) & (age < GAP_STEPS * rhythm[0])
    rows, span, age = rows[kept], span[kept], age[kept]
    weights = fading**age
    normal = weights / np.sqrt(np.bincount(span, weights**2))[span] - (age == 0)
    normal /= np.sqrt(np.maximum(np.bincount(span, normal**2), 1e-300))[span]
    cells = np.ix_(rows, fast)
    starts = np.searchsorted(span, np.arange(len(ends)))
    along = np.add.reduceat(normal[:, None] * np.nan_to_num(errors[cells]), starts)
    errors[cells] -= 2 * normal[:, None] * along[span]
