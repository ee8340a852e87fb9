"""Tuning ADMM as it runs, by changing the units of each split variable."""

from __future__ import annotations

import numpy as np

from driftgraph.batch.solvers.admm.splitting import Consensus, Direct
from driftgraph.batch.solvers.admm.variables import SplitVariable
from driftgraph.batch.solvers.problem import Array
from driftgraph.numerics.admm import Admm

# Tunings grow ever rarer, since each makes Anderson acceleration start afresh.
MIN_INTERVAL = 6
INTERVAL_SHARE = 0.2
# After a warm start, the first steps follow the change of penalties and would mislead a tuning.
RESUMED_INTERVAL = 30
# Movement below this share of the largest says nothing.
NOISE = 0.03
# A split's units stay within this factor of the loss's. Wider is seldom better, so the limit only
# opens for a problem that is still unsolved after SLOW steps.
SPREAD = 8.0
SLOW = 500
LOG_RANGE = (-10.0, 10.0)
# A large state is judged on about this many of its entries.
SAMPLE_SIZE = 2**17


class Tuner:
    """Sets the units so that each variable's copy and its multiplier move equally far."""

    def __init__(self, splitting: Consensus, driver: Admm, tuned: bool = False) -> None:
        self.splitting, self.driver = splitting, driver
        self._stride = -(-splitting.size // SAMPLE_SIZE)
        first = RESUMED_INTERVAL if tuned else MIN_INTERVAL
        self._steps, self._remember_at, self._tune_at = 0, first // 2, first

    def observe(self) -> None:
        """Call after each `advance`."""
        self._steps += 1
        if self._steps == self._remember_at:
            self._earlier = [self._sample(split) for split in self.splitting.splits]
        if self._steps == self._tune_at:
            self._tune()
            self._remember_at = self._steps + 2
            self._tune_at += max(MIN_INTERVAL, int(self._steps * INTERVAL_SHARE))

    def _sample(self, split: SplitVariable) -> Array:
        z, v = (split.of(each)[..., :: self._stride, :] for each in (self.driver.z, self.driver.v))
        return np.stack([z, v - z])

    def _movement(self, split: SplitVariable, earlier: Array) -> list[np.ndarray]:
        """For each variable, the squared distances that its copy and its multiplier have gone."""
        packing = self.splitting.objective.packing
        squares = np.square(self._sample(split) - earlier).reshape(2, -1, packing.size).sum(axis=1)
        return [np.bincount(packing.rows, s) + np.bincount(packing.columns, s) for s in squares]

    def _tune(self) -> None:
        splits = self.splitting.splits
        moved = np.array(list(map(self._movement, splits, self._earlier)))
        if not 0 < moved.max() < np.inf:
            return
        old = np.log([split.stretch for split in splits])
        totals = np.sqrt(moved.sum(axis=2, keepdims=True))
        # ρ is the fourth power of the stretch.
        new = old + _log_ratio(totals + NOISE * totals.max()) / 4
        if isinstance(self.splitting, Direct):
            uneven = self._towards_equal_diagonal()
        else:
            rows = np.sqrt(moved)
            uneven = 0.3 * _log_ratio(rows + NOISE * (rows.max(axis=(0, 1)) + rows.mean()))
        new += uneven - uneven.mean(axis=1, keepdims=True)
        reach = np.log(SPREAD * max(1.0, self._steps / SLOW) ** 3)
        new = np.clip(np.clip(new, new[-1] - reach, new[-1] + reach), *LOG_RANGE)
        if np.abs(new - old).max() > 0.1:
            for split, logs in zip(splits, new, strict=True):
                self._restretch(split, np.exp(logs))
            self.driver.restart()

    def _towards_equal_diagonal(self) -> Array:
        """The change of units that makes a precision and its inverse alike on the diagonal."""
        split, diagonal = self.splitting.splits[0], self.splitting.objective.packing.diagonal
        precisions = split.of(self.driver.z)[:, diagonal].mean(axis=0)
        if not (precisions > 0).all():
            return np.zeros((1, len(diagonal)))
        return -np.log(precisions * split.stretch**2)[None] / 4

    def _restretch(self, split: SplitVariable, stretch: Array) -> None:
        """Change a split's units, and keep what its copy and its multiplier stand for."""
        before = split.root
        split.set_stretch(stretch)
        v, z, factor = split.of(self.driver.v), split.of(self.driver.z), split.root / before
        v -= z
        v /= factor
        z *= factor
        v += z


def _log_ratio(distances: Array) -> Array:
    """Of the multiplier's distance to the copy's, limited to a factor of ten."""
    return np.log(np.clip(distances[:, 1] / distances[:, 0], 0.1, 10))
