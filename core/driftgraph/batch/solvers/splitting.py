"""How ADMM splits an objective: one copy of the variables for each term that has a prox."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.fft import dct, idct

from driftgraph.batch.solvers.objective import LOW_RANK, SPARSE, Term
from driftgraph.batch.solvers.penalties import GroupPenalty
from driftgraph.batch.solvers.problem import Array


class Proximable(Protocol):
    def value(self, x: Array) -> float: ...

    def prox(self, point: Array, step: float, out: Array) -> None: ...


@dataclass
class Block:
    """A term's copy of Σ mix[part] · x[part], or of its changes over time."""

    function: Proximable
    mix: Array
    shape: tuple[int, ...]
    span: slice
    rho: float = 1.0

    @property
    def on_changes(self) -> bool:
        return isinstance(self.function, GroupPenalty)

    def of(self, vector: Array) -> Array:
        return vector[self.span].reshape(self.shape)

    def image(self, x: Array, nearby: Array | None = None) -> Array:
        """What this block's copy is when it agrees with `x`."""
        mixed = x[0] - x[1] if self.mix.min() < 0 else x[self.mix.argmax()]
        if isinstance(self.function, GroupPenalty):
            return self.function.copy_of(mixed, nearby)
        return mixed

    def pull_back(self, values: Array, weight: float, total: Array) -> None:
        """Add `weight` times the adjoint of `image` to `total`."""
        for part in np.flatnonzero(self.mix):
            if self.on_changes:
                weighted = weight * self.mix[part] * values[0]
                total[part, 1:] += weighted
                total[part, :-1] -= weighted
            else:
                total[part] += weight * self.mix[part] * values


class Consensus:
    """The first prox treats each copy alone; the second makes the copies agree.

    A copy is stored times the root of its ρ, which makes ADMM's metric the plain one.
    The blocks are the `terms`, in order, and then the loss.
    """

    def __init__(self, loss: Proximable, terms: list[Term], shape: tuple[int, int, int]) -> None:
        self.shape, self.loss, self.terms = shape, loss, terms
        self.blocks: list[Block] = []
        self.size = 0
        parts = shape[0]
        for term in terms:
            self._add_block(term.penalty, np.eye(parts)[term.part])
        # With a single penalty, the loss can be the second prox. That halves the iterations.
        self.direct = len(terms) == 1
        if not self.direct:
            self._add_block(loss, np.array([1.0, -1.0])[:parts])

    def _add_block(self, function: Proximable, mix: Array) -> None:
        _, n_groups, p = self.shape
        shape = (2, n_groups - 1, p) if isinstance(function, GroupPenalty) else (n_groups, p)
        start, self.size = self.size, self.size + int(np.prod(shape))
        self.blocks.append(Block(function, mix, shape, slice(start, self.size)))

    def first(self, v: Array, out: Array) -> None:
        for block in self.blocks:
            root, copy = np.sqrt(block.rho), block.of(out)
            block.function.prox(block.of(v) / root, 1 / block.rho, copy)
            copy *= root

    def second(self, v: Array) -> None:
        if self.direct:
            block = self.blocks[0]
            root, copy = np.sqrt(block.rho), block.of(v)
            self.loss.prox(copy / root, 1 / block.rho, copy)
            copy *= root
            return
        x = np.zeros(self.shape)
        for block in self.blocks:
            block.pull_back(block.of(v), np.sqrt(block.rho), x)
        x = self._least_squares(x)
        for block in self.blocks:
            root, copy = np.sqrt(block.rho), block.of(v)
            if isinstance(block.function, GroupPenalty):
                part = x[block.mix.argmax()]
                np.subtract(part[1:], part[:-1], out=copy[0])
                copy[0] *= root
                if not block.function.free:
                    copy[1] = 0
            else:
                np.multiply(block.image(x), root, out=copy)

    def _least_squares(self, x: Array) -> Array:
        """Solve the normal equations, which the cosine transform makes diagonal in time."""
        parts, n_groups, _ = self.shape
        spectrum = 4 * np.sin(np.pi * np.arange(n_groups) / (2 * n_groups)) ** 2
        normal = np.zeros((n_groups, parts, parts))
        for block in self.blocks:
            gains = spectrum if block.on_changes else np.ones(n_groups)
            normal += block.rho * gains[:, None, None] * np.outer(block.mix, block.mix)
        coupled = any(block.on_changes for block in self.blocks)
        if coupled:
            x = dct(x, axis=1, norm="ortho", overwrite_x=True)
        if parts == 1:
            x /= normal[:, 0]
        else:
            x = np.einsum("tij,jtk->itk", np.linalg.inv(normal), x, order="C")
        return idct(x, axis=1, norm="ortho", overwrite_x=True) if coupled else x

    def state(self, x: Array, gradient: Array) -> Array:
        """A state that starts from `x`, where the loss has this `gradient`."""
        v = np.empty(self.size)
        pushes = {SPARSE: -1.0, LOW_RANK: 1.0} if len(x) > 1 else {SPARSE: -1.0}
        if not self.direct:
            pushes[len(self.terms)] = 1.0
        for index, block in enumerate(self.blocks):
            root, copy = np.sqrt(block.rho), block.of(v)
            np.multiply(block.image(x), root, out=copy)
            if index in pushes:
                copy += pushes[index] / root * gradient
        return v

    def candidate(self, v: Array, z: Array) -> tuple[Array, Array, float, float]:
        """The best point that a state offers: (point, subgradient, penalty, error in penalty)."""
        x = np.empty(self.shape)
        for part, block in zip(x, self.blocks, strict=False):
            np.divide(block.of(z), np.sqrt(block.rho), out=part)
        for term, block in list(zip(self.terms, self.blocks, strict=False))[len(x) :]:
            copy = block.of(z)
            if isinstance(term.penalty, GroupPenalty):
                unchanged = term.penalty.unchanged(copy)
            else:
                unchanged = copy[1:] == copy[:-1]
            if term.part == LOW_RANK:  # only a whole matrix can be copied and stay semidefinite
                _repeat_matrices(x[LOW_RANK], unchanged.all(axis=1))
            else:
                _fuse_entries(x[SPARSE], unchanged)

        forces, penalty, slack = np.zeros(self.shape), 0.0, 0.0
        for block in self.blocks[: len(self.terms)]:
            root = np.sqrt(block.rho)
            force = block.of(v) - block.of(z)
            block.pull_back(force, root, forces)
            image = block.image(x, block.of(z))
            value = block.function.value(image)
            penalty += value
            if not self.direct:
                # Every penalty but the Laplacian is homogeneous, yet this form suits them all.
                at_copy = block.function.value(block.of(z) / root)
                tangent = root * np.vdot(force, image) - np.vdot(force, block.of(z))
                slack += max(0.0, abs(value - at_copy - float(tangent)) - 1e-13 * value)
        return x, forces, penalty, slack


def _repeat_matrices(x: Array, unchanged: np.ndarray) -> None:
    """Give each run of unchanged steps the matrix at its middle."""
    for run in np.split(np.arange(len(x)), np.flatnonzero(~unchanged) + 1):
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
