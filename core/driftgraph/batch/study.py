"""Checked data and settings together: everything about a fit except the penalties."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from driftgraph.batch.covariances.moments import (
    Moments,
    given_moments,
    moments_of,
    read_covariances,
)
from driftgraph.batch.covariances.rows import ROUNDING, Mask, Rows, prepare_rows
from driftgraph.batch.hyperparameters import Hyperparameters, Penalties
from driftgraph.batch.solvers import Problem, Solution, memory_estimate, solve
from driftgraph.data.arrays import Matrix, as_matrix, check_names, default_names
from driftgraph.data.labels import Column, Groups, Indices, group_rows, read_labels
from driftgraph.data.memory import check_memory
from driftgraph.data.metagraph import meta_graph
from driftgraph.errors import InputError
from driftgraph.numerics.threads import thread_team
from driftgraph.options import AUTO
from driftgraph.prepare.transforms import DIFFERENCING, LOGARITHMIC, apply_transform

# Copies of the covariances that a search or the filling of gaps holds, besides the solver's.
SEARCH_COPIES = 6
# Copies of the rows that centring and scaling hold at once.
ROW_COPIES = 4


@dataclass(frozen=True)
class Table:
    """The transformed rows in the data's units, and the group of each."""

    values: Matrix
    codes: Indices
    resolution: Matrix


