"""The arguments of `fit`, checked, with everything that belongs to a row beside it."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from driftgraph.batch.hyperparameters import Hyperparameters
from driftgraph.data.arrays import Matrix, align_columns, as_matrix, default_names
from driftgraph.data.frames import split_index, split_times
from driftgraph.data.indexes import by_index
from driftgraph.data.labels import Column, Indices, Ordered, group_rows, plain_label, read_labels
from driftgraph.data.scales import numbered_scales
from driftgraph.data.times import Times, read_times
from driftgraph.errors import InputError
from driftgraph.options import DETECT
from driftgraph.parameters import brief
from driftgraph.prepare.artefacts import failed_polls
from driftgraph.prepare.codes import code_cautions, set_aside

MAX_WEIGHT = 1e15


@dataclass(frozen=True)
class Sample:
    values: Matrix
    names: list[str] | None
    labels: list[Column]
    subjects: Indices | None = None  # numbered from 0
    times: Times | None = None
    weights: Matrix | None = None
    codes: Mapping[str, Mapping[str, int]] = field(default_factory=dict)  # that were set aside
    notes: tuple[str, ...] = ()
    compared: bool = False  # whether the subjects are the tables of a comparison
    scales: Set[str] = frozenset()  # the columns that were ordered categories or worded answers
    people: Sequence[Any] = ()  # the label of each subject


def read_sample(
    settings: Hyperparameters,
    X: Any,
    y: Any = None,
    subjects: Any = None,
    times: Any = None,
    sample_weight: Any = None,
) -> Sample:
    y = None if settings.static else y
    X = X.tocsr() if hasattr(X, "tocsr") else X  # One sparse format would pass for a dict.
    implied = None
    if is_list_of_tables(X):
        X, dates = zip(*map(split_times, X), strict=True)
        X, each = zip(*map(numbered_scales, X), strict=True)
        scales = set().union(*each)
        times = dates if times is None and all(each is not None for each in dates) else times
        values, names, sizes = _stacked(X)
        y = _for_each_row(y, X, sizes, "y")
        sample_weight = _for_each_row(sample_weight, X, sizes, "sample_weight")
        subjects = _for_each_row(np.arange(len(X)) if subjects is None else subjects, X, sizes)
        clock = _stacked_times(X, times, sizes)
    else:
        X, dates = split_times(X)
        X, scales = numbered_scales(X)
        values, names = as_matrix(X)
        y, subjects = by_index(y, X), by_index(subjects, X, "subjects")
        sample_weight = by_index(sample_weight, X, "sample_weight")
        implied, level = split_index(X) if settings.prepare else (None, None)
        times = next((each for each in (times, dates) if each is not None), level)
        clock = read_times(X, times, len(values))
    rows = len(values)
    labels = label_columns(settings, np.zeros(rows, int) if settings.static else y, rows)
    weights = _read_weights(sample_weight, rows)
    # Subjects that are only the groups over again keep their means, as groups do.
    if (
        subjects is None
        and implied is not None
        and _are_mixed(_read_subjects(implied, rows)[1], labels)
    ):
        subjects = implied
    people, codes = ([], None) if subjects is None else _read_subjects(subjects, rows)
    sample = Sample(values, names, labels, codes, clock, weights, scales=scales, people=people)
    return without_codes(settings, sample)


def without_codes(settings: Hyperparameters, sample: Sample) -> Sample:
    """The sample with NaN for whatever was logged in place of a reading."""
    values, counts = set_aside(sample.values, settings.missing_codes)
    nodes, notes = sample.names or default_names(len(counts)), []
    codes = dict(zip(nodes, counts, strict=True))
    if settings.missing_codes == DETECT and len(values) and (failed := failed_polls(values)).any():
        values = np.where(failed, np.nan, values)
        sensors = brief([nodes[j] for j in np.unique(failed.nonzero()[1])])
        notes.append(
            f"in {failed.any(axis=1).sum():,} row(s) several sensors read zero at once, far "
            "outside their range. That was taken for a failed poll, and so for missing values, in "
            f"{sensors}. If these zeros are readings, set missing_codes to none."
        )
    return replace(sample, values=values, codes=codes, notes=(*code_cautions(codes), *notes))


def _are_mixed(subjects: Indices, labels: list[Column]) -> bool:
    """Whether some group holds several subjects."""
    groups, codes = group_rows(labels)
    return len(np.unique(subjects * len(groups) + codes)) > len(groups)


def label_columns(settings: Hyperparameters, y: Any, rows: int) -> list[Column]:
    if y is None:
        raise InputError(
            "this model requires y to be passed, but the target y is None: give the label of "
            "each row's group; for windows of 100 rows, use y=np.arange(len(X)) // 100"
        )
    columns = read_labels(y, rows)
    if len(columns) > 1 and settings.weights is None:
        raise InputError(
            f"y has {len(columns)} columns, but time is one label per row; "
            f"CovariateVaryingNetwork takes several"
        )
    return columns


def _read_subjects(subjects: Any, rows: int) -> tuple[list[Any], Indices]:
    try:
        groups, codes = group_rows(
            read_labels({"y": subjects} if isinstance(subjects, Ordered) else subjects, rows)
        )
    except InputError as error:
        raise InputError(re.sub(r"\by\b", "subjects", str(error))) from None
    return list(map(plain_label, groups.labels)), codes


def _read_weights(given: Any, rows: int) -> Matrix | None:
    if given is None:
        return None
    try:
        weights = np.ma.filled(np.ma.asarray(given).astype(float), np.nan)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError("sample_weight must be numbers") from error
    weights = np.full(rows, weights) if weights.ndim == 0 else np.asarray(weights)
    if weights.shape != (rows,):
        raise InputError(
            f"sample_weight must have one number per row: X has {rows} rows, and sample_weight "
            f"has the shape {weights.shape}"
        )
    if (bad := ~((weights >= 0) & (weights <= MAX_WEIGHT))).any():
        raise InputError(
            f"the weight in row {np.argmax(bad)} is {weights[bad][0]:g}, but sample_weight must "
            f"be from 0 to {MAX_WEIGHT:g}"
        )
    if rows and not weights.any():
        raise InputError("every weight in sample_weight is zero")
    return weights


def is_list_of_tables(X: Any) -> bool:
    if not isinstance(X, list | tuple) or not X:
        return False
    first = X[0]
    if len(getattr(first, "shape", ())) == 2:
        return True
    parts = list(first.values()) if isinstance(first, Mapping) else first
    if not isinstance(parts, list | tuple) or not parts:
        return False
    return hasattr(parts[0], "__len__") and not isinstance(parts[0], str | bytes)


def _stacked(tables: Any) -> tuple[Matrix, list[str] | None, list[int]]:
    """One table under the other, with columns matched by name where they have names."""
    parts: list[Matrix] = []
    names: list[str] | None = None
    for number, table in enumerate(tables):
        try:
            values, own = as_matrix(table)
            names = names if parts else own
            if parts and (own is None) != (names is None):
                raise InputError("either every table must name its columns, or none")
            expected = names or [""] * (parts[0] if parts else values).shape[1]
            parts.append(align_columns(values, own, expected))
        except InputError as error:
            message = str(error).replace("the model's", "table 0's").replace("the model", "table 0")
            raise InputError(f"in table {number} of the list, {message}") from None
    return np.vstack(parts), names, [len(part) for part in parts]


def _for_each_row(given: Any, tables: Any, sizes: list[int], name: str = "subjects") -> Any:
    """`given` has an entry for each row, one for each table, or a sequence for each table."""
    if isinstance(given, Mapping):
        return {key: _for_each_row(column, tables, sizes, name) for key, column in given.items()}
    if not hasattr(given, "__len__") or len(given) != len(sizes):
        return given
    if isinstance(given, list | tuple) and all(map(_is_sequence, given)):
        parts = [by_index(part, table, name) for part, table in zip(given, tables, strict=True)]
        if [len(part) for part in parts] != sizes:
            raise InputError(f"each part of {name} must have one entry per row of its table")
        return np.concatenate([np.asarray(part) for part in parts])
    rows = np.repeat(np.arange(len(sizes)), sizes)
    if isinstance(given, list | tuple):
        return [given[row] for row in rows]
    return given.iloc[rows] if hasattr(given, "iloc") else given[rows]


def _is_sequence(part: Any) -> bool:
    return hasattr(part, "__len__") and not isinstance(part, str | bytes | tuple)


def _stacked_times(tables: Any, times: Any, sizes: list[int]) -> Times | None:
    if times is not None:
        return read_times(None, _for_each_row(times, tables, sizes, "times"), sum(sizes))
    each = [read_times(table, None, size) for table, size in zip(tables, sizes, strict=True)]
    found = [own for own in each if own is not None]
    if len(found) < len(each):
        return None
    return Times(np.concatenate([own.values for own in found]), found[0].dated)
