"""Taking out of each variable's forecast errors what the others' past foretold.

Otherwise a variable that drives two others, a step later, would join them.
"""

from __future__ import annotations

import math

import numpy as np

from driftgraph.data.arrays import Matrix
from driftgraph.data.labels import Indices

_LAGS = 2
_MOST_DRIVERS = 8
_FEWEST_ROWS = 50
_MOST_VARIABLES = 1000


def remove_drivers(errors: Matrix, levels: Matrix, stretch: Indices) -> Indices:
    """Correct the standardised `errors` in place, and count the variables that drive each.

    Drivers are chosen one at a time, from the last `levels` and errors of the other variables.
    """
    n, d = errors.shape
    counts = np.zeros(d, dtype=np.intp)
    if n < _FEWEST_ROWS or not 1 < d <= _MOST_VARIABLES:
        return counts
    past = np.zeros((n, _LAGS + 1, d))
    for place, (source, lag) in enumerate([(errors, 1), *((levels, k + 1) for k in range(_LAGS))]):
        inside = (stretch[lag:] == stretch[:-lag])[:, None]
        past[lag:, place] = np.nan_to_num(source[:-lag]) * inside
    design = past.reshape(n, -1)
    gram, seen = design.T @ design, ~np.isnan(errors)
    pulls = design.T @ np.nan_to_num(errors)
    bar = 2 * math.log(len(gram) * d) + 4
    # A slow variable's error spans several rows, and what the others did in them is no cause.
    steady = (seen[1:] & seen[:-1]).sum(axis=0) >= np.maximum(_FEWEST_ROWS, seen.sum(axis=0) / 2)
    for j in np.flatnonzero(steady):
        rows, target = seen[:, j], errors[seen[:, j], j]
        own = list(range(j, len(gram), d))
        chosen = _forward(
            gram, pulls[:, j] / math.sqrt(rows.mean()), target @ target, own, bar / len(target)
        )
        if not chosen:
            continue
        used = design[:, own + chosen][rows]
        left = target - used @ np.linalg.lstsq(used, target, rcond=1e-6)[0]
        # A few rows that are large together must not pass for a driver.
        if _is_robust(target - left, target, bar) and left.std() > 1e-3:
            errors[rows, j] = (left - left.mean()) / left.std()
            counts[j] = len({k % d for k in chosen})
    return counts


def _forward(gram: Matrix, pull: Matrix, total: float, own: list[int], share: float) -> list[int]:
    """The columns that each explain over `share` of what `own` and those before them left."""
    left, pull = gram.diagonal().copy(), pull.copy()
    floor = 1e-4 * left + 1e-12
    directions = np.empty((0, len(gram)))
    chosen: list[int] = []
    for turn in range(len(own) + _MOST_DRIVERS):
        gains = np.where(left > floor, pull**2 / np.maximum(left, floor), 0)
        k = own[turn] if turn < len(own) else int(np.argmax(gains))
        if turn >= len(own):
            if gains[k] <= share * max(total, 1e-9):
                break
            chosen.append(k)
        if left[k] > floor[k]:
            direction = (gram[k] - directions[:, k] @ directions) / math.sqrt(left[k])
            pull, total = pull - direction * pull[k] / math.sqrt(left[k]), total - gains[k]
            left, directions = left - direction**2, np.vstack([directions, direction])
    return chosen


def _is_robust(forecast: Matrix, target: Matrix, bar: float) -> bool:
    products = forecast * target
    return bool(products.sum() ** 2 > bar / 2 * (products @ products))
