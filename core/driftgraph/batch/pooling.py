"""Evidence that is pooled over groups or freed of hidden factors, and the fit on its edges."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from driftgraph.batch.covariances.rows import Mask, Rows
from driftgraph.batch.refit.factors import factors_of, movable_factors
from driftgraph.batch.refit.maximum import DEVIANCE_TOLERANCE, refit
from driftgraph.batch.refit.pattern import Pattern, pattern_of
from driftgraph.batch.solvers import Problem, Solution
from driftgraph.batch.study import Study
from driftgraph.data.arrays import Matrix
from driftgraph.data.labels import Indices
from driftgraph.evidence.contrasts import LARGEST, MANY
from driftgraph.evidence.grouped import Grouped, dealt_spread
from driftgraph.evidence.pairs import (
    MAX_CORRELATION,
    Evidence,
    as_correlation,
    is_ample,
    regressions,
    square,
)
from driftgraph.evidence.runs import (
    FUSED,
    Products,
    find_runs,
    latent_products,
    products_under,
    without_strays,
)
from driftgraph.evidence.segments import edge_step_test, places, propose_cuts, restlessness
from driftgraph.evidence.steps import Steps, find_steps
from driftgraph.prepare.layout import block_means
from driftgraph.prepare.margins import looks_gaussian

_FEWEST_ROWS = 8
# A group with this many values has a known scale.
_SCALED_CELLS = 100
# With this share of all subjects in the usual group, their quirks cancel between groups.
_CROSSED = 0.8


class Pooled(NamedTuple):
    """Each pair has one estimate in each run of groups in which it is not shown to differ."""

    evidence: Evidence  # (T, d, d)
    runs: Indices  # (T, pairs)
    steps: Steps | None  # over time: the tests that keep the runs apart
    spread: Matrix | float = 1.0  # multiplies the variance of a step

    def alike(self, kept: Mask) -> Mask:
        """The edges that some group of their run has, so that a graph changes only at a step."""
        i, j = np.triu_indices(kept.shape[1], 1)
        anywhere = np.bincount(self.runs.ravel(), kept[:, i, j].ravel())[self.runs]
        shared = square(anywhere.astype(float), kept.shape[1]) > 0
        return shared & (kept | (self.evidence.rows > 0))


def pool(
    study: Study,
    problem: Problem,
    solution: Solution,
    rows: Matrix,
    tolerance: float = DEVIANCE_TOLERANCE,
) -> Pooled:
    """The evidence from (T, d, d) independent `rows`. The penalised `solution` proposes runs."""
    count, d, fdr = problem.n_groups, problem.n_variables, study.settings.fdr
    i, j = np.triu_indices(d, 1)
    estimate, steps, spread = solution.precision[:, i, j], None, np.ones((d, d))
    begins = np.ones(count, dtype=bool)
    if over_time := problem.weights is None and count > 1 and d > 1:
        seen = grouped(study, solution, rows)
        spread *= np.maximum(seen.spread, restlessness(seen.covariances, rows, seen.guide))
        cuts = propose_cuts(seen.covariances, rows / spread, seen.guide, fdr)
        begins = np.isin(np.arange(count), [0, *cuts])
    free = refitted(problem, solution, pattern_of(problem, solution.precision), tolerance)
    products, ample = _products(problem, free, rows, np.cumsum(begins) - 1)
    if over_time:
        marks = estimate if problem.psi == "l1" else np.sign(estimate)
        own = np.abs(np.diff(marks, axis=0, prepend=marks[:1])) > FUSED
        merge = problem.beta > 0 or not study.settings.prepare

        def stepped(spread: Matrix) -> Steps:
            test, shared = edge_step_test(spread[i, j], seen.freedom), begins | (not merge)
            return find_steps(np.array(products), shared, own, test, fdr, places(count), merge)

        steps = stepped(spread)
        # A resample is weighed roughly, and takes its steps on normal theory.
        if steps.overall.min() <= fdr and tolerance <= DEVIANCE_TOLERANCE:
            spread = np.maximum(spread, dealt(study, seen, _briefest(steps, rows), places(count)))
            steps = stepped(spread)
        runs = steps.runs
    else:
        runs = without_strays(products, find_runs(products, estimate, _links(problem)), ample)
    weights, worth = products.pooled(runs)
    sizes, absent = np.bincount(runs.ravel()), study.data.absent
    degrees = (np.count_nonzero(solution.precision, axis=2) - 1) * ~ample[:, None]
    used = np.bincount(runs.ravel(), (degrees[:, i] + degrees[:, j]).ravel()) / (2 * sizes)
    worth = np.maximum(worth - 3 - used, 0)[runs] * ~(absent[:, i] | absent[:, j])
    weights = weights[runs]
    if _drifts(problem):
        shape = -as_correlation(free.precision)[:, i, j]
        weights += shape - (np.bincount(runs.ravel(), shape.ravel()) / sizes)[runs]
    weights = np.clip(weights, -MAX_CORRELATION, MAX_CORRELATION)
    return Pooled(Evidence(square(weights, d), square(worth, d)), runs, steps, spread)


def grouped(study: Study, solution: Solution, rows: Matrix) -> Grouped:
    """The groups' covariances, as far as they bear on differences between their edges."""
    covariances = _without_factors(study.moments.covariances, solution)
    # A group in which everything is larger would otherwise outweigh the others.
    sizes = np.einsum("tii->t", covariances / study.variances) / len(study.nodes)
    sizes[study.data.counts * len(study.nodes) < _SCALED_CELLS] = 1
    guide = np.abs(as_correlation(solution.precision)).sum(axis=0)
    quirks = () if study.subjects is None else _subject_spread(study, guide)
    return Grouped(covariances / sizes[:, None, None], rows, guide, *quirks)


