"""Tests on Fisher's scale: of two tables by their rows, and of two groups by their subjects."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import stdtr, stdtrit

from driftgraph.evidence.pairs import Evidence
from driftgraph.numerics import Array

MANY = 1e9
# Beyond this, Fisher's z would make a difference out of rounding.
LARGEST = 0.999
# Subjects cannot truly agree better than their rows allow. A spread far under that is luck.
_LEAST_SPREAD = 0.5


class Estimate(NamedTuple):
    """For each pair, a Fisher's z, its variance (infinite if unknown) and degrees of freedom."""

    z: Array
    variance: Array
    freedom: Array

    @property
    def p_values(self) -> Array:
        return 2 * stdtr(self.freedom, -np.abs(self.z) / np.sqrt(self.variance))

    def reach(self, p_value: float = 0.05) -> Array:
        """How far from zero a z must be to have this p-value."""
        return -stdtrit(self.freedom, p_value / 2) * np.sqrt(self.variance)

    def minus(self, other: Estimate) -> Estimate:
        """The difference from an independent estimate, with Welch's degrees of freedom."""
        variance = self.variance + other.variance
        with np.errstate(invalid="ignore"):
            share = np.nan_to_num(self.variance / variance, nan=0.5)
        freedom = 1 / (share**2 / self.freedom + (1 - share) ** 2 / other.freedom)
        return Estimate(self.z - other.z, variance, freedom)


def of_rows(evidence: Evidence, freedom: float = MANY) -> Estimate:
    known = (evidence.rows > 0) & ~np.eye(len(evidence.rows), dtype=bool)
    variance = np.where(known, 1 / np.maximum(evidence.rows, 1e-9), np.inf)
    z = np.arctanh(np.clip(evidence.weights, -LARGEST, LARGEST))
    return Estimate(z * known, variance, np.full(known.shape, freedom))


def of_subjects(subjects: Sequence[Estimate]) -> Estimate:
    """The mean of the subjects who have each pair, judged by how much they differ."""
    z, variances, _ = map(np.array, zip(*subjects, strict=True))
    known = np.isfinite(variances)
    count = np.maximum(known.sum(axis=0), 1)
    freedom = np.maximum(count - 1, 1)
    mean = z.sum(axis=0, where=known) / count
    spread = ((z - mean) ** 2).sum(axis=0, where=known) / freedom
    least = _LEAST_SPREAD * variances.min(axis=0)
    variance = np.where(count > 1, np.maximum(spread, least) / count, np.inf)
    return Estimate(mean, variance, freedom.astype(float))
