"""Rows without an order, such as patients, that somebody sorted by a column."""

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


def _scores(x: Matrix) -> Matrix:
    scores, seen = np.zeros(len(x)), ~np.isnan(x)
    if seen.any():
        scores[seen] = standardized(normal_scores(x[seen]))
    return scores
