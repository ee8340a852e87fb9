"""Every view of a result says the same: sentence, graphs, charts, report, CSV, JSON and npz."""

import io
import json
import pickle
import pickletools

import numpy as np
import polars as pl
import pytest

from driftgraph import Graph, Result
from driftgraph.traits import TRAITS
from driftgraph_app.fitting.models import build_estimator
from driftgraph_app.fitting.request import FitRequest
from driftgraph_app.fitting.run import Fit
from driftgraph_app.reports import formats, summary, views
from driftgraph_app.reports.selection import Selection
from tests.batch.cases import GIVEN, draw, linked

pytestmark = pytest.mark.filterwarnings("ignore::driftgraph.DataWarning")
NODES = [f"x{k}" for k in range(6)]


def random_case(model, seed):
    """Six groups of any size, in which one edge appears and another may weaken, anywhere."""
    rng = np.random.default_rng(seed)
    cuts, other = rng.integers(2, 5, 2), rng.choice([0.6, 0.1])
    precisions = [
        linked(6, [(0, 1)], 0.6 if t < cuts[0] else other)
        + linked(6, [(2, 3)], 0.6 * (t >= cuts[1]))
        for t in range(6)
    ]
    X, y = draw([each - np.eye(6) for each in precisions], rng.integers(60, 250, 6), seed)
    if TRAITS[model].binary:
        params = {"alpha": 2e-3, "tau": 0.01, "width": 30}
        return FitRequest(model, params, NODES[:3], np.sign(X[:90, :3]))
    if TRAITS[model].graph_per == "regime":
        return FitRequest(model, {}, NODES, X)
    groups = {} if TRAITS[model].graph_per == "table" else {"y": y}
    return FitRequest(model, GIVEN[TRAITS[model].estimator], NODES, X, groups=groups)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("model", TRAITS)
def test_every_view_agrees(model, seed):
    request = random_case(model, seed)
    fitted = build_estimator(model, request.params).fit(request.values, request.groups or None)
    result = Result.from_bytes(Fit(request).run().to_bytes())
    weights = np.array([graph.adjacency for graph in fitted.graphs_])

    def rendered(kind):
        return b"".join(formats.render(result, kind, Selection(evidence=True)))

    document, view = json.loads(rendered("json")), views.result_view(result, Selection())
    assert [Graph.from_node_link(each) for each in document["graphs"]] == fitted.graphs_
    assert pickle.loads(pickle.dumps(fitted)).result_.graphs == fitted.graphs_
    assert np.array_equal(np.load(io.BytesIO(rendered("npz")))["adjacency"], weights)
    table = pl.concat(graph.to_frame(evidence=True) for graph in fitted.graphs_)
    assert pl.read_csv(rendered("csv")).drop("label", strict=False).rows() == table.rows()
    for step, matrix in zip(view.steps, weights, strict=True):
        assert len(step.edges) == np.count_nonzero(matrix) // 2
        assert all(w == pytest.approx(matrix[i, j], rel=5e-3) for i, j, w, *_ in step.edges)
    assert fitted.finding_ == document["finding"] == view.finding
    assert summary.describe(result, request).startswith(fitted.finding_)

    steps = np.diff(weights, axis=0)
    if TRAITS[model].graph_per == "time":
        reported = np.zeros_like(steps)
        for change in document["change_points"]:
            for edge in change["edges"]:
                ends = NODES.index(edge["source"]), NODES.index(edge["target"])
                reported[change["index"] - 1][ends] = edge["weight"]
                assert edge["low"] <= edge["weight"] <= edge["high"]
        assert reported.any() and np.allclose(reported, np.triu(steps))
        assert fitted.change_points_.to_dicts() == document["change_points"]
        chart = next(panel.figure for panel in view.panels if panel.title == "Change")
        for drawn in (chart["data"][0]["y"], fitted.plot(kind="change").data[0].y):
            assert np.allclose(drawn, np.linalg.norm(reported, axis=(1, 2)))
    if TRAITS[model].graph_per == "group":
        for edge in document["covariate_edges"][0]["edges"]:
            ends = NODES.index(edge["source"]), NODES.index(edge["target"])
            assert np.allclose(edge["weights"], weights[:, *ends])
        found = result.compare(0, 5)
        assert ("x2", "x3") in [edge[:2] for edge in found.edges]
        assert found.edges == fitted.compare(0, 5).edges
        differs = found.difference.adjacency != 0
        assert np.allclose(found.difference.adjacency, (weights[5] - weights[0]) * differs)


@pytest.mark.parametrize("model", [name for name in TRAITS if TRAITS[name].panels])
def test_a_pickle_names_no_private_class(model):
    request = random_case(model, 0)
    fitted = build_estimator(model, request.params).fit(request.values, request.groups or None)
    words = {word for _, word, _ in pickletools.genops(pickle.dumps(fitted)) if type(word) is str}
    modules = {word for word in words if word.startswith("driftgraph")}
    assert modules == {type(fitted).__module__, "driftgraph.result.result"}
