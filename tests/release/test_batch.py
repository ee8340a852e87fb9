import pickle

import pytest
from sklearn.base import clone

from driftgraph import Edge, Graph
from tests.release import batch_cases as cases
from tests.release.batch_cases import attributes, input_of, plain
from tests.release.recordings import RELEASES, V1, V2, as_opened, assert_holds, each, load

pytestmark = pytest.mark.filterwarnings("ignore::driftgraph.DataWarning")
ROWS = load(V1, "batch")["rows"]


def recorded(release, case):
    return load(release, "batch")["cases"][case]


def assert_solved_alike(model, recorded):
    expected = {name: recorded[name] for name in recorded.keys() - cases.INCIDENTAL}
    margin = 1e-3 if type(model).__name__ == cases.ISING else 1e-5
    assert_holds(attributes(model, expected), expected, margin, margin)


@pytest.mark.parametrize("form", ["fitted", "used"])
@pytest.mark.parametrize(("release", "case"), each(cases.RECORDED_BY))
def test_a_fitted_pickle_opens_whole(release, case, form):
    stored = recorded(release, case)
    opened = pickle.loads(stored[form])
    for model in (opened, pickle.loads(pickle.dumps(opened))):
        assert type(model).__name__ == cases.CASES[case][0] and repr(model)
        assert_holds(model.get_params(), as_opened(stored["params"]))
        assert_holds(attributes(model, stored["attributes"]), stored["attributes"], 1e-7, 1e-9)
        assert_holds(model.score(*input_of(case, ROWS), **cases.per_row(case)), stored["score"])
        assert release == V1 or model.finding_
        if "between" in stored:
            assert_holds(plain(model.interpolate([5, 5, 0, 0])), stored["between"])


@pytest.mark.parametrize("release", RELEASES)
@pytest.mark.parametrize("case", cases.AUTOMATIC)
def test_a_fitted_pickle_can_be_drawn(release, case):
    model = pickle.loads(recorded(release, case)["fitted"])
    assert model.plot().data and model.plot(kind="heatmap").data


@pytest.mark.parametrize("case", cases.GIVEN)
def test_given_penalties_give_the_same_unprepared_result(case):
    stored, (X, y) = recorded(V1, case), input_of(case, ROWS)
    for model in (cases.build(case).set_params(prepare=False), pickle.loads(stored["fitted"])):
        assert_solved_alike(model.fit(X, y), stored["attributes"])
        assert_holds(model.score(X, y), stored["score"], 1e-4)


@pytest.mark.parametrize("case", cases.FROM_COVARIANCES)
def test_given_covariances_give_the_same_unscaled_result(case):
    model = cases.build(case).set_params(prepare=False, standardize=False)
    expected = load(V1, "batch")["covariances"][case]
    assert_solved_alike(cases.fit_covariances(model, case, ROWS), expected)


@pytest.mark.parametrize("release", RELEASES)
@pytest.mark.parametrize("case", cases.AUTOMATIC)
def test_an_unfitted_pickle_keeps_its_parameters_and_fits(release, case):
    stored = recorded(release, case)
    model = pickle.loads(stored["unfitted"])
    assert_holds(clone(model).get_params(), stored["params"])
    assert len(model.fit(*input_of(case, ROWS)).graphs_) == len(stored["attributes"]["graphs_"])


@pytest.mark.parametrize("release", RELEASES)
def test_a_pickled_graph_opens(release):
    stored = load(release, "batch")["graph"]
    graph, edges = pickle.loads(stored["pickle"]), pickle.loads(stored["edges"])
    assert_holds(graph.to_node_link(), stored["node_link"])
    assert graph == Graph.from_node_link(stored["node_link"])
    assert graph.edges == edges and isinstance(edges[0], Edge) and len(edges[0]) == 3
    assert graph.to_frame().columns == ["source", "target", "weight"]
    assert graph.threshold(0).edges == edges and graph.plot().data


@pytest.mark.parametrize("name", load(V2, "batch")["answers"])
def test_a_pickled_comparison_or_bootstrap_opens_whole(name):
    stored = load(V2, "batch")["answers"][name]
    answer = pickle.loads(stored["pickle"])
    assert_holds(cases.describe_answer(answer), stored["holds"])
    assert answer.summary and answer.plot().data
