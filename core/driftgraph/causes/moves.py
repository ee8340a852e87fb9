"""How far each variable moved in a bad period, against what is usual for it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from driftgraph.data.labels import Indices
from driftgraph.numerics import Array
from driftgraph.prepare.layout import Mask
from driftgraph.prepare.readings import counter_steps

# The rows whose median is the recent level.
RECENT = 31
# A move under this share of a variable's level seldom matters, however steady the variable was.
TRIVIAL = 0.02
# Up to so many usual swings, evidence grows as a square, and then only as a logarithm.
KNEE = 2.0
# A move is clear with so much evidence beyond all but 1% of normal periods.
CLEAR = 0.1
# The size of a reading that is missing, where none ever was, and the least of a constant's move.
_SILENT = _STEP = 5.0
_SHORTEST_SPAN = 12
# A stuck sensor repeats itself so many times as long as it ever did, and so many rows more.
_STUCK, _STUCK_GRACE = 3, 7


class Moves(NamedTuple):
    """`before` and `during` are in usual swings, and `values` are both periods' rows.

    The others have an entry for each variable. `typical` is a row of its worst quarter.
    """

    before: Array
    during: Array
    evidence: Array
    clear: Mask
    expected: Array
    values: Array
    typical: Indices
    swing: Array
    rate: Array
    stuck: Mask


@np.errstate(over="ignore")
def measure(before: Array, during: Array) -> Moves:
    values, n = np.vstack([before, during]), len(before)
    rate = np.zeros(values.shape[1], bool)
    for i, column in enumerate(values.T):
        if counter_steps(column[:n], np.zeros(n, int)) is not None:
            steps = counter_steps(column, np.zeros(len(column), int))
            # A total that is thrown off its course stays a total.
            values[:, i] = np.diff(column, prepend=np.nan) if steps is None else steps
            rate[i] = True
    if len(during) > 1:  # Time may have passed between the periods.
        values[n, rate] = values[n + 1, rate]
    values[:, np.isnan(values[:n]).all(axis=0)] = 0  # With no past, nothing is unusual.
    missing = np.isnan(values)
    middle = np.nanmedian(values[:n], axis=0)
    filled = np.where(missing[:n], middle, values[:n])
    # SciPy's own padding is unreliable for a series that is shorter than the filter.
    padded, half = np.pad(filled, ((RECENT - 1, 0), (0, 0)), "symmetric"), RECENT // 2
    trailing = np.transpose([median_filter(x, RECENT)[half:-half] for x in padded.T])
    # Normal rows are judged by a level as old as the one that judges the bad period.
    age = 1 + min(len(during) // 2, n // 4)
    recent = trailing[np.r_[(np.arange(n) - age).clip(0), [-1] * len(during)]]
    near, far = (_swing(abs(values - level), n, middle) for level in (recent, middle))
    # The long run's range counts too, as the periods may lie at different times of day.
    swing = np.clip(np.sqrt(near) * np.sqrt(far), near, 3 * near)
    # A level that shifted earlier is no news, and neither is a return from it.
    expected = np.clip(values, np.minimum(middle, recent), np.maximum(middle, recent))
    size = np.nan_to_num((values - expected) / swing).clip(-1e9, 1e9)
    lost = missing & (missing[:n].mean(axis=0) < 0.01) & ~missing.all(axis=1, keepdims=True)
    stuck = _stuck_rows(np.vstack([before, during]), n)
    lost |= stuck & (abs(size) < _SILENT)
    surprise = np.log1p((np.where(lost, _SILENT, size) / KNEE) ** 2) / 2
    rare, uncommon = (_excess(surprise[:n], surprise[n:], share) for share in (0.99, 0.9))
    worst = np.argsort(-surprise[n:], axis=0, kind="stable")[: -(-len(during) // 4)]
    return Moves(
        np.nan_to_num((values - recent)[:n] / swing),
        size[n:],
        # A move that is only uncommon counts for less than any that is clear.
        rare + CLEAR * uncommon / (uncommon + 4 * CLEAR),
        rare >= CLEAR,
        trailing[-1],
        values,
        worst[len(worst) // 2] + n,
        swing,
        rate,
        stuck[n:].mean(axis=0) >= 0.5,
    )


def _stuck_rows(values: Array, n: int) -> Mask:
    """Those in a run of one value that is far longer than any in the first `n` rows."""
    rows, same = np.arange(len(values))[:, None], np.diff(values, axis=0, prepend=np.nan) == 0
    began = np.maximum.accumulate(rows * ~same)
    ended = np.minimum.accumulate(np.where(same, len(values), rows)[::-1])[::-1]
    lengths = np.vstack([ended[1:], np.full(values.shape[1], len(values))]) - began
    # The run that reaches the bad period may have begun a little before it.
    longest = (lengths[:n] * (began[:n] < began[n])).max(axis=0)
    return (rows >= n) & (lengths >= _STUCK * longest + _STUCK_GRACE) & (began[n] > n // 2)


def _swing(distances: Array, n: int, level: Array) -> Array:
    """The distance that nine in ten normal readings keep within."""
    usual = np.nanquantile(distances[:n], 0.9, axis=0)
    rare = np.sqrt(np.nanmean(distances[:n] ** 2, axis=0))
    # For a variable that hardly ever moves, such as an availability, a small move is news.
    step = np.fmax.reduce(distances[n:], initial=0) / _STEP
    least = np.minimum(TRIVIAL**2 * abs(level), step)
    least = np.where(rare + least > 0, least, step / _STEP)
    swing = np.where(usual > 0, usual + np.minimum(TRIVIAL * abs(level), 5 * usual), rare + least)
    count = np.count_nonzero(~np.isnan(distances[:n]), axis=0)
    return np.where(swing > 0, swing * (1 + 10 / count), np.inf)


def _excess(before: Array, during: Array, share: float) -> Array:
    """The mean surprise beyond this `share` of normal periods. A long one's worst parts count."""
    spans, excess = [len(during)], []
    while spans[-1] >= 4 * _SHORTEST_SPAN:
        spans.append(spans[-1] // 4)
    for span in spans:
        normal = running_mean(before, min(span, len(before) // 4))
        usual = np.quantile(normal, share ** (span / len(during)), axis=0)
        # What came only once or twice was an earlier incident, and is no habit.
        peaks = [part.max(axis=0) for part in np.array_split(normal, 5)]
        usual = np.minimum(usual, np.median(peaks, axis=0))
        excess.append(np.maximum(running_mean(during, span).max(axis=0) - usual, 0))
    return np.mean(excess, axis=0)


def running_mean(values: Array, span: int) -> Array:
    sums = np.cumsum(np.vstack([0 * values[:1], values]), axis=0)
    return (sums[span:] - sums[:-span]) / span
