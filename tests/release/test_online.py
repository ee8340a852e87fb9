import pickle

import pytest

from driftgraph import online
from tests.release.online_cases import CASES, describe, go_on, rows_of
from tests.release.recordings import assert_holds, load

pytestmark = pytest.mark.filterwarnings("ignore::driftgraph.DataWarning")
RECORDED = load("online")
OPENERS = {
    "bytes": lambda stored: online.from_bytes(stored["bytes"]),
    "pickle": lambda stored: pickle.loads(stored["pickle"]),
    "bytes again": lambda stored: online.from_bytes(online.from_bytes(stored["bytes"]).to_bytes()),
    "pickle again": lambda stored: pickle.loads(pickle.dumps(pickle.loads(stored["pickle"]))),
}
NUMBERS = ["matrix", "covariance", "location", "weights", "edges", "score"]


def recorded(case):
    return RECORDED["cases"][case], rows_of(case, RECORDED["rows"])


@pytest.mark.parametrize("form", OPENERS)
@pytest.mark.parametrize("case", CASES)
def test_a_stored_model_goes_on_and_raises_the_same_alert(case, form):
    stored, rows = recorded(case)
    assert_holds(go_on(OPENERS[form](stored), rows), stored["answers"], 1e-7, 1e-9)


@pytest.mark.parametrize("case", CASES)
def test_an_unfitted_pickle_keeps_its_parameters_and_its_detector(case):
    stored, rows = recorded(case)
    model, ended = pickle.loads(stored["unfitted"]), stored["answers"]["ended"]
    if ended["names"]:
        model.start(ended["names"])
    assert_holds(describe(model.partial_fit(rows), rows), ended, 1e-7, 1e-9)


def keeps_its_results(name, params):
    """Whether a new model with these parameters is promised the release's matrices."""
    plain = {"standardize": False, "center": False, "method": "gradient", "forgetting": 0}
    return name == "sbm" or "alpha" in params or bool(plain.items() & params.items())


@pytest.mark.parametrize("case", CASES)
def test_a_new_model_with_a_given_penalty_has_the_same_matrices(case):
    (name, params), (stored, rows) = CASES[case], recorded(case)
    if not keeps_its_results(name, params):
        params = params | {"alpha": 0.1}
    model, ended = online.MODELS[name](**params), stored["answers"]["ended"]
    if ended["names"]:
        model.start(ended["names"])
    found = describe(model.partial_fit(rows), rows)
    assert_holds(found, {part: ended[part] for part in NUMBERS}, 1e-7, 1e-9)


def test_a_pickled_change_opens():
    change = pickle.loads(RECORDED["change"])
    assert isinstance(change, online.Change) and repr(change)
    assert_holds(change.to_dict(), RECORDED["cases"]["ggm"]["answers"]["opened"]["changes"][0])
    assert change == online.Change(change.seq, change.score, change.edges, change.nodes)
