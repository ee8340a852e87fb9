"""Subjects differ, so many rows of a few of them say little about their population."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from driftgraph.data.labels import Indices
from driftgraph.evidence.alike import Regressions, standardized
from driftgraph.evidence.pairs import Evidence, as_correlation
from driftgraph.numerics import Array

# With fewer, their spread is too uncertain to test against, and a graph describes only them.
FEWEST_SUBJECTS = 6
# How many subjects the other pairs count for, in what is learned of one pair.
_PRIOR_SUBJECTS = 8
_WIDTHS, _ROUNDS = np.array([0, 0.04, 0.08, 0.16, 0.35]), 40


class Quirks(NamedTuple):
    """How each pair's Fisher's z varies from subject to subject, beyond chance."""

    variance: Array  # (d, d)
    freedom: float
    kept: Array  # (T,), the share of that variance which each group's estimate keeps
    kept_by_all: float

    @classmethod
    def of(cls, scatter: Array, subjects: Indices, groups: Indices) -> Quirks | None:
        """`scatter` adds up the square of each subject's summed influence on a pair's z."""
        cells = np.unique(groups * (subjects.max() + 1) + subjects, return_inverse=True)[1]
        share = np.bincount(cells)[cells] / np.bincount(groups)[groups]
        sizes = np.bincount(subjects)
        own = np.bincount(subjects, share)[sizes > 0] / (sizes := sizes[sizes > 0])
        if (freedom := float((1 - own).sum())) < FEWEST_SUBJECTS - 1.5:
            return None
        variance = (scatter - sizes @ (1 - own)) / (sizes**2 @ (1 - 2 * own + share.mean()))
        # Subjects who agree on a pair far better than on the usual one do so by luck.
        usual = np.median(variance[scatter > 0]) if scatter.any() else 0.0
        kept = np.bincount(groups, share) / np.bincount(groups).clip(1)
        return cls(variance.clip(max(usual, 0)), freedom, kept, sizes @ sizes / sizes.sum() ** 2)

    def allow_for(self, evidence: Evidence, rows: Array) -> Evidence:
        """The (T, d, d) evidence, pooled from groups of `rows`, as worth what a t-test says."""
        worth = evidence.rows.clip(1e-9)
        kept = self.kept[:, None, None] * np.minimum(rows / worth, 1)
        excess = self.variance * kept.clip(self.kept_by_all) * worth
        freedom = self.freedom * (1 + 1 / excess.clip(1e-4)) ** 2  # Satterthwaite's
        return Evidence(evidence.weights, evidence.rows / (1 + excess)).by_t_test(freedom)


def find_quirks(values: Array, subjects: Indices, groups: Indices) -> Quirks | None:
    """From centred rows. None if the subjects are too few."""
    values, d = np.nan_to_num(standardized(values)), values.shape[1]
    errors = Regressions(values, len(values)).residuals(values)

    def products(rows: Indices) -> Array:
        return errors[rows].T @ errors[rows] + 1e-12 * np.eye(d)

    usual = [products(rows) for rows in members(groups)]
    scatter = np.zeros((d, d))
    for rows in members(subjects):
        influence = np.zeros((d, d))
        for group in np.unique(groups[rows]):
            root = np.sqrt(usual[group].diagonal() / np.count_nonzero(groups == group))
            own = products(rows[groups[rows] == group]) / np.outer(root, root)
            mean = as_correlation(usual[group])
            sizes = (own.diagonal() + own.diagonal()[:, None]) / 2
            influence += (own - mean * sizes) / (1 - mean**2).clip(1e-6)
        scatter += influence**2
    return Quirks.of(scatter * (1 - np.eye(d)), subjects, groups)


def shrunken(quirks: Array, variances: Array) -> tuple[Array, Array]:
    """The posterior mean and spread of (subjects, pairs) departures from the population.

    Their prior mixes Gaussians of several widths (Stephens 2017), in shares that are learned from
    all pairs and then from each, so that a rare large quirk survives and noise does not.
    """
    widths = _WIDTHS[:, None, None] ** 2
    total = widths + variances.clip(max=1e9)
    likely = -(quirks**2 / total + np.log(total)) / 2
    likely = np.exp(likely - likely.max(axis=0)) + 1e-300
    usual = shares = np.full(widths.shape, 1 / len(widths))
    for round_ in range(2 * _ROUNDS):
        chances = likely * shares
        chances /= chances.sum(axis=0)
        if round_ < _ROUNDS:
            usual = shares = chances.mean(axis=(1, 2), keepdims=True)
        else:
            shares = chances.sum(axis=1, keepdims=True) + _PRIOR_SUBJECTS * usual
    kept = widths / total
    mean = (chances * kept).sum(axis=0) * quirks
    squares = (chances * (widths * (1 - kept) + (kept * quirks) ** 2)).sum(axis=0)
    return mean, np.sqrt((squares - mean**2).clip(0))


def members(codes: Indices) -> list[Indices]:
    """The rows of each code."""
    return np.split(np.argsort(codes, kind="stable"), np.bincount(codes).cumsum()[:-1])
