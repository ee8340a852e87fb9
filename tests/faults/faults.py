"""Each function does one kind of harm to a loaded cluster, checks the answers, and undoes it.

One that stops a replica returns it: only that replica's subscribers may be disconnected.
"""

import http.client
import json
import signal
import socket
import time
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress

import psutil

from tests.faults.cluster import MAX_REQUESTS, MAX_WAITING, REDIS_TIMEOUT_S
from tests.faults.load import assert_told_to_wait, post
from tests.jobs.workers.process import alive
from tests.support.processes import RedisServer, wait_until
from tests.support.streams import body, correlated, ok, refusal


def kill_a_worker(cluster):
    def freeze_a_job():
        for worker in cluster.workers:
            with suppress(psutil.NoSuchProcess):
                if process := worker.job_process():
                    process.suspend()
                    return worker, process

    cluster.submit_job()
    worker, process = wait_until(freeze_a_job, 60, 0.005)
    worker.kill()
    with suppress(psutil.NoSuchProcess):
        process.resume()
    wait_until(lambda: not alive(process))
    cluster.workers.remove(worker)
    cluster.add_worker()


def kill_a_replica(cluster):
    victim = cluster.replicas[0]
    victim.kill()
    cluster.load.wait_for("samples", 100)
    return victim.start()


def drain_a_replica(cluster):
    """A request that is half sent at SIGTERM is still taken, and subscribers are told."""
    victim, ledger = cluster.replicas[0], cluster.load.ledgers[0]
    rows = ledger.next_request()[1]
    content = json.dumps(body(rows)).encode()
    with closing(http.client.HTTPConnection("127.0.0.1", victim.port, timeout=60)) as slow:
        headers = {"Content-Length": len(content), "Content-Type": "application/json"}
        slow.request("POST", f"{ledger.path}/samples", content[:10], headers)
        cluster.load.wait_for(victim.url, 10)
        victim.process.send_signal(signal.SIGTERM)
        wait_until(lambda: not _listens(victim.port))
        slow.send(content[10:])
        response = slow.getresponse()
        assert response.status == 200, response.read()
        cluster.load.record(ledger, rows, json.load(response), response.headers)
    assert victim.process.wait(20) == 0
    for follower in cluster.followers:
        if follower.server is victim:
            assert wait_until(follower.close_codes.copy) == [1012]
    return victim.start()


def kill_redis(cluster):
    cluster.redis.kill()
    _assert_away(cluster)
    cluster.redis.start()


def restart_redis(cluster):
    """It comes back from a rewritten append-only file, and without its scripts."""
    redis = cluster.redis.client
    redis.bgrewriteaof()
    wait_until(lambda: not redis.info("persistence")["aof_rewrite_in_progress"])
    assert cluster.redis.stop() == 0
    _assert_away(cluster)
    cluster.redis.start()


def hang_redis(cluster):
    """Appends that timed out still run when it wakes, so their retries must not count again."""
    with _frozen(cluster.redis.process):
        _assert_away(cluster)


def fill_redis(cluster):
    redis, ledger = cluster.redis.client, cluster.load.ledgers[0]
    try:
        # First the load runs into the limit, with some writes let in and some not.
        redis.config_set("maxmemory", redis.info("memory")["used_memory"] - 100_000)
        cluster.load.wait_for("refused", 10)
        redis.config_set("maxmemory", 1)
        for replica in cluster.replicas:
            response = post(replica.http, "", ledger, *ledger.next_request())
            assert_told_to_wait(response)
            assert "full" in refusal(response, 503)
            assert replica.http.put("/v1/streams/no-room").status_code == 503
            assert ok(replica.http.get(f"{ledger.path}/graph"))["nodes"]
    finally:
        redis.config_set("maxmemory", 0)


def lose_replies_from_redis(cluster):
    with cluster.store_proxy.losing_replies(b"EVALSHA", every=3):
        cluster.load.wait_for("replayed", 10)
    # Without a key, only the client can decide to send again, so the server must not.
    http, path = cluster.replicas[0].http, f"/v1/streams/{uuid.uuid4()}"
    first, second = correlated(2, seed=99)
    ok(http.post(f"{path}/samples", json=body(first)))
    with cluster.store_proxy.losing_replies(second.tobytes()):
        assert "may or may not" in refusal(http.post(f"{path}/samples", json=body(second)), 503)
    assert ok(http.get(f"{path}/state"))["seq"] == 2


