"""A running service on a Redis that evicts, refuses writes or allows little."""

import asyncio
import re
import shutil
import time

import pytest

from driftgraph_app.jobs.storage.keys import SEARCH_QUEUE
from driftgraph_app.notify.outbox import Outbox
from driftgraph_app.server.stores import Stores
from driftgraph_app.settings import Settings
from driftgraph_app.streams.storage.keys import keys_of
from tests.deploy.files import ROOT
from tests.jobs.calls import body_of, endless_body, result_of, submit, wait_for_stage
from tests.support.processes import RedisServer, Server, wait_until
from tests.support.streams import Subscriber, body, correlated, ok, post, refusal

(LEAST_ACL,) = re.findall(
    r"^ACL SETUSER driftgraph (.*?)```", (ROOT / "docs/reference/redis.md").read_text(), re.M | re.S
)
KEY = {"Idempotency-Key": "once"}
JOB = body_of("glasso", {"alpha": "auto"}, correlated(50), None)


def allow(store, *rules):
    store.client.execute_command("ACL", "SETUSER", "driftgraph", *rules)


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    with RedisServer(tmp_path_factory.mktemp("r"), "--maxmemory-policy", "volatile-lru") as store:
        allow(store, *LEAST_ACL.split())
        yield store


@pytest.fixture(scope="module")
def service(store):
    url = f"redis://driftgraph:PASSWORD@127.0.0.1:{store.port}"
    with Server(store.folder, "--redis-url", url, "--job-workers", 1) as running:
        yield running


def evict_all_that_may_be(store):
    store.client.set("bait", 1, ex=600)
    store.client.config_set("maxmemory", 1)
    wait_until(lambda: not store.client.info("keyspace")["db0"]["expires"])
    store.client.config_set("maxmemory", 0)


def refusals(store, code):
    return store.client.info("errorstats").get(f"errorstat_{code}", {"count": 0})["count"]


def repeats(http, path, seq):
    again = http.post(f"{path}/samples", json=body(correlated(3)), headers=KEY)
    return ok(again)["seq"] == seq and "Idempotent-Replayed" in again.headers


def test_the_documented_acl_is_enough(store, service, path):
    http = service.http
    post(http, path, correlated(3), headers=KEY)
    with Subscriber(service, path) as subscriber:
        subscriber.reach(post(http, path, correlated(12_000))["seq"])
    ok(http.patch(path, json={"params": {"alpha": 0.2}}))
    ok(http.post(f"{path}.copy/import", content=http.get(f"{path}/export").content), 201)
    result_of(http, job := submit(http, JOB))
    for listing in ("/v1/streams", "/v1/jobs", f"{path}/history", f"{path}/changes"):
        ok(http.get(listing))
    assert "driftgraph_job_workers 1.0" in http.get("/metrics").text
    assert [http.delete(each).status_code for each in (path, f"/v1/jobs/{job}")] == [204, 204]
    assert [entry["object"] for entry in store.client.acl_log(100)] == []
    assert "ACL" not in service.log()


def test_a_user_who_may_not_publish_is_not_ready_and_loses_no_answer(store, service, path):
    allow(store, "-publish")
    try:
        assert "PUBLISH" in refusal(service.http.get("/readyz"), 503)
        assert post(service.http, path, correlated(3))["seq"] == 3
    finally:
        allow(store, "+publish")


def test_an_acl_that_would_stop_alerts_is_named(store):
    rules = LEAST_ACL.replace("~rq:*", "").partition("+time")[0].split()
    store.client.execute_command("ACL", "SETUSER", "streams", *rules)
    url = f"redis://streams:PASSWORD@127.0.0.1:{store.port}"

    async def verdict(**targets):
        async with Stores(Settings(redis_url=url, **targets)).opened() as stores:
            if not (found := await stores.check()).fault and targets:
                box = Outbox(stores.streams, "alertmanager")
                await box.add({"id": "a"})
                await box.finish((await box.claim(1, 1))[0].message)
                assert await box.backlog() == (0, 0)
            return found

    assert asyncio.run(verdict()) == (True, None)
    usable, fault = asyncio.run(verdict(alertmanager_url=store.url.replace("redis", "http")))
    assert not usable and re.match("alerts cannot be sent out: .* TIME, ZRANGE dg:outbox", fault)
    wanted = "+time", "+zrange", "+zrangebyscore", "+zremrangebyscore"
    store.client.execute_command("ACL", "SETUSER", "streams", *wanted)
    assert asyncio.run(verdict(alertmanager_url=store.url.replace("redis", "http"))) == (True, None)


def test_eviction_is_warned_of_and_takes_no_receipt(store, service, path):
    wait_until(lambda: "maxmemory-policy is volatile-lru" in service.log())
    post(service.http, path, correlated(3), headers=KEY)
    evict_all_that_may_be(store)
    assert store.client.exists(keys_of(path.rpartition("/")[2]).receipts)
    assert repeats(service.http, path, 3)


