"""The columns that say whose each row is, and how much it counts."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from driftgraph import InputError
from driftgraph.parameters import brief

if TYPE_CHECKING:
    from driftgraph_app.tables import Table


class Roles(NamedTuple):
    subjects: NDArray[Any] | None = None
    weights: NDArray[np.float64] | None = None


def columns_to_keep(by: Sequence[str], subject: str | None, weight: str | None) -> list[str]:
    """What the reader must keep as labels."""
    return list(dict.fromkeys([*by, *filter(None, (subject, weight))]))


def take_roles(table: Table, by: Sequence[str], subject: str | None, weight: str | None) -> Roles:
    """Take these columns out of the table's labels, unless they also group its rows."""
    from driftgraph_app.tables.table import position

    names = list(table.labels)

    def take(flag: str, name: str | None) -> NDArray[Any] | None:
        if not name:
            return None
        found = names[position(names, flag, name)]
        if found in (names[position(names, "--by", each)] for each in by):
            return table.labels[found]
        if found not in table.labels:
            raise InputError(f"{brief(found)} cannot be both the subject and the weight")
        table.subjects = None if table.subjects == found else table.subjects
        return table.labels.pop(found)

    subjects, weights = take("--subject", subject), take("--weight", weight)
    if weights is not None and weights.dtype.kind not in "biuf":
        raise InputError(f"--weight: the column {brief(weight)} must hold numbers")
    return Roles(subjects, None if weights is None else weights.astype(float))
