"""Nodes that come and go, on two servers over a Redis Cluster."""

from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

from driftgraph import OnlineGGM
from driftgraph_app.client import Client
from driftgraph_app.streams.storage.keys import keys_of
from tests.support.processes import Server, wait_until
from tests.support.streams import (
    Subscriber,
    assert_state_equals,
    correlated,
    fitted,
    ok,
    post,
    refusal,
    rewired,
    weights_of,
)
from tests.support.topologies import RedisCluster

CHURN = {"new_nodes": "add", "expire_after": 120}


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with RedisCluster(tmp_path_factory.mktemp("cluster"), replicas=False) as running:
        yield running


@pytest.fixture(scope="module")
def replicas(cluster):
    env = {"DRIFTGRAPH_REDIS_URL": cluster.url, "DRIFTGRAPH_MAX_NODES": 80}
    env["DRIFTGRAPH_RETAINED_SAMPLES"] = 1000
    with Server(cluster.folder, env=env) as first, Server(cluster.folder, env=env) as second:
        yield first, second


def churning(n=900, d=8, seed=0):
    """Two nodes that stay, and others that are each away for a while."""
    table = pd.DataFrame(correlated(n, d, seed)).add_prefix("n")
    rng = np.random.default_rng(seed)
    for column in range(2, d):
        start = rng.integers(-200, n)
        table.iloc[max(0, start) : start + rng.integers(250, 400), column] = np.nan
    return table


def send(http, path, table, **options):
    rows = table.astype(object).where(table.notna(), None).to_dict("records")
    body = {"samples": [{"values": row} for row in rows]}
    return http.post(f"{path}/samples", json=body, **options)


def assert_follows(http, path, model, **query):
    assert ok(http.get(f"{path}/state", params=query))["nodes"] == model.nodes_
    assert_state_equals(http, path, model, **query)


@pytest.mark.parametrize("seed", range(4))
def test_any_batching_gives_the_library_s_stream_now_and_earlier(replicas, path, seed):
    (first, second), table = (each.http for each in replicas), churning(seed=seed)
    ok(first.put(path, json={"params": CHURN}), 201)
    cuts = np.random.default_rng(seed).choice(np.arange(1, 900), 5 * seed**2, replace=False)
    for start, stop in pairwise([0, *sorted(cuts), 900]):
        assert ok(send(first, path, table[start:stop]))["seq"] == stop
    expected = fitted(table, **CHURN)
    assert ok(second.get(path))["nodes"] == expected.nodes_ != list(table)
    assert_follows(second, path, expected)
    backup = first.get(f"{path}/export").content
    ok(second.post(f"{path}.copy/import", content=backup), 201)
    assert_follows(first, f"{path}.copy", expected)
    for at in (37, 333, 649, 871):
        for place in (path, f"{path}.copy"):
            assert_follows(second, place, fitted(table[:at], **CHURN), at=at)


def test_a_server_that_knows_nothing_replays_the_changes(replicas, path):
    server, table = replicas[1], churning()
    ok(server.http.put(path, json={"params": CHURN}), 201)
    ok(send(server.http, path, table[:570]))
    server.kill()
    ok(send(server.start().http, path, table[570:]))
    assert_follows(server.http, path, fitted(table, **CHURN))


