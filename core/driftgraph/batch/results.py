"""What a fit found. Anything as large as the precision matrices is derived on first use."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from driftgraph.batch.changes import Changes
from driftgraph.batch.covariances.moments import Moments, isolate
from driftgraph.batch.hyperparameters import Hyperparameters, Penalties
from driftgraph.batch.refit.factors import factors_of
from driftgraph.batch.solvers import Solution
from driftgraph.batch.study import Study
from driftgraph.batch.support import Support
from driftgraph.data.arrays import Matrix
from driftgraph.data.labels import Groups, plain_label
from driftgraph.directed import DirectedGraph
from driftgraph.evidence.pairs import Evidence
from driftgraph.graph import Graph
from driftgraph.prepare.record import PreparationRecord


@dataclass(frozen=True)
class Result:
    settings: Hyperparameters
    nodes: list[str]
    named: bool
    groups: Groups
    weights: Matrix | None
    moments: Moments  # without the covariances
    solution: Solution  # for the scaled variables
    penalties: Penalties
    path: list[dict[str, Any]]
    support: Support | None = None
    record: PreparationRecord | None = None
    cautions: tuple[str, ...] = ()
    changes: Changes | None = None  # of a model with many groups
    lagged: DirectedGraph | None = None
    penalised: Solution | None = None  # before any refit, for the next warm start

    @classmethod
    def of(
        cls,
        study: Study,
        solution: Solution,
        penalties: Penalties,
        path: list[dict[str, Any]],
        support: Support | None,
        cautions: list[str],
    ) -> Result:
        moments, record = replace(study.moments, covariances=np.empty(0)), None
        if study.preparation is not None:  # Back to the means and spreads of the data as given.
            given, record = study.preparation.given, study.preparation.record
            location = given.location + (moments.location - study.data.location)
            moments = replace(moments, counts=given.counts, location=location, scale=given.scale)
        solution = without_absent(solution, study.moments)
        return cls(
            study.settings,
            study.nodes,
            study.named,
            study.groups,
            study.weights,
            moments,
            solution,
            dict(penalties),
            path,
            support,
            record,
            tuple(cautions),
            None if study.settings.static else Changes(study, solution, penalties, support),
            study.lagged,
        )

    def in_data_units(self, matrices: Matrix) -> Matrix:
        scale = self.moments.scale
        return matrices if (scale == 1).all() else matrices / np.outer(scale, scale)

    @cached_property
    def graphs(self) -> list[Graph]:
        labels = [] if self.settings.static else list(self.groups.labels)
        metas = [{"label": plain_label(label)} for label in labels] or [{}]
        if self.support is not None:
            tested = zip(*self.support.evidence, self.support.kept, metas, strict=True)
            return [Evidence(w, n).graph(self.nodes, kept, meta) for w, n, kept, meta in tested]
        pairs = zip(self.solution.precision, metas, strict=True)
        return [Graph.from_precision(self.nodes, matrix, meta) for matrix, meta in pairs]

    @cached_property
    def covariance(self) -> Matrix:
        inverse = np.linalg.inv(marginal_of(self.solution))
        scale = self.moments.scale
        return (inverse + inverse.mT) / 2 * np.outer(scale, scale)

    @cached_property
    def deviation(self) -> dict[str, Matrix]:
        parts = {"precision": self.solution.precision}
        if self.solution.latent is not None:
            parts |= {"latent": self.solution.latent, "marginal": marginal_of(self.solution)}
        return {
            name: np.linalg.norm(np.diff(part, axis=0), axis=(1, 2)) for name, part in parts.items()
        }

    @cached_property
    def loadings(self) -> list[Matrix]:
        return [loadings / self.moments.scale[:, None] for loadings in factors_of(self.solution)]

    @property
    def rank(self) -> NDArray[np.int64]:
        return np.array([loadings.shape[1] for loadings in self.loadings])


def marginal_of(solution: Solution) -> Matrix:
    """The precision matrices of the observed variables alone."""
    return solution.precision if solution.latent is None else solution.precision - solution.latent


def without_absent(solution: Solution, moments: Moments) -> Solution:
    """Cut, in place, the edges that smoothing lent a variable where it has no data."""
    if moments.absent.any():
        diagonal = np.einsum("tii->ti", marginal_of(solution)).copy()
        isolate(solution.precision, moments.absent, diagonal)
        if solution.latent is not None:
            isolate(solution.latent, moments.absent, 0.0)
    return solution
