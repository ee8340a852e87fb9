"""The covariate-varying network: graphs tied by a meta-graph instead of by time."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from driftgraph.batch.base import BatchEstimator
from driftgraph.batch.outcome import Outcome
from driftgraph.batch.study import Study
from driftgraph.errors import ParameterError
from driftgraph.evidence.comparison import Comparison
from driftgraph.evidence.covariates import CovariateEdges
from driftgraph.graph import Graph
from driftgraph.options import AUTO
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

    def _aliases(self) -> dict[str, tuple[str, float]]:
        """The other name and value under which `alpha` and `beta` were given, where they were."""
        found = {}
        for name, aliases in ALIASES.items():
            given = [alias for alias in aliases if getattr(self, alias) is not None]
            if len(given) + (getattr(self, name) != AUTO) > 1:
                raise ParameterError(f"give only one of {name}, {' and '.join(aliases)}")
            for alias in given:
                found[name] = alias, float(getattr(self, alias))
        return found

    def _left_open(self, penalty: str) -> bool:
        return super()._left_open(penalty) and all(
            getattr(self, x) is None for x in ALIASES[penalty]
        )

    def _complete(self, study: Study) -> Study:
        units = _units(len(study.groups), len(study.nodes), float(study.given.counts.mean()))
        given = {name: value * units[alias] for name, (alias, value) in self._aliases().items()}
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
