"""The penalties to be chosen, as coordinates whose origin suits the size and scale of the data."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from driftgraph.batch.settings import AUTO, KIND_OF, STRENGTHS, Penalties
from driftgraph.batch.study import Study

Record = dict[str, Any]
Point = dict[str, float]

# Candidates are compared, not delivered, so a looser solve will do.
SEARCH_TOL = 1e-3
SEARCH_MAX_ITER = 300


class Space:
    """A step of 1 doubles a penalty (a Laplacian one grows eightfold, to smooth as much more).

    At 0, `alpha` and `tau` are the sampling noise of a covariance entry and of an eigenvalue in
    all rows together, and `beta` and `eta` just offset the noise of a single group.
    """

    def __init__(self, study: Study) -> None:
        self.study = study
        counts = study.data.counts
        self.d = max(study.n_live, 2)
        self.group_rows, self.rows = float(counts.mean()), float(counts.sum())
        self.unit = float(np.exp(np.log(study.variances).mean()))
        self.fixed = dict(study.settings.penalties)
        self.tied = len(counts) > 1 and (study.weights is None or bool(study.weights.any()))
        for strength, kind in KIND_OF.items():
            if not self.tied and self.fixed.get(strength) == AUTO:
                self.fixed[strength] = 0.0
            if self.fixed.get(strength) == 0 and self.fixed.get(kind) == AUTO:
                self.fixed[kind] = "l1"
        self.axes = [name for name in STRENGTHS if self.fixed.get(name) == AUTO]
        self.kinds = [name for name in KIND_OF.values() if self.fixed.get(name) == AUTO]
        # The level of `beta` or `eta` at which noise no longer tells any groups apart.
        self.pooled_level = math.log2(len(counts)) / 2 if self.tied else 0.0

    def penalties(self, point: Point, kinds: Penalties | None = None) -> Penalties:
        chosen = self.fixed | (kinds or {})
        for name, level in point.items():
            chosen[name] = float(f"{self._strength(name, level, chosen):.4g}")
        return chosen

    def limits(self) -> Record:
        settings = self.study.settings
        return {
            "tol": max(settings.tol, SEARCH_TOL),
            "max_iter": min(settings.max_iter, SEARCH_MAX_ITER),
        }

    def _strength(self, name: str, level: float, chosen: Penalties) -> float:
        if name == "alpha":
            return 2**level * self.unit * math.sqrt(2 * math.log(self.d) / self.rows)
        if name == "tau":
            return 2**level * self.unit * 2 * math.sqrt(self.d / self.rows)
        kind = chosen.get(KIND_OF[name], "l1")
        if kind == "laplacian":
            return 8**level * self.unit**2
        # A penalty on whole columns must hold back the noise of all their entries at once.
        reach = {"l1": 1, "group": self.d**0.5 / 2, "max": self.d / 3, "node": self.d**0.5}[kind]
        weights = self.study.weights
        if weights is not None:
            reach *= 2 * np.count_nonzero(weights.any(axis=0)) / weights.sum()
        return 2**level * self.unit * reach / math.sqrt(self.group_rows)
