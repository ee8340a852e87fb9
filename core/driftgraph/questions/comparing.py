"""`compare`: which edges really differ between two tables, or two groups of subjects."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np

from driftgraph.batch import GraphicalLasso
from driftgraph.batch.covariances.shares import with_drawn_total
from driftgraph.batch.hyperparameters import Hyperparameters, read_hyperparameters
from driftgraph.batch.notes import data_notes
from driftgraph.batch.reading.sample import Sample, is_list_of_tables, read_sample, without_codes
from driftgraph.batch.reading.studies import study_rows, with_shares
from driftgraph.batch.study import Study
from driftgraph.data.arrays import Matrix, align_columns, default_names
from driftgraph.data.indexes import by_index
from driftgraph.data.labels import Indices, read_labels
from driftgraph.data.times import Times
from driftgraph.errors import DataWarning, InputError, ParameterError, warn
from driftgraph.evidence.comparison import Comparison
from driftgraph.evidence.contrasts import Estimate
from driftgraph.evidence.permutation import (
    FEWEST_ROWS,
    Change,
    difference_of_rows,
    difference_of_subjects,
    units_needed,
)
from driftgraph.numerics.threads import thread_team
from driftgraph.parameters import brief, check_bool
from driftgraph.prepare.shares import check_shares, describe_clr
from driftgraph.prepare.transforms import check_transformable
from driftgraph.progress import Progress, ProgressCallback

_MOST_NOTES = 5


def compare(
    A: Any,
    B: Any,
    fdr: float = 0.05,
    paired: bool = False,
    *,
    transform: str | None = None,
    prepare: bool | str = "auto",
    missing_codes: Any = "auto",
    rows: str = "auto",
    types: Any = "auto",
    times: tuple[Any, Any] | None = None,
    labels: tuple[str, str] = ("A", "B"),
    callback: ProgressCallback | None = None,
) -> Comparison:
    """The edges whose partial correlation differs between `A` and `B`, at the rate `fdr`.

    Each side is a table, or a list with a table for each subject; then the subject is the unit of
    the test. `paired` says that both sides hold the same people in the same order, with a table or
    one row each. All tables are prepared by one rule. `times` and `labels` have an entry for each
    side, and `callback` is told the progress.

    >>> A, B = np.random.default_rng(0).standard_normal((2, 300, 4))
    >>> B[:, 0] += B[:, 1]
    >>> [edge[:2] for edge in compare(A, B).edges]
    [('x0', 'x1')]
    """
    model = GraphicalLasso(
        transform=transform,
        prepare=prepare,
        fdr=fdr,
        missing_codes=missing_codes,
        rows=rows,
        types=types,
        callback=callback,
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
    if by_row := paired and sizes == (1, 1):
        tables[1], clocks = [by_index(tables[1][0], tables[0][0], second)], (None, None)
        settings = settings if settings.rows == "series" else replace(settings, rows="independent")
    report = model.callback or (lambda _: None)
    report(Progress("preparing", 0.0))
    places = [
        x for side in zip(tables, clocks, (first, second), strict=True) for x in _places(*side)
    ]
    study, table_of, cautions = _study(settings, places, by_row)
    cuts = np.searchsorted(table_of, range(1, len(places)))
    ordered = bool((np.diff(study.stretch) == 0).any()) and settings.rows != "independent"
    given = study.table.answers if study.table else None
    design: dict[str, Any] = {"paired": paired}
    design["answers"] = None if given is None else np.split(given, cuts)

    def test(
        scores: Matrix, callback: ProgressCallback | None
    ) -> tuple[Estimate, Estimate, Change]:
        rows = np.split(scores, cuts)
        if sizes == (1, 1):
            return difference_of_rows(*rows, ordered=ordered, callback=callback, **design)
        sides = rows[: sizes[0]], rows[sizes[0] :]
        return difference_of_subjects(*sides, callback=callback, **design)

    with thread_team():
        scores, *others = _scores(study, cuts[sizes[0] - 1])
        before, after, change = test(scores, report)
        for other in others:
            change = change.confirmed_by(test(other, None)[2])
    result = Comparison.of(
        study.nodes, before, after, change, settings.fdr, (first, second), sizes, paired
    )
    if len(cautions) > _MOST_NOTES:
        cautions[_MOST_NOTES:] = [f"there are {len(cautions) - _MOST_NOTES} more such notes"]
    counts = (int(cuts[0]), len(scores) - int(cuts[0])) if sizes == (1, 1) else sizes
    if not result.edges and (needed := units_needed(change, counts, paired, settings.fdr)):
        result = replace(result, needed=needed)
        cautions.append(f"T{result.shortage[1:]}.")
    report(Progress("done", 1.0))
    preparation = study.preparation.record.summary if study.preparation else None
    return replace(result, cautions=cautions, preparation=preparation)


def _study(
    settings: Hyperparameters, places: list[tuple[str, Any, Any]], by_row: bool
) -> tuple[Study, Indices, list[str]]:
    """All the tables as one study, the table of each of its rows, and the cautions."""
    samples: list[Sample] = []
    for place, table, times in places:
        with _naming(place):
            sample = read_sample(replace(settings, missing_codes=None), table, times=times)
            samples.append(_aligned(sample, samples[0] if samples else sample))
    sizes = [len(sample.values) for sample in samples]
    if by_row and sizes[0] != sizes[1]:
        raise InputError(
            "paired=True needs a row for each of the same people on both sides, but they have "
            f"{sizes[0]:,} and {sizes[1]:,} rows"
        )
    # A table's own subjects stay series of their own.
    own = [
        np.zeros(n, np.intp) if s.subjects is None else s.subjects
        for s, n in zip(samples, sizes, strict=True)
    ]
    starts = np.cumsum([0, *(codes.max() + 1 for codes in own)])
    series = np.concatenate([codes + start for codes, start in zip(own, starts, strict=False)])
    values, labels = (
        np.vstack([each.values for each in samples]),
        read_labels(0 * series, len(series)),
    )
    clock = None if by_row else _one_clock([each.times for each in samples])
    whole = Sample(values, samples[0].names, labels, series, clock, compared=True)
    whole = without_codes(settings, replace(whole, scales=samples[0].scales))
    nodes, parts = (
        whole.names or default_names(values.shape[1]),
        np.split(whole.values, np.cumsum(sizes)[:-1]),
    )
    for (place, *_), part in zip(places, parts, strict=True):
        with _naming(place):  # Shares in any table are log ratios in all.
            settings = with_shares(settings, part)
    cautions = [describe_clr(settings.shares, nodes)] if settings.shares else []
    flat = [~(np.fmax.reduce(part) > np.fmin.reduce(part)) for part in parts]
    for (place, *_), part, lost in zip(places, parts, flat & ~np.all(flat, axis=0), strict=True):
        with _naming(place):
            check_shares(part, settings.shares, nodes)
            check_transformable(part, settings.transform, nodes)
        if lost.any():
            part[:, lost] = np.nan
            names = brief([*compress(nodes, lost)])
            cautions.append(f"in {place}: constant or missing, so not compared: {names}")
    study = study_rows(settings, whole)
    assert study.subjects is not None
    table_of = np.searchsorted(starts, study.subjects, side="right") - 1
    if study.missing is not None:
        study = replace(study, missing=np.maximum(study.missing - np.dot(sizes, flat), 0))
    return study, table_of, [*cautions, *data_notes(study)]


def _one_clock(clocks: list[Times | None]) -> Times | None:
    """The tables' times, if all have some. A table that is logged less often has no gaps for it."""
    if len(known := [clock for clock in clocks if clock is not None]) < len(clocks):
        return None
    steps = [np.median(np.abs(np.diff(clock.values))) or 1.0 for clock in known]
    times = [clock.values * (steps[0] / step) for clock, step in zip(known, steps, strict=True)]
    return Times(np.concatenate(times), known[0].dated)


