import numpy as np
import pytest

from driftgraph import InputError
from driftgraph.result import Result
from driftgraph_app.reports import views
from driftgraph_app.reports.selection import Selection


def result_of(edges, d):
    facts = {"model": "tgl", "nodes": [f"v{k}" for k in range(d)], "labels": [*range(len(edges))]}
    facts |= {"params": {}, "searched": [], "converged": True, "warnings": [], "notes": []}
    return Result(facts, {"edges": np.asarray(edges, dtype=float)})


def test_a_result_over_the_limits_is_thinned_and_says_so(monkeypatch):
    monkeypatch.setattr(views, "MAX_STEP_EDGES", 4)
    monkeypatch.setattr(views, "MAX_EDGES", 20)
    edges = np.random.default_rng(0).uniform(0.1, 1, (41, 10))
    view = views.result_view(result_of(edges, 5), Selection())
    assert [step.label for step in view.steps] == ["0", "10", "20", "30", "40"]
    strongest = np.sort(edges[10])[:-5:-1]
    np.testing.assert_allclose([w for *_, w in view.steps[1].edges], strongest, rtol=5e-3)
    # Every graph has every edge: being left out of the picture is not going.
    assert {(step.new, step.gone) for step in view.steps} == {(0, 0)}
    assert view.warnings[0].startswith("5 of the 41 graphs are shown. Only the 4 strongest")
    assert len(view.panels[1].figure["data"][0]["y"]) == 41


def test_graphs_without_edges_have_a_view_but_no_graphs_have_none():
    result = result_of(np.zeros((2, 3)), 3)
    assert [step.edges for step in views.result_view(result, Selection()).steps] == [[], []]
    with pytest.raises(InputError, match="none of the 2 graphs"):
        views.result_view(result, Selection(start=2))
