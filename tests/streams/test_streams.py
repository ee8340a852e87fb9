"""Making, listing, changing and deleting streams, and reading their graphs."""

import io

import networkx
import numpy as np
import pytest
import redis

from tests.support.streams import (
    assert_state_equals,
    correlated,
    fitted,
    ok,
    post,
    refusal,
    weights_of,
)


def test_put_creates_then_accepts_the_same_and_refuses_a_difference(http, path):
    wanted = {"model": "sem", "nodes": ["a", "b"], "params": {"alpha": 0.2}}
    info = ok(http.put(path, json=wanted), 201)
    assert (info["model"], info["nodes"], info["seq"]) == ("sem", ["a", "b"], 0)
    assert ok(http.put(path, json=wanted)) == ok(http.put(path)) == ok(http.get(path)) == info
    for name, other in [("model", "ggm"), ("nodes", ["b", "a"]), ("params", {"alpha": 0.3})]:
        assert "exists with" in refusal(http.put(path, json=wanted | {name: other}), 409)


@pytest.mark.parametrize(
    ("wanted", "cause"),
    [
        ({"model": "nope"}, "model must be one of"),
        ({"params": {"alfa": 1}}, "no parameter 'alfa'"),
        ({"params": {"alpha": -1}}, "alpha"),
        ({"params": {"correct_steps": 101}}, "DRIFTGRAPH_MAX_STEPS"),
        ({"nodes": ["a", "a"]}, "'a'"),
        ({"nodes": [1, 2]}, "nodes.0"),
        ({"node": ["a"]}, "node"),
        ([], "body"),
    ],
)
def test_bad_settings_make_no_stream(http, path, wanted, cause):
    assert cause in refusal(http.put(path, json=wanted), 422)
    refusal(http.get(path), 404)


def test_a_stream_without_nodes_takes_those_of_its_first_sample(http, path):
    created = ok(http.put(path, json={"model": "sbm"}), 201)["created"]
    ok(http.patch(path, json={"params": {"ridge": 2}}))
    assert ok(http.get(f"{path}/graph"))["nodes"] == []
    ok(http.post(f"{path}/samples", json={"values": {"b": 1, "a": 2}}))
    info = ok(http.get(path))
    assert (info["nodes"], info["seq"], info["created"]) == (["b", "a"], 1, created)
    assert (info["model"], info["params"]["ridge"]) == ("sbm", 2)


@pytest.mark.parametrize("model", ["ggm", "sem", "sbm"])
def test_the_state_is_the_librarys_through_a_change_of_params(http, path, model):
    rows = correlated(300)
    rows[40:60, 2] = np.nan
    ok(http.put(path, json={"model": model, "params": {"transform": "diff"}}), 201)
    post(http, path, rows[:1])
    post(http, path, rows[1:200])
    assert (
        ok(http.patch(path, json={"params": {"forgetting": 0.98}}))["params"]["forgetting"] == 0.98
    )
    answer = post(http, path, rows[200:])
    expected = fitted(rows[:200], model, transform="diff").set_params(forgetting=0.98)
    assert_state_equals(http, path, expected.partial_fit(rows[200:]))
    assert (answer["seq"], answer["accepted"]) == (300, 100)
    assert answer["edges"] == len(expected.graph_.edges) > 0
    assert_state_equals(http, path, fitted(rows[:123], model, transform="diff"), at=123)


def test_a_refused_patch_changes_nothing(http, path):
    post(http, path, correlated(5))
    before = ok(http.get(path))
    for params in ({"alpha": 0.5, "transform": "log"}, {"alpha": 0.5, "forgetting": 2}):
        refusal(http.patch(path, json={"params": params}), 422)
    assert ok(http.get(path)) == before


def test_the_graph_in_each_format(http, path):
    nodes = ["=A1", "<b>", 'q"', "é,", "e"]
    ok(http.put(path, json={"nodes": nodes}), 201)
    post(http, path, correlated(300))
    graph = ok(http.get(f"{path}/graph"))
    loaded = networkx.node_link_graph(graph)
    assert (graph["seq"], list(loaded)) == (300, nodes)
    assert loaded["=A1"]["<b>"]["weight"] == fitted(correlated(300)).graph_.adjacency[0, 1] != 0
    xml = http.get(f"{path}/graph?format=graphml").content
    assert networkx.utils.edges_equal(networkx.read_graphml(io.BytesIO(xml)).edges, loaded.edges)
    assert '"\'=A1"' in http.get(f"{path}/graph?format=csv").text
    strong = weights_of(ok(http.get(f"{path}/graph?min_weight=0.3")))
    assert strong == {pair: w for pair, w in weights_of(graph).items() if abs(w) >= 0.3} != {}
    assert "0 to 300" in refusal(http.get(f"{path}/graph?at=301"), 404)


def test_history_and_one_edge_over_time(http, path):
    rows = correlated(60)
    answers = [post(http, path, row, [f"t{i + 1}"]) for i, row in enumerate(rows)]
    history = ok(http.get(f"{path}/history"))["history"]
    assert [point["time"] for point in history] == [f"t{i + 1}" for i in range(60)]
    for name in ("seq", "deviation", "surprise", "edges"):
        assert [point[name] for point in history] == [answer[name] for answer in answers]
    assert ok(http.get(f"{path}/history?limit=5"))["history"] == history[-5:]
    assert ok(http.get(f"{path}/history?since=10&limit=5"))["history"] == history[10:15]
    edge = ok(http.get(f"{path}/edge?source=x2&target=x1&points=6"))["history"]
    assert [point["seq"] for point in edge] == [10, 20, 30, 40, 50, 60]
    assert edge[3]["weight"] == fitted(rows[:40]).graph_.adjacency[1, 2] != 0


def test_the_list_is_paged(http, path):
    prefix = path.rpartition("/")[2]
    for number in range(5):
        ok(http.put(f"{path}.{number}"), 201)
    first = ok(http.get("/v1/streams", params={"prefix": prefix, "limit": 3}))
    second = ok(http.get("/v1/streams", params={"prefix": prefix, "after": first["next"]}))
    ids = [stream["id"] for stream in first["streams"] + second["streams"]]
    assert (ids, second["next"]) == ([f"{prefix}.{number}" for number in range(5)], None)


def test_delete_leaves_no_key_and_the_id_starts_afresh(server, http, path):
    post(http, path, correlated(2000), headers={"Idempotency-Key": "k"})
    with redis.Redis.from_url(server.redis_url) as store:
        pattern = f"*{path.rpartition('/')[2]}*"
        assert store.keys(pattern)
        assert http.delete(path).status_code == 204
        assert not store.keys(pattern)
    refusal(http.delete(path), 404)
    post(http, path, correlated(9, d=3), headers={"Idempotency-Key": "k"})
    assert_state_equals(http, path, fitted(correlated(9, d=3)))


@pytest.mark.parametrize("name", ["a b", "{a}", "é", "-a", "a%0A", "x" * 129])
def test_an_id_is_plain(http, name):
    assert "cannot be a stream's id" in refusal(http.put(f"/v1/streams/{name}"), 422)
