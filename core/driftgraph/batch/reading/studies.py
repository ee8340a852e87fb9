"""The study of a sample's rows, or of covariances that are given."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from driftgraph.batch.covariances.moments import given_moments, read_covariances
from driftgraph.batch.covariances.rows import Rows, Table, centred_rows
from driftgraph.batch.hyperparameters import Hyperparameters
from driftgraph.batch.reading.frames import by_labels
from driftgraph.batch.reading.levels import in_order
from driftgraph.batch.reading.priors import read_edge_penalties
from driftgraph.batch.reading.sample import Sample, label_columns
from driftgraph.batch.reading.table import Reading
from driftgraph.batch.reading.types import find_ordinal
from driftgraph.batch.solvers import memory_estimate
from driftgraph.batch.study import Preparation, Study
from driftgraph.data.arrays import Matrix, check_names, default_names
from driftgraph.data.labels import Groups, group_rows
from driftgraph.data.memory import check_memory
from driftgraph.data.metagraph import meta_graph
from driftgraph.directed import DirectedGraph
from driftgraph.errors import InputError, ParameterError
from driftgraph.evidence.pairs import Evidence, cutoff
from driftgraph.evidence.subjects import Quirks
from driftgraph.numerics.threads import thread_team
from driftgraph.options import AUTO
from driftgraph.prepare.lagged import Lagged, own_errors, past_copies, remove_lagged
from driftgraph.prepare.shares import describe_clr, find_shares, sum_to_zero
from driftgraph.prepare.symmetric import refuse_matrix

# Copies of the covariances that a search or the filling of gaps holds, besides the solver's, and
# that the tests of edges hold.
SEARCH_COPIES, TESTING_COPIES = 6, 8
# Copies of the rows that centring and scaling hold at once, and that preparation adds.
ROW_COPIES, PREPARING_COPIES = 4, 8
_ZERO_SUM = "the rows sum to zero, so the mean that each has lost was treated as missing"


def with_shares(settings: Hyperparameters, values: Matrix) -> Hyperparameters:
    """The settings, with the shares in `values` if these are to be prepared and are samples."""
    if not settings.prepare:
        return settings
    refuse_matrix(values)
    if settings.transform == "clr":
        return settings
    shares, zero_sum = settings.shares or find_shares(values), sum_to_zero(values)
    return replace(settings, shares=shares, zero_sum=settings.zero_sum or zero_sum)


def study_rows(settings: Hyperparameters, sample: Sample) -> Study:
    nodes = sample.names or default_names(sample.values.shape[1])
    settings = _with_edge_penalties(settings, nodes)
    reading = Reading(settings, sample, nodes)
    rows = reading.transformed()
    values = rows.values
    if len(values) < 2:
        step = f"transform={settings.transform!r}" if sample.weights is None else "weighting"
        left = f" after {step}" if len(values) < len(sample.values) else ""
        raise InputError(f"a fit needs at least 2 rows, but X has {len(values)} sample(s){left}")
    if np.isnan(values).all():
        raise InputError("every value in X is missing")
    groups, codes = group_rows(rows.labels)
    ties = None if settings.weights is None else meta_graph(settings.weights, groups)
    _check_size(settings, len(groups), len(nodes), ties, values)
    table = Table(values, codes, rows.resolution, rows.weights)
    if (ordinal := find_ordinal(settings, sample, nodes)).any():
        table = replace(table, answers=np.where(ordinal, sample.values[reading.rows], np.nan))
    data = centred_rows(table, nodes, settings)
    notes = (*sample.notes, *rows.notes)
    missing = (np.isnan(values) & ~data.absent[codes]).sum(axis=0)
    named = sample.names is not None
    study = Study(settings, nodes, named, groups, ties, data, table, notes=notes, missing=missing)
    study = replace(
        study, subjects=reading.subjects, subject_labels=sample.people, levels=rows.levels
    )
    if settings.prepare:
        return _prepared(study, reading, table, data)
    return _autoregressed(study, reading, table, data) if settings.lags else study


def _with_edge_penalties(settings: Hyperparameters, nodes: list[str]) -> Hyperparameters:
    return replace(settings, edge_penalties=read_edge_penalties(settings.edge_penalties, nodes))


def _autoregressed(study: Study, reading: Reading, table: Table, given: Rows) -> Study:
    """With `lags` but unprepared, the same-time graph is that of plain forecast errors."""
    lags, means = study.settings.lags, given.location[table.codes]
    levels = np.where(given.absent[table.codes], np.nan, (table.values - means) / given.deviation)
    with thread_team():
        errors = own_errors(levels, reading.stretch, lags)
        found = remove_lagged(errors, levels, reading.stretch, lags, study.subjects)
        lagged = _lagged_graphs(study, found)
    table = replace(table, values=errors * given.deviation + means)
    data = centred_rows(table, study.nodes, study.settings)
    return replace(study, data=data, table=table, lagged=lagged)


def _lagged_graphs(study: Study, lagged: Lagged | None) -> list[DirectedGraph]:
    """The graph over all lags, and then its edges at each."""
    lags, d = study.settings.lags, len(study.nodes)
    if not lags:
        return []
    found = Evidence(*np.zeros((2, d, d))) if lagged is None else Evidence(*lagged[:2])
    if lagged is not None and study.subjects is not None:
        quirks = Quirks.of(lagged.scatter, study.subjects, 0 * study.subjects)
        found = (
            Evidence(found.weights, quirks.allow_for(found, found.rows).rows[0])
            if quirks
            else found
        )
    tested, fdr = found.rows > 0, study.settings.fdr / lags  # One of the lags was picked.
    kept = tested & (found.p_values <= cutoff(found.p_values[tested], fdr))
    p_values = np.minimum(found.p_values * lags, 1)
    evidence = {"p_values": p_values, "standard_errors": found.standard_errors}
    graphs = [DirectedGraph(study.nodes, found.weights * kept, {"lags": lags}, **evidence)]
    each = found.weights[None] if lagged is None or lags == 1 else lagged.by_lag
    tests = [Evidence(weights, found.rows) for weights in np.broadcast_to(each, (lags, d, d))]
    sizes = np.abs(each)
    for lag, test in enumerate(tests):
        own = kept & ((test.p_values <= fdr / 5) | (sizes.argmax(axis=0) == lag))
        evidence = {"p_values": test.p_values, "standard_errors": test.standard_errors}
        graphs.append(DirectedGraph(study.nodes, test.weights * own, {"lag": lag + 1}, **evidence))
    return graphs


def _prepared(study: Study, reading: Reading, table: Table, given: Rows) -> Study:
    with thread_team():  # One BLAS thread, so that every worker gets the same bits.
        prepared = reading.prepared(table.answers)
    values = prepared.values * given.deviation
    values[given.absent[table.codes]] = np.nan
    weights = table.weights
    if weights is not None:  # Whatever their unit, they add no evidence: Kish's effective number.
        weights = weights / weights.max()
        weights *= weights.sum() / (weights @ weights)
    transformed = table.values
    table = Table(values, table.codes, 1e-9 * given.deviation, weights, table.answers)
    data = centred_rows(table, study.nodes, study.settings)
    stretch = reading.stretch if prepared.ordered else np.arange(len(values))
    subjects = 1 if reading.subjects is None else len(np.unique(reading.subjects))
    total, shares, columns = None, study.settings.shares, range(len(study.nodes))
    zero_sum = study.settings.zero_sum
    if wholes := (columns,) if zero_sum or study.settings.transform == "clr" else shares:
        members = np.array([np.isin(columns, parts) for parts in wholes], dtype=float)
        total = members * given.deviation / data.scale / np.maximum(prepared.spread, 1e-12)
    if shares or zero_sum:
        remark = _ZERO_SUM if zero_sum else describe_clr(shares, study.nodes)
        prepared.record.remarks = (remark, *prepared.record.remarks)
    spent = prepared.spent + subjects - 1
    preparation = Preparation(prepared.record, given, transformed, stretch, spent, total)
    preparation = replace(preparation, volatility=prepared.volatility)
    if prepared.common is not None:
        common = np.where(given.absent[table.codes], np.nan, prepared.common * given.deviation)
        preparation = replace(preparation, common=common)
    lagged = _lagged_graphs(study, prepared.lagged)
    study = replace(study, copies=reading.copies)
    return replace(study, data=data, table=table, preparation=preparation, lagged=lagged)


def study_covariances(
    settings: Hyperparameters, S: Any, counts: Any, labels: Any, names: Any
) -> Study:
    if settings.lags:
        raise ParameterError("lags need rows in the order of time: use fit, not fit_covariances")
    S, counts, labels, names = by_labels(S, counts, labels, names)
    covariances, sizes = read_covariances(S, counts)
    count, d, _ = covariances.shape
    if settings.static and count > 1:
        raise InputError(f"this model has one graph, but S holds {count} covariance matrices")
    nodes = default_names(d) if names is None else check_names(names)
    if len(nodes) != d:
        raise InputError(f"S has {d} variables, but nodes has {len(nodes)} names")
    settings, groups = _with_edge_penalties(settings, nodes), Groups.numbered(count)
    if labels is not None:
        columns = label_columns(settings, labels, count)
        columns = in_order(settings, Sample(np.empty((count, 0)), None, columns)).labels
        ordered, codes = group_rows(columns)
        if len(ordered) < count:
            raise InputError("labels must differ from each other")
        groups = Groups(tuple(columns))
        if settings.weights is None and (np.diff(codes) < 0).any():
            order = np.argsort(codes)
            groups, covariances, sizes = ordered, covariances[order], sizes[order]
    weights = None if settings.weights is None else meta_graph(settings.weights, groups)
    _check_size(settings, count, d, weights, np.empty(0))
    moments = given_moments(covariances, sizes, settings.standardize)
    if settings.prepare and _are_of_shares(covariances):
        raise InputError(
            "each row of S sums to zero, as in the covariance of shares of a whole, and that alone "
            "would join the variables: pass the shares themselves to fit, which applies clr"
        )
    return Study(settings, nodes, names is not None, groups, weights, moments)


def _are_of_shares(covariances: Matrix) -> bool:
    """Whether the variables' total has no variance, and not only because two large ones cancel."""
    variances = np.sort(np.einsum("tii->ti", covariances))
    small = variances[:, :-2].sum(axis=1)
    return bool((np.abs(covariances.sum(axis=(1, 2))) < 1e-3 * small).all())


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
    needed += (ROW_COPIES + past_copies(settings.lags) * bool(settings.lags)) * rows.nbytes
    if settings.prepare:
        needed += PREPARING_COPIES * rows.nbytes + TESTING_COPIES * stack_bytes
    if AUTO in settings.penalties.values() or np.isnan(rows).any():
        needed += SEARCH_COPIES * stack_bytes
    if AUTO in settings.penalties.values() and settings.criterion == "cv":
        needed += settings.cv_splits * (stack_bytes + rows.nbytes)
    check_memory(needed, count, d)
