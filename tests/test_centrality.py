"""Centralities against qgraph, communities against planted ones, and their stability."""

import json
import pickle

import numpy as np
import pytest

from driftgraph import Graph, GraphicalLasso, ParameterError, TimeGraphicalLasso, bootstrap
from driftgraph.directed import DirectedGraph
from driftgraph_app.reports import formats, nodes
from tests.batch.cases import draw, linked
from tests.support.r import run_r

QGRAPH = """lapply(graphs, function(W) {
  found <- suppressWarnings(qgraph::centrality_auto(W))$node.centrality
  if (isSymmetric(W)) found$R2 <- qgraph::centrality(W, R2 = TRUE)$R2
  as.list(found)
})"""
NAMES = {"strength": "Strength", "expected_influence": "ExpectedInfluence", "predictability": "R2"}
PATHS = {"closeness": "Closeness", "betweenness": "Betweenness"}


def graph_of(weights, kind=Graph):
    return kind([f"n{k}" for k in range(len(weights))], weights)


def random_weights(seed, d, density):
    rng = np.random.default_rng(seed)
    weights = rng.uniform(-1, 1, (d, d)) * (rng.random((d, d)) < density)
    return weights / (1.1 * np.linalg.norm(graph_of(weights).adjacency, 2))


def test_centralities_agree_with_qgraph():
    ring = 0.25 * np.roll(np.eye(6), 1, axis=1)  # Its paths tie.
    cases = [random_weights(*case) for case in ((0, 8, 0.6), (1, 25, 0.2), (2, 20, 0.08))]
    graphs = [*map(graph_of, [*cases, ring + ring.T]), graph_of(cases[0], DirectedGraph)]
    answers = run_r("qgraph", QGRAPH, graphs=[graph.adjacency for graph in graphs])
    assert np.isnan(graphs[2].centralities()["closeness"]).any()
    directed = {"strength": "OutStrength", "in_strength": "InStrength"}
    for graph, answer in zip(graphs, answers, strict=True):
        found = graph.centrality("pandas")
        for ours, theirs in (PATHS | (NAMES if type(graph) is Graph else directed)).items():
            np.testing.assert_allclose(found[ours], np.array(answer[theirs], float), 1e-9, 1e-9)


def test_predictability_is_the_variance_explained():
    X, _ = draw([linked(5, [(0, 1), (1, 2), (2, 3)], 0.45)], 20_000)
    found = GraphicalLasso().fit(X).graph_.centrality()["predictability"]
    assert np.allclose(found, 1 - 1 / np.linalg.inv(np.corrcoef(X.T)).diagonal(), atol=0.01)
    assert graph_of(np.full((3, 3), 0.9)).centrality()["predictability"].is_nan().all()
    assert graph_of(np.zeros((2, 2))).centrality()["strength"].to_list() == [0, 0]


def test_communities_follow_positive_edges_unless_unsigned():
    weights = np.kron(np.eye(2), np.full((4, 4), 0.2))
    weights[:4, 4:], weights[0, 1:4] = -0.01, -0.2
    graph = graph_of(weights)
    assert graph.communities() == [graph.nodes[4:], graph.nodes[1:4], ["n0"]]
    assert graph.communities(signed=False) == [graph.nodes[:4], graph.nodes[4:]]


def test_json_and_figures_carry_them(monkeypatch):
    X, y = draw([linked(6, [(0, 2), (2, 4), (1, 3), (3, 5)], 0.45)] * 2, 400)
    model = TimeGraphicalLasso(0.1, 0.1).fit(X, y)
    document = json.loads(b"".join(formats.render(model.result_, "json")))
    assert document["communities"] == [0, 1] * 3
    rows = model.graphs_[1].centrality().fill_nan(None).rename({"node": "id"}).to_dicts()
    assert document["graphs"][1]["nodes"] == [r | {"community": k % 2} for k, r in enumerate(rows)]
    colours = model.plot(kind="grid").data[-1].marker.color
    assert colours == colours[:2] * 6 and colours[0] != colours[1]
    monkeypatch.setattr(nodes, "MOST_WORK", 10)
    node = json.loads(b"".join(formats.render(model.result_, "json")))["graphs"][0]["nodes"][0]
    assert node.keys() == {"id", "strength", "expected_influence"}


def test_a_hub_survives_dropping_cases_and_a_ring_does_not():
    def stability(pairs, **given):
        X, _ = draw([linked(7, pairs, 0.3)], 1200)
        return bootstrap(GraphicalLasso(0.05), X, n=2, random_state=0, **given).stability(10)

    hub, ring = [(0, k) for k in range(1, 7)], [(k, (k + 1) % 7) for k in range(7)]
    found = stability(hub)
    assert found.coefficients["strength"] == found.coefficients["betweenness"] == 0.75
    assert len(found.to_frame()) == 36 and len(found.plot().data) == 4
    assert stability(ring).coefficients["strength"] < 0.5
    assert stability(hub, subjects=np.arange(1200) // 40).coefficients["strength"] >= 0.5


def test_a_pickled_bootstrap_holds_no_rows():
    found = bootstrap(GraphicalLasso(0.1), draw([linked(3, [(0, 1)])], 100)[0], n=2)
    with pytest.raises(ParameterError, match="pickle"):
        pickle.loads(pickle.dumps(found)).stability()
