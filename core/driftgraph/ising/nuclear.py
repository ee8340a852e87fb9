"""The nuclear norm and its prox, from the smaller Gram matrix or from a tracked subspace."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

# Directions followed beyond those that survive, so that a rising one is seen coming.
_SPARE_DIRECTIONS = 10


def nuclear_norm(matrix: NDArray) -> float:
    squares = np.linalg.eigvalsh(_gram(_wide(matrix)))
    # Below this, an eigenvalue is rounding error, which its square root would magnify.
    return float(np.sqrt(squares[squares > 1e-15 * squares[-1]]).sum())


class Shrinker:
    """Soft-thresholds the singular values of a matrix that changes little between calls.

    While few survive, one power step from the last call's singular vectors stands in for the
    full decomposition. `exact` tells whether the last call made the full one.
    """

    def __init__(self) -> None:
        self.exact = True
        self._basis: NDArray | None = None

    def forget(self) -> None:
        """Make the next call exact."""
        self._basis = None

    def __call__(self, matrix: NDArray, threshold: float) -> NDArray:
        wide = _wide(matrix)
        self.exact = self._basis is None
        if self._basis is None:
            squares, basis = np.linalg.eigh(_gram(wide))
        else:
            subspace = np.linalg.qr(wide @ (self._basis.T @ wide).T)[0]
            squares, rotation = np.linalg.eigh(_gram(subspace.T @ wide))
            basis = subspace @ rotation
        squares, basis = squares[::-1], basis[:, ::-1].astype(matrix.dtype)
        rank = int(np.count_nonzero(squares > threshold**2))
        followed = rank + _SPARE_DIRECTIONS
        worthwhile = 2 * followed < len(wide) and rank + _SPARE_DIRECTIONS // 2 <= len(squares)
        self._basis = basis[:, :followed] if worthwhile else None

        kept = basis[:, :rank]
        shrunk = kept * (1 - threshold / np.sqrt(squares[:rank])).astype(matrix.dtype)
        factors = [shrunk, kept.T, matrix] if wide is matrix else [matrix, kept, shrunk.T]
        return np.linalg.multi_dot(factors)


def _wide(matrix: NDArray) -> NDArray:
    return matrix if matrix.shape[0] <= matrix.shape[1] else matrix.T


def _gram(wide: NDArray) -> NDArray[np.float64]:
    # Squaring halves the digits, so single precision would lose the small singular values.
    precise = np.asarray(wide, np.float64)
    return precise @ precise.T