def _scores(study: Study, cut: int) -> list[Matrix]:
    """The rows on a scale of 1, B's from `cut` on.

    Shares come twice. With their totals completed on each side apart, chance passes for a
    difference; completed together, a real difference spreads to other pairs. Both must agree.
    """
    data, table = study.data, study.table
    assert table is not None
    scores = np.where(data.absent[0], np.nan, (table.values - data.location[0]) / data.scale)
    if study.preparation is None or study.preparation.total is None:
        return [scores]
    total = study.preparation.total * ~data.absent[0]
    apart = [with_drawn_total(side, total) for side in np.split(scores, [cut])]
    return [np.vstack(apart), with_drawn_total(scores, total)]


def _two(name: str, given: Any) -> tuple[Any, Any]:
    if not isinstance(given, list | tuple) or len(given) != 2:
        raise ParameterError(f"{name} must be a pair, with an entry for each side")
    return given[0], given[1]


def _check_design(sizes: tuple[int, int], paired: bool) -> None:
    if paired and sizes[0] != sizes[1]:
        raise InputError(
            "paired=True needs two lists with a table for each of the same subjects, "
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
            f"there are too few values: a comparison needs at least {FEWEST_ROWS} rows and 2 "
            f"columns, not {rows} and {d}"
        )
    return replace(sample, values=values, names=first.names)
