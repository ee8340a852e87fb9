"""ADMM's split variables: a copy for each term that has a prox, each in units of its own.

The units take the place of ADMM's step size ρ, and do more: they give each variable its own.
"""

from __future__ import annotations

import numpy as np

from driftgraph.batch.solvers.objective import Objective, terms_of
from driftgraph.batch.solvers.packing import Packing
from driftgraph.batch.solvers.penalties import GroupPenalty
from driftgraph.batch.solvers.problem import Array

# Units far apart make some entries' changes cost this many times more than the loss could gain.
STIFF = 100.0
UNRESOLVED = 1e-10


class SplitVariable:
    """A copy of Σ mix[part] · x[part], with entry (i, j) times stretch[i] · stretch[j]."""

    on_changes = False

    def __init__(self, objective: Objective, mix: Array, offset: int) -> None:
        self.objective, self.mix = objective, mix
        _, n_groups, p = objective.shape
        self.shape: tuple[int, ...] = (2, n_groups - 1, p) if self.on_changes else (n_groups, p)
        self.span = slice(offset, offset + int(np.prod(self.shape)))

    def set_stretch(self, stretch: Array) -> None:
        packing = self.objective.packing
        self.stretch = stretch
        self.root = stretch[packing.rows] * stretch[packing.columns]  # of each coordinate's ρ

    def of(self, vector: Array) -> Array:
        """This variable's share of a state."""
        return vector[self.span].reshape(self.shape)

    def prox(self, point: Array, out: Array) -> None:
        raise NotImplementedError

    def image(self, x: Array) -> Array:
        """The copy that agrees with `x`."""
        return (x[0] - x[1] if self.mix.min() < 0 else x[self.mix.argmax()]) * self.root

    def subtract_from_image(self, x: Array, copy: Array) -> None:
        np.subtract(self.image(x), copy, out=copy)

    def pull_back(self, copy: Array, weight: float, total: Array) -> None:
        """Add `weight` times the adjoint of `image` to `total`."""
        for part in np.flatnonzero(self.mix):
            total[part] += copy * (weight * self.mix[part] * self.root)


class LossSplit(SplitVariable):
    def __init__(self, objective: Objective, offset: int) -> None:
        super().__init__(objective, np.array([1.0, -1.0])[: objective.shape[0]], offset)

    def prox(self, point: Array, out: Array) -> None:
        self.objective.loss.prox(point, self.root, out)


class PenaltySplit(SplitVariable):
    def __init__(self, objective: Objective, index: int, offset: int) -> None:
        self.index, self.part = index, objective.terms[index].part
        super().__init__(objective, np.eye(objective.shape[0])[self.part], offset)

    def set_stretch(self, stretch: Array) -> None:
        super().set_stretch(stretch)
        packing = Packing(self.objective.packing.scale * stretch)
        self.penalty = terms_of(self.objective.problem, packing)[self.index].penalty

    def prox(self, point: Array, out: Array) -> None:
        self.penalty.prox(point, 1.0, out)

    def unchanged(self, x: Array, copy: Array) -> np.ndarray:
        """Which (T − 1, p) entries the penalty holds still."""
        return copy[1:] == copy[:-1]

    def cheapest_image(self, x: Array, nearby: Array) -> Array:
        """Of the copies that agree with `x`, the one with the least penalty."""
        return self.image(x)


class ChangeSplit(PenaltySplit):
    """A column penalty's unsymmetric copy of the changes over time."""

    on_changes = True
    penalty: GroupPenalty

    def image(self, x: Array) -> Array:
        return self.penalty.copy_of(x[self.part] * self.root)

    def cheapest_image(self, x: Array, nearby: Array) -> Array:
        return self.penalty.copy_of(x[self.part] * self.root, nearby)

    def subtract_from_image(self, x: Array, copy: Array) -> None:
        changes = np.diff(x[self.part], axis=0)
        changes *= self.root
        np.subtract(changes, copy[0], out=copy[0])

    def pull_back(self, copy: Array, weight: float, total: Array) -> None:
        weighted = copy[0] * (weight * self.root)
        total[self.part, 1:] += weighted
        total[self.part, :-1] -= weighted

    def unchanged(self, x: Array, copy: Array) -> np.ndarray:
        """Also the stiff entries whose change in `x` is mostly error, which would cost dearly."""
        still = self.penalty.unchanged(copy)
        stiff = np.flatnonzero(self.objective.packing.unit * self.penalty.strengths.mean() > STIFF)
        changes = np.abs(np.diff(x[self.part][:, stiff], axis=0))
        still[:, stiff] |= np.abs(copy[0][:, stiff] / self.root[stiff]) < changes / 2 + UNRESOLVED
        return still


def penalty_splits(objective: Objective) -> list[PenaltySplit]:
    """A split variable for each term, laid end to end."""
    splits: list[PenaltySplit] = []
    for index, term in enumerate(objective.terms):
        kind = ChangeSplit if isinstance(term.penalty, GroupPenalty) else PenaltySplit
        splits.append(kind(objective, index, splits[-1].span.stop if splits else 0))
    return splits
