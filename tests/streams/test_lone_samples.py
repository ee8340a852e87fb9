"""Samples that come one by one take a short cut, which must notice whatever happened meanwhile."""

import numpy as np
import pytest

from driftgraph_app.streams.storage.keys import keys_of
from tests.support.processes import wait_until
from tests.support.streams import (
    assert_state_equals,
    correlated,
    fitted,
    ok,
    post,
    refusal,
    rewired,
)

ROWS = correlated(60)


@pytest.fixture
def replicas(replicas):
    return [replica.http for replica in replicas]


@pytest.fixture
def keys(path):
    return keys_of(path.rpartition("/")[2])


def one_by_one(http, path, rows, key=None):
    for number, row in enumerate(rows):
        headers = {"Idempotency-Key": f"{key}{number}"} if key else {}
        answer = ok(http.post(f"{path}/samples", json={"values": row.tolist()}, headers=headers))
    return answer["seq"]


def roll_back(client, dumps):
    client.delete(*dumps)
    for key in filter(dumps.get, dumps):
        client.restore(key, 0, dumps[key])


@pytest.mark.parametrize("seed", range(3))
def test_runs_of_samples_among_other_writers_and_settings_equal_the_library(replicas, path, seed):
    rng, model = np.random.default_rng(seed), fitted(ROWS[:1])
    post(replicas[0], path, ROWS[:1])
    for number, run in enumerate(np.split(correlated(240, seed=seed), 40)):
        if rng.random() < 0.3:
            params = {"alpha": round(rng.uniform(0.05, 0.3), 2)}
            ok(replicas[rng.integers(2)].patch(path, json={"params": params}))
            model.set_params(**params)
        key = f"run {number}:" if rng.random() < 0.5 else None
        seq = one_by_one(replicas[rng.integers(2)], path, run, key)
        assert seq == model.partial_fit(run).n_samples_seen_
    for http in replicas:
        assert_state_equals(http, path, model)


@pytest.mark.parametrize("evicted", [False, True])
def test_a_repeated_key_is_not_applied_again(store, replicas, path, keys, evicted):
    assert one_by_one(replicas[0], path, ROWS[:8], "k") == 8
    if evicted:
        store.client.delete(keys.receipts)
    assert one_by_one(replicas[0], path, ROWS[:8], "k") == 8
    assert_state_equals(replicas[1], path, fitted(ROWS[:8]))


def test_a_stream_that_was_recreated_with_other_nodes_takes_their_samples(replicas, path):
    first, second = replicas
    one_by_one(first, path, ROWS[:5])
    second.delete(path)
    one_by_one(second, path, ROWS[:5, :3])
    assert one_by_one(first, path, ROWS[5:9, :3]) == 9
    assert_state_equals(first, path, fitted(ROWS[:9, :3]))


def test_a_sample_that_a_failover_replaced_is_not_built_on(store, replicas, path, keys):
    first, second = replicas
    one_by_one(first, path, ROWS[:5])
    wait_until(lambda: store.client.hget(keys.meta, "saved") == b"5-1")
    dumps = {key: store.client.dump(key) for key in keys}
    one_by_one(first, path, ROWS[50:52])
    roll_back(store.client, dumps)
    one_by_one(second, path, ROWS[5:7])
    one_by_one(first, path, ROWS[7:10])
    assert_state_equals(first, path, fitted(ROWS[:10]))


def test_a_newer_format_takes_no_sample(store, replicas, path, keys):
    one_by_one(replicas[0], path, ROWS[:5])
    store.client.hset(keys.meta, "format", 99)
    answer = replicas[0].post(f"{path}/samples", json={"values": ROWS[5].tolist()})
    assert "format version 99" in refusal(answer, 409)


def test_an_alert_is_stored_at_once_and_so_is_a_checkpoint(store, replicas, path, keys):
    http, rows = replicas[0], rewired(1500)
    start = fitted(rows).changes_[0].seq - 6
    # A request is cut every 20 rows, so the last checkpoint is at `start`.
    for part in np.split(rows[:start], [start % 20 + 20]):
        post(http, path, part)
    one_by_one(http, path, rows[start : start + 6])
    # Sooner than the snapshot that time alone would bring.
    wait_until(lambda: store.client.xlen(keys.changes) == 1, timeout=3)
    # Of the samples after one that needs a snapshot, the second waits until that is stored.
    one_by_one(http, path, rows[start + 6 : start + 22])
    assert store.client.hget(keys.meta, "checkpoint") != b"%d-1" % start
