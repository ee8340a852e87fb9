"""A cluster and Sentinel under load. `benchmarks.scale_out` does the same at full size."""

from contextlib import ExitStack

import pytest

from driftgraph_app.streams.storage.keys import INDEX, keys_of
from tests.faults import scale_out
from tests.faults.scale_out import Deployment
from tests.jobs.calls import body_of, result_of, submit
from tests.support.processes import Server, wait_until
from tests.support.streams import Subscriber, body, correlated, ok, post, refusal
from tests.support.topologies import RedisCluster, Sentinels, cut_off, reconnect

SMALL = {"streams": 9, "followed": 2, "writers": 4, "pause_s": 0.02}


@pytest.fixture(scope="module")
def on_cluster(tmp_path_factory):
    with ExitStack() as stack:
        store = stack.enter_context(RedisCluster(tmp_path_factory.mktemp("cluster")))
        yield Deployment(stack, store, **SMALL)


@pytest.mark.parametrize("fault", scale_out.CLUSTER_FAULTS)
def test_a_cluster_loses_and_doubles_nothing_acknowledged(on_cluster, fault):
    assert on_cluster.endure(fault)["samples"] > 0


def test_not_even_a_repeat_is_acknowledged_before_a_replica_has_it(on_cluster):
    http, store, path = on_cluster.servers[0].http, on_cluster.store, "/v1/streams/waits"
    post(http, path, correlated(2))
    request = {"json": body(correlated(3)), "headers": {"Idempotency-Key": "k"}}
    cut_off(replica := store.replica_of(store.owner_of(keys_of("waits").meta)))
    try:
        for server in on_cluster.servers:
            assert "0 of 1 replicas" in refusal(server.http.post(f"{path}/samples", **request), 503)
        assert "0 of 1 replicas" in refusal(http.put(path), 503)
        assert ok(http.get(f"{path}/graph"))["nodes"]
        assert ok(http.get("/readyz"))["status"] == "degraded"
    finally:
        reconnect(replica)
    wait_until(lambda: ok(http.get("/readyz"))["status"] == "ready")
    assert ok(http.post(f"{path}/samples", **request))["seq"] == 5


def test_subscribers_are_told_at_once_after_their_slot_moves(on_cluster):
    (first, second), path = on_cluster.servers, "/v1/streams/moves"
    post(first.http, path, correlated(2))
    with Subscriber(second, path) as subscriber:
        subscriber.reach(2)
        on_cluster.store.migrate(keys_of("moves").meta)
        owner = on_cluster.store.owner_of(keys_of("moves").meta).client
        # Well under the 15 s after which a server looks without being told to.
        wait_until(lambda: owner.pubsub_shardchannels("*{moves}*"), 8)
        subscriber.reach(post(first.http, path, correlated(2))["seq"])


def test_the_list_of_streams_mends_itself(on_cluster):
    (first, second), path = (server.http for server in on_cluster.servers), "/v1/streams/x-real"
    index = on_cluster.store.owner_of(INDEX).client

    def listed():
        return [each["id"] for each in ok(first.get("/v1/streams?prefix=x-"))["streams"]]

    post(first, path, correlated(2))
    index.zadd(INDEX, {"x-never-made": 0})
    index.zrem(INDEX, "x-real")
    ok(second.get(f"{path}/graph"))
    assert listed() == ["x-real"]
    assert first.delete(path).status_code == 204
    assert index.zrangebylex(INDEX, "[x", "+") == []
    refusal(first.delete(path), 404)


def test_jobs_say_what_they_need_beside_a_cluster(on_cluster):
    server = on_cluster.servers[1]
    for path in ("/v1/jobs", f"/v1/jobs/{'0' * 24}/result"):
        assert "DRIFTGRAPH_JOBS_REDIS_URL" in refusal(server.http.get(path), 503)
    assert "DRIFTGRAPH_JOBS_REDIS_URL" in server.log()
    assert "driftgraph_store_up 1.0" in server.http.get("/metrics").text


def test_streams_and_jobs_follow_a_sentinel_failover(tmp_path):
    with ExitStack() as stack:
        store = stack.enter_context(Sentinels(tmp_path))
        deployment = Deployment(stack, store, **SMALL)
        jobs = stack.enter_context(Server(tmp_path, "--redis-url", store.url, "--job-workers", 1))
        job = body_of("glasso", {"alpha": 0.1}, correlated(50), None)
        before = result_of(jobs.http, submit(jobs.http, job))
        store.sentinels[0].kill()
        assert deployment.endure(scale_out.kill_a_primary)["refused"] > 0
        assert result_of(jobs.http, submit(jobs.http, job))["graphs"] == before["graphs"]
