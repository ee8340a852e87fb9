"""Two servers with little retention on one external Redis."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from driftgraph_app.streams.storage.keys import keys_of
from tests.support.processes import wait_until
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


def test_concurrent_writers_and_their_retries_apply_each_sample_once(replicas, path):
    requests = np.split(correlated(900), 300)

    def send(number):
        key = {"Idempotency-Key": f"request {number // 2}"}
        return post(replicas[number % 2].http, path, requests[number // 2], headers=key)["seq"]

    with ThreadPoolExecutor(12) as pool:
        seqs = list(pool.map(send, range(600)))
    assert seqs[::2] == seqs[1::2]
    assert sorted(seqs[::2]) == list(range(3, 901, 3))
    expected = fitted(np.concatenate([requests[number] for number in np.argsort(seqs[::2])]))
    for replica in replicas:
        assert_state_equals(replica.http, path, expected)


def test_alerts_and_updates_cross_replicas_once(replicas, path):
    first, second = replicas
    rows = rewired(1500, changes=2)
    post(first.http, path, rows[:50])
    with Subscriber(second, path) as subscriber:
        subscriber.receive()
        for start in range(50, len(rows), 50):
            post(replicas[start // 50 % 3 == 0].http, path, rows[start : start + 50])
        subscriber.reach(len(rows))
    expected = [change.seq for change in fitted(rows).changes_]
    assert [change["seq"] for change in subscriber.of_type("change")] == expected != []
    assert subscriber.weights == weights_of(ok(first.http.get(f"{path}/graph")))
    for replica in replicas:
        assert [c["seq"] for c in ok(replica.http.get(f"{path}/changes"))["changes"]] == expected


def test_a_stream_recreated_elsewhere_leaves_no_stale_cache(replicas, path):
    first, second = (replica.http for replica in replicas)
    for d in (5, 3, 3):
        post(first, path, correlated(10, d))
        post(second, path, correlated(20, d)[10:])
        assert_state_equals(second, path, fitted(correlated(20, d)))
        second.delete(path)


def test_storage_is_bounded_and_the_retained_past_is_whole(store, replicas, path):
    http, rows = replicas[0].http, correlated(6000)
    keys, sizes = keys_of(path.rpartition("/")[2]), []
    for part in np.split(rows, 3):
        for request in np.split(part, 40):
            post(http, path, request)
        sizes.append(sum(store.client.memory_usage(key, samples=0) or 0 for key in keys))
    assert sizes[2] < 1.2 * sizes[0]
    first = ok(http.get(path))["first_seq"]
    assert 5700 <= first <= 5800
    history = ok(replicas[1].http.get(f"{path}/history"))["history"]
    assert [point["seq"] for point in history] == list(range(first + 1, 6001))
    for at in (first, first + 7, 6000):
        assert_state_equals(replicas[1].http, path, fitted(rows[:at]), at=at)
    refusal(http.get(f"{path}/graph?at={first - 1}"), 404)


def test_an_export_restores_everything_and_carries_on(replicas, path):
    http, rows = replicas[0].http, rewired(1500)
    post(http, path, rows[:2800], times=list(range(2800)))
    ok(http.patch(path, json={"params": {"alpha": 0.05}}))
    post(http, path, rows[2800:2905])
    backup, copy = http.get(f"{path}/export").content, f"{path}.copy"
    refusal(http.post(f"{path}/import", content=backup), 409)
    info = ok(replicas[1].http.post(f"{copy}/import", content=backup), 201)
    assert info | {"id": ""} == ok(http.get(path)) | {"id": ""}
    assert ok(http.get(f"{copy}/changes"))["changes"]
    for part in ("changes", "history", "state", "state?at=2750"):
        assert ok(http.get(f"{copy}/{part}")) == ok(http.get(f"{path}/{part}"))
    post(http, copy, rows[2905:])
    expected = fitted(rows[:2800]).set_params(alpha=0.05).partial_fit(rows[2800:])
    assert_state_equals(http, copy, expected)


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda b: b.update(format=2), "format version 2"),
        (lambda b: b.update(model="sem"), "another model"),
        (lambda b: b["nodes"].pop(), "another model"),
        (lambda b: b["states"][1].update(model=b["states"][1]["model"][:-8]), "damaged"),
        (lambda b: b["log"].pop(0), "not a point of its log"),
        (lambda b: b["log"][0].update(rows="AAAA"), "damaged"),
        (lambda b: b["history"].reverse(), "out of order"),
    ],
)
def test_a_damaged_export_makes_no_stream(replicas, path, damage, cause):
    http = replicas[0].http
    post(http, path, correlated(100))
    backup = ok(http.get(f"{path}/export"))
    damage(backup)
    assert cause in refusal(http.post(f"{path}.copy/import", json=backup), 422)
    refusal(http.get(f"{path}.copy"), 404)


def flip_a_snapshot_byte(client, keys):
    ((position, fields),) = client.xrevrange(keys.snapshots, count=1)
    model = bytearray(fields[b"model"])
    model[len(model) // 2] ^= 1
    client.delete(keys.snapshots)
    client.xadd(keys.snapshots, fields | {b"model": bytes(model)}, position)


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (flip_a_snapshot_byte, "damaged"),
        (lambda client, keys: client.hset(keys.meta, "format", 99), "format version 99"),
        (lambda client, keys: client.delete(keys.snapshots), "snapshot is missing"),
        (lambda client, keys: client.set(keys.snapshots, "x"), "wrong type"),
        (lambda client, keys: client.delete(keys.meta), "damaged"),
        (lambda client, keys: client.delete(keys.log), "log is damaged"),
    ],
)
def test_damage_is_reported_for_that_stream_alone_and_never_reset(
    store, replicas, path, damage, cause
):
    post(replicas[0].http, path, correlated(45))
    keys, http = keys_of(path.rpartition("/")[2]), replicas[1].http
    # The answer can come before the snapshot of sample 40, which would repair the damage.
    wait_until(lambda: store.client.hget(keys.meta, "checkpoint") == b"40-1")
    damage(store.client, keys)
    before = store.client.dump(keys.log)
    assert cause in refusal(http.get(f"{path}/graph"), 409)
    assert cause in refusal(http.post(f"{path}/samples", json={"values": [1] * 5}), 409)
    assert store.client.dump(keys.log) == before
    post(http, f"{path}.other", correlated(3))
    assert len(ok(http.get("/v1/streams", params={"prefix": path[12:]}))["streams"]) == 2
    assert http.get("/metrics").status_code == 200
    assert http.delete(path).status_code == 204
    assert post(http, path, correlated(3))["seq"] == 3


def test_history_and_alerts_outlast_a_snapshot_that_a_failover_lost(store, replicas, path):
    http, rows = replicas[0].http, rewired(1500)
    alert = fitted(rows).changes_[0].seq
    keys = keys_of(path.rpartition("/")[2])

    def post_and_save(part, seq):
        post(http, path, part)
        wait_until(lambda: store.client.hget(keys.meta, "saved") == b"%d-1" % seq)

    post_and_save(rows[: alert - 5], alert - 5)
    earlier = {key: store.client.dump(key) for key in (keys.snapshots, keys.history, keys.changes)}
    meta = store.client.hgetall(keys.meta)
    post_and_save(rows[alert - 5 : alert + 5], alert + 5)
    # The samples reached the replica, and the snapshot after them did not.
    store.client.delete(*earlier)
    for key in filter(earlier.get, earlier):
        store.client.restore(key, 0, earlier[key])
    of_snapshots = b"saved", b"checkpoint", b"older_checkpoints", b"summary"
    store.client.hset(keys.meta, mapping={name: meta[name] for name in of_snapshots})
    post(http, path, rows[alert + 5 : alert + 50])
    assert [change["seq"] for change in ok(http.get(f"{path}/changes"))["changes"]] == [alert]
    history = ok(http.get(f"{path}/history", params={"limit": 100}))["history"]
    assert [point["seq"] for point in history] == list(range(alert - 49, alert + 51))
