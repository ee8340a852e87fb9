"""What the five Gaussian estimators share: fitting, scoring and fitted attributes."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from types import SimpleNamespace
from typing import Any, NoReturn, Self

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError
from sklearn.utils import Tags

from driftgraph.batch.covariances.moments import Moments
from driftgraph.batch.hyperparameters import Hyperparameters, read_hyperparameters
from driftgraph.batch.outcome import Outcome
from driftgraph.batch.plan import SearchPlan
from driftgraph.batch.reading.levels import in_order
from driftgraph.batch.reading.priors import plain_edge_penalties, read_edge_penalties
from driftgraph.batch.reading.sample import read_sample
from driftgraph.batch.reading.studies import study_covariances, study_rows, with_shares
from driftgraph.batch.reading.table import Reading
from driftgraph.batch.refit.factors import marginal_of, most_factors
from driftgraph.batch.selection.scoring import mean_log_likelihood
from driftgraph.batch.solvers import DEFAULT_MAX_ITER, DEFAULT_TOL, Solution
from driftgraph.batch.study import Study
from driftgraph.batch.subjects import MAX_SUBJECT_CELLS
from driftgraph.data.arrays import Matrix, align_columns
from driftgraph.data.labels import Column, Groups, Indices
from driftgraph.directed import DirectedGraph
from driftgraph.errors import InputError, ParameterError
from driftgraph.evidence.differences import graph_finding
from driftgraph.evidence.subjects import FEWEST_SUBJECTS
from driftgraph.graph import Graph
from driftgraph.numerics.threads import thread_team
from driftgraph.options import AUTO, GAUSSIAN, check_options
from driftgraph.parameters import check_known
from driftgraph.prepare.record import PreparationRecord, steps_taken
from driftgraph.progress import ProgressCallback
from driftgraph.result import Result
from driftgraph.traits import traits_of

# Besides the penalties and the tests, these decide the result.
_SHAPING = (
    "rank",
    "rows",
    "types",
    "lags",
    "missing_codes",
    "transform",
    "standardize",
    "center",
    "spacing",
    "weights",
    "solver",
    "line_search",
    "tol",
    "max_iter",
)
_OWN_GRAPHS = f"subjects of 8 rows or more, and up to {MAX_SUBJECT_CELLS:,} pairs in all"


@dataclass(eq=False, repr=False, kw_only=True)
class BatchEstimator(BaseEstimator):
    """A penalised Gaussian likelihood. A subclass's fields say which penalties it has."""

    solver: str = "auto"
    tol: float = DEFAULT_TOL
    max_iter: int = DEFAULT_MAX_ITER
    line_search: str = "spectral"
    standardize: bool = True
    center: bool | str = "auto"
    transform: str | None = None
    criterion: str = "auto"
    refit: bool = True
    cv_splits: int = 3
    cv_trials: int = 32
    random_state: int = 0
    warm_start: bool = False
    callback: ProgressCallback | None = None
    prepare: bool | str = "auto"
    fdr: float = 0.05
    lags: int = 0
    edge_penalties: Any = None
    missing_codes: Any = "auto"
    rows: str = "auto"
    types: Any = "auto"

    def __setstate__(self, state: dict[str, Any]) -> None:
        # A model that was pickled before series were prepared goes on as it did.
        earlier = {"prepare": False, "fdr": 0.05, "lags": 0, "edge_penalties": None}
        super().__setstate__(
            earlier | dict.fromkeys(("missing_codes", "rows", "types"), AUTO) | state
        )
        if isinstance(stored := state.get("_result"), SimpleNamespace):
            self._upgrade(vars(stored))

    def __getstate__(self) -> dict[str, Any]:
        state = dict(super().__getstate__())
        if "_result" in state:  # The rows that the findings wait on are never stored.
            state |= {"_result": self.result_, "_pending": None, "_start": None, "_forecast": None}
        return state

    def _upgrade(self, stored: dict[str, Any]) -> None:
        """Take over a fit that was pickled in the parts of an `Outcome`."""
        self._keep(Outcome(**{name: stored[name] for name in Outcome._fields if name in stored}))
        if changes := stored.get("changes"):
            self._result.facts |= changes._found.facts()

    def check_params(self) -> None:
        """Raise a ParameterError for the first parameter that cannot be used."""
        read_edge_penalties(read_hyperparameters(self.__dict__).edge_penalties)

    def set_params(self, **params: Any) -> Self:
        check_known(type(self).__name__, params, self.get_params(deep=False))
        return super().set_params(**params)

    def fit(
        self,
        X: Any,
        y: Any = None,
        *,
        subjects: Any = None,
        times: Any = None,
        sample_weight: Any = None,
    ) -> Self:
        """Learn a graph for each label in `y` from the rows of `X`; static models ignore `y`.

        Each of `subjects` is a series with its own mean; `X` may instead be a list of their tables.
        `times`, or else a frame's time index, order the rows and show their gaps.
        """
        plan = self.plan_search(X, y, subjects=subjects, times=times, sample_weight=sample_weight)
        return plan.run()

    def fit_transform(self, X: Any = None, y: Any = None, **params: Any) -> NoReturn:
        """Refuse: scikit-learn takes the `transform` parameter for a transformer's method."""
        raise InputError(
            f"{type(self).__name__} is not a transformer, and `transform` is only one of its "
            f"parameters: make it a Pipeline's last step, call fit, and read its graphs_"
        )

    def fit_covariances(
        self, S: Any, counts: Any, *, labels: Any = None, nodes: Any = None
    ) -> Self:
        """Fit (T, d, d) covariances of groups with `counts` independent rows."""
        study = study_covariances(read_hyperparameters(self.__dict__), S, counts, labels, nodes)
        return SearchPlan(self, self._complete(study)).run()

    def plan_search(
        self,
        X: Any,
        y: Any = None,
        *,
        subjects: Any = None,
        times: Any = None,
        sample_weight: Any = None,
    ) -> SearchPlan[Self]:
        """Check everything that `fit` would, and return its work as tasks, none yet started."""
        settings = read_hyperparameters(self.__dict__)
        sample = read_sample(settings, X, y, subjects, times, sample_weight)
        study = study_rows(with_shares(settings, sample.values), in_order(settings, sample))
        return SearchPlan(self, self._complete(study))

    def score(
        self,
        X: Any,
        y: Any = None,
        *,
        subjects: Any = None,
        times: Any = None,
        sample_weight: Any = None,
    ) -> float:
        """The mean log-likelihood of the rows of `X`, each under the graph of its label.

        Missing cells are integrated out. A time that was not fitted takes the nearest that was.
        """
        result, settings = self._fitted, Hyperparameters(**self._settings)
        sample = read_sample(settings, X, y, subjects, times, sample_weight)
        names = sample.names if hasattr(self, "feature_names_in_") else None
        values = align_columns(sample.values, names, result.nodes)
        rows = Reading(settings, replace(sample, values=values), result.nodes).transformed()
        return mean_log_likelihood(rows.values, *self._model_for(rows.labels), rows.weights)

    def _model_for(self, labels: list[Column]) -> tuple[Indices, Matrix, Moments]:
        """The group of each row, and the groups' precisions and means."""
        arrays, groups = self._fitted.arrays, Groups(tuple(Column(**x) for x in self._columns))
        codes = groups.locate(labels, nearest="weights" not in arrays)
        location, absent = np.atleast_2d(self.location_), arrays["model_absent"]
        moments = Moments(np.empty(0), self.counts_, location, self.scale_, absent)
        return codes, marginal_of(self._scaled()), moments

    def plot(self, **options: Any) -> Any:
        """A Plotly figure of the fitted graphs."""
        return self._fitted.plot(**options)

    @property
    def result_(self) -> Result:
        """All that the fit found. Differences between groups are tested when first asked for."""
        result = self._with_forecast()
        pending: Callable[[], Result] | None = self._pending
        if pending:
            with thread_team():
                findings = pending()
            result.facts |= findings.facts
            result.arrays |= findings.arrays
            self._pending: Callable[[], Result] | None = None
        return result

    @property
    def graphs_(self) -> list[Graph]:
        """One graph per label; an edge's weight is the partial correlation."""
        return self._fitted.graphs

    @property
    def lagged_graph_(self) -> DirectedGraph:
        """With `lags`, the edges from one variable's past to another, over all the rows."""
        if "lagged_graph" not in self._fitted.facts:
            raise AttributeError("lagged_graph_ is only there with lags of 1 or more")
        return self._fitted.lagged_graph

    @property
    def lagged_graphs_(self) -> list[DirectedGraph]:
        """The same edges by their lag, from 1 on. A lag's weights allow for the other lags."""
        return self._having("lagged_graphs", "lags of 1 or more").lagged_graphs

    @property
    def subject_graphs_(self) -> list[Graph]:
        """The graph of each of `subjects_`, shrunk towards the population's."""
        return self._having("subjects", _OWN_GRAPHS).subject_graphs

    @property
    def subjects_(self) -> list[Any]:
        return list(self._having("subjects", _OWN_GRAPHS).facts["subjects"])

    @property
    def between_graph_(self) -> Graph:
        """The graph of the subjects' means."""
        return self._having("between_graph", f"{FEWEST_SUBJECTS} or more subjects").between_graph

    @property
    def aic_(self) -> float:
        """Of the penalties that were given or chosen, as a search scores them. Lower is better."""
        return float(self._having("criteria", "a new fit").facts["criteria"]["aic"])

    @property
    def bic_(self) -> float:
        return float(self._having("criteria", "a new fit").facts["criteria"]["bic"])

    def _having(self, fact: str, need: str) -> Result:
        if fact not in self._fitted.facts and fact not in self.result_.facts:
            raise AttributeError(f"this fit has no {fact}, which takes {need}")
        return self._fitted

    @property
    def preparation_(self) -> PreparationRecord:
        """For each variable, what was done to it. Its `summary` is one plain line."""
        if (done := self._fitted.facts.get("preparation")) is None:
            return PreparationRecord({node: steps_taken() for node in self._fitted.nodes})
        record = PreparationRecord(done["variables"])
        record.remarks = tuple(done["remarks"])
        return record

    @property
    def cautions_(self) -> list[str]:
        """What to know before believing the graphs, including whatever the fit warned of."""
        return list(self._fitted.facts["warnings"])

    @property
    def finding_(self) -> str:
        """What the fit found, in words."""
        return str(self._fitted.finding or self._tested.finding)

    @property
    def covariance_(self) -> Matrix:
        """The covariance that the model implies, shaped like `precision_`."""
        inverse = np.linalg.inv(marginal_of(self._scaled()))
        return self._shaped((inverse + inverse.mT) / 2 * np.outer(self.scale_, self.scale_))

    @property
    def forecast_covariance_(self) -> Matrix:
        """Of the next row, given the rows so far, in the data's units after the transform.

        If the rows are not one series, it is the mean of the groups' `covariance_`.
        """
        if (found := self._with_forecast().arrays.get("forecast_covariance")) is not None:
            return found.copy()
        each = self.covariance_.reshape(len(self.counts_), -1, self.n_features_in_)
        return np.average(each, axis=0, weights=self.counts_)

    def _with_forecast(self) -> Result:
        if forecast := self.__dict__.pop("_forecast", None):
            with thread_team():
                self._fitted.arrays["forecast_covariance"] = forecast()
        return self._fitted

    @property
    def deviation_(self) -> dict[str, Matrix]:
        """The Frobenius norm of each step from one group to the next, in scaled variables."""
        return self._fitted.deviation

    @property
    def _fitted(self) -> Result:
        if "_result" not in vars(self):
            raise NotFittedError(f"this {type(self).__name__} is not fitted yet: call fit first")
        return self._result

    @property
    def _tested(self) -> Result:
        if self.result_.finding is None:
            raise NotFittedError("this model was fitted before changes were tested: fit it again")
        return self.result_

    def _shaped(self, per_group: Any) -> Any:
        return per_group[0] if self._fitted.traits.graph_per == "table" else per_group

    def _scaled(self) -> Solution:
        """The fit in the scaled variables."""
        arrays, units = self._fitted.arrays, np.outer(self.scale_, self.scale_)
        latent = arrays["latent"] * units if "latent" in arrays else None
        ending = self.objective_, self.converged_, self.n_iter_, 0.0, self.solver
        return Solution(arrays["precision"] * units, latent, *ending)

    def _complete(self, study: Study) -> Study:
        """A subclass's chance to settle penalties that depend on the size of the data."""
        return study

    def _warm_start_for(self, study: Study) -> Solution | None:
        if not self.warm_start or "_result" not in vars(self):
            return None
        last = self._result
        alike = last.nodes == study.nodes and len(last.labels) == len(study.groups)
        return (self._start or self._scaled()) if alike else None

    def _keep(self, outcome: Outcome) -> None:
        """Hold the result, and as plain values what `score` needs besides."""
        searched = [name for name in outcome.penalties if self._left_open(name)]
        facts = {"model": traits_of(self).name, "params": dict(self.params_), "searched": searched}
        self._result = result = outcome.result(facts)
        if outcome.settings.static:
            result.facts["finding"] = graph_finding(result.graphs[0], outcome.settings.fdr)
        self._settings = dict(vars(outcome.settings))
        self._columns = [dict(vars(column)) for column in outcome.groups.columns]
        self._pending = None
        self._start: Solution | None = None  # before any refit, for the next warm start

    def _left_open(self, penalty: str) -> bool:
        return bool(np.ndim(given := getattr(self, penalty)) or given == AUTO)

    def _adopt(self, result: Outcome) -> None:
        solution, others = result.solution, self._other_params(result)
        self.params_ = result.penalties | others
        self._keep(result)
        self.precision_ = self._shaped(self._result.arrays["precision"])
        if solution.latent is not None:
            self.latent_ = self._shaped(self._result.arrays["latent"])
        self.location_ = self._shaped(result.moments.location)
        self.scale_ = result.moments.scale
        self.labels_ = result.groups.labels
        self.counts_ = result.moments.counts
        self.converged_ = bool(solution.converged)
        self.n_iter_ = int(solution.n_iter)
        self.objective_ = float(solution.objective)
        self.search_path_ = [entry | others for entry in result.path]
        if result.settings.listed:
            self._result.facts["candidates"] = result.path
        self.n_features_in_ = len(result.nodes)
        if result.named:
            self.feature_names_in_ = np.array(result.nodes, dtype=object)
        else:
            self.__dict__.pop("feature_names_in_", None)

    def _other_params(self, result: Outcome) -> dict[str, Any]:
        """What else it takes to repeat the fit, as plain values."""
        others: dict[str, Any] = {"prepare": result.settings.prepare}
        if result.settings.prepare or result.settings.fdr != type(self).fdr:
            others["fdr"] = result.settings.fdr
        if result.settings.edge_penalties is not None:
            others["edge_penalties"] = plain_edge_penalties(result.settings.edge_penalties)
        if result.settings.order:
            others["order"] = list(result.settings.order)
        checked, defaults = check_options(GAUSSIAN, vars(self)), type(self)().get_params()
        for name in filter(checked.__contains__, _SHAPING):
            if name == "weights" and not isinstance(checked[name], str):
                others[name] = np.asarray(result.weights).tolist()
            elif checked[name] != defaults[name]:
                others[name] = checked[name]
        return others

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.target_tags.required = hasattr(self, "beta")
        return tags


@dataclass(eq=False, repr=False, kw_only=True)
class LatentEstimator(BatchEstimator):
    """The option and the attributes of the low-rank part."""

    rank: int | str = "auto"

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__({"rank": "auto"} | state)

    def _complete(self, study: Study) -> Study:
        if (rank := study.settings.rank) and rank > (most := most_factors(study.n_live)):
            raise ParameterError(
                f"rank must be at most {most} for {study.n_live} variables, not {rank}: more "
                f"hidden factors would fit any covariance, and leave no edge to be found"
            )
        return study

    @property
    def marginal_precision_(self) -> Matrix:
        """`precision_ - latent_`: that of the observed variables, and `covariance_`'s inverse."""
        return self._shaped(self._fitted.arrays["precision"] - self._fitted.arrays["latent"])

    @property
    def rank_(self) -> Any:
        """The number of hidden factors, per group."""
        return self._fitted.arrays["rank"]

    @property
    def loadings_(self) -> list[Matrix]:
        """Per group, the (d, rank) matrix B with `latent_` = B Bᵀ, strongest factor first."""
        padded = zip(self._fitted.arrays["loadings"], self.rank_, strict=True)
        return [loadings[:, :rank] for loadings, rank in padded]
