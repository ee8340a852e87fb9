"""Numbers that are probably no measurements."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from driftgraph.prepare.codes import CODES
from driftgraph_app.tables.table import Table, listed

_SAMPLE_ROWS = 5000
_MOST_TOLD = 3


def far_repeats(table: Table, far: NDArray[np.bool_]) -> Iterator[str]:
    """One value, repeated, far from all others. It may be a gap, or a plant that stands still."""
    rows, columns = np.divmod(np.flatnonzero(far), far.shape[1])
    cells = table.values[rows, columns]
    distinct, counts = np.unique(cells, return_counts=True)
    for code in distinct[np.argsort(-counts)[:_MOST_TOLD]].tolist():
        times = len(set(rows[cells == code]))
        where = np.unique(columns[cells == code])
        rest = np.where(far[:, where], np.nan, table.values[:, where])
        # Counts fall to 0 and flags rise to 1, but finely measured levels do neither.
        measured = bool((np.nanmax(rest % 1, axis=0) > 0).all() and np.nanmin(rest) > 0)
        if code in (0, 1):
            telling = len(where) > 1 and measured and code == 0
        else:
            telling = len(where) > 1 or code < 0 < np.nanmin(rest)
        if times >= 3 and (telling or code in CODES):
            yield (
                f"{spelled(code)} is repeated and far from the other values, which can make false "
                f"edges. If it marks gaps, add --missing={spelled(code)}."
            )


def spikes(table: Table, far: NDArray[np.bool_]) -> Iterator[str]:
    """A few rows in which several variables are far off at once."""
    if not far.any():
        return
    rare = far & (far.sum(axis=0) <= 2)
    for row in np.flatnonzero(rare.sum(axis=1) > 1)[:_MOST_TOLD]:
        names, cells = defaultdict(list), table.values[row]
        for j in np.flatnonzero(rare[row]):
            others = table.values[~far[:, j], j]
            low, high, cell = float(np.nanmin(others)), float(np.nanmax(others)), float(cells[j])
            # Skewed measurements reach far too, but not as far, and not the same number twice.
            repeated = np.count_nonzero(cells[rare[row]] == cell) > 1
            if max(cell - high, low - cell) > (2 if repeated else 15) * (high - low):
                names[spelled(cell)].append(table.columns[j])
        if sum(map(len, names.values())) > 1:
            told = list(names)[:_MOST_TOLD]
            found = ", ".join(f"{text} in {listed(names[text])}" for text in told)
            yield (
                f"One row is far from all others, and can make an edge on its own: "
                f"{table.place(row)} has {found}. If these are faulty readings, add "
                f"{' '.join(f'--missing={text}' for text in told)}."
            )


def far_cells(values: NDArray[np.float64]) -> NDArray[np.bool_]:
    """The cells with one of a few values that lie further from the rest than the rest spans."""
    far = np.zeros(values.shape, bool)
    sample = np.sort(values[:: max(1, len(values) // _SAMPLE_ROWS)], axis=0)
    lowest, highest = _extreme(np.fmin, values), _extreme(np.fmax, values)
    for j, column in enumerate(sample.T):
        distinct = np.unique(column[column == column])
        trim = min(3, len(distinct) // 4)
        if len(distinct) < 5:
            continue
        low, high = float(distinct[trim]), float(distinct[-1 - trim])
        span = high - low
        if low - 1.5 * span <= lowest[j] and highest[j] <= high + 1.5 * span:
            continue
        column = values[:, j]
        outside = (column < low - 1.5 * span) | (column > high + 1.5 * span)
        found, rest = np.unique(column[outside]), column[~outside]
        low, high = np.nanmin(rest), np.nanmax(rest)
        if len(found) <= 4 and ((found < low - span) | (found > high + span)).all():
            far[:, j] = outside
    return far


def _extreme(pick: np.ufunc, values: NDArray[np.float64]) -> NDArray[np.float64]:
    """Of each column. NumPy is several times as fast on long rows, so rows are joined first."""
    joined = max(1, min(len(values), 2000 // values.shape[1]))
    whole = len(values) // joined * joined
    parts = pick.reduce(values[:whole].reshape(whole // joined, -1)).reshape(joined, -1)
    return pick.reduce(np.vstack([parts, values[whole:]]))


def spelled(number: float) -> str:
    return repr(float(number)).removesuffix(".0")
