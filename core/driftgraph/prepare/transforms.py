"""The transforms that a user can ask for by name."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from driftgraph.data.arrays import Matrix, describe_first
from driftgraph.errors import InputError
from driftgraph.options import TRANSFORMS
from driftgraph.parameters import check_choice

LOGARITHMIC = ("log", "log_return", "clr")
DIFFERENCING = ("diff", "log_return")


def check_transformable(
    values: Matrix, transform: str | None, names: Sequence[str] | None = None
) -> None:
    """Refuse values that have no logarithm, if the transform takes one."""
    if check_choice("transform", transform, TRANSFORMS) not in LOGARITHMIC:
        return
    bad = values <= 0
    if np.count_nonzero(bad):
        other = "add a small count to every cell" if transform == "clr" else "use transform='diff'"
        raise InputError(
            f"{describe_first(bad, names)} is {values[bad][0]:g}, but transform={transform!r} "
            f"needs positive values, not zero or negative ones; mark it as missing, or {other}"
        )


def apply_transform(
    values: Matrix, transform: str | None, names: Sequence[str] | None = None
) -> Matrix:
    """The transformed table, with as many rows: a first row has no difference, so it is NaN."""
    check_transformable(values, transform, names)
    if transform in LOGARITHMIC:
        values = np.log(values)
    if transform == "clr":
        present = np.maximum(np.count_nonzero(~np.isnan(values), axis=1), 1)
        values = values - (np.nansum(values, axis=1) / present)[:, None]
    if transform in DIFFERENCING:
        values = np.diff(values, axis=0, prepend=np.nan)
    return values
