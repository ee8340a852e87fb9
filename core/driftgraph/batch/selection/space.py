"""The penalties to be chosen, as coordinates whose origin suits the size and scale of the data."""

from __future__ import annotations

import math

import numpy as np

from driftgraph.batch.hyperparameters import KIND_OF, STRENGTHS, Penalties
from driftgraph.batch.solvers import Solution
from driftgraph.batch.study import Study
from driftgraph.options import AUTO
from driftgraph.search import Record

Point = dict[str, float]

# Candidates are compared, not delivered, so a looser solve will do.
SEARCH_TOL = 1e-3
SEARCH_MAX_ITER = 300
# With factors that change, an iteration is dear, and the slowest candidates are the poorest.
LATENT_MAX_ITER, CV_LATENT_MAX_ITER = 50, 120
# A candidate that ends this many times short of the tolerance is rough. Its neighbours then go on
# from its solution, for this many iterations.
ROUGH, FURTHER_ITER = 10, 25
MAX_LEVEL = 30.0
# Scores closer than this are a tie: they differ only by the refit's tolerance.
TIE = 1.0


def moved(point: Point, stride: Point, times: float = 1.0) -> Point:
    return point | {axis: point.get(axis, 0.0) + times * step for axis, step in stride.items()}


class Space:
    """A step of 1 doubles a penalty (a Laplacian one grows eightfold, to smooth as much more).

    At 0, `alpha` and `tau` are the sampling noise of a covariance entry and of an eigenvalue in
    the rows that smoothing pools, and `beta` and `eta` just offset the noise of a single group.
    """

    def __init__(self, study: Study) -> None:
        self.study = study
        counts = study.data.counts
        self.d = max(study.n_live, 2)
        self.groups, self.group_rows = len(counts), float(counts.mean())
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
        self.fused_level = math.log2(len(counts)) / 2 + 1

    def penalties(self, point: Point, kinds: Penalties | None = None) -> Penalties:
        chosen = self.fixed | (kinds or {})
        for name in reversed(self.axes):  # The ties first: they decide how many rows are pooled.
            level = min(max(point[name], -MAX_LEVEL), MAX_LEVEL)
            chosen[name] = float(f"{self._strength(name, level, chosen):.4g}")
        return chosen

    def limits(self, further: bool = False) -> Record:
        settings = self.study.settings
        most = SEARCH_MAX_ITER
        if settings.latent and self.tied:
            # Cross-validation has no neighbours to go on from.
            first = CV_LATENT_MAX_ITER if settings.criterion == "cv" else LATENT_MAX_ITER
            most = FURTHER_ITER if further else first
        return {
            "tol": max(settings.tol, SEARCH_TOL),
            "max_iter": min(settings.max_iter, most),
        }

    def is_rough(self, solution: Solution) -> bool:
        slow = self.study.settings.latent and self.tied
        return bool(slow and solution.residual > ROUGH * self.limits()["tol"])

    def _strength(self, name: str, level: float, chosen: Penalties) -> float:
        if name == "alpha":
            noise = math.sqrt(2 * math.log(self.d) / self.group_rows)
            return 2**level * self.unit * noise * self._noise_left("beta", chosen)
        if name == "tau":
            noise = 2 * math.sqrt(self.d / self.group_rows)
            return 2**level * self.unit * noise * self._noise_left("eta", chosen)
        kind = chosen.get(KIND_OF[name], "l1")
        if kind == "laplacian":
            return 8**level * self.unit**2
        # A penalty on whole columns must hold back the noise of all their entries at once.
        reach = {"l1": 1, "group": self.d**0.5 / 2, "max": self.d / 3, "node": self.d**0.5}[kind]
        weights = self.study.weights
        if weights is not None and self.tied:
            reach *= 2 * np.count_nonzero(weights.any(axis=0)) / weights.sum()
        return 2**level * self.unit * reach / math.sqrt(self.group_rows)

    def _noise_left(self, tie: str, chosen: Penalties) -> float:
        """The share of one group's noise that outlasts the smoothing by `beta` or `eta`."""
        if not self.tied:
            return 1.0
        pull = chosen[tie] / self._strength(tie, 0.0, chosen)
        if chosen.get(KIND_OF[tie]) == "laplacian":
            pull **= 1 / 3
        # Noise lifts a run of k groups by √k, and the tie holds it down at one end.
        run = np.arange(1, self.groups + 1)
        left = (np.sqrt(run) - pull / math.sqrt(2 * math.log(self.d))) / run
        return max(float(left.max()), self.groups**-0.5)
