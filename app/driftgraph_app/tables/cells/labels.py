"""Columns kept as labels: numbers if every cell is one, and otherwise text."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from driftgraph import InputError
from driftgraph.parameters import brief
from driftgraph_app.tables.cells.numbers import MISSING, parse_number
from driftgraph_app.tables.table import Table


def typed_labels(table: Table, name: str, mark: str) -> NDArray[Any]:
    labels = table.labels[name]
    if labels.dtype == object:
        texts = labels.tolist()
        numbers = {t: parse_number(t, mark) for t in set(texts) if t.lower() not in MISSING}
        numbers = {t: parse_number(t, ".") if n is None else n for t, n in numbers.items()}
        # "1.1" and "1.10", or "7" and "007", are different groups.
        if not numbers or None in numbers.values() or len(set(numbers.values())) < len(numbers):
            # Among words, "None" and "NA" are labels like any other.
            _check_complete(table, name, labels == "")
            return labels
        labels = np.array([numbers.get(text) for text in texts], dtype=float)
    _check_complete(table, name, labels != labels)
    whole = labels.dtype.kind == "f" and (np.abs(labels) < 2**53).all() and not (labels % 1).any()
    return labels.astype(np.int64) if whole else labels


def _check_complete(table: Table, name: str, missing: NDArray[np.bool_]) -> None:
    if missing.any():
        raise InputError(
            f"{table.place(int(missing.argmax()))}, column {brief(name)}: the label is missing, "
            f"and every row needs one"
        )
