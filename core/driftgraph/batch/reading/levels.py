"""The order of labels that are words, where the words alone do not settle it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from driftgraph.batch.hyperparameters import Hyperparameters
from driftgraph.batch.reading.sample import Sample
from driftgraph.data.labels import Column, Indices, group_rows
from driftgraph.data.levels import is_whole_cycle
from driftgraph.errors import InputError
from driftgraph.parameters import brief
from driftgraph.prepare.layout import lay_out

# Labels show an order by appearing if they stay this many rows, or this often lead to the next.
_SPELL, _IN_TURN = 4, 0.75


def in_order(settings: Hyperparameters, sample: Sample) -> Sample:
    """The sample with its labels in the `order` that was given, or else in that of time.

    A chain needs some order, so it is refused if its labels have none.
    """
    columns = sample.labels
    if settings.order:
        columns = _as_listed(columns, settings.order)
    elif settings.weights is None and columns[0].kind == "text" and not columns[0].stated:
        columns = [_as_they_pass(columns[0], sample)]
    shape = settings.weights
    chained = shape is None or (isinstance(shape, str) and shape == "chain")
    if chained and (loose := [column for column in columns if not column.ordered]):
        groups, codes = group_rows(columns)
        if len(groups) > 2 and not _shows_order(codes[_rows_in_time(sample)]):
            raise InputError(
                f"the labels of {loose[0].name} have no known order, and their rows are mixed: "
                f"{brief(list(dict.fromkeys(loose[0].values)))}. List them in the parameter "
                f"order, or use CovariateVaryingNetwork's default weights, which need none"
            )
    return replace(sample, labels=columns)


def _as_listed(columns: list[Column], order: tuple[str, ...]) -> list[Column]:
    found = []
    for column in columns:
        labels = {str(label): label for label in column.values.tolist()} if column.in_words else {}
        lacking = [label for label in labels if label not in order]
        if lacking and len(lacking) < len(labels):
            raise InputError(f"order lacks {brief(lacking)}, among the labels of {column.name}")
        listed = [labels[name] for name in dict.fromkeys(order) if name in labels]
        found.append(column.ranked(listed) if listed else column)
    if all(new is old for new, old in zip(found, columns, strict=True)):
        raise InputError(f"order is for labels that are words, and names none: {brief(order)}")
    return found


def _rows_in_time(sample: Sample) -> Indices:
    rows = len(sample.values)
    series = np.zeros(rows, np.intp) if sample.subjects is None else sample.subjects
    return lay_out(series, sample.times).order


def _as_they_pass(column: Column, sample: Sample) -> Column:
    """Periods that follow each other in the rows' times, or a year that begins in October."""
    passing = column.take(_rows_in_time(sample))
    labels = list(dict.fromkeys(passing.values.tolist()))
    steps = np.diff(passing.keys)
    once = np.count_nonzero(steps) + 1 == len(labels)
    turned = is_whole_cycle(labels) and once and (steps % len(labels) <= 1).all()
    if turned or (once and sample.times is not None and sample.subjects is None):
        return column.ranked(labels)
    return column if column.ordered else replace(column.ranked(labels), ordered=False)


def _shows_order(codes: Indices) -> bool:
    steps = np.diff(codes)
    steps = steps[steps != 0] % (codes.max() + 1)
    once = len(steps) == codes.max()
    return bool(once or _SPELL * len(steps) <= len(codes) or np.mean(steps == 1) >= _IN_TURN)
