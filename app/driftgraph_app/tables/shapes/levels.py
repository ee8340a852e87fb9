"""Whether groups of rows have levels of their own, which pooling would turn into edges.

Steps are compared, and not means, since any stretch of a drifting series has a mean of its own.
It takes two variables to make an edge, and three groups to tell sites from before and after.
"""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Codes = NDArray[np.intp]

_FEWEST_GROUPS, _MOST_AVERAGED = 3, 10


def steps_within_and_across(groups: Codes, values: Floats) -> tuple[Floats, Floats]:
    """Each variable's usual step to the group's next row, and to a next row of another group."""
    order = np.argsort(groups, kind="stable")
    within = np.diff(values[order], axis=0)[np.diff(groups[order]) == 0]
    return _mean_size(within), _mean_size(np.diff(values, axis=0)[np.diff(groups) != 0])


def jump_between_rows(groups: Codes, values: Floats) -> bool:
    """For groups that take turns all the time, unlike a state that lasts."""
    changes = np.count_nonzero(np.diff(groups))
    if groups.max() + 1 < _FEWEST_GROUPS or 3 * changes < len(groups):
        return False
    within, across = steps_within_and_across(groups, values)
    return bool(np.count_nonzero(across > (1.1 + 5 / np.sqrt(changes)) * within) >= 2)


def jump_between_runs(groups: Codes, values: Floats) -> bool:
    """For groups that each come once: the means of a few rows, before and after each border."""
    if groups.max() + 1 < _FEWEST_GROUPS:
        return False
    order = np.argsort(groups, kind="stable")
    groups, values = groups[order], values[order]
    k = int(np.clip(np.median(np.bincount(groups)) // 4, 1, _MOST_AVERAGED))
    means = np.lib.stride_tricks.sliding_window_view(values, k, axis=0)
    known = np.isfinite(means)
    with np.errstate(invalid="ignore"):
        means = np.sum(means, axis=-1, where=known) / known.sum(axis=-1)
    steps = means[k:] - means[:-k]
    borders = steps[np.diff(groups)[k - 1 : len(groups) - k] != 0]
    within = steps[groups[: len(steps)] == groups[2 * k - 1 :]]
    bar = 1.5 + 4 / np.sqrt(max(len(borders), 1))
    return bool(np.count_nonzero(_mean_size(borders) > bar * _mean_size(within)) >= 2)


def _mean_size(steps: Floats) -> Floats:
    known = np.isfinite(steps)
    return np.sum(np.abs(steps) / np.maximum(known.sum(axis=0), 1), axis=0, where=known)
