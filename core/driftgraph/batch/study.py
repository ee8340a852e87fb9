"""Checked data and settings together: everything about a fit except the penalties."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from driftgraph.batch.covariances.moments import Moments, coarseness_of, isolate, moments_of
from driftgraph.batch.covariances.rows import Mask, Rows, Table, centred_rows
from driftgraph.batch.covariances.shares import with_total
from driftgraph.batch.hyperparameters import Hyperparameters, Penalties
from driftgraph.batch.refit.factors import with_at_most
from driftgraph.batch.solvers import Problem, Solution, solve
from driftgraph.data.arrays import Matrix
from driftgraph.data.labels import Groups, Indices
from driftgraph.directed import DirectedGraph
from driftgraph.evidence.contrasts import MANY
from driftgraph.evidence.subjects import Quirks, find_quirks
from driftgraph.evidence.worth import tail_freedom
from driftgraph.numerics.threads import thread_team
from driftgraph.prepare.record import PreparationRecord


@dataclass(frozen=True)
class Preparation:
    """What a study of prepared rows knows about where they came from."""

    record: PreparationRecord
    given: Rows  # before preparation
    transformed: Matrix  # the same in the data's units, and in the order of time
    stretch: Indices  # of each row of the table, which is in the order of time
    spent: Matrix  # (d,): the rows' worth of freedom that cycles and subjects' means took
    total: Matrix | None = None  # (k, d): how the scaled variables move with each total of shares
    volatility: Matrix | None = None  # of each row of the table: what it was divided by
    common: Matrix | None = None  # the table's values by one rule, if each group had its own


@dataclass(frozen=True)
class Study:
    settings: Hyperparameters
    nodes: list[str]
    named: bool  # whether the data gave the nodes their names
    groups: Groups
    weights: Matrix | None
    data: Rows | Moments
    table: Table | None = None
    preparation: Preparation | None = None
    notes: tuple[str, ...] = ()  # warnings about the input
    missing: Indices | None = (
        None  # (d,): the cells that each variable lacks, where it is not absent
    )
    subjects: Indices | None = None  # of each row of the table
    subject_labels: Sequence[Any] = ()
    levels: Matrix | None = None  # each subject's means, which its rows have lost
    lagged: Sequence[DirectedGraph] = ()  # over all lags, and then for each
    copies: dict[int, int] = field(default_factory=dict)  # left out, each with its original

    @cached_property
    def freedom(self) -> Matrix:
        """Of each pair's test, in a study of one group."""
        assert isinstance(self.data, Rows)
        freedom = tail_freedom(self.data.values)
        if self.data.answers is not None:  # Their likelihood knows how rare each answer is.
            ordinal = ~np.isnan(self.data.answers).all(axis=0)
            freedom[np.ix_(ordinal, ordinal)] = MANY
        return freedom

    @cached_property
    def coarseness(self) -> Matrix | float:
        """(T, d, d): by how much ordinal variables add to each pair's variance."""
        data = self.data
        return coarseness_of(data, self.moments.covariances) if isinstance(data, Rows) else 1.0

    @cached_property
    def quirks(self) -> Quirks | None:
        """How the subjects differ, if there are enough of them to tell."""
        if self.subjects is None or self.table is None or not isinstance(self.data, Rows):
            return None
        centred = (self.table.values - self.data.location[self.table.codes]) / self.data.deviation
        found = find_quirks(centred, self.subjects, self.table.codes)
        return found and found._replace(variance=found.variance * self.coarseness)

    @cached_property
    def moments(self) -> Moments:
        if isinstance(self.data, Moments):
            return self.data
        with thread_team():  # One BLAS thread, so that every worker gets the same bits.
            moments = moments_of(self.data, self.settings.prepare)
            if self.preparation is None or self.preparation.total is None:
                return moments
            total = self.preparation.total * ~moments.absent.all(axis=0)
            covariances = with_total(moments.covariances, moments.counts, total)
            isolate(covariances, moments.absent, self.data.variance)
            return replace(moments, covariances=covariances)

    @property
    def given(self) -> Rows | Moments:
        """The data before any preparation."""
        return self.data if self.preparation is None else self.preparation.given

    @property
    def stretch(self) -> Indices:
        """For each row of the table, a number that it shares with the rows that it follows."""
        assert self.table is not None
        if self.preparation is not None:
            return self.preparation.stretch
        return np.zeros(len(self.table.codes), np.intp) if self.subjects is None else self.subjects

    @cached_property
    def gap_factors(self) -> Matrix | None:
        if self.weights is not None or self.settings.even_spacing:
            return None
        return self.groups.gap_factors()

    @property
    def n_live(self) -> int:
        """The number of variables that vary somewhere."""
        return int((~self.data.absent).any(axis=0).sum())

    @property
    def means_removed(self) -> float:
        """How many rows' worth of freedom centring took from a typical variable."""
        if isinstance(self.data, Moments):
            return 0.0
        return float(self.data.own_mean.sum(0).mean() + self.data.pooled_mean.any(0).mean())

    @property
    def variances(self) -> Matrix:
        if isinstance(self.data, Rows):
            return self.data.variance
        return np.einsum("tii->ti", self.data.covariances).mean(axis=0)

    def under(self, settings: Hyperparameters) -> Study:
        """With other penalties or another rank, which leave the moments as they are."""
        study = replace(self, settings=settings)
        study.__dict__["moments"] = self.moments
        return study

    def problem(self, penalties: Penalties) -> Problem:
        return Problem(
            self.moments.covariances,
            self.moments.counts,
            weights=self.weights,
            gap_factors=self.gap_factors,
            edge_penalties=self.settings.edge_penalties,
            **penalties,
        )

    def solve(
        self,
        penalties: Penalties,
        start: Solution | None = None,
        callback: Callable[[int, float], None] | None = None,
        **limits: Any,
    ) -> Solution:
        settings = self.settings
        solution = solve(
            self.problem(penalties),
            solver=settings.solver,
            line_search=settings.line_search,
            start=start,
            callback=callback,
            **{"tol": settings.tol, "max_iter": settings.max_iter, **limits},
        )
        return with_at_most(solution, settings.rank)

    def merged(self, count: int) -> Study:
        """What this study becomes when it may only change between `count` runs of groups."""
        moments = self.moments
        starts = np.arange(count) * len(self.groups) // count
        counts = np.add.reduceat(moments.counts, starts)

        def mean(values: Matrix) -> Matrix:
            return (np.add.reduceat(values.T * moments.counts, starts, axis=-1) / counts).T.copy()

        absent = np.logical_and.reduceat(moments.absent, starts)
        data = Moments(
            mean(moments.covariances), counts, mean(moments.location), moments.scale, absent
        )
        penalties = self.settings.penalties
        kept = {k: v for k, v in penalties.items() if count > 1 or k in ("alpha", "tau")}
        settings = replace(self.settings, penalties=kept)
        return Study(settings, self.nodes, self.named, Groups.numbered(count), None, data)

    def subset(self, chosen: Mask) -> Study:
        """The study of some of the rows, without the groups that lose all of theirs."""
        assert self.table is not None
        kept, codes = np.unique(self.table.codes[chosen], return_inverse=True)
        table = replace(self.table.take(chosen), codes=codes)
        return replace(
            self,
            groups=self.groups.take(kept),
            weights=None if self.weights is None else self.weights[np.ix_(kept, kept)],
            data=centred_rows(table, self.nodes, self.settings),
            table=None,
        )
