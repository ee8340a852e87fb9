"""A fit's solution and evidence, as its `Result`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from driftgraph.batch.covariances.moments import Moments, isolate
from driftgraph.batch.hyperparameters import Hyperparameters, Penalties
from driftgraph.batch.refit.factors import factors_of, marginal_of
from driftgraph.batch.solvers import Solution
from driftgraph.batch.study import Study
from driftgraph.batch.support import Support
from driftgraph.data.arrays import Matrix
from driftgraph.data.labels import Groups, plain_label
from driftgraph.directed import DirectedGraph
from driftgraph.evidence.pairs import as_correlation
from driftgraph.prepare.record import PreparationRecord
from driftgraph.result import Result
from driftgraph.result.groups import core_of, hamming_distances
from driftgraph.result.result import evidence_of, upper_triangle


class Outcome(NamedTuple):
    """What a finished plan hands to its estimator, which keeps only the `Result` of it."""

    settings: Hyperparameters
    nodes: list[str]
    named: bool
    groups: Groups
    weights: Matrix | None
    moments: Moments  # of the data as given
    solution: Solution  # for the scaled variables
    penalties: Penalties
    path: list[dict[str, Any]]
    support: Support | None = None
    record: PreparationRecord | None = None
    cautions: tuple[str, ...] = ()
    lagged: DirectedGraph | None = None
    by_lag: Sequence[DirectedGraph] = ()

    @classmethod
    def of(
        cls,
        study: Study,
        solution: Solution,
        penalties: Penalties,
        path: list[dict[str, Any]],
        support: Support | None,
        cautions: list[str],
    ) -> Outcome:
        moments, record = study.moments, None
        if study.preparation is not None:  # Back to the means and spreads of the data as given.
            given, record = study.preparation.given, study.preparation.record
            location = given.location + (moments.location - study.data.location)
            moments = replace(moments, counts=given.counts, location=location, scale=given.scale)
        data = study.settings, study.nodes, study.named, study.groups, study.weights, moments
        found = without_absent(solution, study.moments), dict(penalties), path, support
        lagged, by_lag = next(iter(study.lagged), None), study.lagged[1:]
        return cls(*data, *found, record, tuple(cautions), lagged, by_lag)

    def result(self, facts: dict[str, Any]) -> Result:
        """With the estimator's own `facts`, and as yet without its findings."""
        labels = ["all"] if self.settings.static else map(plain_label, self.groups.labels)
        facts = facts | {
            "nodes": self.nodes,
            "labels": list(labels),
            "converged": bool(self.solution.converged),
            "objective": float(self.solution.objective),
            "warnings": list(self.cautions),
            "notes": [],
        }
        arrays = self._matrices() | self._edges()
        if (record := self.record) is not None:
            facts["preparation"] = record.to_dict()
        if (lagged := self.lagged) is not None:
            facts["lagged_graph"] = lagged.to_node_link()
            arrays["model_lagged"] = np.array([lagged.p_values, lagged.standard_errors])
        if self.by_lag:
            facts["lagged_graphs"] = [graph.to_node_link() for graph in self.by_lag]
        if self.weights is not None:
            edges, columns = arrays["edges"], self.groups.columns
            facts["covariates"] = {c.name: list(map(plain_label, c.values)) for c in columns}
            arrays |= {"weights": self.weights, "hamming": hamming_distances(edges)}
            arrays["core"] = core_of(edges)
        return Result(facts, arrays)

    def _edges(self) -> dict[str, Any]:
        if self.support is None:
            return {"edges": upper_triangle(0 - as_correlation(self.solution.precision))}
        evidence, kept = self.support.evidence, self.support.kept
        sides = zip(*evidence, kept, strict=True)
        graphs = (type(evidence)(w, n).graph(self.nodes, own, {}) for w, n, own in sides)
        return {
            "edges": upper_triangle(np.where(kept, evidence.weights, 0.0)),
            "evidence": evidence_of(graphs),
            "model_estimates": upper_triangle(evidence),
        }

    def _matrices(self) -> dict[str, Any]:
        solution, moments = self.solution, self.moments
        units, parts = np.outer(moments.scale, moments.scale), {"precision": solution.precision}
        arrays: dict[str, Any] = {
            "precision": solution.precision / units,
            "counts": np.rint(moments.counts).astype(np.int64),
            "model_absent": moments.absent,
        }
        if solution.latent is not None:
            parts |= {"latent": solution.latent, "marginal": marginal_of(solution)}
            factors = factors_of(solution)
            rank = np.array([each.shape[1] for each in factors])
            loadings = np.zeros((len(rank), len(self.nodes), rank.max()))
            for padded, each in zip(loadings, factors, strict=True):
                padded[:, : each.shape[1]] = each / moments.scale[:, None]
            arrays |= {"latent": solution.latent / units, "rank": rank, "loadings": loadings}
        for name, part in parts.items():
            arrays[f"deviation_{name}"] = np.linalg.norm(np.diff(part, axis=0), axis=(1, 2))
        return arrays


def without_absent(solution: Solution, moments: Moments) -> Solution:
    """Cut, in place, the edges that smoothing lent a variable where it has no data."""
    if moments.absent.any():
        diagonal = np.einsum("tii->ti", marginal_of(solution)).copy()
        isolate(solution.precision, moments.absent, diagonal)
        if solution.latent is not None:
            isolate(solution.latent, moments.absent, 0.0)
    return solution
