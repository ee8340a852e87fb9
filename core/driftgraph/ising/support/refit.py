"""Fields and couplings by pseudolikelihood with no l1 penalty, on edges already chosen."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from driftgraph.ising.loss import cell_losses
from driftgraph.ising.support.persistence import centred
from driftgraph.numerics import Array

# Normal priors this wide keep a coupling finite for copies, and a field for rare values.
COUPLING_SPREAD = 2.0
_FIELD_SPREAD = 10.0
# An edge over a stretch: its two variables, and the start and stop of its rows.
EPISODE = np.dtype(
    [(name, np.intp) for name in ("i", "j", "start", "stop")]
    + [(name, float) for name in ("p_value", "weight", "error")]
)
Episodes = NDArray[np.void]


class Refit:
    """A field is a level plus a broken line, as free to bend as that variable's rate drifts."""

    def __init__(self, spins: Array, times: Array, width: float) -> None:
        from scipy import sparse

        self.spins, (n, d) = spins, spins.shape
        self.filled = np.where(spins == 0, spins.sum(axis=0) / np.abs(spins).sum(axis=0), spins)
        # Across a gap the line starts anew.
        walked = np.r_[0, np.cumsum(np.minimum(np.diff(times) / max(width, 4), 2))]
        position = walked * np.ceil(walked[-1]) / max(walked[-1], 1e-300)
        before, rows = position.astype(int), np.arange(n)
        heights = np.r_[1 - position + before, position - before]
        hats = sparse.csr_array((heights, (np.r_[rows, rows], np.r_[before, before + 1])))
        lines = sparse.hstack([np.ones((n, 1)), hats])
        self._fields = sparse.kron(lines, sparse.identity(d), format="csc")
        bends = np.tile(_drift(spins, hats), hats.shape[1])
        self._spreads = np.r_[np.full(d, _FIELD_SPREAD), bends]

    def fields_under(self, pull: Array) -> Array:
        """The best fields, when the neighbours' pull on every cell is known."""
        found = self._solve(self._fields, self._spreads, pull.ravel())
        return (self._fields @ found).reshape(pull.shape)

    def solve(self, episodes: Episodes) -> tuple[Array, Array, Array]:
        """The fields, the neighbours' pull on every cell, and each episode's coupling."""
        from scipy import sparse

        lengths = episodes["stop"] - episodes["start"]
        each = np.repeat(np.arange(len(episodes)), lengths)
        rows = np.arange(len(each)) + (episodes["stop"] - np.cumsum(lengths))[each]
        i, j = (rows * self.spins.shape[1] + episodes[end][each] for end in "ij")
        entries = self.filled.ravel()[np.r_[j, i]], (np.r_[i, j], np.r_[each, each])
        edges = sparse.csc_array(entries, shape=(self.spins.size, len(episodes)))
        spreads = np.r_[self._spreads, np.full(len(episodes), COUPLING_SPREAD / 2**0.5)]
        found = self._solve(sparse.hstack([self._fields, edges], format="csc"), spreads, 0.0)
        lines, weights = np.split(found, [len(self._spreads)])
        shape = self.spins.shape
        return (self._fields @ lines).reshape(shape), (edges @ weights).reshape(shape), weights

    def _solve(self, design: Any, spreads: Array, offset: Array | float) -> Array:
        from scipy.optimize import minimize

        spins = self.spins.ravel()
        present = np.abs(spins)
        variances = np.tile(centred(self.spins).var(axis=0), len(self.spins)) * present
        scale = (design.power(2).T @ variances + spreads**-2) ** -0.5

        def loss(scaled: Array) -> tuple[float, Array]:
            found = scale * scaled
            activations = design @ found + offset
            value = cell_losses(activations, spins).sum() + np.square(found / spreads).sum() / 2
            slope = design.T @ (present * np.tanh(activations) - spins) + found / spreads**2
            return value, scale * slope

        options = {"ftol": 0, "gtol": 1e-3, "maxiter": 2000}
        start = np.zeros(len(scale))
        return scale * minimize(loss, start, jac=True, method="L-BFGS-B", options=options).x


def _drift(spins: Array, hats: Any) -> Array:
    """For each variable, the spread of its field over time: what local means add to noise."""
    errors, present = centred(spins), np.abs(spins)
    variance = np.square(errors).sum(axis=0) / present.sum(axis=0)
    excess = np.square(hats.T @ errors) - variance * (hats.power(2).T @ present)
    squares = excess.sum(axis=0) / np.square(variance * (hats.T @ present)).sum(axis=0)
    return np.clip(2 * squares, 1e-4, COUPLING_SPREAD**2) ** 0.5
