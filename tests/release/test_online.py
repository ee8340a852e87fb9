import pickle
from itertools import combinations

import pytest

from driftgraph import online
from tests.release.online_cases import (
    CASES,
    LAST_EDGES,
    NODES,
    RECORDED_BY,
    describe,
    go_on,
    rows_of,
)
from tests.release.recordings import RELEASES, V1, as_opened, assert_holds, each, load

pytestmark = pytest.mark.filterwarnings("ignore::driftgraph.DataWarning")
OPENERS = {
    "bytes": lambda stored: online.from_bytes(stored["bytes"]),
    "pickle": lambda stored: pickle.loads(stored["pickle"]),
    "bytes again": lambda stored: online.from_bytes(online.from_bytes(stored["bytes"]).to_bytes()),
    "pickle again": lambda stored: pickle.loads(pickle.dumps(pickle.loads(stored["pickle"]))),
}
PAIRS = list(combinations(NODES, 2))
NUMBERS = ["matrix", "covariance", "location", "weights", "edges", "score"]


def recorded(release, case):
    recording = load(release, "online")
    return recording["cases"][case], rows_of(case, recording["rows"])


def settings_of(answer):
    return {part: as_opened(answer.get(part, {})) for part in ("params", "resolved")}


@pytest.mark.parametrize("form", OPENERS)
@pytest.mark.parametrize(("release", "case"), each(RECORDED_BY))
def test_a_stored_model_opens_whole_and_goes_on_as_it_was_set(release, case, form):
    stored, rows = recorded(release, case)
    found, expected = go_on(OPENERS[form](stored), rows), stored["answers"]
    opened, ended = expected["opened"], expected["ended"]
    assert_holds(found["opened"], opened | settings_of(opened), 1e-7, 1e-9)
    assert_holds(found["ended"], settings_of(ended) | {"seen": ended["seen"]})
    assert_holds(found["ended"]["changes"][: len(opened["changes"])], opened["changes"])
    if opened.get("resolved", {}).get("prepare"):
        # The preparation and the tests may improve, but what they have learned must not be lost.
        assert_holds(found["soon"]["weights"], expected["soon"]["weights"], 0, 0.02)
        assert all(found["ended"]["weights"][PAIRS.index(edge)] > 0 for edge in LAST_EDGES)
    else:
        assert_holds(found["ended"], {part: ended[part] for part in NUMBERS}, 1e-7, 1e-9)


@pytest.mark.parametrize(("release", "case"), each(RECORDED_BY))
def test_an_unfitted_pickle_keeps_its_parameters_and_fits(release, case):
    stored, rows = recorded(release, case)
    model = pickle.loads(stored["unfitted"])
    assert_holds(model.get_params(), settings_of(stored["answers"]["opened"])["params"])
    assert model.partial_fit(rows).n_samples_seen_ == len(rows)


@pytest.mark.parametrize("case", RECORDED_BY[V1])
def test_a_new_unprepared_model_has_the_same_matrices(case):
    (name, params), (stored, rows) = CASES[case], recorded(V1, case)
    model, ended = online.MODELS[name](**params), stored["answers"]["ended"]
    model.set_params(prepare=False, **{} if name == "sbm" else {"alpha": params.get("alpha", 0.1)})
    if ended["names"]:
        model.start(ended["names"])
    found = describe(model.partial_fit(rows), rows)
    assert_holds(found, {part: ended[part] for part in NUMBERS}, 1e-7, 1e-9)


@pytest.mark.parametrize("release", RELEASES)
def test_a_pickled_change_opens(release):
    recording = load(release, "online")
    change = pickle.loads(recording["change"])
    assert isinstance(change, online.Change) and repr(change)
    assert_holds(change.to_dict(), recording["cases"]["ggm"]["answers"]["opened"]["changes"][0])
    assert change == online.from_bytes(recording["cases"]["ggm"]["bytes"]).changes_[0]
