"""Tuning ADMM as it runs, by changing the units of each block."""

from __future__ import annotations

import numpy as np

from driftgraph.batch.solvers.admm import Admm
from driftgraph.batch.solvers.blocks import Block
from driftgraph.batch.solvers.problem import Array
from driftgraph.batch.solvers.splitting import Consensus, Direct

# Tunings grow ever rarer, since each makes Anderson acceleration start afresh.
MIN_INTERVAL = 6
INTERVAL_SHARE = 0.2
# Movement below this share of the largest says nothing.
NOISE = 0.03
# A block's units stay within this factor of the loss's. Wider is seldom better, so the limit only
# opens for a problem that is still unsolved after SLOW steps.
SPREAD = 8.0
SLOW = 500
LOG_RANGE = (-10.0, 10.0)
# A large state is judged on about this many of its entries.
SAMPLE_SIZE = 2**17


class Tuner:
    """Sets the units so that each variable's copy and its multiplier move equally far."""

    def __init__(self, splitting: Consensus, driver: Admm) -> None:
        self.splitting, self.driver = splitting, driver
        self._stride = -(-splitting.size // SAMPLE_SIZE)
        self._steps, self._remember_at, self._tune_at = 0, MIN_INTERVAL // 2, MIN_INTERVAL

    def observe(self) -> None:
        """Call after each `advance`."""
        self._steps += 1
        if self._steps == self._remember_at:
            self._earlier = [self._sample(block) for block in self.splitting.blocks]
        if self._steps == self._tune_at:
            self._tune()
            self._remember_at = self._steps + 2
            self._tune_at += max(MIN_INTERVAL, int(self._steps * INTERVAL_SHARE))

    def _sample(self, block: Block) -> Array:
        z, v = (block.of(each)[..., :: self._stride, :] for each in (self.driver.z, self.driver.v))
        return np.stack([z, v - z])

    def _movement(self, block: Block, earlier: Array) -> list[np.ndarray]:
        """For each variable, the squared distances that its copy and its multiplier have gone."""
        packing = self.splitting.objective.packing
        squares = np.square(self._sample(block) - earlier).reshape(2, -1, packing.size).sum(axis=1)
        return [np.bincount(packing.rows, s) + np.bincount(packing.columns, s) for s in squares]

    def _tune(self) -> None:
        blocks = self.splitting.blocks
        moved = np.array(list(map(self._movement, blocks, self._earlier)))
        if not 0 < moved.max() < np.inf:
            return
        old = np.log([block.stretch for block in blocks])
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
            for block, logs in zip(blocks, new, strict=True):
                self._restretch(block, np.exp(logs))
            self.driver.restart()

    def _towards_equal_diagonal(self) -> Array:
        """The change of units that makes a precision and its inverse alike on the diagonal."""
        block, diagonal = self.splitting.blocks[0], self.splitting.objective.packing.diagonal
        precisions = block.of(self.driver.z)[:, diagonal].mean(axis=0)
        if not (precisions > 0).all():
            return np.zeros((1, len(diagonal)))
        return -np.log(precisions * block.stretch**2)[None] / 4

    def _restretch(self, block: Block, stretch: Array) -> None:
        """Change a block's units, and keep what its copy and its multiplier stand for."""
        before = block.root
        block.set_stretch(stretch)
        v, z, factor = block.of(self.driver.v), block.of(self.driver.z), block.root / before
        v -= z
        v /= factor
        z *= factor
        v += z


def _log_ratio(distances: Array) -> Array:
    """Of the multiplier's distance to the copy's, limited to a factor of ten."""
    return np.log(np.clip(distances[:, 1] / distances[:, 0], 0.1, 10))
