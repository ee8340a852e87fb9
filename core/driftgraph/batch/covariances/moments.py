"""The covariances that a problem is built from: computed from rows, or checked as given."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg.lapack import dpotrf

from driftgraph.batch.covariances.missing import blocks_of, expected_covariances
from driftgraph.batch.covariances.rows import Mask, Rows
from driftgraph.data.arrays import Matrix
from driftgraph.errors import InputError
from driftgraph.evidence.pairs import as_correlation
from driftgraph.evidence.polychoric import coarseness, latent_correlations, worth_of

# A lone row that happens to equal the mean would make the likelihood unbounded.
LEAST_VARIANCE = 1e-4
# How far from symmetric and positive semidefinite rounding may leave a given covariance.
SLACK = 1e-5


@dataclass(frozen=True)
class Moments:
    covariances: Matrix  # (T, d, d), of the scaled variables
    counts: Matrix  # (T,)
    location: Matrix  # (T, d), in the data's units
    scale: Matrix  # (d,)
    absent: Mask  # (T, d)


def moments_of(rows: Rows, tested: bool = False) -> Moments:
    groups, d = rows.absent.shape
    covariances = np.empty((groups, d, d))
    location = rows.location
    if (np.isnan(rows.values) & ~rows.absent[rows.codes]).any():
        location = location + rows.scale * expected_covariances(rows, covariances, tested)
    else:
        values = np.nan_to_num(rows.values)
        if rows.weights is not None:
            values *= np.sqrt(rows.weights)[:, None]
        for t, block in enumerate(np.split(values, rows.starts[1:])):
            np.matmul(block.T, block, out=covariances[t])
        covariances /= rows.counts[:, None, None]
    isolate(covariances, rows.absent, rows.variance)
    variances = np.einsum("tii->ti", covariances)
    np.maximum(variances, LEAST_VARIANCE * rows.variance, out=variances, where=~rows.own_mean)
    share = 1 if rows.answers is None else _make_latent(covariances, rows, rows.answers, tested)
    return Moments(
        covariances, rows.counts * (share if tested else 1), location, rows.scale, rows.absent
    )


def _make_latent(covariances: Matrix, rows: Rows, answers: Matrix, tested: bool) -> Matrix:
    """Give ordinal variables, in place, the correlations of what they were cut from.

    Small groups share one linear correction, which keeps each of them a covariance. Returns what
    a row is worth in each group.
    """
    block_of, shares = blocks_of(rows.sizes), np.ones(len(rows.sizes))
    for block in range(block_of[-1] + 1):
        groups, inside = block_of == block, block_of[rows.codes] == block
        pooled = np.average(covariances[groups], 0, rows.counts[groups])
        seen, root = as_correlation(pooled), np.sqrt(pooled.diagonal())
        weights = None if rows.weights is None else rows.weights[inside]
        latent = latent_correlations(seen, rows.values[inside], answers[inside], weights, tested)
        shares[groups] = worth_of(answers[inside]) / inside.sum()
        if groups.sum() == 1:
            covariances[groups] = latent * np.outer(root, root)
        else:
            change = root[:, None] * _power(latent, 0.5) @ _power(seen, -0.5) / root
            changed = change @ covariances[groups] @ change.T
            covariances[groups] = (changed + changed.mT) / 2
    isolate(covariances, rows.absent, rows.variance)
    return shares


def coarseness_of(rows: Rows, covariances: Matrix) -> Matrix | float:
    """(T, d, d): the `coarseness` of each group's answers, if there are any."""
    if rows.answers is None:
        return 1.0
    block_of, found = blocks_of(rows.sizes), []
    for block in range(block_of[-1] + 1):
        latent = as_correlation(covariances[block_of == block].sum(axis=0))
        found.append(coarseness(latent, rows.answers[block_of[rows.codes] == block]))
    return np.array(found)[block_of]


def _power(correlation: Matrix, exponent: float) -> Matrix:
    sizes, axes = np.linalg.eigh(correlation)
    return axes * sizes.clip(1e-9) ** exponent @ axes.T


def isolate(matrices: Matrix, absent: Mask, diagonal: Matrix | float) -> None:
    """Clear the rows and columns of absent variables in place, and give them `diagonal`."""
    group, node = np.nonzero(absent)
    entries = np.broadcast_to(diagonal, absent.shape)[group, node]
    matrices[group, node, :] = matrices[group, :, node] = 0.0
    matrices[group, node, node] = entries


def read_covariances(S: Any, counts: Any) -> tuple[Matrix, Matrix]:
    """`S` and `counts` as arrays of the shapes (T, d, d) and (T,), copied only if need be."""
    covariances, sizes = _as_floats("S", S), _as_floats("counts", counts)
    if covariances.ndim == 2:
        covariances = covariances[None]
    shape = covariances.shape
    if len(shape) != 3 or shape[1] != shape[2] or 0 in shape:
        raise InputError(f"S must have the shape (T, d, d), not {np.shape(S)}")
    sizes = np.full(shape[0], sizes) if sizes.ndim == 0 else sizes
    if sizes.shape != shape[:1]:
        raise InputError(f"counts must have the shape ({shape[0]},) to match S, not {sizes.shape}")
    if not ((sizes > 0) & (sizes < 1e18)).all():
        raise InputError("counts must be positive and finite")
    return np.ascontiguousarray(covariances), sizes


def given_moments(covariances: Matrix, counts: Matrix, standardize: bool) -> Moments:
    variances = np.einsum("tii->ti", covariances)
    absent = variances == 0
    for t, matrix in enumerate(covariances):
        _check_covariance(t, matrix, variances[t])
    scale = np.ones(absent.shape[1])
    if standardize:
        live, share = ~absent.all(axis=0), counts / counts.sum()
        scale[live] = np.sqrt((share @ variances)[live] / (share @ ~absent)[live])
    if np.abs(scale - 1).max() < 1e-12:  # Correlations are not copied.
        scale[:] = 1.0
    else:
        covariances = covariances / np.outer(scale, scale)
        variances = np.einsum("tii->ti", covariances)
    if absent.any():
        pooled = variances.sum(0) / np.maximum((~absent).sum(0), 1)
        pooled[pooled == 0] = pooled.max() or 1.0
        covariances = covariances.copy()
        isolate(covariances, absent, pooled)
    return Moments(covariances, counts, np.zeros(absent.shape), scale, absent)


def _as_floats(name: str, given: Any) -> Matrix:
    try:
        return np.asarray(given).astype(float, casting="same_kind", copy=False)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a regular array of real numbers") from error


def _check_covariance(t: int, matrix: Matrix, variances: Matrix) -> None:
    if not np.isfinite(matrix).all():
        raise InputError(f"S[{t}] holds NaN or infinity; `fit` handles rows with missing values")
    if not np.array_equal(matrix, matrix.T):
        root = np.sqrt(np.abs(variances))
        if (np.abs(matrix - matrix.T) > SLACK * root * root[:, None]).any():
            raise InputError(f"S[{t}] is not symmetric, so it is not a covariance matrix")
    lifted = matrix.copy()
    lifted.flat[:: len(matrix) + 1] += SLACK * variances + 1e-300
    if dpotrf(lifted.T, lower=True, overwrite_a=True, clean=False)[1]:
        raise InputError(f"S[{t}] has a negative eigenvalue, so it is not a covariance matrix")
