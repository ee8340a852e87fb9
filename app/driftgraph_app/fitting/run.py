"""Running a request, all at once or a task at a time, and collecting its result."""

import warnings
from typing import Any

import numpy as np

from driftgraph import DriftgraphWarning
from driftgraph.batch.covariate import ALIASES
from driftgraph.data.labels import Ordered, plain_label
from driftgraph.graph import EVIDENCE
from driftgraph.progress import Progress, ProgressCallback
from driftgraph.questions import Bootstrap, BootstrapPlan
from driftgraph.search import Plan
from driftgraph_app.fitting.archive import Arrays
from driftgraph_app.fitting.models import STATIC_MODELS, build_estimator
from driftgraph_app.fitting.request import FitRequest
from driftgraph_app.fitting.result import Result, upper_triangle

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
        data = columns, (request.groups | ordered) or None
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
            arrays = _ising_arrays(model) if self._request.model == "ising" else _arrays(model)
        ours = [str(w.message) for w in caught if issubclass(w.category, DriftgraphWarning)]
        facts = _facts(self._request, model)
        facts["warnings"] = [*dict.fromkeys([*ours, *model.cautions_])]
        if self._request.bootstrap:
            facts["bootstrap"] = {"summary": found.summary, "n": found.n, "scheme": found.scheme}
            arrays |= _bootstrap_arrays(found)
        return Result(facts, arrays | _evidence(model))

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


def _facts(request: FitRequest, model: Any) -> Json:
    labels = _labels(request, model)
    facts = {
        "model": request.model,
        "nodes": request.nodes,
        "labels": labels,
        "params": model.params_,
        "searched": [name for name in model.params_ if _was_left_open(model, name)],
        "converged": model.converged_,
        "objective": float(model.objective_),
        "notes": request.notes,
    }
    if model.params_.get("prepare") and hasattr(model, "preparation_"):
        record = model.preparation_
        facts["preparation"] = {"summary": record.summary, "variables": dict(record)}
    if request.params.get("lags"):
        facts["lagged_graph"] = model.lagged_graph_.to_node_link()
    if request.model in ("tgl", "ltgl"):
        changes = model.change_points_.relabelled(labels)
        facts |= {"finding": changes.summary, "change_points": changes.to_dicts()}
    else:
        facts["finding"] = model.finding_
    if request.model == "cvn":
        facts["covariate_edges"] = model.covariate_edges_.to_dicts()
        columns = zip(*labels, strict=True) if len(request.groups) > 1 else [labels]
        facts["covariates"] = dict(zip(request.groups, map(list, columns), strict=True))
    return facts


def _was_left_open(model: Any, name: str) -> bool:
    """Whether the user gave no value for a penalty, under any of its names. Zero is a value."""
    aliases = [getattr(model, alias, None) for alias in ALIASES.get(name, ())]
    left = name != "prepare" and getattr(model, name) == "auto"
    return left and all(value is None for value in aliases)


def _labels(request: FitRequest, model: Any) -> list[Any]:
    if request.model in STATIC_MODELS:
        return ["all"]
    if request.shown_labels is None:
        return [plain_label(label) for label in model.labels_]
    if not request.groups:
        return request.shown_labels
    # Differencing can empty the first window, so go by the numbers that the model kept.
    kept = np.searchsorted(np.unique(request.groups["window"]), model.labels_)
    return [request.shown_labels[position] for position in kept]


def _arrays(model: Any) -> Arrays:
    d = model.n_features_in_
    arrays = {
        "edges": np.array([upper_triangle(graph.adjacency) for graph in model.graphs_]),
        "precision": model.precision_.reshape(-1, d, d),
        "counts": np.rint(model.counts_).astype(np.int64).reshape(-1),
    }
    arrays |= {f"deviation_{name}": values for name, values in model.deviation_.items()}
    if hasattr(model, "latent_"):
        rank = np.atleast_1d(model.rank_)
        loadings = np.zeros((len(rank), d, rank.max()))
        for padded, factors in zip(loadings, model.loadings_, strict=True):
            padded[:, : factors.shape[1]] = factors
        arrays |= {"latent": model.latent_.reshape(-1, d, d), "rank": rank, "loadings": loadings}
    if hasattr(model, "weights_"):
        core = upper_triangle(model.core_graph_.adjacency)
        arrays |= {"weights": model.weights_, "hamming": model.hamming_, "core": core}
    return arrays


def _bootstrap_arrays(found: Bootstrap) -> Arrays:
    pairs = upper_triangle([found.weights, found.low, found.high, found.inclusion])
    strength = np.reshape(list(found.strength.values()), (len(found.nodes), 3, -1))
    return {
        "bootstrap": pairs.reshape(4, -1, pairs.shape[-1]),
        "strength": np.moveaxis(strength, 0, -1),
    }


def _evidence(model: Any) -> Arrays:
    if model.graphs_[0].p_values is None:
        return {}
    rows = [np.reshape(graph.evidence(), (-1, len(EVIDENCE))) for graph in model.graphs_]
    return {"evidence": np.concatenate(rows)}


def _ising_arrays(model: Any) -> Arrays:
    edges = upper_triangle(model.couplings_)
    return {
        "edges": edges,
        "fields": model.fields_,
        # The Frobenius norm, as for the other models: each edge stands for two entries.
        "deviation_couplings": np.sqrt(2) * np.linalg.norm(np.diff(edges, axis=0), axis=1),
        "patterns": upper_triangle(model.patterns_),
        "singular_values": model.singular_values_,
        "time_courses": model.time_courses_,
        "clusters": model.clusters_.astype(np.int32),
    }
