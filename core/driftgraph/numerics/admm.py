"""ADMM in its Douglas-Rachford form, with safeguarded Anderson acceleration.

The whole state is one vector v = z + y / ρ, of split copies z and their multipliers y, and an
iteration is a fixed-point map on it. Anderson acceleration removes the few slow directions that
nearly collinear data brings.
"""

from __future__ import annotations

from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from driftgraph.numerics import Array

Single = NDArray[np.floating]

RELAXATION = 1.6
# An extrapolation is undone if it makes the fixed-point residual grow by more than this factor.
SAFEGUARD = 2.0


class Splitting(Protocol):
    """Minimise f(z) + g(z), each by its prox at unit step."""

    def first(self, v: Array, out: Array) -> None: ...

    def disagreement(self, v: Array, z: Array) -> None:
        """Replace `z` with the second prox of 2z − v, less z."""


class Anderson:
    """Extrapolates a fixed-point iteration from its last `depth` steps, in single precision."""

    def __init__(self, size: int, depth: int) -> None:
        self.depth = depth
        self._residual_changes = np.empty((depth, size), dtype=np.float32)
        self._image_changes = np.empty((depth, size), dtype=np.float32)
        self._gram = np.zeros((depth, depth))
        self.forget()

    def forget(self) -> None:
        self._count = -1

    def correction(self, residual: Array) -> Single | None:
        """What to subtract from the plain step `residual`, which must then be taken."""
        if not self.depth:
            return None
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
            weights = np.linalg.solve(gram, changes @ current)
            correction = weights.astype(np.float32) @ self._image_changes[:used]
        self._previous: Single = current
        self._move: Single = current if correction is None else current - correction
        self._count += 1
        return correction


class Admm:
    """Call `advance` repeatedly. `z` is always the first prox of `v`."""

    def __init__(self, splitting: Splitting, v: Array, depth: int) -> None:
        self.splitting = splitting
        self.v, self.z = v, np.empty_like(v)
        self.distance = np.inf  # the length of the last plain step
        self._anderson = Anderson(len(v), depth)
        self._correction: Single | None = None
        splitting.first(v, self.z)

    def restart(self) -> None:
        """Forget the past, after the splitting has changed."""
        self._anderson.forget()
        self._correction = None

    def advance(self) -> None:
        move = self.z  # its memory is reused
        self.splitting.disagreement(self.v, move)
        move *= RELAXATION
        distance = float(np.linalg.norm(move))
        if self._correction is not None and not distance <= SAFEGUARD * self.distance:
            self.v += self._correction
            self.restart()
        else:
            self.distance = distance
            self.v += move
            self._correction = self._anderson.correction(move)
            if self._correction is not None:
                self.v -= self._correction
        self.splitting.first(self.v, self.z)