@pytest.mark.filterwarnings("ignore::driftgraph.DataWarning")
def test_concurrent_newcomers_and_their_retries_all_join_once(replicas, path):
    ok(replicas[0].http.put(path, json={"nodes": ["a"], "params": {"new_nodes": "add"}}), 201)
    samples = [{"a": float(k % 7), f"pod{k % 60}": float(k)} for k in range(180)]

    def one(number):
        body, key = {"values": samples[number // 2]}, {"Idempotency-Key": str(number // 2)}
        return ok(replicas[number % 2].http.post(f"{path}/samples", json=body, headers=key))["seq"]

    with ThreadPoolExecutor(16) as pool:
        seqs = list(pool.map(one, range(360)))
    assert seqs[::2] == seqs[1::2]
    expected = OnlineGGM(new_nodes="add").start(["a"])
    for number in np.argsort(seqs[::2]):
        expected.partial_fit(samples[number])
    for replica in replicas:
        assert_follows(replica.http, path, expected)


def test_an_old_cache_expires_no_node_that_has_spoken_since(replicas, path):
    (first, second), table = (each.http for each in replicas), churning(260, 2)
    table.iloc[20:130, 1] = table.iloc[140:, 1] = np.nan
    ok(first.put(path, json={"params": CHURN}), 201)
    for http, rows in ((first, table[:130]), (second, table[130:140]), (first, table[140:])):
        ok(send(http, path, rows))
    assert ok(second.get(path))["nodes"] == ["n0", "n1"]


@pytest.mark.parametrize("size", [1, 7, 30])
def test_nodes_expire_at_the_same_sample_when_two_servers_take_turns(replicas, path, size):
    table, params = churning(210, 2), CHURN
    table["n2"] = table["n0"].where(table.index < 28) ** 2
    ok(replicas[0].http.put(path, json={"params": params}), 201)
    ok(send(replicas[0].http, path, table[:140]))
    ok(replicas[1].http.get(f"{path}/graph"))
    for turn, start in enumerate(range(140, 210, size)):
        ok(send(replicas[turn % 2].http, path, table[start : start + size]))
    for at, nodes in (150, 3), (151, 2):
        assert len(ok(replicas[0].http.get(f"{path}/state?at={at}"))["nodes"]) == nodes
    assert_follows(replicas[1].http, path, fitted(table, **params))


def test_concurrent_samples_expire_nodes_as_the_library_does_and_a_patch_says_when(replicas, path):
    params = CHURN | {"expire_after": 100}
    ok(replicas[0].http.put(path, json={"params": params}), 201)
    samples = [{"a": k % 7, "b": k % 5, f"pod{min(k // 30, 3)}": k % 3} for k in range(240)]

    def one(k):
        http = replicas[k % 2].http
        if k == 130:
            patched.append(ok(http.patch(path, json={"params": {"forgetting": 0.9}}))["seq"])
        return ok(http.post(f"{path}/samples", json={"values": samples[k]}))["seq"]

    with ThreadPoolExecutor(12) as pool:
        patched = []
        seqs = list(pool.map(one, range(240)))
    table = pd.DataFrame([samples[k] for k in np.argsort(seqs)])
    expected = fitted(table[: patched[0]], **params).set_params(forgetting=0.9)
    assert_follows(replicas[0].http, path, expected.partial_fit(table[patched[0] :]))


def test_removing_nodes(cluster, replicas, path):
    (first, second), rows = (each.http for each in replicas), correlated(360)
    made, key = {"nodes": list("abcde")}, {"Idempotency-Key": "k"}
    ok(first.put(path, json=made), 201)
    post(second, path, rows[:330], headers=key)
    before = ok(first.get(f"{path}/graph"))
    for names, cause in ((["a", "z"], "no node 'z'"), (list("abcde"), "at least one")):
        wrong = {"remove_nodes": names, "params": {"fdr": 0.1}}
        assert cause in refusal(first.patch(path, json=wrong), 422)
    assert ok(first.patch(path, json={"remove_nodes": ["c"]}))["nodes"] == list("abde")
    meta = keys_of(path.rpartition("/")[2]).meta
    wait_until(lambda: cluster.owner_of(meta).client.hget(meta, "saved") == b"330-3")
    assert ok(first.get(f"{path}/graph?at=330")) == before
    # The second server has yet to hear of it.
    assert "4 nodes" in refusal(second.post(f"{path}/samples", json={"values": [1] * 5}), 422)
    assert post(second, path, rows[:330], headers=key)["seq"] == 330
    post(second, path, rows[330:, [0, 1, 3, 4]])
    expected = OnlineGGM().start(list("abcde")).partial_fit(rows[:330]).set_nodes(list("abde"))
    assert_follows(first, path, expected.partial_fit(rows[330:, [0, 1, 3, 4]]))
    ok(first.put(path, json=made))


def test_a_refused_request_adds_no_node(replicas, path):
    http = replicas[0].http
    ok(http.post(f"{path}/samples", json={"values": {"a": 1, "b": 2}}))
    assert "new_nodes" in refusal(http.post(f"{path}/samples", json={"values": {"c": 1}}), 422)
    ok(replicas[1].http.patch(path, json={"params": {"new_nodes": "add"}}))
    for values, status, cause in (
        ({"d": 1e200}, 422, "too large"),
        ({"": 1}, 422, "characters"),
        ({"d" * 257: 1}, 422, "characters"),
        (dict.fromkeys(map(str, range(78)), 1), 413, "remove_nodes"),
    ):
        body = {"samples": [{"values": {"c": 1}}, {"values": values}]}
        assert cause in refusal(http.post(f"{path}/samples", json=body), status)
    assert ok(http.get(path))["nodes"] == ["a", "b"]
    mixed = {"samples": [{"values": {"c": 1, "never": None}}, {"values": [3, 4]}]}
    assert ok(http.post(f"{path}/samples", json=mixed))["seq"] == 3
    assert ok(http.get(path))["nodes"] == ["a", "b", "c"]


def test_names_given_once(http, path):
    rows = [{"values": [1, None]}, {"values": [3, 4]}]
    for names in (["a"], ["a", "a"], ["a", 1], "ab", ["a", ""]):
        refusal(http.post(f"{path}/samples", json={"names": names, "samples": rows}), 422)
    refusal(
        http.post(f"{path}/samples", json={"names": ["a"], "samples": [{"values": {"a": 1}}]}), 422
    )
    ok(http.put(path, json={"nodes": list("abc")}), 201)
    ok(http.post(f"{path}/samples", json={"names": ["c", "a"], "samples": rows}))
    assert_state_equals(http, path, fitted(np.array([[np.nan, np.nan, 1], [4, np.nan, 3]])))


def test_subscribers_get_a_snapshot_and_every_alert(replicas, path):
    (first, second), table = replicas, pd.DataFrame(rewired(1500)).add_prefix("n")
    table.iloc[:1400, 9] = np.nan
    ok(first.http.put(path, json={"params": CHURN}), 201)
    ok(send(first.http, path, table[:1000]))
    with Subscriber(second, path) as subscriber:
        subscriber.receive()
        ok(send(first.http, path, table[1000:]))
        subscriber.reach(3000)
        alerts = [change.seq for change in fitted(table, **CHURN).changes_]
        assert [change["seq"] for change in subscriber.of_type("change")] == alerts != []
        assert min(alerts) > 1500
        ok(first.http.patch(path, json={"remove_nodes": ["n0"]}))
        assert [node["id"] for node in subscriber.receive()["graph"]["nodes"]] == list(table)[1:]
        assert subscriber.weights == weights_of(ok(first.http.get(f"{path}/graph")))


def test_the_client_an_edge_s_history_and_a_job(server):
    table = pd.DataFrame(correlated(600, 4), columns=list("abcd"))
    with Client(server.url) as client:
        client.create_stream("moving", params={"new_nodes": "add", "lags": 1})
        client.send("moving", table[:200].drop(columns="d"))
        client.send("moving", table[200:].assign(e=table["b"].shift() + table["a"]))
        assert client.remove_nodes("moving", "a").nodes == list("bcde")
        assert client.graph("moving", at=200).nodes == list("abc")
        lagged = client.graph("moving", lagged=True)
        assert max(lagged.edges, key=lambda edge: edge.weight)[:2] == ("b", "e")
        ranges = {"window": 200, "params": {"alpha": 0.1, "beta": 0.01}}
        result = client.wait(client.submit_stream("tgl", "moving", **ranges).id)
    assert result.graphs[0].nodes == list("bcde")
    assert [("c", "d") in [edge[:2] for edge in g.edges] for g in result.graphs[1:]] == [True] * 2
    edge = ok(server.http.get("/v1/streams/moving/edge?source=c&target=d&points=6"))["history"]
    assert [point["seq"] for point in edge] == [300, 400, 500, 600]
    assert (
        'edgedefault="directed"'
        in server.http.get("/v1/streams/moving/graph?lagged=true&format=graphml").text
    )
