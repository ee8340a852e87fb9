"""How ADMM splits an objective. One prox treats each copy alone; the other reconciles them."""

from __future__ import annotations

import numpy as np
from scipy.fft import dct, idct

from driftgraph.batch.solvers.admm.variables import (
    ChangeSplit,
    LossSplit,
    SplitVariable,
    penalty_splits,
)
from driftgraph.batch.solvers.objective import LOW_RANK, SPARSE, Objective
from driftgraph.batch.solvers.problem import Array
from driftgraph.numerics.compiler import vector_kernel


class Consensus:
    """The second prox makes the copies agree, by least squares.

    With `anchor` = (point, weight), it also draws them to that point. Without the loss, ADMM then
    computes the prox of the sum of the penalties.
    """

    def __init__(self, objective: Objective, with_loss: bool = True) -> None:
        self.objective = objective
        self.penalties = penalty_splits(objective)
        self.splits: list[SplitVariable] = [*self.penalties]
        if with_loss:
            self.splits.append(LossSplit(objective, self.splits[-1].span.stop))
        self.size = self.splits[-1].span.stop
        self.anchor: tuple[Array, float] | None = None
        pointwise = objective.shape[0] == 2 and not any(s.on_changes for s in self.splits)
        self._mixes = np.array([split.mix for split in self.splits]) if pointwise else None

    def first(self, v: Array, out: Array) -> None:
        for split in self.splits:
            split.prox(split.of(v), split.of(out))

    def disagreement(self, v: Array, z: Array) -> None:
        if self.anchor is None and self._mixes is not None:
            shape = (len(self.splits), *self.objective.shape[1:])
            roots = np.array([split.root for split in self.splits])
            work = np.empty((5, roots.shape[1]))
            _reconcile(v.reshape(shape), z.reshape(shape), self._mixes, roots, work)
            return
        x = np.zeros(self.objective.shape) if self.anchor is None else np.multiply(*self.anchor)
        for split in self.splits:
            split.pull_back(split.of(z), 2.0, x)
            split.pull_back(split.of(v), -1.0, x)
        x = self._least_squares(x)
        for split in self.splits:
            copy = split.of(z)
            split.subtract_from_image(x, copy)
            if isinstance(split, ChangeSplit) and split.penalty.free:
                copy[1] -= split.of(v)[1]
            elif split.on_changes:
                copy[1] *= -1

    def _least_squares(self, x: Array) -> Array:
        """Solve the normal equations, which the cosine transform makes diagonal in time."""
        parts, n_groups, _ = x.shape
        spectrum = 4 * np.sin(np.pi * np.arange(n_groups)[:, None] / (2 * n_groups)) ** 2
        own: list[Array] = [np.array(0.0 if self.anchor is None else self.anchor[1])] * parts
        for split in self.penalties:
            own[split.part] = own[split.part] + split.root**2 * (
                spectrum if split.on_changes else 1
            )
        shared = self.splits[-1].root ** 2 if isinstance(self.splits[-1], LossSplit) else 0.0
        coupled = any(split.on_changes for split in self.splits)
        if coupled:
            x = dct(x, axis=1, norm="ortho", overwrite_x=True)
        if parts == 1:
            own[SPARSE] += shared
            x /= own[SPARSE]
        else:
            together = (x[SPARSE] + x[LOW_RANK]) * shared
            determinant = own[SPARSE] * own[LOW_RANK] + shared * (own[SPARSE] + own[LOW_RANK])
            x[SPARSE] *= own[LOW_RANK]
            x[LOW_RANK] *= own[SPARSE]
            x += together
            x /= determinant
        return idct(x, axis=1, norm="ortho", overwrite_x=True) if coupled else x

    def state(self, x: Array, gradient: Array) -> Array:
        """A state at `x`, where the loss has this `gradient`, whose multipliers are in balance."""
        v = np.empty(self.size)
        for split in self.splits:
            split.of(v)[...] = split.image(x)
        forces = np.multiply.outer([1.0, -1.0][: len(x)], gradient)
        if isinstance(last := self.splits[-1], LossSplit):
            last.of(v)[...] += gradient / last.root
        for split, force in zip(self.penalties, forces, strict=False):
            split.of(v)[...] -= force / split.root
        return v

    def candidate(self, z: Array) -> Array:
        """The point that the copies offer, with their exact zeros, fused values and ranks."""
        x = np.empty(self.objective.shape)
        for part, split in zip(x, self.penalties, strict=False):
            np.divide(split.of(z), split.root, out=part)
        for split in self.penalties[len(x) :]:
            unchanged = split.unchanged(x, split.of(z))
            if split.part == LOW_RANK:  # only a whole matrix can be copied and stay semidefinite
                _repeat_matrices(x[LOW_RANK], unchanged)
            else:
                _fuse_entries(x[SPARSE], unchanged)
        return x

    def assess(self, x: Array, v: Array, z: Array) -> tuple[Array, float, float]:
        """The penalties at `x`: a subgradient, their value, and the subgradient's error."""
        penalty = slack = 0.0
        for split in self.penalties:
            point, copy = split.of(v), split.of(z)
            image = split.cheapest_image(x, copy)
            value = split.penalty.value(image)
            penalty += value
            # How far the penalty at x lies above its tangent at the copy.
            image -= copy
            tangent = split.penalty.value(copy) + np.vdot(point, image) - np.vdot(copy, image)
            slack += max(0.0, abs(value - float(tangent)) - 1e-13 * value)
        del image
        forces = np.zeros(x.shape)
        for split in self.penalties:
            split.pull_back(split.of(v) - split.of(z), 1.0, forces)
        return forces, penalty, slack


