"""Users' binary tables and time stamps, checked and recoded for the solver."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from driftgraph.data.arrays import as_matrix, default_names, describe_first
from driftgraph.data.frames import split_times
from driftgraph.data.indexes import by_index
from driftgraph.data.times import GAP_STEPS, read_times
from driftgraph.errors import InputError
from driftgraph.ising.clock import Clock, read_stamps
from driftgraph.parameters import brief

_RARE_ROWS, _RARE_SHARE = 5, 0.05


@dataclass(frozen=True)
class Series:
    """Samples in time order. `spins` holds only the variables that take both values."""

    spins: NDArray[np.float64]
    times: NDArray[np.float64]
    labels: NDArray[Any]
    clock: Clock
    names: list[str] | None
    varying: NDArray[np.bool_]
    constants: NDArray[np.float64]
    notes: list[str]

    @property
    def nodes(self) -> list[str]:
        return self.names or default_names(len(self.varying))


def read_series(X: Any, y: Any, *, use_index: bool) -> Series:
    """With `use_index`, a frame's time index stands in for a `y` of None."""
    X, dates = split_times(X)
    y = dates if y is None else y
    values, names = as_matrix(X)
    n, d = values.shape
    if n < 2 or d < 2:
        raise InputError(f"at least 2 samples of 2 variables are needed, not {n} of {d}")
    spins = as_spins(values, names)
    index = read_times(X, None, n) if y is None else None
    stamps = read_stamps(X.index if index and use_index else by_index(y, X), n)
    clock = Clock.of(stamps)
    times, labels = clock.times(stamps), stamps.values
    order = np.argsort(times, kind="stable")

    varying = (spins.max(axis=0) > 0) & (spins.min(axis=0) < 0)
    if not varying.any():
        raise InputError("every column is constant or wholly missing, so there is nothing to fit")
    nodes, notes = np.array(names or default_names(d), dtype=object), []
    if missing := np.count_nonzero(spins == 0):
        notes.append(f"{missing} of {n * d} cells are missing, and were left out of the fit")
    if not varying.all():
        notes.append(
            f"constant or wholly missing variables become isolated nodes: "
            f"{brief(nodes[~varying].tolist())}"
        )
    rarer = np.minimum((spins > 0).sum(axis=0), (spins < 0).sum(axis=0))
    if (rare := varying & (rarer <= min(_RARE_ROWS, _RARE_SHARE * n))).any():
        notes.append(
            f"variables whose rare value is in {_RARE_ROWS} rows or fewer say little about "
            f"their edges: {brief(nodes[rare].tolist())}"
        )
    if index and not use_index:
        steps = np.diff(index.values)
        if steps.min() < 0 or steps.max() > GAP_STEPS * np.median(steps):
            notes.append(
                "the time index is out of order or has gaps, but the rows were taken as evenly "
                "spaced and in order; pass y=X.index to go by their times"
            )
    constants = np.sign(spins.sum(axis=0)) * ~varying
    kept = spins[order][:, varying]
    return Series(kept, times[order], labels[order], clock, names, varying, constants, notes)


def as_spins(values: NDArray[np.float64], names: list[str] | None) -> NDArray[np.float64]:
    """Columns of ±1 or of 0 and 1 as ±1, with 0 for a missing cell."""
    present = ~np.isnan(values)
    bad = present & (values != 0) & (np.abs(values) != 1)
    if not bad.any():
        zero, minus = values == 0, values == -1
        # In a column with both, the rarer is the stray.
        stray = np.where(zero.sum(axis=0) <= minus.sum(axis=0), zero, minus)
        bad = stray & zero.any(axis=0) & minus.any(axis=0)
    if bad.any():
        raise InputError(
            f"{describe_first(bad, names)} is {values[bad][0]:.12g}, but the Ising model needs "
            f"binary columns with no third value: -1 and 1, 0 and 1, or booleans; use NaN for "
            f"a missing value"
        )
    return np.where(values == 1, 1.0, -1.0) * present
