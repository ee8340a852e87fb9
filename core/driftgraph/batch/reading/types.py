"""Which variables are ordinal: by the parameter `types`, by their columns, or by their values."""

from __future__ import annotations

import numpy as np

from driftgraph.batch.covariances.rows import Mask
from driftgraph.batch.hyperparameters import Hyperparameters
from driftgraph.batch.reading.sample import Sample
from driftgraph.data.arrays import Matrix
from driftgraph.errors import InputError, ParameterError
from driftgraph.options import AUTO
from driftgraph.parameters import brief
from driftgraph.prepare.sorting import planned_runs

MOST_LEVELS = {"binary": 2, "ordinal": 30}
# A scale from 0 to 10 is the longest that is recognised unasked.
_SPAN, _FEWEST_ROWS, _FEWEST_ITEMS = 10, 20, 3


def find_ordinal(settings: Hyperparameters, sample: Sample, nodes: list[str]) -> Mask:
    """Binary variables are ordinal too."""
    types = settings.types
    given = dict.fromkeys(nodes, types) if isinstance(types, str) else types
    if unknown := [name for name in given if name not in nodes]:
        raise ParameterError(f"types names {brief(unknown)}, but the variables are {brief(nodes)}")
    mixes = settings.transform not in (None, "log")
    ordinal, open_ = np.zeros(len(nodes), bool), settings.prepare and not (mixes or settings.shares)
    seen = [column[~np.isnan(column)] for column in sample.values.T]
    items = [bool(open_) and _is_item(x) for x in seen]
    # A lone flag or dose beside measurements is what it is, and was not cut from anything.
    battery = sum(items) >= min(_FEWEST_ITEMS, len(nodes))
    for j, (name, x) in enumerate(zip(nodes, seen, strict=True)):
        if (kind := given.get(name, AUTO)) == AUTO:
            stated = open_ and name in sample.scales and len(np.unique(x)) <= MOST_LEVELS["ordinal"]
            ordinal[j] = stated or (items[j] and battery)
        elif kind in MOST_LEVELS:
            if (levels := len(np.unique(x))) > MOST_LEVELS[kind]:
                raise InputError(
                    f"column {brief(name)} has {levels:,} different values, but types calls it "
                    f"{kind}, which allows {MOST_LEVELS[kind]}: give each column its own type"
                )
            ordinal[j] = True
    if mixes and ordinal.any():
        raise ParameterError(f"ordinal variables have no amounts for {settings.transform} to take")
    return ordinal


def _is_item(x: Matrix) -> bool:
    """Whether the values look like answers: a few steps, in no blocks, turns or equal numbers."""
    if len(x) < _FEWEST_ROWS or not 0 < np.ptp(x) <= _SPAN or (2 * x % 1).any():
        return False
    counts = np.unique(x, return_counts=True)[1]
    return len(counts) <= _SPAN + 1 and len(set(counts)) > 1 and not planned_runs(x, len(counts))
