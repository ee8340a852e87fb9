"""The covariances of many groups, from which their partial correlations are estimated alike."""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from driftgraph.evidence.contrasts import MANY, Estimate, of_rows
from driftgraph.evidence.pairs import (
    as_correlation,
    is_ample,
    strongest_neighbours,
    weigh_given_all,
    weigh_pairs,
)
from driftgraph.numerics import Array


class Grouped(NamedTuple):
    covariances: Array  # (T, d, d)
    rows: Array  # (T, d, d), the independent rows that each pair is worth
    guide: Array  # (d, d), large where a sparse fit has an edge in any group
    spread: Array | float = 1.0  # multiplies each pair's variance, for more than the rows explain
    freedom: float = MANY  # of `spread`, if that is an estimate

    def estimates(self, cuts: list[int]) -> list[Estimate]:
        """One for each run of groups. Each variable is regressed on the same others in all."""
        spans = [slice(a, b) for a, b in pairwise([0, *cuts, len(self.rows)])]
        sizes = self.rows.max(axis=(1, 2)) + 1e-9
        pooled = [np.average(self.covariances[s], axis=0, weights=sizes[s]) for s in spans]
        parts = [
            (as_correlation(covariance), self.rows[span].sum(axis=0))
            for covariance, span in zip(pooled, spans, strict=True)
        ]
        totals = [sizes[span].sum() for span in spans]
        if all(is_ample(correlation, min(totals)) for correlation, _ in parts):
            found = [weigh_given_all(*part) for part in parts]
        else:
            guide = strongest_neighbours(self.guide, max(1, int(np.median(totals) / 5)))
            found = [weigh_pairs(correlation, guide, rows) for correlation, rows in parts]
        return [of_rows(e._replace(rows=e.rows / self.spread), self.freedom) for e in found]
