"""Covariances of rows with missing cells, by expectation-maximisation under a sparse model.

Filling gaps with means weakens every edge, and invents one between the two neighbours of a
variable with gaps. Using each pair's complete rows treats a correlation seen in ten rows as if it
had been seen in all. Here a gap contributes only what a sparse pilot model expects of it: edges
that the data supports keep their strength, and a gap is never evidence for any other.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from scipy.ndimage import maximum_filter1d

from driftgraph.batch.covariances.rows import Mask, Rows
from driftgraph.batch.refit.maximum import refit
from driftgraph.batch.refit.pattern import pattern_of
from driftgraph.batch.solvers import Problem, Solution, solve
from driftgraph.data.arrays import Matrix
from driftgraph.data.labels import Indices

# The pilot model joins neighbouring groups until they have this many rows.
BLOCK_ROWS = 50
# Its penalties pool about this many blocks.
POOLED_BLOCKS = 9
MAX_ROUNDS = 30
# Stop once a round moves no correlation by more than this share of its sampling error.
SETTLED = 0.05
BATCH_CELLS = 2**20


def expected_covariances(rows: Rows, out: Matrix, tested: bool = False) -> Matrix:
    """Write each group's expected covariance to `out`; return the correction to its mean.

    If edges will be `tested`, the pilot may admit any that a test on its own rows could keep.
    """
    unit = np.sqrt(rows.variance)
    values = rows.values / unit
    weights = np.ones(len(values)) if rows.weights is None else rows.weights
    block_of = blocks_of(rows.sizes)
    sizes = np.bincount(block_of, rows.sizes).astype(np.intp)
    counts = sizes.astype(float)
    blocks = np.split(np.arange(len(values)), np.cumsum(sizes[:-1]))
    d = len(unit)
    # The pilot never needs to learn a variable in a block that does not have it.
    empty = np.array([rows.absent[block_of == b].all(axis=0) for b in range(len(counts))])
    values[empty[block_of[rows.codes]]] = 0.0
    gaps = np.isnan(values)
    overlap: float | Matrix = float(np.mean((1 - gaps.mean(axis=1)) ** 2))
    near = np.ones(len(counts), dtype=bool)
    if tested:
        # Blocks far from every gap have no bearing on what is filled in.
        holed = np.array([gaps[block].any() for block in blocks])
        near = maximum_filter1d(holed, 2 * POOLED_BLOCKS + 1) | ~holed.any()
        present = (~gaps).astype(float)
        overlap = present.T @ present / len(present)

    precision = np.tile(np.eye(d), (len(counts), 1, 1))
    pooled = np.zeros_like(precision)
    shift = np.zeros(rows.absent.shape)
    pilot: Solution | None = None
    for _ in range(MAX_ROUNDS):
        previous, filled = pooled.copy(), np.empty_like(values)
        for b, block in enumerate(blocks):
            centred = values[block] - shift[rows.codes[block]]
            filled[block], pooled[b] = _expectation(centred, weights[block], precision[b])
        shift += _mean_left(rows, filled * weights[:, None])
        variances = np.einsum("tii->ti", pooled)
        variances[empty] = 1.0
        if np.abs(pooled - previous).max() < SETTLED / math.sqrt(counts.mean()) or not gaps.any():
            break
        precision[near], pilot = pilot_precision(pooled[near], counts[near], overlap, pilot)

    for t, group in enumerate(np.split(np.arange(len(values)), rows.starts[1:])):
        out[t] = _expectation(values[group] - shift[t], weights[group], precision[block_of[t]])[1]
    out *= np.outer(unit, unit)
    return shift * unit


def gaps_by_size(missing: Mask) -> Iterator[tuple[Indices, Indices]]:
    """Batches of rows that each miss k cells, with the (rows, k) columns of those cells."""
    sizes = missing.sum(axis=1)
    for size in np.unique(sizes[sizes > 0]):
        alike = np.flatnonzero(sizes == size)
        step = max(1, BATCH_CELLS // size**2)
        for start in range(0, len(alike), step):
            rows = alike[start : start + step]
            yield rows, np.nonzero(missing[rows])[1].reshape(len(rows), size)


def blocks_of(counts: Indices) -> Indices:
    """Numbers the runs of neighbouring groups that have enough rows together."""
    block_of = np.empty(len(counts), dtype=np.intp)
    block, held, left = 0, 0, counts.sum()
    for t, count in enumerate(counts):
        if held >= BLOCK_ROWS and left >= BLOCK_ROWS:
            block, held = block + 1, 0
        block_of[t] = block
        held, left = held + count, left - count
    return block_of


def _expectation(values: Matrix, weights: Matrix, precision: Matrix) -> tuple[Matrix, Matrix]:
    """The rows with each gap at its conditional mean, and their expected second moment."""
    d = len(precision)
    filled = np.nan_to_num(values)
    pulled = filled @ precision
    doubt = np.zeros(d * d)
    for rows, columns in gaps_by_size(np.isnan(values)):
        cells = columns[:, :, None] * d + columns[:, None, :]
        # An outage leaves the same gaps in many rows in a row, and one inverse serves them all.
        fresh = np.append(True, (columns[1:] != columns[:-1]).any(axis=1))
        conditional = np.linalg.inv(precision.take(cells[fresh]))[np.cumsum(fresh) - 1]
        place = rows[:, None], columns
        filled[place] = -(conditional @ pulled[place][..., None])[..., 0]
        doubt += np.bincount(
            cells.ravel(), (conditional * weights[rows, None, None]).ravel(), d * d
        )
    moment = (filled.T * weights) @ filled + doubt.reshape(d, d)
    return filled, (moment + moment.T) / (2 * weights.sum())


def _mean_left(rows: Rows, weighted: Matrix) -> Matrix:
    """Gaps are rarely at random, so the mean of the filled rows is not that of the seen ones."""
    own = np.add.reduceat(weighted, rows.starts) / rows.counts[:, None]
    overall = weighted.sum(axis=0) / rows.counts.sum()
    return ~rows.absent * (rows.own_mean * own + rows.pooled_mean * overall)


def pilot_precision(
    covariances: Matrix, counts: Matrix, overlap: float | Matrix, start: Solution | None
) -> tuple[Matrix, Solution]:
    """A sparse, unshrunken model of the covariances, and the solution to start the next from."""
    problem = _pilot_problem(covariances, counts, overlap)
    pilot = solve(problem, tol=1e-3, max_iter=200, start=start)
    return refit(problem, pilot.precision, pattern_of(problem, pilot.precision))[0].marginal, pilot


def _pilot_problem(covariances: Matrix, counts: Matrix, overlap: float | Matrix) -> Problem:
    """`overlap` is the share of rows that have both cells of a typical pair, or of each.

    Filling passes a pilot edge off as seen in every row, so it must clear the extended BIC's bar.
    """
    pooled_blocks = min(len(counts), POOLED_BLOCKS)
    rows = pooled_blocks * counts.mean()
    beta = pooled_blocks * math.sqrt(np.mean(overlap) / rows) / 2
    if isinstance(overlap, np.ndarray):
        bar = (2 * math.log(len(overlap)) + 2) / rows
        return Problem(
            covariances, counts, 1, beta, edge_penalties=np.sqrt(overlap * bar) + bar / 3
        )
    bar = math.log(counts.sum() * covariances.shape[1] ** 2) / rows
    # Bernstein's second term: a sum of only a few products has heavy tails.
    alpha = math.sqrt(overlap * bar) + bar / 3
    return Problem(covariances, counts, alpha, beta)