@dataclass(frozen=True)
class Study:
    settings: Hyperparameters
    nodes: list[str]
    named: bool  # whether the data gave the nodes their names
    groups: Groups
    weights: Matrix | None
    data: Rows | Moments
    table: Table | None = None

    @cached_property
    def moments(self) -> Moments:
        if isinstance(self.data, Moments):
            return self.data
        with thread_team():  # One BLAS thread, so that every worker gets the same bits.
            return moments_of(self.data)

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

    def problem(self, penalties: Penalties) -> Problem:
        return Problem(
            self.moments.covariances,
            self.moments.counts,
            weights=self.weights,
            gap_factors=self.gap_factors,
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
        return solve(
            self.problem(penalties),
            solver=settings.solver,
            line_search=settings.line_search,
            start=start,
            callback=callback,
            **{"tol": settings.tol, "max_iter": settings.max_iter, **limits},
        )

    def pooled(self) -> Study:
        """The static study that this one becomes when no group may differ from another."""
        moments = self.moments
        shares = moments.counts / moments.counts.sum()
        merged = Moments(
            np.tensordot(shares, moments.covariances, axes=1)[None],
            moments.counts.sum(keepdims=True),
            (shares @ moments.location)[None],
            moments.scale,
            np.atleast_2d(moments.absent.all(axis=0)),
        )
        kept = {k: v for k, v in self.settings.penalties.items() if k in ("alpha", "tau")}
        settings = replace(self.settings, penalties=kept)
        return Study(settings, self.nodes, self.named, Groups.numbered(1), None, merged)

    def subset(self, chosen: Mask) -> Study:
        """The study of some of the rows, without the groups that lose all of theirs."""
        assert self.table is not None
        kept, codes = np.unique(self.table.codes[chosen], return_inverse=True)
        values, resolution = self.table.values[chosen], self.table.resolution
        return replace(
            self,
            groups=self.groups.take(kept),
            weights=None if self.weights is None else self.weights[np.ix_(kept, kept)],
            data=prepare_rows(values, codes, self.nodes, self.settings, resolution),
            table=None,
        )


def study_rows(settings: Hyperparameters, X: Any, y: Any) -> Study:
    raw, names = as_matrix(X)
    nodes = names or default_names(raw.shape[1])
    values, columns = labelled_rows(settings, raw, nodes, y)
    if len(values) < 2:
        left = f" after transform={settings.transform!r}" if len(values) < len(raw) else ""
        raise InputError(f"a fit needs at least 2 rows, but X has {len(values)} sample(s){left}")
    if np.isnan(values).all():
        raise InputError("every value in X is missing")
    groups, codes = group_rows(columns)
    weights = None if settings.weights is None else meta_graph(settings.weights, groups)
    _check_size(settings, len(groups), len(nodes), weights, values)
    table = Table(values, codes, _resolution(raw, settings.transform))
    rows = prepare_rows(values, codes, nodes, settings, table.resolution)
    return Study(settings, nodes, names is not None, groups, weights, rows, table)


def study_covariances(
    settings: Hyperparameters, S: Any, counts: Any, labels: Any, names: Any
) -> Study:
    covariances, sizes = read_covariances(S, counts)
    count, d, _ = covariances.shape
    if settings.static and count > 1:
        raise InputError(f"this model has one graph, but S holds {count} covariance matrices")
    nodes = default_names(d) if names is None else check_names(names)
    if len(nodes) != d:
        raise InputError(f"S has {d} variables, but nodes has {len(nodes)} names")
    groups = Groups.numbered(count)
    if labels is not None:
        columns = _label_columns(settings, labels, count)
        ordered, codes = group_rows(columns)
        if len(ordered) < count or (settings.weights is None and (np.diff(codes) < 0).any()):
            raise InputError("labels must differ from each other, and times must increase")
        groups = Groups(tuple(columns))
    weights = None if settings.weights is None else meta_graph(settings.weights, groups)
    _check_size(settings, count, d, weights, np.empty(0))
    moments = given_moments(covariances, sizes)
    return Study(settings, nodes, names is not None, groups, weights, moments)


def labelled_rows(
    settings: Hyperparameters, raw: Matrix, nodes: list[str], y: Any
) -> tuple[Matrix, list[Column]]:
    """The transformed rows and their labels. A difference belongs to the later of its rows."""
    columns = _label_columns(settings, np.zeros(len(raw), int) if settings.static else y, len(raw))
    rows = slice(1 if settings.transform in DIFFERENCING else 0, None)
    with np.errstate(over="ignore"):
        values = apply_transform(raw, settings.transform, nodes)[rows]
    if np.isinf(values).any():
        raise InputError("a difference between two rows is infinite: change the data's unit")
    return values, [column.take(rows) for column in columns]


def _label_columns(settings: Hyperparameters, y: Any, rows: int) -> list[Column]:
    if y is None:
        raise InputError(
            "this model requires y to be passed, with the label of each row's group; "
            "for windows of 100 rows, use y=np.arange(len(X)) // 100"
        )
    columns = read_labels(y, rows)
    if len(columns) > 1 and settings.weights is None:
        raise InputError(
            f"y has {len(columns)} columns, but time is one label per row; "
            f"CovariateVaryingNetwork takes several"
        )
    return columns


def _resolution(raw: Matrix, transform: str | None) -> Matrix:
    # Judged before differencing: the steps of a steady counter differ only by its rounding.
    logarithmic = transform in LOGARITHMIC
    size = np.fmax.reduce(np.abs(np.log(raw) if logarithmic else raw), initial=0.0)
    return ROUNDING * (size + 1 if logarithmic else size)


def _check_size(
    settings: Hyperparameters, count: int, d: int, weights: Matrix | None, rows: Matrix
) -> None:
    kinds = {name: settings.penalties.get(name, "l1") for name in ("psi", "phi")}
    needed = memory_estimate(
        count,
        d,
        latent=settings.latent,
        links=0 if weights is None else int(np.count_nonzero(weights)) // 2,
        **{name: "node" if kind == AUTO else kind for name, kind in kinds.items()},
    )
    stack_bytes = 8 * count * d * d
    needed += ROW_COPIES * rows.nbytes
    if AUTO in settings.penalties.values() or np.isnan(rows).any():
        needed += SEARCH_COPIES * stack_bytes
    if AUTO in settings.penalties.values() and settings.criterion == "cv":
        needed += settings.cv_splits * (stack_bytes + rows.nbytes)
    check_memory(needed, count, d)