def dealt(study: Study, seen: Grouped, groups: Mask, tries: float) -> Matrix | float:
    """The `dealt_spread` of these groups' rows, for a search that amounts to `tries` tests."""
    if study.table is None or study.subjects is not None:
        return 1.0
    values, d = centred(study), len(study.nodes)
    filled, gaps = np.nan_to_num(values), np.isnan(values)
    covariance = filled.T @ filled / len(filled) + 1e-9 * np.eye(d)
    residuals = filled @ regressions(covariance, seen.guide, len(filled)).T
    if all(looks_gaussian(residuals[~gaps[:, j], j]) for j in np.flatnonzero(filled.any(axis=0))):
        return 1.0  # Normal theory holds.
    level = study.settings.fdr / (tries * d * (d - 1) / 2)
    rows = (seen.rows * study.coarseness).sum(axis=0)  # Deals are of the answers themselves.
    return dealt_spread(values, groups[study.table.codes], rows, level)


def centred(study: Study) -> Matrix:
    """The table's rows about their groups' means, in standard deviations."""
    table, data = study.table, study.data
    assert table is not None and isinstance(data, Rows)
    values = (table.values - data.location[table.codes]) / data.deviation
    return np.where(data.absent[table.codes], np.nan, values)


def _briefest(steps: Steps, rows: Matrix) -> Mask:
    """The groups of the shortest run that a step begins or ends."""
    at, pair = np.nonzero(~np.isnan(steps.p_values))
    sizes = np.broadcast_to(rows.max(axis=(1, 2))[:, None], steps.runs.shape)
    sides = np.append(steps.runs[at, pair], steps.runs[at - 1, pair])
    run = sides[np.bincount(steps.runs.ravel(), sizes.ravel())[sides].argmin()]
    return (steps.runs == run).any(axis=1)


def _products(
    problem: Problem, free: Solution, rows: Matrix, spans: Indices
) -> tuple[Products, Mask]:
    """The products, and the groups whose span has rows enough for regressions of its own.

    The other groups' regressions are those of the `free` fit, which borrows from neighbours.
    """
    ample, covariances = np.zeros(len(rows), dtype=bool), problem.covariances
    if free.latent is not None and free.latent.any():
        # Nearly as many factors as rows fit anything, and leave nothing to test.
        rank = np.mean([loadings.shape[1] for loadings in factors_of(free)])
        rows = rows * max(1 - rank / problem.counts.sum(), 0) ** 2
        return latent_products(covariances, free.precision, free.latent, rows).evened(spans), ample
    weights, rows = free.precision / np.einsum("tii->ti", free.precision)[:, :, None], rows.copy()
    sizes = rows.max(axis=(1, 2)) + 1e-9
    for span in np.split(np.arange(len(rows)), np.flatnonzero(np.diff(spans)) + 1):
        covariance, total = np.average(covariances[span], 0, sizes[span]), sizes[span].sum()
        if is_ample(as_correlation(covariance), counted := total + len(span)):
            weights[span], ample[span] = regressions(covariance, covariance, counted), True
            rows[span] *= 1 - max(len(covariance) - 2, 0) / total
    return products_under(covariances, weights, rows).evened(spans), ample


def _links(problem: Problem) -> Indices:
    """The (2, k) pairs of groups that a meta-graph ties."""
    if problem.beta == 0 or problem.weights is None:
        return np.empty((2, 0), dtype=np.intp)
    return np.array(np.nonzero(np.triu(problem.weights, 1)))


def _drifts(problem: Problem) -> bool:
    return problem.psi == "laplacian" and problem.beta > 0


def _without_factors(covariances: Matrix, solution: Solution) -> Matrix:
    """The expected covariances of what the hidden factors leave."""
    if solution.latent is None or not solution.latent.any():
        return covariances
    inverse = np.linalg.inv(solution.precision)
    hidden = inverse @ solution.latent
    rest = np.eye(covariances.shape[1]) - hidden
    expected = rest @ covariances @ rest.mT + hidden @ inverse
    return (expected + expected.mT) / 2