def test_receipts_that_were_evicted_all_the_same_come_back_from_the_log(store, service, path):
    post(service.http, path, correlated(3), headers=KEY)
    post(service.http, path, correlated(2500), headers={"Idempotency-Key": "long"})
    store.client.delete(keys_of(path.rpartition("/")[2]).receipts)
    assert repeats(service.http, path, 3)
    again = post(service.http, path, correlated(2500), headers={"Idempotency-Key": "long"})
    assert again["seq"] == 2503


def test_receipts_still_expire(store, service, path):
    keys = keys_of(path.rpartition("/")[2])
    post(service.http, path, correlated(3), headers=KEY)
    assert (
        86_000 < int(store.client.hget(keys.meta, "receipts_until")) / 1000 - time.time() < 86_401
    )
    store.client.hset(keys.meta, "receipts_until", 1)
    assert post(service.http, path, correlated(3), headers=KEY)["seq"] == 6
    assert repeats(service.http, path, 6)


def want_a_replica(store):
    store.client.config_set("min-replicas-to-write", 1)
    yield "NOREPLICAS"
    store.client.config_set("min-replicas-to-write", 0)


def fail_to_save(store):
    (obstacle := store.folder / "dump.rdb").mkdir()
    store.client.config_set("save", "3600 1")
    store.client.bgsave()
    wait_until(lambda: store.client.info("persistence")["rdb_last_bgsave_status"] == "err")
    yield "MISCONF"
    store.client.config_set("save", "")
    shutil.rmtree(obstacle)


@pytest.mark.parametrize("harm", [want_a_replica, fail_to_save])
def test_refused_writes_are_an_outage(store, service, path, harm):
    http = service.http
    post(http, path, correlated(3))
    for code in harm(store):
        answers = [
            http.post(f"{path}/samples", json=body(correlated(3))),
            http.post("/v1/jobs", json=JOB),
            http.get("/readyz"),
        ]
        graph, metrics = http.get(f"{path}/graph"), http.get("/metrics").text
        named = [code in refusal(answer, 503) for answer in answers]
    assert named == [True] * 3
    assert ok(graph)["nodes"] and "driftgraph_store_up 0.0" in metrics
    assert post(http, path, correlated(3))["seq"] == 6


def test_eviction_takes_no_result(store, service):
    result = result_of(service.http, job := submit(service.http, JOB))
    evict_all_that_may_be(store)
    assert result_of(service.http, job) == result


def test_a_running_job_outlasts_refused_writes(store, service):
    job = submit(service.http, endless_body())
    wait_for_stage(service.http, job, "solving")
    for code in want_a_replica(store):
        goal = refusals(store, code) + 8
        wait_until(lambda code=code, goal=goal: refusals(store, code) > goal)
    status = ok(service.http.get(f"/v1/jobs/{job}"))
    assert (status["status"], status["attempts"]) == ("running", 1)
    ok(service.http.delete(f"/v1/jobs/{job}"))


def test_a_worker_that_cannot_work_says_why_and_is_not_counted(store, service):
    def workers():
        return re.search(r"^driftgraph_job_workers (.)", service.http.get("/metrics").text, re.M)[1]

    wait_until(lambda: workers() == "1")
    store.client.set(queue := f"rq:queue:{SEARCH_QUEUE}", "not a list")
    try:
        wait_until(lambda: re.search("job worker .*WRONGTYPE", service.log()) and workers() == "0")
        failures = refusals(store, "WRONGTYPE")
        while refusals(store, "WRONGTYPE") < failures + 3:
            assert workers() == "0"
    finally:
        store.client.delete(queue)
    wait_until(lambda: workers() == "1")


def test_jobs_cannot_take_the_memory_that_streams_need(store, service, path):
    http, jobs = service.http, [submit(service.http, endless_body())]
    store.client.config_set("maxmemory", limit := 32 * 2**20)
    try:
        megabyte = body_of("glasso", {"alpha": 0.1}, correlated(25_000), None)
        while (answer := http.post("/v1/jobs", json=megabyte)).status_code == 202:
            jobs.append(answer.json()["id"])
        assert "JOB_STORE_SHARE" in refusal(answer, 429)
        assert 5 < len(jobs) < 11 and store.client.info("memory")["used_memory"] < 0.6 * limit
        assert post(http, path, correlated(100))["seq"] == 100
        for job in jobs[1:]:
            http.delete(f"/v1/jobs/{job}")
        store.client.config_set("maxmemory", int(store.client.info("memory")["used_memory"] * 1.2))
        assert "kept for streams" in refusal(http.post("/v1/jobs", json=JOB), 429)
    finally:
        store.client.config_set("maxmemory", 0)
        http.delete(f"/v1/jobs/{jobs[0]}")
