"""Nothing is acknowledged by a real Redis that could lose it."""

import asyncio
import subprocess

import pytest
from redis import RedisError

from driftgraph import DriftgraphError
from driftgraph_app.cli.migrate import migrate
from driftgraph_app.jobs.storage.keys import RECOVERY_LOCK
from driftgraph_app.redis import Router, connect
from driftgraph_app.redis.durability import check_durable
from driftgraph_app.redis.errors import Volatile
from driftgraph_app.redis.health import refuse_if_volatile
from tests.jobs.calls import body_of
from tests.jobs.workers.process import Worker
from tests.support.processes import COMMAND, RedisServer, Server, clean_environment, wait_until
from tests.support.streams import body, correlated, post, refusal
from tests.support.topologies import RedisCluster, is_in_step

IN_MEMORY = "--appendonly", "no", "--repl-diskless-sync-delay", 0
NO_COPY = "no append-only file and no replica"


def cause_at(url):
    try:
        return asyncio.run(refuse_if_volatile(url, 5))
    except DriftgraphError as error:
        return str(error)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ((), None),
        (("--rename-command", "CONFIG", ""), None),
        (("--maxmemory-policy", "allkeys-lru"), None),
        (("--maxmemory-policy", "volatile-lru", "--maxmemory", "1gb"), None),
        (("--maxmemory-policy", "allkeys-lru", "--maxmemory", "1gb"), "allkeys-lru"),
        ((*IN_MEMORY, "--rename-command", "CONFIG", ""), NO_COPY),
        ((*IN_MEMORY, "--save", "1", "1"), NO_COPY),
        (("--rename-command", "INFO", ""), "INFO"),
        (("--user", "default", "on", "nopass", "~*", "+@all", "-info"), "INFO"),
    ],
)
def test_both_clients_judge_a_set_up(tmp_path, flags, cause):
    with RedisServer(tmp_path, *flags) as store, connect(store.url, 5) as blocking:
        if cause is None:
            assert cause_at(store.url) is None and check_durable(blocking) is None
        else:
            assert cause in cause_at(store.url)
            with pytest.raises(Volatile, match=cause):
                check_durable(blocking)


def test_a_store_that_is_loading_is_not_judged_yet(tmp_path):
    with RedisServer(tmp_path) as store:
        store.client.eval("for n = 1, 9000 do redis.call('SET', n, n) end", 0)
        store.stop()
        store.args, causes = ("--key-load-delay", 20), []

        def answers():
            causes.append(cause_at(store.url))
            return RedisServer._answers(store)

        store._answers = answers
        store.start()
    assert len(causes) > 3 and not any(causes)


def test_a_failover_passes_but_a_replica_that_stays_away_does_not(tmp_path):
    with RedisServer(tmp_path, *IN_MEMORY) as old:
        with RedisServer(tmp_path, *IN_MEMORY, "--replicaof", "127.0.0.1", old.port) as new:
            wait_until(lambda: is_in_step(new))
            assert cause_at(old.url) is None
            new.client.replicaof("NO", "ONE")
            wait_until(lambda: not old.client.info()["connected_slaves"])
            assert (cause_at(old.url), cause_at(new.url)) == (None, None)
        old.client.config_set("repl-backlog-ttl", 1)
        assert NO_COPY in wait_until(lambda: cause_at(old.url), interval=0.2)


def test_every_primary_of_a_migrations_target_counts(tmp_path, monkeypatch):
    with RedisServer(tmp_path, *IN_MEMORY) as source, RedisCluster(tmp_path, False) as cluster:
        migrate(source.url, cluster.url)
        cluster.nodes[2].client.config_set("appendonly", "no")
        with pytest.raises(DriftgraphError, match=NO_COPY):
            migrate(source.url, cluster.url)
        monkeypatch.setenv("DRIFTGRAPH_ALLOW_VOLATILE_STORE", "1")
        migrate(source.url, cluster.url)


def test_not_one_write_reaches_a_store_that_comes_back_volatile(tmp_path):
    async def write_twice(store):
        async with Router(store.url, durable_only=True) as redis:
            await redis.call("SET", "before", 1)
            store.stop()
            store.args = IN_MEMORY
            store.start()
            with pytest.raises(RedisError):  # It may be the old connection that fails.
                await redis.call("SET", "after", 1)
            with pytest.raises(Volatile):
                await redis.call("SET", "after", 1)

    with RedisServer(tmp_path) as store:
        asyncio.run(write_twice(store))
        assert not store.client.exists("after")


@pytest.mark.parametrize(
    ("command", "variable"),
    [("serve", "REDIS_URL"), ("serve", "JOBS_REDIS_URL"), ("worker", "REDIS_URL")],
)
def test_a_command_does_not_start(tmp_path, command, variable):
    with RedisServer(tmp_path, *IN_MEMORY) as store:
        env = clean_environment({f"DRIFTGRAPH_{variable}": store.url, "DRIFTGRAPH_PORT": 0})
        done = subprocess.run(
            [*COMMAND, command], cwd=tmp_path, env=env, capture_output=True, text=True, timeout=60
        )
    assert done.returncode == 1
    assert NO_COPY in done.stderr and "DRIFTGRAPH_ALLOW_VOLATILE_STORE=1" in done.stderr


def test_a_store_that_comes_up_later_is_refused_while_it_is_volatile(tmp_path, path):
    store, job = RedisServer(tmp_path, *IN_MEMORY), body_of("glasso", {}, correlated(50), None)
    server = Server(tmp_path, "--redis-url", store.url).start(wait=False)
    worker, http = Worker(tmp_path / "worker", store.url), server.http

    def assert_refused():
        assert NO_COPY in refusal(http.get("/readyz"), 503)
        assert NO_COPY in refusal(http.post(f"{path}/samples", json=body(correlated(3))), 503)
        assert NO_COPY in refusal(http.post("/v1/jobs", json=job), 503)

    try:
        wait_until(lambda: "ready at" in server.log() and "waiting" in worker.log(), 200)
        with store:
            assert_refused()
            wait_until(lambda: NO_COPY in worker.log())
            # The sweep for expired jobs takes its lock on any store, and acknowledges nothing.
            assert set(store.client.keys()) <= {RECOVERY_LOCK.encode()}
            store.client.config_set("appendonly", "yes")
            server.wait_ready()
            assert post(http, path, correlated(3))["seq"] == 3
            store.client.config_set("appendonly", "no")
            assert_refused()
    finally:
        worker.kill()
        server.kill()


def test_the_setting_accepts_it(tmp_path, path):
    env = {"DRIFTGRAPH_ALLOW_VOLATILE_STORE": 1}
    with (
        RedisServer(tmp_path, *IN_MEMORY) as store,
        Server(tmp_path, "--redis-url", store.url, env=env) as server,
    ):
        assert post(server.http, path, correlated(3))["seq"] == 3
        job = body_of("glasso", {}, correlated(50), None)
        assert server.http.post("/v1/jobs", json=job).status_code == 202