def _subject_spread(study: Study, guide: Matrix) -> tuple[Matrix | float, float]:
    """By how much subjects' own quirks add to each pair's variance, and its degrees of freedom."""
    data, table, subjects = study.data, study.table, study.subjects
    assert isinstance(data, Rows) and table is not None and subjects is not None
    values = np.nan_to_num((table.values - data.location[table.codes]) / data.scale)
    width = subjects.max() + 1
    cells, cell, sizes = np.unique(
        table.codes * width + subjects, return_inverse=True, return_counts=True
    )
    blocks = np.split(values[np.argsort(cell, kind="stable")], np.cumsum(sizes)[:-1])
    large = np.flatnonzero(sizes >= _FEWEST_ROWS)
    group, subject = (np.unique(x[large], return_inverse=True)[1] for x in divmod(cells, width))
    if not len(large) or len(large) == group.max() + 1:
        return 1.0, MANY
    pooled = np.average(study.moments.covariances, axis=0, weights=data.counts)
    weights, d = regressions(pooled, guide, len(values)), len(guide)
    z = np.empty((len(large), d * (d - 1) // 2))
    for own, k in zip(z, large, strict=True):
        sums = products_under((blocks[k].T @ blocks[k])[None], weights, np.ones((1, d, d)))
        partial = sums.cross / np.sqrt(np.maximum(sums.first * sums.second, 1e-300))
        own[:] = np.arctanh(np.clip(partial[0], -LARGEST, LARGEST))
    worth, freedom = sizes[large].astype(float) - 3, len(large) - group.max() - 1
    effects = [group]
    if group.any() and len(large) >= _CROSSED * (group.max() + 1) * (subject.max() + 1):
        effects, freedom = [group, subject] * 5, max(freedom - subject.max(), 1)
    for codes in effects:
        z -= block_means(z, codes, worth)
    spread = np.ones((d, d))
    i, j = np.triu_indices(d, 1)
    # Unequal subjects weigh in a group's estimate by their rows, and so do their quirks.
    uneven = np.mean(worth**2) / np.mean(worth) ** 2
    spread[i, j] = spread[j, i] = 1 + uneven * np.maximum(worth @ z**2 / freedom - 1, 0)
    return spread, float(freedom)


def restricted(
    problem: Problem, solution: Solution, weights: Matrix, kept: Mask, runs: Indices
) -> tuple[Solution, Pattern]:
    """A definite start with just the kept edges, and one parameter for each of their runs."""
    d = problem.n_variables
    i, j = np.triu_indices(d, 1)
    entries, kept = solution.precision[:, i, j], kept[:, i, j]
    if not _drifts(problem):
        entries = (np.bincount(runs.ravel(), entries.ravel()) / np.bincount(runs.ravel()))[runs]
    diagonal = np.einsum("tii->ti", solution.precision)
    root = np.sqrt(diagonal.mean(axis=0))
    slight = -1e-6 * np.sign(weights[:, i, j]) * root[i] * root[j]
    start = square(np.where(entries == 0, slight, entries) * kept, d)
    np.einsum("tii->ti", start)[:] = diagonal
    marginal = start if solution.latent is None else start - solution.latent
    lowest = np.linalg.eigvalsh(marginal / np.outer(root, root)).min()
    start += np.diag(root**2) * (0.05 - lowest) * (lowest < 1e-6)

    own = pattern_of(problem, diagonal[:, :, None] * np.eye(d))
    labels = np.full(start.shape, -1)
    labels[own.group, own.row, own.column] = own.parameter
    labels[:, i, j] = np.where(kept, own.size + runs, -1)
    group, row, column = np.nonzero(labels >= 0)
    distinct, parameter = np.unique(labels[group, row, column], return_inverse=True)
    return replace(solution, precision=start), Pattern(group, row, column, parameter, len(distinct))


def refitted(
    problem: Problem, solution: Solution, pattern: Pattern, tolerance: float = DEVIANCE_TOLERANCE
) -> Solution:
    loadings = factors_of(solution) if problem.latent else []
    factors = movable_factors(solution, loadings, 0) if any(b.size for b in loadings) else None
    fit, _ = refit(problem, solution.precision, pattern, factors, tolerance)
    latent = fit.loadings @ fit.loadings.mT
    latent = (latent + latent.mT) / 2
    upper = np.zeros_like(latent)
    cells = pattern.group, pattern.row, pattern.column
    upper[cells] = (fit.marginal + latent)[cells]
    precision = upper + np.triu(upper, 1).mT
    return replace(solution, precision=precision, latent=latent if problem.latent else None)