def lose_replies_to_clients(cluster):
    with cluster.client_proxy.losing_replies(b"POST ", every=2):
        cluster.load.wait_for("replayed", 10)


def silence_connections_to_redis(cluster):
    """As after a failover, or a firewall that forgot them: no data, and no reset either."""
    cluster.store_proxy.silence()
    cluster.load.wait_for("refused", 1)
    http = cluster.replicas[0].http
    wait_until(lambda: all(http.get("/readyz").is_success for _ in range(10)), 60)
    # Subscribers must be told of samples again, and not just find them at the 15 s poll.
    seen = set()
    wait_until(lambda: seen.add(cluster.followers[0].seq) or len(seen) > 5, 40)


def fail_over_and_back(cluster):
    """The address moves to the new primary, and the old one keeps its connections, read-only."""
    primary, proxy = cluster.redis, cluster.store_proxy
    primary.client.config_set("repl-diskless-sync-delay", 0)
    flags = "--replicaof", "127.0.0.1", primary.port, "--appendonly", "no"
    with RedisServer(primary.folder.parent, *flags) as standby:
        for old, new in ((primary, standby), (standby, primary)):
            _hand_over(old.client)
            proxy.target_port = new.port
            cluster.load.wait_for(cluster.replicas[0].url, 10)


def overload(cluster):
    """With Redis stalled, what exceeds a limit is refused at once, and not queued."""
    ledgers, replica = cluster.load.ledgers, cluster.replicas[1]
    one_stream = [ledgers[0]] * (2 * MAX_WAITING + 8)
    all_streams = [ledgers[n % len(ledgers)] for n in range(2 * MAX_REQUESTS)]
    for targets, setting in ((one_stream, "MAX_WAITING_REQUESTS"), (all_streams, "MAX_REQUESTS")):
        requests = [(ledger, *ledger.next_request()) for ledger in targets]
        cluster.load.owe(requests)
        with _frozen(cluster.redis.process), ThreadPoolExecutor(len(requests)) as pool:
            responses = list(pool.map(lambda each: post(replica.http, "", *each), requests))
        for response in responses:
            assert_told_to_wait(response)
        assert any(f"DRIFTGRAPH_{setting}" in response.text for response in responses)
        cluster.load.wait_for_every_url()


FAULTS = (
    kill_a_worker,
    kill_a_replica,
    drain_a_replica,
    kill_redis,
    restart_redis,
    hang_redis,
    fill_redis,
    lose_replies_from_redis,
    lose_replies_to_clients,
    silence_connections_to_redis,
    fail_over_and_back,
    overload,
)


def _assert_away(cluster):
    """Data routes and /readyz say 503 in good time, while /healthz and /metrics go on."""
    ledger = cluster.load.ledgers[0]
    asked = [(replica.http, ledger.next_request()) for replica in cluster.replicas]
    cluster.load.owe([(ledger, *request) for _, request in asked])
    started = time.monotonic()
    with ThreadPoolExecutor(12) as pool:
        posts = [pool.submit(post, http, "", ledger, *request) for http, request in asked]
        paths = "/readyz", f"{ledger.path}/graph", "/v1/streams", "/v1/jobs"
        gets = [pool.submit(http.get, path) for http, _ in asked for path in paths]
        scrapes = [pool.submit(http.get, "/metrics") for http, _ in asked]
    assert time.monotonic() - started < 2 * REDIS_TIMEOUT_S + 5
    for future in (*posts, *gets):
        refusal(future.result(), 503)
        assert_told_to_wait(future.result())
    assert all("driftgraph_store_up 0.0" in scrape.result().text for scrape in scrapes)
    assert all(http.get("/healthz").is_success for http, _ in asked)


def _hand_over(primary):
    """FAILOVER pauses writes until the standby has them all."""
    wait_until(lambda: primary.info("replication").get("slave0", {}).get("state") == "online")
    primary.execute_command("FAILOVER")
    wait_until(lambda: primary.info("replication").get("master_link_status") == "up")


@contextmanager
def _frozen(process):
    process.send_signal(signal.SIGSTOP)
    try:
        yield
    finally:
        process.send_signal(signal.SIGCONT)


def _listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0
