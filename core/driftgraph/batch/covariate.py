"""The covariate-varying network: graphs tied by a meta-graph instead of by time."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from driftgraph.batch.base import BatchEstimator
from driftgraph.batch.covariances.moments import Moments
from driftgraph.batch.outcome import Outcome
from driftgraph.batch.study import Study
from driftgraph.data.arrays import Matrix
from driftgraph.data.labels import Column, Indices, group_rows, plain_label
from driftgraph.errors import InputError, ParameterError
from driftgraph.evidence.comparison import Comparison
from driftgraph.evidence.covariates import CovariateEdges
from driftgraph.graph import Graph
from driftgraph.result.between import blended_precision, ties_at
from driftgraph.result.groups import graph_stats

ALIASES = {"alpha": ("lambda1", "gamma1"), "beta": ("lambda2", "gamma2")}


@dataclass(eq=False, repr=False, kw_only=True)
class _Keywords:
    lambda1: float | None = None
    lambda2: float | None = None
    gamma1: float | None = None
    gamma2: float | None = None
    order: list[str] | None = None


@dataclass(eq=False, repr=False)
class CovariateVaryingNetwork(BatchEstimator, _Keywords):
    """A sparse graph for each combination of covariates, similar groups tied together.

    `alpha` penalises edges, and `beta` their differences between groups in proportion to
    `weights`: an (m, m) matrix in the order of `labels_`, or "grid", "chain", "full" or "none".
    `lambda1` or `gamma1` may stand for `alpha`, and `lambda2` or `gamma2` for `beta`.
    `order` lists the levels of covariates that are words, from lowest to highest.
    """

    alpha: float | str = "auto"
    beta: float | str = "auto"
    weights: Any = "grid"

    def check_params(self) -> None:
        super().check_params()
        self._aliases()

    def interpolate(self, weights: Any) -> Graph:
        """The graph of an unobserved group that is tied to each fitted one by `weights`."""
        return self._fitted.interpolate(weights)

    def graph_at(self, covariates: Any) -> Graph:
        """The graph at these values, observed or not: a dict by name, or a label."""
        return self._fitted.graph_for(covariates)

    def compare(self, first: Any, second: Any) -> Comparison:
        """The edges that really differ between the graphs of two of `labels_`."""
        return self.result_.compare(first, second)

    @property
    def covariate_edges_(self) -> CovariateEdges:
        """For each covariate, the edges that really depend on it, with their `evidence`."""
        return self._tested.covariate_edges

    @property
    def hamming_(self) -> NDArray[np.int64]:
        """For each pair of graphs, the number of edges that only one of them has."""
        return self._fitted.arrays["hamming"]

    @property
    def core_graph_(self) -> Graph:
        """The edges that every graph has, at their mean weight."""
        return self._fitted.graph_of(self._fitted.arrays["core"])

    @property
    def graph_stats_(self) -> list[dict[str, Any]]:
        """For each graph, its label, size and counts of edges, degrees and components."""
        return graph_stats(self.graphs_, self.counts_)

    def _model_for(self, labels: list[Column]) -> tuple[Indices, Matrix, Moments]:
        """Covariates that were not observed together have the model between those that were."""
        try:
            return super()._model_for(labels)
        except InputError:
            if len(labels) != len(self.covariates_):
                raise
        wanted, codes = group_rows(labels)
        known = self._fitted.facts["covariates"]
        ties = np.array([ties_at(known, plain_label(label)) for label in wanted.labels])
        _, marginal, moments = super()._model_for([Column(**each) for each in self._columns])
        between = np.array([blended_precision(marginal, each) for each in ties])
        absent = ties.clip(0) @ moments.absent > 1e-9
        return codes, between, replace(moments, location=ties @ moments.location, absent=absent)

    def _aliases(self) -> dict[str, tuple[str, Any]]:
        """The other name and value under which `alpha` and `beta` were given, where they were."""
        found = {}
        for name, aliases in ALIASES.items():
            given = [alias for alias in aliases if getattr(self, alias) is not None]
            if len(given) + (not isinstance(getattr(self, name), str)) > 1:
                raise ParameterError(f"give only one of {name}, {' and '.join(aliases)}")
            for alias in given:
                found[name] = alias, np.array(getattr(self, alias), dtype=float)
        return found

    def _left_open(self, penalty: str) -> bool:
        return super()._left_open(self._aliases().get(penalty, [penalty])[0])

    def _complete(self, study: Study) -> Study:
        units = _units(len(study.groups), len(study.nodes), float(study.given.counts.mean()))
        scaled = {name: value * units[alias] for name, (alias, value) in self._aliases().items()}
        given = {name: tuple(x.tolist()) if x.ndim else float(x) for name, x in scaled.items()}
        settings = replace(study.settings, penalties=study.settings.penalties | given)
        return replace(study, settings=settings)

    def _adopt(self, result: Outcome) -> None:
        super()._adopt(result)
        self.weights_ = result.weights
        self.covariates_ = [column.name for column in result.groups.columns]
        units = _units(len(result.groups), len(result.nodes), float(self.counts_.mean()))
        self.lambda1_, self.gamma1_, self.lambda2_, self.gamma2_ = (
            result.penalties[name] / units[alias] if units[alias] else 0.0
            for name, aliases in ALIASES.items()
            for alias in aliases
        )


def _units(m: int, d: int, mean_count: float) -> dict[str, float]:
    """The `alpha` or `beta` that one unit of each other parameter amounts to."""
    return {
        "lambda1": 1 / mean_count,
        "lambda2": 1 / mean_count,
        "gamma1": m * d * (d - 1) / 2 / mean_count,
        "gamma2": m * (m - 1) * d * (d - 1) / 4 / mean_count,
    }
