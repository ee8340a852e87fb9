"""The time-varying Ising model, with scikit-learn's conventions."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from driftgraph.data.arrays import align_columns, as_matrix
from driftgraph.data.frames import split_times
from driftgraph.data.indexes import by_index
from driftgraph.data.labels import plain_label
from driftgraph.data.times import read_times
from driftgraph.errors import InputError
from driftgraph.evidence.differences import count_edges
from driftgraph.graph import Graph
from driftgraph.ising.clock import read_stamps
from driftgraph.ising.loss import MAX_FIELD, sample_losses, unpack_couplings
from driftgraph.ising.plan import SearchPlan
from driftgraph.ising.search import Hyperparameters
from driftgraph.ising.series import Series, as_spins, read_series
from driftgraph.ising.solver import Iterate
from driftgraph.ising.summaries import find_clusters, find_patterns
from driftgraph.ising.support.findings import Support
from driftgraph.options import AUTO, ISING, check_options
from driftgraph.parameters import check_known
from driftgraph.progress import ProgressCallback
from driftgraph.result.result import Result, evidence_of, upper_triangle
from driftgraph.traits import traits_of

Auto = Literal["auto"]


@dataclass(eq=False, repr=False)
class TimeVaryingIsing(BaseEstimator):
    """A graph at every sample of a binary series, smooth in time, sparse and of low rank.

    Parameters
    ----------
    alpha : weight of the l1 penalty on the couplings. Larger gives fewer edges.
    tau : weight of the nuclear norm. Larger gives fewer patterns; 0 fits each time on its own.
    width : half-width of the kernel, in samples, or in median gaps if there are time stamps.
    kernel : "epanechnikov" or "box".
    tol : bound on the error in the optimality conditions, relative to the penalties' pull.
    max_iter : iterations after which the solver gives up, with a warning.
    warm_start : start from the previous fit, if it has the same shape.
    callback : called with a `Progress` as the fit goes on.
    prepare : allow for persistence, and keep only the edges that pass a test, at their unshrunken
        weights. False gives the paper's estimator.
    fdr : the share of those edges that may be false.
    rows : "independent" makes no allowance for persistence; "auto" and "series" measure it.
    types : "auto" or "binary", which mean the same here.

    Those of `alpha`, `tau` and `width` that are "auto" are chosen by held-out pseudolikelihood.

    >>> from driftgraph import simulate
    >>> data = simulate.ising_sequence(seed=0)
    >>> TimeVaryingIsing(alpha=5e-4, tau=0.01, width=30).fit(data.X).couplings_.shape
    (360, 12, 12)
    """

    alpha: float | Auto = "auto"
    tau: float | Auto = "auto"
    width: float | Auto = "auto"
    kernel: str = "epanechnikov"
    _: KW_ONLY
    tol: float = 1e-4
    max_iter: int = 5000
    warm_start: bool = False
    callback: ProgressCallback | None = None
    prepare: bool | Auto = "auto"
    fdr: float = 0.05
    rows: str = "auto"
    types: str = "auto"

    def __setstate__(self, state: dict[str, Any]) -> None:
        # A model pickled before edges were tested goes on without the test.
        earlier: dict[str, Any] = {"prepare": False, "fdr": 0.05, "rows": AUTO, "types": AUTO}
        if "couplings_" in state:
            earlier |= {"cautions_": [], "_support": None}
        super().__setstate__(earlier | state)

    def check_params(self) -> None:
        """Raise ParameterError if a parameter is of the wrong type or out of range."""
        self._settings()

    def _settings(self) -> Hyperparameters:
        checked = check_options(ISING, vars(self))
        given: dict[str, Any] = {k: None if v == AUTO else v for k, v in checked.items()}
        given["prepare"] = given["prepare"] is not False
        del given["types"]
        return Hyperparameters(independent=given.pop("rows") == "independent", **given)

    def set_params(self, **params: Any) -> Self:
        check_known(type(self).__name__, params, self.get_params(deep=False))
        return super().set_params(**params)

    def plan_search(self, X: Any, y: Any = None) -> SearchPlan[TimeVaryingIsing]:
        """Check everything, and return the fit as tasks that can be spread over processes."""
        settings = self._settings()
        return SearchPlan(self, read_series(X, y, use_index=settings.prepare), settings)

    def fit(self, X: Any, y: Any = None) -> TimeVaryingIsing:
        """Fit to rows of ±1, 0 and 1, or booleans, with NaN for missing; `y` is time stamps."""
        return self.plan_search(X, y).run()

    def _warm_iterate(self, series: Series) -> Iterate | None:
        shape = (len(series.times), len(series.varying))
        if not (self.warm_start and hasattr(self, "fields_") and self.fields_.shape == shape):
            return None
        theta = self._packed(np.flatnonzero(series.varying))
        # The loss is flat at a field that was infinite, so a step would never bring it back.
        return Iterate.at(np.clip(theta, -MAX_FIELD / 2, MAX_FIELD / 2))

    def _packed(self, nodes: NDArray[np.intp]) -> NDArray[np.float64]:
        rows, cols = np.triu_indices(len(nodes), 1)
        parts = [self.fields_[:, nodes], self.couplings_[:, nodes[rows], nodes[cols]]]
        return np.ascontiguousarray(np.hstack(parts))

    def _store(self, series: Series, theta: NDArray[np.float64], support: Support | None) -> None:
        kept = np.flatnonzero(series.varying)
        n, d = len(theta), len(series.varying)
        fields = np.tile(MAX_FIELD * series.constants, (n, 1))
        fields[:, kept] = theta[:, : len(kept)]
        couplings = np.zeros((n, d, d))
        couplings[:, kept[:, None], kept] = unpack_couplings(theta[:, len(kept) :], len(kept))
        self.patterns_, self.time_courses_, self.singular_values_ = find_patterns(couplings)

        for stale in ("graphs_", "clusters_", "feature_names_in_"):
            self.__dict__.pop(stale, None)
        if series.names is not None:
            self.feature_names_in_ = np.array(series.names, dtype=object)
        self.n_features_in_, self.nodes_, self.labels_ = d, series.nodes, series.labels
        self.couplings_, self.fields_ = couplings, fields
        self.cautions_ = support.cautions([series.nodes[k] for k in kept]) if support else []
        self._support = support.among(series.varying) if support else None
        self._clock, self._times = series.clock, series.times

    @cached_property
    def graphs_(self) -> list[Graph]:
        """One graph per sample, whose weights are the couplings."""
        check_is_fitted(self)
        if self._support:
            return self._support.graphs(self.nodes_, self.couplings_)
        return [Graph(self.nodes_, matrix) for matrix in self.couplings_]

    @property
    def finding_(self) -> str:
        """What the fit found, in one sentence."""
        check_is_fitted(self)
        if self._support:
            return self._support.finding(self.nodes_, len(self.couplings_))
        count = count_edges(int(np.triu(self.couplings_.any(axis=0)).sum()))
        return f"The penalties leave {count} at some time; neither edges nor changes were tested."

    @cached_property
    def clusters_(self) -> NDArray[np.intp]:
        """(N, d): at each time, the index of the node that is each node's exemplar."""
        check_is_fitted(self)
        return find_clusters(self.couplings_)

    def score(self, X: Any, y: Any = None) -> float:
        """Mean log-pseudolikelihood of the rows of `X` that are not wholly missing.

        Each row is scored by the parameters at its time stamp in `y`, interpolated if need be.
        Without `y`, a frame's time index serves if the fit had dates. Otherwise row n is scored at
        the nth fitted time, and any further rows at the last.
        """
        check_is_fitted(self)
        X, dates = split_times(X)
        y = dates if y is None else y
        values, names = as_matrix(X)
        named = names if hasattr(self, "feature_names_in_") else None
        spins = as_spins(align_columns(values, named, self.nodes_), self.nodes_)
        observed = spins.any(axis=1)
        if not observed.any():
            raise InputError("there are no values to score")
        dated = self._clock.moments.columns[0].kind == "date"
        if y is None and dated and read_times(X, None, len(spins)):
            y = X.index
        if y is None:
            times = self._times.take(np.arange(len(spins)), mode="clip")
        else:
            times = self._clock.times(read_stamps(by_index(y, X), len(spins)))
        theta = self._packed(np.arange(self.n_features_in_))
        return -float(sample_losses(theta, self._times, spins[observed], times[observed]).mean())

    def plot(self, **options: Any) -> Any:
        """A Plotly figure of the graph over time."""
        return self._unclustered().plot(**options)

    @property
    def result_(self) -> Result:
        """All that the fit found."""
        result = self._unclustered()
        result.arrays["clusters"] = self.clusters_.astype(np.int32)
        return result

    def _unclustered(self) -> Result:
        """Clusters are slow to find, and no figure shows them."""
        check_is_fitted(self)
        facts = {
            "model": traits_of(self).name,
            "nodes": self.nodes_,
            "labels": [plain_label(label) for label in self.labels_],
            "params": self.params_,
            "searched": [x for x in ("alpha", "tau", "width") if getattr(self, x) == AUTO],
            "converged": self.converged_,
            "objective": float(self.objective_),
            "finding": self.finding_,
            "warnings": list(self.cautions_),
            "notes": [],
        }
        edges = upper_triangle(self.couplings_)
        arrays = {
            "edges": edges,
            "fields": self.fields_,
            # The Frobenius norm, as for the other models: each edge stands for two entries.
            "deviation_couplings": np.sqrt(2) * np.linalg.norm(np.diff(edges, axis=0), axis=1),
            "patterns": upper_triangle(self.patterns_),
            "singular_values": self.singular_values_,
            "time_courses": self.time_courses_,
        }
        return Result(
            facts, arrays | ({"evidence": evidence_of(self.graphs_)} if self._support else {})
        )

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "couplings_")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags
