"""The Gaussian loss on matrices that are zero outside the pairs of their packing."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property

import numpy as np

from driftgraph.batch.solvers.losses import GaussianLoss
from driftgraph.batch.solvers.packing import Packing
from driftgraph.batch.solvers.problem import Array
from driftgraph.numerics.compiler import kernel
from driftgraph.numerics.elimination import Elimination, Factor, Indices
from driftgraph.numerics.threads import spread


class SparseLoss(GaussianLoss):
    """Its gradient and gap are those of the problem restricted to these pairs. It has no prox."""

    def __init__(self, covariances: Array, weights: Array, packing: Packing) -> None:
        super().__init__(covariances, weights, packing)
        self.packing = packing
        self.plan = Elimination(self.d, packing.rows, packing.columns)
        self._root = np.sqrt(packing.copies)
        self.spare: list[Array] = []  # (d, d) workspaces, one for each thread

    def value(self, x: Array) -> float:
        return self._evaluate("logdet", x)

    def value_and_gradient(self, x: Array, gradient: Array) -> float:
        value = self._evaluate("inverse_entries", x, gradient)
        gradient *= -self._root
        gradient += self.covariances
        gradient *= self.weights[:, None]
        return value

    def gap(self, x: Array, force: Array) -> float:
        error, values = np.empty_like(x), np.zeros(len(x))
        self.value_and_gradient(x, error)
        error += force
        error /= self.weights[:, None] * self._root
        _decrements(x / self._root, error, *self._rows, np.zeros(self.d), values)
        return abs(self._total(values)) / 2

    def inverses(self, x: Array, out: Array) -> None:
        """Fill `out` (T, d, d), with variable i at `plan.position[i]`."""

        def share(first: int, last: int) -> None:
            for t in range(first, last):
                Factor(self.plan, out[t]).inverse(x[t] / self._root)

        spread(share, len(x), self.plan.cost + 3 * self.d**2)

    def _evaluate(self, method: str, x: Array, *outputs: Array) -> float:
        entries, logdets = x / self._root, np.empty(len(x))

        def share(first: int, last: int) -> None:
            with self._workspace() as matrix:
                evaluate = getattr(Factor(self.plan, matrix), method)
                for t in range(first, last):
                    logdets[t] = evaluate(entries[t], *(out[t] for out in outputs))

        spread(share, len(x), self.plan.cost if len(x) > 1 else 0.0)
        return self._total(np.vecdot(x, self.covariances) - logdets)

    @contextmanager
    def _workspace(self) -> Iterator[Array]:
        try:
            matrix = self.spare.pop()
        except IndexError:
            matrix = np.empty((self.d, self.d))
        yield matrix
        self.spare.append(matrix)

    @cached_property
    def _rows(self) -> tuple[Indices, Indices, Indices]:
        """The whole matrix by rows: where each starts, and each entry's column and coordinate."""
        rows, columns = self.packing.rows, self.packing.columns
        mirrored = np.flatnonzero(rows != columns)
        owners = np.concatenate([rows, columns[mirrored]])
        order = np.argsort(owners, kind="stable")
        return (
            np.searchsorted(owners[order], np.arange(self.d + 1)),
            np.concatenate([columns, rows[mirrored]])[order],
            np.concatenate([np.arange(len(rows)), mirrored])[order],
        )


@kernel
def _decrements(
    x: Array,
    error: Array,
    starts: Indices,
    columns: Indices,
    places: Indices,
    product: Array,
    values: Array,
) -> None:
    """tr(XEXE) for each group, as the sum over i of row i of XE times row i of EX."""
    for t in range(len(x)):
        total = 0.0
        for i in range(len(product)):
            for j in range(len(product)):
                product[j] = 0.0
            for a in range(starts[i], starts[i + 1]):
                entry = x[t, places[a]]
                if entry != 0:
                    for b in range(starts[columns[a]], starts[columns[a] + 1]):
                        product[columns[b]] += entry * error[t, places[b]]
            for a in range(starts[i], starts[i + 1]):
                entry = error[t, places[a]]
                if abs(entry) > 0:
                    for b in range(starts[columns[a]], starts[columns[a] + 1]):
                        total += entry * x[t, places[b]] * product[columns[b]]
        values[t] = total
