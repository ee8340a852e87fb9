"""Numbers that are probably no measurements."""

import re
from collections import defaultdict
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from driftgraph_app.tables.table import Table, listed

_SAMPLE_ROWS = 5000
_MOST_TOLD = 3
_SENTINELS = (-999.0, -9999.0, -99999.0, -999.9, -9999.9, -999.25)
_LIKE_A_CODE = re.compile(
    r"-?([6-9]?9[9.]*[789]|7{2,}|8{2,}|3276\.?[78]|6553\.?5)|-[19]|-[1-9]0+|-?1e\+\d+"
)


def gap_codes(table: Table, far: NDArray[np.bool_]) -> Iterator[str]:
    """One value, repeated, far from all others."""
    rows, columns = np.nonzero(far)
    cells = table.values[rows, columns]
    distinct, counts = np.unique(cells, return_counts=True)
    codes = []
    for code in distinct[np.argsort(-counts)[:_MOST_TOLD]].tolist():
        times = len(set(rows[cells == code]))
        shared = len(set(columns[cells == code])) > 1 and code not in (0, 1)
        if times >= 2 if _LIKE_A_CODE.fullmatch(spelled(code)) else times >= 3 and shared:
            codes.append(code)
    head = table.values[:_SAMPLE_ROWS]
    codes += [code for code in _SENTINELS if code not in codes and (head == code).sum() > 1]
    for text in map(spelled, codes):
        yield (
            f"{text} is repeated and far from the other values, which can make false edges. If it "
            f"marks gaps, add --missing={text}."
        )


def spikes(table: Table, far: NDArray[np.bool_]) -> Iterator[str]:
    """A few rows in which several variables are far off at once."""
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
    lowest, highest = np.fmin.reduce(values), np.fmax.reduce(values)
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


def constant_sums(table: Table, transform: object) -> Iterator[str]:
    values = table.values[:_SAMPLE_ROWS]
    values = values[~np.isnan(values).any(axis=1)]
    if (
        transform == "clr"
        or len(values) < 10
        or values.shape[1] < 2
        or values.min() < 0
        or not 0 < values.max() < 1e100
    ):
        return
    sums, spreads = values.sum(axis=1), np.sort(values.var(axis=0))
    usual = np.median(sums)
    if np.quantile(np.abs(sums - usual), 0.98) < min(
        0.03 * usual, 0.15 * np.sqrt(spreads[:-1].sum())
    ):
        remedy = (
            "Add --transform clr"
            if np.fmin.reduce(table.values, None) > 0
            else "Add a small count to every cell, so that the clr transform can be used"
        )
        yield (
            f"The rows sum to a constant, {usual:.3g}, as shares do, which forces negative edges. "
            f"{remedy}."
        )


def spelled(number: float) -> str:
    return repr(float(number)).removesuffix(".0")
