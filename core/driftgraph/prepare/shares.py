"""Columns that are shares of a whole. Their constant total alone would join every pair of them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from driftgraph.data.arrays import Matrix, describe_first
from driftgraph.errors import InputError
from driftgraph.parameters import brief

# The columns of each whole.
Shares = tuple[tuple[int, ...], ...]

_FEWEST_ROWS, _MOST_ROWS = 5, 2000
_MOST_REGRESSED, _MOST_OTHERS = 500, 10
# Rounding may move a total by these fractions of its parts' spread, and of itself.
_OF_SPREAD, _OF_TOTAL = 0.15, 0.03
# This share of the rows may be faulty.
_STRAYS = 0.02


def find_shares(values: Matrix) -> Shares:
    """The sets of three or more columns that add up to the same total in every row.

    A pair such as used and free is no such set, and neither are one-hot columns.
    """
    values = values[:: len(values) // _MOST_ROWS + 1]
    values = values / (np.fmax.reduce(np.abs(values), axis=None, initial=0.0) or 1.0)
    usable = np.fmax.reduce(values, initial=-np.inf) > np.fmin.reduce(values, initial=np.inf)
    gaps = np.isnan(values)
    for columns in np.flatnonzero(usable & (2 * gaps.sum(axis=0) < len(values))), usable:
        rows = values[:, columns]
        # At first the gaps are unknown shares. Failing that, they are parts that a row lacks.
        rows = np.nan_to_num(rows) if columns is usable else rows[~gaps[:, columns].any(axis=1)]
        numbers = np.arange(len(usable))[columns]
        found = tuple(tuple(numbers[parts].tolist()) for parts in _wholes(rows))
        if found or not gaps.any():
            break
    return found


def sum_to_zero(values: Matrix) -> bool:
    """Whether each row's mean was taken out already, as from log ratios or a common reference."""
    rows = values[:: len(values) // _MOST_ROWS + 1]
    rows = rows[~np.isnan(rows).any(axis=1)]
    if len(rows) < _FEWEST_ROWS or rows.shape[1] < 3:
        return False
    rows = rows / (np.abs(rows).max() or 1.0)
    small = np.linalg.norm(np.sort(rows.std(axis=0))[:-2])
    return bool(np.abs(rows.sum(axis=1)).max() < _OF_TOTAL * small)


def check_shares(values: Matrix, shares: Shares, names: Sequence[str]) -> None:
    """Refuse negative shares, and zeros in a table that holds nothing but shares."""
    if not shares:
        return
    others = np.delete(values, [j for parts in shares for j in parts], axis=1)
    alone = not (
        np.fmax.reduce(others, initial=-np.inf) > np.fmin.reduce(others, initial=np.inf)
    ).any()
    for parts in shares:
        bad = ((values < 0) | (values == 0) & alone) & np.isin(np.arange(len(names)), parts)
        if bad.any():
            raise InputError(
                f"{_describe((parts,), names)}, which alone would join them. The remedy is "
                f"the clr transform, but that needs positive values, and "
                f"{describe_first(bad, names)} is {values[bad][0]:g}: add a small count to every "
                f"share, mark such cells as missing, or leave one of the columns out"
            )


def log_ratios(parts: Matrix) -> Matrix:
    """Centred on the parts that are never zero, if there are any. A zero is its part's lowest."""
    zero = parts == 0
    logs, sound = np.log(np.where(zero, np.nan, parts)), ~zero.any(axis=0)
    centre = logs[:, sound | ~sound.any()]
    logs -= (np.nansum(centre, axis=1) / (~np.isnan(centre)).sum(axis=1).clip(1))[:, None]
    return np.where(zero, np.fmin.reduce(logs, initial=0.0), logs)


def describe_clr(shares: Shares, names: Sequence[str]) -> str:
    return f"{_describe(shares, names)}, so their centred log ratios (clr) were used"


def _describe(shares: Shares, names: Sequence[str]) -> str:
    if len(shares[0]) == len(names):
        return "the rows sum to a constant, as shares of a whole do"
    sets = " and ".join(brief([names[j] for j in parts]) for parts in shares[:2])
    more = f" and {len(shares) - 2} more sets" * (len(shares) > 2)
    return f"the columns {sets}{more} sum to a constant, as shares of a whole do"


def _wholes(rows: Matrix) -> Iterator[np.ndarray]:
    n, d = rows.shape
    if n < _FEWEST_ROWS or d < 3:
        return
    free = rows.std(axis=0) > 1e-100
    if 2 * d <= n and d <= _MOST_REGRESSED:
        for parts in _regressed(rows, np.flatnonzero(free)):
            if free[parts].all() and _is_steady(rows[:, parts]):
                free[parts] = False
                if _are_parts(rows[:, parts]):
                    yield parts
    parts = np.flatnonzero(free)
    # Too few rows for a regression, or faulty ones: leave out what unsettles the total most.
    for _ in range(1 + min(_MOST_OTHERS, len(parts) // 2, n // 4)):
        if len(parts) < 3:
            return
        totals = (own := rows[:, parts]).sum(axis=1, keepdims=True)
        without = (totals - own).std(axis=0)
        if 2 * without.min() + 1e-12 >= totals.std() and _is_steady(own):
            if _are_parts(own):
                yield parts
            return
        parts = np.delete(parts, without.argmin())


def _regressed(rows: Matrix, columns: np.ndarray) -> list[np.ndarray]:
    """Candidates, smallest first: a share regressed on all columns has -1 for each of its kin."""
    if len(columns) < 3:
        return []
    spread = rows[:, columns].std(axis=0)
    inverse = np.linalg.inv(np.corrcoef(rows[:, columns].T) + 1e-10 * np.eye(len(columns)))
    slopes = inverse / inverse.diagonal()[:, None] * spread[:, None] / spread
    kin = np.abs(slopes[inverse.diagonal() > 5] - 1) < 0.5
    return sorted((columns[row] for row in np.unique(kin, axis=0) if row.sum() > 1), key=len)


def _is_steady(parts: Matrix) -> bool:
    totals = parts.sum(axis=1)
    errors = np.abs(totals - np.median(totals))
    sound = errors <= np.quantile(errors, 1 - _STRAYS, method="higher")
    if not totals[sound].std() < _OF_TOTAL * np.median(totals):
        return False
    # Steps too, as unrelated trends can cancel. Two large columns that mirror each other make no
    # shares of the small ones beside them, so they do not count.
    small = slice(-2 if parts.shape[1] > 2 else None)
    return all(
        x.sum(axis=1).std() < _OF_SPREAD * np.linalg.norm(np.sort(x.std(axis=0))[small])
        for x in (parts[sound], np.diff(parts[sound], axis=0))
    )


def _are_parts(parts: Matrix) -> bool:
    """Whether three of the columns are more than flags, and are not halves of a pair."""
    graded = parts[:, ((parts > parts.min(axis=0)) & (parts < parts.max(axis=0))).any(axis=0)]
    if graded.shape[1] < 3:
        return False
    widest = graded[:, [graded.std(axis=0).argmax()]]
    return bool((graded + widest).std(axis=0).min() > 1e-9 * widest.std())
