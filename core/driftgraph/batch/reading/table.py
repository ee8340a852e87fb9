"""A sample's rows after `transform`, and after preparation."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from driftgraph.batch.covariances.rows import ROUNDING, SMALL_GROUP
from driftgraph.batch.hyperparameters import Hyperparameters
from driftgraph.batch.reading.order import layout_of, with_rests
from driftgraph.batch.reading.sample import Sample
from driftgraph.data.arrays import Matrix
from driftgraph.data.labels import Column, Indices, group_rows
from driftgraph.errors import InputError
from driftgraph.prepare.artefacts import find_copies
from driftgraph.prepare.groups import prepared_apart
from driftgraph.prepare.layout import Layout, block_means, own_stretches, renumbered
from driftgraph.prepare.readings import differences
from driftgraph.prepare.series import Prepared, prepare_series
from driftgraph.prepare.shares import check_shares, log_ratios
from driftgraph.prepare.transforms import (
    DIFFERENCING,
    LOGARITHMIC,
    apply_transform,
    check_transformable,
)


@dataclass(frozen=True)
class Transformed:
    """The rows that are modelled, in the data's units. A difference belongs to its later row."""

    values: Matrix
    labels: list[Column]
    weights: Matrix | None
    resolution: Matrix  # per variable, the spread that rounding alone could have caused
    notes: list[str] = field(default_factory=list)
    levels: Matrix | None = None  # each subject's means


