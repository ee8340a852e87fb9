import pickle

import pytest
from sklearn.base import clone

from driftgraph import Edge, Graph
from tests.release import batch_cases as cases
from tests.release.batch_cases import attributes, input_of, plain
from tests.release.recordings import assert_holds, load

pytestmark = pytest.mark.filterwarnings("ignore::driftgraph.DataWarning")
RECORDED = load("batch")
ROWS = RECORDED["rows"]


def assert_solved_alike(model, recorded):
    expected = {name: recorded[name] for name in recorded.keys() - cases.INCIDENTAL}
    margin = 1e-3 if type(model).__name__ == cases.ISING else 1e-5
    assert_holds(attributes(model, expected), expected, margin, margin)


@pytest.mark.parametrize("form", ["fitted", "used"])
@pytest.mark.parametrize("case", cases.CASES)
def test_a_fitted_pickle_opens_whole(case, form):
    stored = RECORDED["cases"][case]
    opened = pickle.loads(stored[form])
    for model in (opened, pickle.loads(pickle.dumps(opened))):
        assert type(model).__name__ == cases.CASES[case][0] and repr(model)
        assert_holds(model.get_params(), stored["params"])
        assert_holds(attributes(model, stored["attributes"]), stored["attributes"], 1e-7, 1e-9)
        assert_holds(model.score(*input_of(case, ROWS)), stored["score"])
        if "between" in stored:
            assert_holds(plain(model.interpolate([5, 5, 0, 0])), stored["between"])


@pytest.mark.parametrize("case", cases.AUTOMATIC)
def test_a_fitted_pickle_can_be_drawn(case):
    model = pickle.loads(RECORDED["cases"][case]["fitted"])
    assert model.plot().data and model.plot(kind="heatmap").data


@pytest.mark.parametrize("case", cases.GIVEN)
def test_given_penalties_give_the_same_result(case):
    stored, (X, y) = RECORDED["cases"][case], input_of(case, ROWS)
    for model in (cases.build(case), pickle.loads(stored["fitted"])):
        assert_solved_alike(model.fit(X, y), stored["attributes"])
        assert_holds(model.score(X, y), stored["score"], 1e-4)


@pytest.mark.parametrize("case", cases.FROM_COVARIANCES)
def test_given_covariances_give_the_same_result(case):
    assert_solved_alike(cases.fit_covariances(case, ROWS), RECORDED["covariances"][case])


@pytest.mark.parametrize("case", cases.AUTOMATIC)
def test_an_unfitted_pickle_keeps_its_parameters_and_fits(case):
    """The automatic choice of penalties may improve, so only the true edge is asked for."""
    stored = RECORDED["cases"][case]
    model = pickle.loads(stored["unfitted"])
    assert_holds(clone(model).get_params(), stored["params"])
    graphs = model.fit(*input_of(case, ROWS)).graphs_
    assert len(graphs) == len(stored["attributes"]["graphs_"])
    if case == "auto latent":  # There a hidden factor may stand for the edge.
        assert model.rank_ > 0 or graphs[0].adjacency[0, 1] > 0
    else:
        assert graphs[0].adjacency[0, 1] > 0


def test_a_pickled_graph_opens():
    stored = RECORDED["graph"]
    graph, edges = pickle.loads(stored["pickle"]), pickle.loads(stored["edges"])
    assert_holds(graph.to_node_link(), stored["node_link"])
    assert graph == Graph.from_node_link(stored["node_link"])
    assert graph.edges == edges and isinstance(edges[0], Edge) and len(edges[0]) == 3
    assert graph.to_frame().columns == ["source", "target", "weight"]
    assert graph.threshold(0).edges == edges and graph.plot().data
