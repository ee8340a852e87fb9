"""The steps that stand in series of groups, once those due to chance are merged away."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from driftgraph.evidence.pairs import Mask
from driftgraph.evidence.runs import Indices
from driftgraph.numerics import Array

# From the sums before and after some steps, and the series of each: their sizes and p-values.
StepTest = Callable[[Array, Array, Indices], tuple[Array, Array]]


class Steps(NamedTuple):
    runs: Indices  # (T, k), numbering the stretches between steps
    p_values: Array  # (T, k), of the step into each cell; NaN where none stands
    overall: Array  # (T,), of any step into each group, allowing for the search


def find_steps(
    sums: Array, shared: Mask, own: Mask, test: StepTest, fdr: float, tries: float, merge: bool
) -> Steps:
    """Test proposed steps between the stretches on their two sides, and drop the weakest in turn.

    `sums` is (m, T, k), and adds up over groups. Steps are proposed for all series at the groups
    in `shared` (T,), and for single series in `own` (T, k). Series that never step get any step
    with a chance of at most `fdr`, if the search for it amounts to `tries` tests. Unless they
    `merge`, stretches stay apart even where no step stands between them.
    """
    count, width = own.shape
    proposed = (own | shared[:, None] | (np.arange(count) == 0)[:, None]).T
    starts = np.flatnonzero(proposed)
    sums = np.add.reduceat(sums.mT.reshape(len(sums), -1), starts, axis=1)
    while True:
        series, at = np.divmod(starts, count)
        sizes, p_values = test(np.roll(sums, 1, axis=1), sums, series)
        p_values[at == 0] = 1
        overall, stands = _by_group(p_values, at, own.shape, fdr, tries)
        # Lone steps go first, so that a change of many series is dated once for all of them.
        failing = (at > 0) & ~shared[at] & (p_values * width * tries > fdr)
        failing = failing if failing.any() else (at > 0) & ~stands
        if not (merge and failing.any()):
            break
        rank = np.where(failing, sizes + 1e-9 * (np.arange(len(at)) % 2), np.inf)
        kept = np.flatnonzero((rank > np.roll(rank, 1)) | (rank >= np.roll(rank, -1)))
        starts, sums = starts[kept], np.add.reduceat(sums, kept, axis=1)
    runs = np.repeat(np.arange(len(starts)), np.diff(starts, append=own.size))
    found = np.full(own.shape, np.nan)
    found[at[stands], series[stands]] = p_values[stands]
    return Steps(runs.reshape(width, count).T, found, overall)


def _by_group(
    p_values: Array, at: Indices, shape: tuple[int, ...], fdr: float, tries: float
) -> tuple[Array, Mask]:
    """Simes's test at each group, and the discoveries at those that pass. Untested series count."""
    count, width = shape
    order = np.lexsort((p_values, at))
    rank = np.empty(len(at))
    rank[order] = np.arange(len(at)) - np.searchsorted(at[order], at[order]) + 1
    scaled, overall, cutoff = p_values * width / rank, np.ones(count), np.full(count, -1.0)
    np.minimum.at(overall, at, scaled * tries)
    np.maximum.at(cutoff, at[scaled <= fdr], p_values[scaled <= fdr])
    return overall, (at > 0) & (overall[at] <= fdr) & (p_values <= cutoff[at])
