"""Columns kept as labels: numbers if every cell is one, and otherwise text."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from driftgraph import InputError, ParameterError
from driftgraph.parameters import brief
from driftgraph_app.tables.cells.numbers import MISSING, parse_number
from driftgraph_app.tables.table import Table, listed, position, split_list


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


def stated_orders(table: Table, requests: Sequence[str]) -> dict[str, list[Any]]:
    """The labels of each column that --label-order names, in its order."""
    orders, names = {}, list(table.labels)
    for request in requests:
        if not names:
            raise ParameterError("--label-order orders the values of a column that --by names")
        column, equals, values = request.partition("=")
        named = equals and column.strip().casefold() in map(str.casefold, names)
        stated = [value.strip() for value in split_list(values if named else request)]
        candidates = [names[position(names, "--label-order", column.strip())]] if named else names
        ranks = {name: _ranks(table.labels[name], stated) for name in candidates}
        name = max(ranks, key=lambda name: sum(rank is not None for rank in ranks[name].values()))
        if absent := [str(label) for label, rank in ranks[name].items() if rank is None]:
            raise ParameterError(
                f"--label-order must list every value of {brief(name)}, and lacks {listed(absent)}"
            )
        orders[name] = sorted(ranks[name], key=lambda label: ranks[name][label] or 0)
    return orders


def _ranks(labels: NDArray[Any], stated: list[str]) -> dict[Any, int | None]:
    keys = stated if labels.dtype == object else [parse_number(text, ".") for text in stated]
    rank = {key: k for k, key in enumerate(keys)}
    return {label: rank.get(label) for label in dict.fromkeys(labels.tolist())}


def _check_complete(table: Table, name: str, missing: NDArray[np.bool_]) -> None:
    if missing.any():
        raise InputError(
            f"{table.place(int(missing.argmax()))}, column {brief(name)}: the label is missing, "
            f"and every row needs one"
        )
