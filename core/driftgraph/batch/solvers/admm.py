"""ADMM in its Douglas-Rachford form, with safeguarded Anderson acceleration.

The whole state is one vector v = z + y / ρ, of split copies z and their multipliers y, and an
iteration is a fixed-point map on it. Anderson acceleration removes the few slow directions that
nearly collinear data brings.
"""

from __future__ import annotations

from typing import Protocol

import numpy as np

from driftgraph.batch.solvers.problem import Array

RELAXATION = 1.6
MAX_DEPTH = 20
# An extrapolation is undone if it makes the fixed-point residual grow by more than this factor.
SAFEGUARD = 2.0


class Splitting(Protocol):
    """Minimise f(z) + g(z), each by its prox at unit step."""

    def first(self, v: Array, out: Array) -> None: ...

    def second(self, v: Array) -> None:
        """In place."""


class Anderson:
    """Extrapolates a fixed-point iteration from its last `depth` steps, kept in single precision."""

    def __init__(self, size: int, depth: int) -> None:
        self.depth = depth
        self._residual_changes = np.empty((depth, size), dtype=np.float32)
        self._image_changes = np.empty((depth, size), dtype=np.float32)
        self._gram = np.zeros((depth, depth))
        self.forget()

    def forget(self) -> None:
        self._count = -1

    def correction(self, residual: Array) -> Array | None:
        """What to subtract from the plain step `residual`, which must then be taken."""
        current = residual.astype(np.float32)
        correction = None
        if self._count >= 0:
            slot, used = self._count % self.depth, min(self._count + 1, self.depth)
            change, image = self._residual_changes[slot], self._image_changes[slot]
            np.subtract(current, self._previous, out=change)
            length = np.linalg.norm(change)
            if not 1e-18 < length < 1e18:
                self.forget()
                return None
            np.add(change, self._move, out=image)
            change /= length
            image /= length
            changes = self._residual_changes[:used]
            self._gram[slot, :used] = self._gram[:used, slot] = changes @ change
            gram = self._gram[:used, :used] + 1e-5 * np.eye(used)
            weights = np.linalg.lstsq(gram, changes @ current)[0]
            correction = weights.astype(np.float32) @ self._image_changes[:used]
        self._previous: Array = current
        self._move: Array = current if correction is None else current - correction
        self._count += 1
        return correction


class Admm:
    """Call `advance` repeatedly. Afterwards `z` is the first prox of `v`."""

    def __init__(self, splitting: Splitting, v: Array, depth: int = MAX_DEPTH) -> None:
        self.splitting = splitting
        self.v, self.z = v, np.empty_like(v)
        self.move = np.empty_like(v)  # the second prox less the first, relaxed
        self.distance = np.inf  # the norm of `move`
        self._anderson = Anderson(len(v), depth) if depth else None
        self.restart()

    def restart(self) -> None:
        """Begin afresh from `v`, after the splitting has changed."""
        self._started = False
        if self._anderson:
            self._anderson.forget()

    def advance(self) -> None:
        if not self._started:
            self._started = True
            self._evaluate()
            return
        correction = self._anderson.correction(self.move) if self._anderson else None
        self.v += self.move
        if correction is None:
            self._evaluate()
            return
        before = self.distance
        self.v -= correction
        self._evaluate()
        if self._anderson and not self.distance <= SAFEGUARD * before:
            self.v += correction
            self._anderson.forget()
            self._evaluate()

    def _evaluate(self) -> None:
        self.splitting.first(self.v, self.z)
        np.subtract(self.z, self.v, out=self.move)
        self.move += self.z
        self.splitting.second(self.move)
        self.move -= self.z
        self.move *= RELAXATION
        self.distance = float(np.linalg.norm(self.move))