class Reading:
    """One sample under one model's settings. `rows` are those that are modelled, in order."""

    def __init__(self, settings: Hyperparameters, sample: Sample, nodes: list[str]) -> None:
        self._settings, self._sample, self._nodes = settings, sample, nodes
        self._differenced = settings.transform in DIFFERENCING
        self._levels = _levels(sample.values, settings, nodes)
        self.layout: Layout | None = None
        self.copies: dict[int, int] = {}
        self._notes: list[str] = []
        self.rows: Indices = np.arange(len(self._levels))
        self._kept = np.ones(len(self.rows), dtype=bool)
        if (settings.prepare or settings.lags or self._differenced) and len(self.rows):
            self.layout, self._notes = layout_of(settings, sample, self._levels)
            if sample.times is not None and not self._differenced:
                self.layout = with_rests(self.layout, settings, sample)
            self.rows = self.layout.order
            if self._differenced:
                self._kept = np.diff(self.layout.stretch, prepend=-1) == 0
        if sample.weights is not None:
            self._kept &= sample.weights[self.rows] > 0
        self.rows = self.rows[self._kept]

    @property
    def stretch(self) -> Indices:
        assert self.layout is not None
        return self.layout.stretch[self._kept]

    @property
    def subjects(self) -> Indices | None:
        """None also if each row is a subject of its own, which leaves nothing to centre."""
        subjects = self._sample.subjects
        alone = subjects is None or subjects.max(initial=0) + 1 == len(subjects)
        return None if subjects is None or alone else subjects[self.rows]

    def transformed(self) -> Transformed:
        sample, values = self._sample, self._levels
        if self.layout is not None:
            values = values[self.layout.order]
            values = self._differences(values, self.layout) if self._differenced else values
        values = values if self._kept.all() else values[self._kept]
        weights = None if sample.weights is None else sample.weights[self.rows]
        size = np.fmax.reduce(np.abs(self._levels), initial=0.0)
        # Judged before differencing: the steps of a steady counter differ only by its rounding.
        resolution = ROUNDING * (size + (self._settings.transform in LOGARITHMIC))
        levels = None
        if self.subjects is not None and len(values):
            levels, seen = np.full((self.subjects.max() + 1, len(size)), np.nan), ~np.isnan(values)
            cells = np.broadcast_arrays(self.subjects[:, None], np.arange(len(size)))
            levels[cells[0][seen], cells[1][seen]] = block_means(values, self.subjects, weights)[
                seen
            ]
            values, resolution = within_subjects(values, self.subjects, weights), 64 * resolution
        labels = [column.take(self.rows) for column in sample.labels]
        notes = self._notes if self._differenced else []
        return Transformed(values, labels, weights, resolution, notes, levels)

    def prepared(self, answers: Matrix | None) -> Prepared:
        """The same rows as `transformed`, in units of their own spread."""
        assert self.layout is not None
        sample, layout, order = self._sample, self.layout, self.layout.order
        values, codes = self._levels[order], group_rows(sample.labels)[1][order]
        if sample.weights is not None:
            values[sample.weights[order] == 0] = np.nan
        self.copies = find_copies(values)
        values[:, list(self.copies)] = np.nan
        blocks = self.layout.series
        if self._settings.center in ("auto", "group"):
            cells = np.unique(blocks * (codes.max() + 1) + codes, return_inverse=True)[1]
            blocks = cells if len(cells) >= SMALL_GROUP * (cells.max() + 1) else blocks
        # Log ratios have no unit to even out, and must keep their sum.
        ratios = (
            self._settings.shares or self._settings.zero_sum or self._settings.transform == "clr"
        )

        ordinal = None if answers is None else (~np.isnan(answers)).sum(axis=0) > 0

        def prepare(rows: Indices | slice) -> Prepared:
            return prepare_series(
                values[rows],
                layout.take(rows),
                self._nodes,
                blocks=renumbered(blocks[rows]),
                groups=renumbered(codes[rows]),
                difference=self._differenced,
                lags=self._settings.lags,
                codes=sample.codes,
                rows=self._settings.rows,
                alike=sample.compared and not ratios,
                ordinal=ordinal,
            )

        def modelled(values: Matrix) -> Matrix:
            if self.subjects is None or sample.compared:
                return values[self._kept]
            return within_subjects(values[self._kept], self.subjects, None)

        found = prepare(slice(None))
        if self._settings.weights is not None and not ratios:
            found = prepared_apart(found, codes, prepare)
        volatility = None if found.volatility is None else found.volatility[self._kept]
        common = None if found.common is None else modelled(found.common)
        return replace(found, values=modelled(found.values), volatility=volatility, common=common)

    def _differences(self, values: Matrix, layout: Layout) -> Matrix:
        with np.errstate(over="ignore"):
            steps = np.diff(values, axis=0, prepend=np.nan)
            # When prepared, a variable that is logged less often steps from its last reading.
            for j in np.flatnonzero(np.isnan(values).any(axis=0) & self._settings.prepare):
                rows = np.flatnonzero(~np.isnan(values[:, j]))
                steps[rows, j] = differences(values[rows, j], own_stretches(rows, layout.stretch))
        if np.isinf(steps[self._kept]).any():
            raise InputError("a difference between two rows is infinite: change the data's unit")
        return steps


def _levels(values: Matrix, settings: Hyperparameters, nodes: list[str]) -> Matrix:
    """The transform, up to its differencing."""
    transform = settings.transform
    check_shares(values, settings.shares, nodes)
    check_transformable(values, transform, nodes)
    undifferenced = {"diff": None, "log_return": "log"}
    levels = apply_transform(values, undifferenced.get(transform or "", transform), nodes)
    levels = levels.copy() if settings.shares else levels
    for parts in settings.shares:
        levels[:, parts] = log_ratios(values[:, parts])
    return levels


def within_subjects(values: Matrix, subjects: Indices, weights: Matrix | None) -> Matrix:
    """Every subject moved to the mean of all. A subject's lone value says nothing, so it goes."""
    overall = block_means(values, np.zeros(len(values), dtype=np.intp), weights)[0]
    values = values - overall
    seen = block_means(1.0 * ~np.isnan(values), subjects) * np.bincount(subjects)[subjects, None]
    return np.where(seen > 1.5, values - block_means(values, subjects, weights) + overall, np.nan)
