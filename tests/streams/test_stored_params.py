"""Streams that today's server stored, opened by one whose library has other defaults."""

import json
import sys

import pytest
import redis

from driftgraph import online
from driftgraph_app.streams.storage.keys import keys_of
from tests.support.processes import Server
from tests.support.streams import assert_state_equals, correlated, fitted, ok, post, refusal

OTHER_DEFAULTS = {"alpha": 0.4, "forgetting": 0.8, "standardize": False}
PROGRAM = f"""
from functools import partialmethod
from driftgraph import OnlineGGM
from driftgraph_app.cli import main
OnlineGGM.__init__ = partialmethod(OnlineGGM.__init__, **{OTHER_DEFAULTS})
main()
"""
ROWS = 3 * correlated(120, d=3)


class LaterServer(Server):
    command = (sys.executable, "-c", PROGRAM)


@pytest.fixture(scope="module")
def later(server, tmp_path_factory):
    with LaterServer(tmp_path_factory.mktemp("later"), "--redis-url", server.redis_url) as running:
        params = ok(running.http.put("/v1/streams/made-later"), 201)["params"]
        assert params.items() >= OTHER_DEFAULTS.items()
        yield running.http


def without_some(params):
    return {name: value for name, value in params.items() if name not in OTHER_DEFAULTS}


@pytest.mark.parametrize("model", online.MODELS)
def test_every_parameter_has_a_frozen_value(model):
    assert online.stored_params(model, {}).keys() == online.MODELS[model]().get_params().keys()


@pytest.mark.parametrize("nodes", [["a", "b", "c"], None])
def test_a_stream_keeps_the_defaults_of_the_day_it_was_made(http, later, path, nodes):
    wanted = {"nodes": nodes, "params": {"correct_steps": 2}}
    info = ok(http.put(path, json=wanted), 201)
    assert ok(later.put(path, json=wanted)) == info
    refusal(later.put(path, json={"params": OTHER_DEFAULTS}), 409)
    post(later, path, ROWS[:60])
    ok(later.patch(path, json={"params": {"predict_steps": 0}}))
    post(later, path, ROWS[60:])
    expected = fitted(ROWS[:60], correct_steps=2).set_params(predict_steps=0).partial_fit(ROWS[60:])
    ok(later.post(f"{path}.copy/import", content=http.get(f"{path}/export").content), 201)
    for each in (path, f"{path}.copy"):
        assert_state_equals(later, each, expected)
        assert_state_equals(later, each, expected, at=120)
        assert ok(later.put(each, json=wanted))["params"] == expected.get_params()
        assert ok(later.get(f"{each}/export"))["given"] == {"correct_steps": 2, "predict_steps": 0}


def test_a_parameter_that_was_not_stored_takes_its_frozen_value(server, http, later, path):
    frozen = online.stored_params("ggm", {})
    ok(http.put(path, json={"params": frozen}), 201)
    post(http, path, ROWS[:60])
    # A revision as a release without three of the parameters would have logged it.
    revised = frozen | {"correct_steps": 2}
    keys, stored = keys_of(path.rpartition("/")[2]), json.dumps(without_some(revised))
    with redis.Redis.from_url(server.redis_url) as store:
        store.xadd(keys.log, {"token": "t", "params": stored}, "60-2")
        store.hset(keys.meta, mapping={"head": "60-2", "token": "t", "params": stored})
        store.hdel(keys.meta, "given")
    assert ok(later.put(path, json={"params": revised}))["params"] == revised
    refusal(later.put(path, json={"params": OTHER_DEFAULTS}), 409)
    assert "standardize" in refusal(later.patch(path, json={"params": OTHER_DEFAULTS}), 422)
    assert ok(later.patch(path, json={"params": {"standardize": True}}))["params"] == revised
    post(later, path, ROWS[60:])
    export = ok(later.get(f"{path}/export"))
    del export["given"]
    (revision,) = [entry for entry in export["log"] if "params" in entry]
    revision["params"] = without_some(revised)
    assert ok(later.post(f"{path}.copy/import", json=export), 201)["params"] == revised
    expected = fitted(ROWS[:60], **frozen).set_params(**revised).partial_fit(ROWS[60:])
    for each in (path, f"{path}.copy"):
        assert_state_equals(later, each, expected, at=120)


def test_an_export_whose_given_parameters_contradict_it_is_refused(http, path):
    ok(http.put(path, json={"nodes": ["a", "b"]}), 201)
    export = ok(http.get(f"{path}/export")) | {"given": {"alpha": 7}}
    assert "given parameters" in refusal(http.post(f"{path}.copy/import", json=export), 422)
