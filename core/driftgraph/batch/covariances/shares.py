"""Covariances of log ratios, completed by what a sparse model expects of the unseen total.

Centred log ratios sum to zero, so their covariance is singular and joins every pair a little.
The amounts behind the shares differ from them by one number in each row, which is treated as
missing, as in gCoda (Fang and others, 2017).
"""

from __future__ import annotations

import math

import numpy as np

from driftgraph.batch.covariances.missing import SETTLED, pilot_precision
from driftgraph.batch.solvers import Solution
from driftgraph.data.arrays import Matrix

MAX_ROUNDS = 60


def with_total(covariances: Matrix, counts: Matrix, direction: Matrix) -> Matrix:
    """A row of `direction` is how the scaled variables move when one whole's amounts all grow."""
    direction = direction[np.count_nonzero(direction, axis=1) > 1]
    if not len(direction):
        return covariances
    pooled = np.tensordot(counts / counts.sum(), covariances, axes=1)
    unit = np.sqrt(pooled.diagonal())
    scale, direction = np.outer(unit, unit), direction / unit
    pooled, precision = pooled / scale, np.eye(len(unit))
    completed = np.zeros_like(pooled)
    pilot: Solution | None = None
    for turn in range(MAX_ROUNDS):
        previous, completed = completed, _completed(pooled, precision, direction)
        if np.abs(completed - previous).max() < SETTLED / 5 / math.sqrt(counts.sum()):
            break
        # Edges are let in gradually, or the first would be those that the total itself causes.
        rows = min(counts.sum(), 20 * 1.5**turn)
        fitted, pilot = pilot_precision(completed[None], np.array([rows]), 1.0, pilot)
        precision, completed = fitted[0], completed * (rows == counts.sum())
    return _completed(covariances / scale, precision, direction) * scale


def with_drawn_total(rows: Matrix, direction: Matrix) -> Matrix:
    """The rows themselves completed: each total is drawn from what the rest of its row says."""
    direction = direction[np.count_nonzero(direction, axis=1) > 1]
    rows = rows - np.nansum(rows, axis=0) / (~np.isnan(rows)).sum(axis=0).clip(1)
    seen, known = 1.0 * ~np.isnan(rows), np.nan_to_num(rows)
    covariance = known.T @ known / len(rows) + np.diag(1 - seen.mean(axis=0) + 1e-6)
    covariance = with_total(covariance[None], np.array([float(len(rows))]), direction)[0]
    pulls = np.linalg.solve(covariance, direction.T)
    doubt = np.linalg.inv(direction @ pulls)
    noise = np.random.default_rng(0).standard_normal((len(rows), len(doubt)))
    totals = noise @ np.linalg.cholesky(doubt).T - known @ pulls @ doubt
    return rows + totals @ direction


def _completed(covariances: Matrix, precision: Matrix, direction: Matrix) -> Matrix:
    doubt = direction.T @ np.linalg.solve(direction @ precision @ direction.T, direction)
    keep = np.eye(len(precision)) - doubt @ precision
    completed = keep @ covariances @ keep.T + doubt
    return (completed + completed.mT) / 2
