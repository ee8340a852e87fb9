"""Rows without an order, such as patients, that somebody sorted or laid out by a design."""

from __future__ import annotations

import math

import numpy as np

from driftgraph.data.arrays import Matrix
from driftgraph.data.labels import Indices
from driftgraph.prepare.layout import block_means
from driftgraph.prepare.margins import normal_scores, standardized

# The spacings of sorted values vary at least as much as exponential ones. Most counters' do not.
_UNEVEN = 0.8
_FEWEST_ROWS = 20
_MOST_LEVELS, _LONGEST_TURN = 24, 48


def sorting_column(values: Matrix, blocks: Indices) -> int | None:
    """The column that the rows are sorted by within `blocks`, if that is all their order shows."""
    inside = np.diff(blocks) == 0
    if inside.sum() < _FEWEST_ROWS:
        return None
    steps = np.nan_to_num(np.diff(values, axis=0)[inside])
    ups, downs = (steps > 0).sum(axis=0), (steps < 0).sum(axis=0)
    uneven = np.abs(steps).std(axis=0) > _UNEVEN * np.abs(steps).mean(axis=0)
    one_way = np.minimum(ups, downs) <= 0.1 * (ups + downs)
    keys = np.flatnonzero(uneven & (np.minimum(ups, downs) == 0) & (ups + downs > 0))
    if not len(keys):
        return None
    key = int(keys[np.argmax((ups + downs)[keys] == (ups + downs)[keys].min())])
    # A second key runs one way for as long as the first stands still.
    still = steps[steps[:, key] == 0]
    nested = ((still > 0).any(axis=0) != (still < 0).any(axis=0)) & (np.minimum(ups, downs) > 0)
    others = ~one_way & ~nested & (ups + downs > 0)
    # Copies of the key in other units have its spacings. Counters each have their own.
    for rival in keys[keys != key]:
        if abs(_scores(np.abs(steps[:, key])) @ _scores(np.abs(steps[:, rival]))) < 0.7 * len(
            steps
        ):
            return None
    if not others.any():
        return None

    scores = np.column_stack([_scores(column) for column in values.T])
    scores -= block_means(scores, blocks)
    known = scores[:, [key, *np.flatnonzero(nested)]]
    design = np.hstack([known, known**2, known**3])
    design -= block_means(design, blocks)
    left = scores[:, others] - design @ np.linalg.lstsq(design, scores[:, others])[0]
    left /= np.maximum(left.std(axis=0), 1e-9)
    chance = (math.sqrt(2 * math.log(others.sum() + 1)) + 2) / math.sqrt(len(steps))
    persists = (left[1:] * left[:-1])[inside].mean(axis=0) > chance + 0.05
    follows_steps = np.abs(_scores(steps[:, key]) @ left[1:][inside]) / len(steps) > chance
    return None if persists.any() or follows_steps.any() else key


def design_worth(values: Matrix, blocks: Indices, timed: bool) -> Matrix | None:
    """If a design, such as arms in blocks or in turn, is all that the rows' order shows: for each
    variable, the independent rows that it is worth beside another that follows the order too."""
    n, inside = len(values), np.diff(blocks) == 0
    if inside.sum() < _FEWEST_ROWS:
        return None
    runs = np.array([planned_runs(x[~np.isnan(x)], 2 if timed else _MOST_LEVELS) for x in values.T])
    if not runs.any():
        return None
    steps = np.diff(values, axis=0)[inside]
    ups, downs = (steps > 0).sum(axis=0), (steps < 0).sum(axis=0)
    others = (runs == 0) & (np.minimum(ups, downs) > 0.1 * (ups + downs))
    keys = np.column_stack([blocks, np.nan_to_num(values[:, runs > 0])])
    cells = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
    # A column that only rises is a counter, unless it numbers the rows.
    counters = (runs == 0) & ~others & (np.fmax.reduce(steps) > np.fmin.reduce(steps))
    if not others.any() or counters.any() or cells.max() > n / 4:
        return None
    left = np.column_stack([_scores(column) for column in values.T[others]])
    left -= block_means(left, cells)
    left /= np.maximum(left.std(axis=0), 1e-9)
    echoes = np.abs((left[1:] * left[:-1])[inside].mean(axis=0))
    if echoes.max() > (math.sqrt(2 * math.log(others.sum() + 1)) + 2) / math.sqrt(n) + 0.05:
        return None
    return np.where(others, n, runs).astype(float)


def planned_runs(x: Matrix, most_levels: int) -> int:
    """The runs of a column whose few levels come in blocks, or the period of levels in turn."""
    levels, counts = np.unique(x, return_counts=True)
    if not 1 < len(levels) <= most_levels:
        return 0
    runs = np.count_nonzero(np.diff(x)) + 1
    if runs <= len(x) * (1 - np.sum((counts / len(x)) ** 2)) / 2:
        return int(runs)
    periods = range(2, min(len(x) // 4, _LONGEST_TURN) + 1)
    return next((p for p in periods if np.array_equal(x[p:], x[:-p])), 0)


def _scores(x: Matrix) -> Matrix:
    scores, seen = np.zeros(len(x)), ~np.isnan(x)
    if seen.any():
        scores[seen] = standardized(normal_scores(x[seen]))
    return scores
