"""`compare`: which edges really differ between two tables, or two groups of subjects."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from driftgraph.batch import GraphicalLasso
from driftgraph.batch.hyperparameters import read_hyperparameters
from driftgraph.batch.notes import data_notes
from driftgraph.batch.reading.sample import Sample, is_list_of_tables, read_sample
from driftgraph.batch.reading.studies import study_rows, with_shares
from driftgraph.data.arrays import align_columns, default_names
from driftgraph.errors import DataWarning, InputError, ParameterError, warn
from driftgraph.evidence.comparison import Comparison
from driftgraph.evidence.contrasts import Estimate, of_rows, of_subjects
from driftgraph.numerics.threads import thread_team
from driftgraph.parameters import check_bool
from driftgraph.prepare.shares import describe_clr
from driftgraph.questions.estimates import Unit, estimate_alike

FEWEST_ROWS = 8
_MOST_NOTES = 5
# If only larger differences than this could show, finding none says nothing.
_CLEAR_DIFFERENCE = 0.5


def compare(
    A: Any,
    B: Any,
    fdr: float = 0.05,
    paired: bool = False,
    *,
    transform: str | None = None,
    prepare: bool | str = "auto",
    missing_codes: Any = "auto",
    times: tuple[Any, Any] | None = None,
    labels: tuple[str, str] = ("A", "B"),
) -> Comparison:
    """The edges whose partial correlation differs between `A` and `B`, at the rate `fdr`.

    Each side is a table, or a list with a table for each subject; then the subject is the unit of
    the test, and `paired` says that the lists hold the same subjects in the same order. Each table
    is prepared as for a fit. `times` and `labels` have an entry for each side.

    >>> A, B = np.random.default_rng(0).standard_normal((2, 300, 4))
    >>> B[:, 0] += B[:, 1]
    >>> [edge[:2] for edge in compare(A, B).edges]
    [('x0', 'x1')]
    """
    model = GraphicalLasso(
        transform=transform, prepare=prepare, fdr=fdr, missing_codes=missing_codes
    )
    found = compare_quietly([A, B], model, paired, times, labels)
    for caution in found.cautions:
        warn(caution, DataWarning)
    return found


def compare_quietly(
    data: Sequence[Any],
    model: GraphicalLasso,
    paired: bool = False,
    times: Sequence[Any] | None = None,
    labels: Sequence[str] = ("A", "B"),
) -> Comparison:
    """The same with no warnings, only `cautions`. Tables are read as by `model`."""
    settings = read_hyperparameters(model.get_params())
    first, second = map(str, _two("labels", labels))
    clocks = (None, None) if times is None else _two("times", times)
    tables = [list(side) if is_list_of_tables(side) else [side] for side in data]
    sizes = len(tables[0]), len(tables[1])
    _check_design(sizes, check_bool("paired", paired))
    sides: list[list[Unit]] = [[], []]
    cautions: list[str] = []
    samples: list[tuple[list[Unit], str, Sample]] = []
    for units, side, clock, label in zip(sides, tables, clocks, (first, second), strict=True):
        for place, table, own_times in _places(side, clock, label):
            with _naming(place):
                sample = read_sample(settings, table, times=own_times)
                sample = _aligned(sample, samples[0][2] if samples else sample)
                # Shares in any table are log ratios in all, or the transform would be a difference.
                settings = with_shares(settings, sample.values)
            samples.append((units, place, sample))
    for units, place, sample in samples:
        with _naming(place):
            study = study_rows(settings, sample)
        cautions += [f"in {place}: {note}" for note in data_notes(study)]
        units.append(Unit.of(study))
    nodes = study.nodes
    if settings.shares:
        cautions.insert(0, describe_clr(settings.shares, nodes))
    with thread_team():
        estimates = _estimates(sides, paired)
    result = Comparison.of(nodes, *estimates, settings.fdr, (first, second), sizes, paired)
    if len(cautions) > _MOST_NOTES:
        cautions[_MOST_NOTES:] = [f"there are {len(cautions) - _MOST_NOTES} more such notes"]
    if not result.edges and result.detectable > _CLEAR_DIFFERENCE:
        cautions.append(
            f"There are too few {'subjects' if sizes[0] > 1 else 'rows'} to tell: only a "
            f"difference of over {math.floor(10 * result.detectable) / 10} would show."
        )
    return replace(result, cautions=cautions)


def _two(name: str, given: Any) -> tuple[Any, Any]:
    if not isinstance(given, list | tuple) or len(given) != 2:
        raise ParameterError(f"{name} must be a pair, with an entry for each side")
    return given[0], given[1]


def _check_design(sizes: tuple[int, int], paired: bool) -> None:
    if paired and (sizes[0] != sizes[1] or sizes[0] < 2):
        raise InputError(
            "paired=True needs two lists with a table for each of the same subjects, at least 2, "
            f"but the sides have {sizes[0]} and {sizes[1]} table(s)"
        )
    if min(sizes) == 1 < max(sizes):
        raise InputError(
            f"the sides have {sizes[0]} and {sizes[1]} table(s): give one table on each side, or "
            "at least 2 subjects on each"
        )


def _places(tables: Sequence[Any], times: Any, label: str) -> Iterator[tuple[str, Any, Any]]:
    if len(tables) == 1:
        listed = isinstance(times, list | tuple) and len(times) == 1
        yield label, tables[0], times[0] if listed else times
        return
    if times is not None and not (isinstance(times, list | tuple) and len(times) == len(tables)):
        raise InputError(f"the times of {label} must be a list with an entry for each subject")
    for number, table in enumerate(tables):
        yield f"table {number} of {label}", table, None if times is None else times[number]


@contextmanager
def _naming(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise type(error)(f"in {place}, {error}") from None


def _aligned(sample: Sample, first: Sample) -> Sample:
    nodes = first.names or default_names(first.values.shape[1])
    try:
        values = align_columns(sample.values, sample.names if first.names else None, nodes)
    except InputError as error:
        raise InputError(str(error).replace("the model", "the first table")) from None
    rows, d = values.shape
    if rows < FEWEST_ROWS or d < 2:
        raise InputError(
            f"a comparison needs at least {FEWEST_ROWS} rows and 2 columns, not {rows} and {d}"
        )
    return replace(sample, values=values, names=first.names)


def _estimates(sides: list[list[Unit]], paired: bool) -> tuple[Estimate, Estimate, Estimate]:
    """Before, after and their difference."""
    # A variable that only one side has would be allowed for there alone, and move its neighbours.
    lost = np.any([np.all([unit.absent for unit in side], axis=0) for side in sides], axis=0)
    sides = [[unit.without(unit.absent | lost) for unit in side] for side in sides]
    first, second = ([of_rows(each) for each in side] for side in estimate_alike(sides))
    if len(first) == 1:
        return first[0], second[0], second[0].minus(first[0])
    before, after = of_subjects(first), of_subjects(second)
    if not paired:
        return before, after, after.minus(before)
    return before, after, of_subjects([b.minus(a) for a, b in zip(first, second, strict=True)])
