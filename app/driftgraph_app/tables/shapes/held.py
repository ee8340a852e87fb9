"""Series that are recorded only when they change, so that a value holds until the next."""

import numpy as np
from numpy.typing import NDArray

from driftgraph_app.tables.table import Table, listed

Floats = NDArray[np.float64]

_FEWEST_EXPECTED = 5


def hold(wide: Table, readings: dict[int, tuple[Floats, Floats]], step_s: float) -> None:
    """Fill in such columns of `wide`, given each one's own times and values."""
    names = []
    for j, (seconds, values) in readings.items():
        order = np.argsort(seconds, kind="stable")
        if _only_changes(seconds := seconds[order], values := values[order]):
            wide.values[:, j] = _means(seconds, values, wide.seconds(), step_s)
            names.append(wide.columns[j])
    if names:
        note = f"Recorded only on change, so each value holds until the next: {listed(names)}."
        wide.notes = [*wide.notes, note]


def _only_changes(seconds: Floats, values: Floats) -> bool:
    """Whether times are uneven, and no value comes twice in a row though by chance many would."""
    levels, counts = np.unique(values[values == values], return_counts=True)
    if len(levels) < 2:
        return False
    expected = (counts * (counts - 1.0)).sum() / counts.sum()
    telling = expected >= _FEWEST_EXPECTED or levels.tolist() == [0, 1]
    short, long = np.quantile(np.diff(seconds), [0.1, 0.8])
    uneven = long > 1.5 * short or len(values) < 4
    return bool(telling and uneven and np.count_nonzero(np.diff(values) == 0) <= expected / 20)


def _means(seconds: Floats, values: Floats, starts: Floats, step_s: float) -> Floats:
    """Over each step, weighted by time. A missing value holds as any other does."""
    edges, ends = np.append(seconds, max(starts[-1] + step_s, seconds[-1])), starts + step_s

    def integral(level: Floats) -> Floats:
        total = np.append(0, np.cumsum(np.nan_to_num(level) * np.diff(edges)))
        return np.interp(ends, edges, total) - np.interp(starts, edges, total)

    before = np.searchsorted(seconds, starts, "right")
    changes = np.searchsorted(seconds, ends) > before
    with np.errstate(invalid="ignore", divide="ignore"):
        means = integral(values) / integral((values == values) * 1.0)
    return np.where(changes, means, np.append(np.nan, values)[before])
