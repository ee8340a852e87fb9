"""Groups that lie apart from the rest, whose edges ranks and row scales among all rows would bend.

Their graphs come from each one's own preparation, as if it were fitted alone. Chance can decide
that differently in two groups that are alike, so differences are tested on rows of one rule.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from driftgraph.data.arrays import Matrix
from driftgraph.data.labels import Indices
from driftgraph.prepare.margins import looks_gaussian, normal_scores, standardized
from driftgraph.prepare.series import Prepared

_LARGE_GROUP = 50
_CLEAR = 4.0  # standard errors


def prepared_apart(
    together: Prepared, groups: Indices, prepare: Callable[[Indices], Prepared]
) -> Prepared:
    """`together` with `values` that are each group's own, and `common` ones of one rule."""
    sizes = np.bincount(groups)
    parts = [np.flatnonzero(groups == k) for k in np.flatnonzero(sizes >= _LARGE_GROUP)]
    values, common, count = together.values.copy(), together.values.copy(), 0
    for rows in parts if len(sizes) > 1 else ():
        seen = [column[~np.isnan(column)] for column in values[rows].T]
        if any(len(x) >= _LARGE_GROUP and _lies_apart(x) for x in seen):
            level, spread = np.array([(x.mean(), x.std()) if len(x) else (0, 0) for x in seen]).T
            values[rows], count = level + spread * prepare(rows).values, count + 1
    if not count:
        return together
    for column, steps in zip(common.T, together.record.values(), strict=True):
        if steps["type"] != "continuous":
            continue
        column *= 1 if together.volatility is None else together.volatility
        cells = [seen for rows in parts if len(seen := rows[~np.isnan(column[rows])])]
        if steps["ranked"] or not all(looks_gaussian(column[rows]) for rows in cells):
            for rows in cells:
                column[rows] = standardized(normal_scores(column[rows]))
    remark = f"{count} of {len(sizes)} groups lay apart, and were each prepared on their own"
    together.record.remarks += (remark,)
    return replace(together, values=values, common=common)


def _lies_apart(x: Matrix) -> bool:
    """Whether the mean or the variance is clearly not that of all rows, which are 0 and 1."""
    return any(abs(z.mean()) * len(x) ** 0.5 > _CLEAR * max(z.std(), 1) for z in (x, x * x - 1))