class Direct(Consensus):
    """With a single penalty, the loss itself is the second prox. That halves the iterations."""

    def __init__(self, objective: Objective) -> None:
        super().__init__(objective, with_loss=False)

    def disagreement(self, v: Array, z: Array) -> None:
        split = self.splits[0]
        copy = split.of(z)
        reflection, fitted = 2 * copy - split.of(v), np.empty_like(copy)
        self.objective.loss.prox(reflection, split.root, fitted)
        np.subtract(fitted, copy, out=copy)


@vector_kernel
def _reconcile(v: Array, z: Array, mixes: Array, roots: Array, work: Array) -> None:
    """`disagreement` in one pass, where each entry of the two parts is a system of its own."""
    own, shared, other, sparse, low_rank = work[0], work[1], work[2], work[3], work[4]
    count, n_groups, p = v.shape
    for k in range(p):
        a = b = c = 0.0  # The weights on the sparse part, on their difference, and on the other.
        for s in range(count):
            a += (mixes[s, LOW_RANK] == 0) * roots[s, k] ** 2
            b += (mixes[s, LOW_RANK] < 0) * roots[s, k] ** 2
            c += (mixes[s, SPARSE] == 0) * roots[s, k] ** 2
        share = 1 / (a * c + b * (a + c))
        own[k], shared[k], other[k] = (c + b) * share, b * share, (a + b) * share
    for t in range(n_groups):
        for k in range(p):
            sparse[k] = low_rank[k] = 0.0
        for s in range(count):
            first, second, root, point, copy = mixes[s, 0], mixes[s, 1], roots[s], v[s, t], z[s, t]
            for k in range(p):
                pull = (2 * copy[k] - point[k]) * root[k]
                sparse[k] += first * pull
                low_rank[k] += second * pull
        for k in range(p):
            a, c = sparse[k], low_rank[k]
            sparse[k], low_rank[k] = own[k] * a + shared[k] * c, shared[k] * a + other[k] * c
        for s in range(count):
            first, second, root, copy = mixes[s, 0], mixes[s, 1], roots[s], z[s, t]
            for k in range(p):
                copy[k] = (first * sparse[k] + second * low_rank[k]) * root[k] - copy[k]


def _repeat_matrices(x: Array, unchanged: np.ndarray) -> None:
    """Give each run of wholly unchanged steps the matrix at its middle."""
    for run in np.split(np.arange(len(x)), np.flatnonzero(~unchanged.all(axis=1)) + 1):
        if len(run) > 1:
            x[run] = x[run[len(run) // 2]]


def _fuse_entries(x: Array, unchanged: np.ndarray) -> None:
    """Give each entry one value along a run of unchanged steps: the mean, or zero if one is."""
    if not unchanged.any():
        return
    counts, nonzero = np.ones(x.shape, dtype=np.float32), x != 0
    for t, still in enumerate(unchanged):
        x[t + 1] += x[t] * still
        counts[t + 1] += counts[t] * still
        nonzero[t + 1] &= nonzero[t] | ~still
    x *= nonzero
    x /= counts
    for t in reversed(range(len(unchanged))):
        np.copyto(x[t], x[t + 1], where=unchanged[t])
