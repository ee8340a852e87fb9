"""Running a request, all at once or a task at a time, and collecting its result."""

import warnings
from typing import Any

import numpy as np

from driftgraph import DriftgraphWarning
from driftgraph.data.labels import Ordered
from driftgraph.progress import Progress, ProgressCallback
from driftgraph.questions import BootstrapPlan
from driftgraph.result import Result
from driftgraph.search import Plan
from driftgraph.traits import TRAITS
from driftgraph_app.fitting.models import build_estimator
from driftgraph_app.fitting.request import FitRequest

Json = dict[str, Any]


class Fit:
    """Making one checks the parameters, the data and the memory needed, and solves nothing."""

    def __init__(self, request: FitRequest, callback: ProgressCallback | None = None) -> None:
        self._request = request
        self._report = callback or (lambda progress: None)
        estimator = build_estimator(request.model, request.params).set_params(callback=callback)
        columns = dict(zip(request.nodes, request.values.T, strict=True))
        ordered = {name: Ordered(request.groups[name], o) for name, o in request.orders.items()}
        rows: Json = {"subjects": request.subjects, "sample_weight": request.weights}
        # The papers' estimators know nothing of gaps in time.
        if request.times is not None and (estimator.prepare or request.params.get("lags")):
            rows["times"] = request.times
        given = {name: column for name, column in rows.items() if column is not None}
        data: tuple[Any, Any] = columns, (request.groups | ordered) or None
        if TRAITS[request.model].graph_per == "regime":
            data = columns, request.shown_labels
        self._plan: Plan[Any] = (
            BootstrapPlan(estimator, *data, request.bootstrap, random_state=0, **given)
            if request.bootstrap
            else estimator.plan_search(*data, **given)
        )

    def next_tasks(self, outcomes: list[Json]) -> list[Json]:
        return self._plan.next_tasks(outcomes)

    def run_task(self, task: Json) -> Json:
        return self._plan.run_task(task)

    def search_progress(self, outcomes: list[Json]) -> Progress:
        return Progress(self._plan.stage(outcomes), self._plan.fraction_done(outcomes))

    def finish(self, outcomes: list[Json]) -> Result:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", DriftgraphWarning)
            found = self._plan.finish(outcomes)
            model = found.estimator if self._request.bootstrap else found
            self._report(Progress("summarising", 0.99))
            result = model.result_.published(_shown_labels(self._request, model))
        ours = [str(w.message) for w in caught if issubclass(w.category, DriftgraphWarning)]
        result.facts["warnings"] = [*dict.fromkeys([*ours, *model.cautions_])]
        result.facts["notes"] = self._request.notes
        if "subjects" in result.facts and self._request.people:
            result.facts["subjects"] = [self._request.people[k] for k in result.facts["subjects"]]
        if "covariates" in result.facts:  # A window's number gives way to its label.
            several, names = len(self._request.groups) > 1, self._request.groups
            columns = zip(*result.labels, strict=True) if several else [result.labels]
            result.facts["covariates"] = dict(zip(names, map(list, columns), strict=True))
        request = self._request
        result = found.added_to(result) if request.bootstrap else result
        if request.stability:
            result.facts["stability"] = found.stability().to_dict()
        result.facts["provenance"] = result.provenance(request.source, request.settings)
        return result

    def run(self) -> Result:
        return self.finish(self._plan.search())


def warm_up() -> None:
    """Load all that a fit can need, so that a process forked from this one starts at once."""
    from driftgraph import batch, ising

    batch.warm_up()
    ising.warm_up()
    # Small fits bring in whatever is only imported on first use.
    values = np.random.default_rng(0).standard_normal((24, 3))
    values[0, 0] = np.nan
    groups = {"window": np.arange(24) // 12}
    for request in (
        FitRequest("tgl", {}, ["a", "b", "c"], values, groups=groups),
        FitRequest(
            "ising", {"alpha": 0.01, "tau": 0.01, "width": 8}, ["a", "b", "c"], np.sign(values)
        ),
    ):
        Fit(FitRequest.from_bytes(request.to_bytes())).run().to_bytes()


def _shown_labels(request: FitRequest, model: Any) -> list[Any] | None:
    if TRAITS[request.model].graph_per == "regime":
        return None
    if request.shown_labels is None or not request.groups:
        return request.shown_labels
    # Differencing can empty the first window, so go by the numbers that the model kept.
    kept = np.searchsorted(np.unique(request.groups["window"]), model.labels_)
    return [request.shown_labels[position] for position in kept]
