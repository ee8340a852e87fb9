"""Separate workers on an external Redis, through limits and faults."""

import itertools
import signal
from contextlib import ExitStack, contextmanager, suppress
from multiprocessing import get_context

import numpy as np
import orjson
import psutil
import pytest
from prometheus_client.parser import text_string_to_metric_families
from redis import ReadOnlyError

import driftgraph
from driftgraph import simulate
from driftgraph_app.jobs.api.submission import Submission
from driftgraph_app.jobs.api.uploads import Upload
from driftgraph_app.jobs.storage import keys
from driftgraph_app.jobs.storage.recovery import recover
from driftgraph_app.jobs.storage.store import open_store
from driftgraph_app.jobs.workers.worker import run_worker
from driftgraph_app.settings import JobSettings
from tests.jobs.calls import (
    LIVE,
    QUICK,
    assert_same,
    body_of,
    endless_body,
    result_of,
    submit,
    wait_for,
    wait_for_stage,
)
from tests.jobs.workers.process import Worker, alive
from tests.support.processes import RedisServer, Server, wait_until

pytestmark = pytest.mark.xdist_group("job_cluster")

SEQUENCE = simulate.latent_sequence("l1", d=12, T=6, n=60, seed=2)
GRID = simulate.covariate_grid("erdos_renyi", d=25, n=80, seed=2)
CVN_JOB = body_of("cvn", {}, GRID.X, GRID.y)


class Cluster:
    def __init__(self, folder, stack):
        self._folders = (folder / f"worker-{n}" for n in itertools.count())
        self._stack = stack
        self.redis = stack.enter_context(RedisServer(folder))
        self.workers = []
        env = {"DRIFTGRAPH_MAX_QUEUED_JOBS": 3}
        self.http = stack.enter_context(Server(folder, "--redis-url", self.redis.url, env=env)).http

    def need_workers(self, count):
        self.workers = [worker for worker in self.workers if worker.process.poll() is None]
        while len(self.workers) < count:
            self.workers.append(Worker(next(self._folders), self.redis.url))
            self._stack.callback(self.workers[-1].kill)
        for worker in self.workers:
            worker.wait_ready()

    def submit_under(self, body, **limits):
        """As a server with these settings would: a job carries its limits with it."""
        submission = Submission(JobSettings(**limits), (self.redis.url, 10), 32, None, "")
        return submission.submit_json(Upload(orjson.dumps(body), "")).id

    def busy(self):
        """A worker that has a job, and that job's process."""
        pairs = ((worker, worker.job_process()) for worker in self.workers)
        return next((pair for pair in pairs if pair[1]), None)

    def metric(self, name, **labels):
        families = text_string_to_metric_families(self.http.get("/metrics").text)
        samples = [sample for family in families for sample in family.samples]
        [value] = [s.value for s in samples if (s.name, s.labels) == (name, labels)]
        return value

    @contextmanager
    def full(self):
        self.redis.client.config_set("maxmemory", 1)
        try:
            yield
        finally:
            self.redis.client.config_set("maxmemory", 0)

    @contextmanager
    def holding_a_step(self, body):
        """Submit a job, and freeze one of its processes in the middle of a search task."""
        job, store = submit(self.http, body), open_store(self.redis.url)

        def freeze():
            nonlocal job
            if not store.get(job).live:  # It got away: try another.
                self.http.delete(f"/v1/jobs/{job}")
                job = submit(self.http, body)
            busy = [
                (worker, process) for worker in self.workers if (process := worker.job_process())
            ]
            with suppress(psutil.NoSuchProcess):
                for _, process in busy:
                    process.suspend()
            held = [t for t in store.get(job).tickets.values() if (t.step or 0) > 0]
            caught = busy[0] if busy and len(held) == len(busy) else None
            for pair in busy:
                with suppress(psutil.NoSuchProcess):
                    if pair is not caught:
                        pair[1].resume()
            return caught

        worker, process = wait_until(freeze, 100, 0.003)
        try:
            yield job, worker, process
        finally:
            with suppress(psutil.NoSuchProcess):
                process.resume()


@pytest.fixture(scope="module")
def shared_cluster(tmp_path_factory):
    with ExitStack() as stack:
        yield Cluster(tmp_path_factory.mktemp("cluster"), stack)


@pytest.fixture
def cluster(shared_cluster):
    """Afterwards every job is deleted, and must leave no key behind."""
    shared_cluster.need_workers(1)
    yield shared_cluster
    http, redis = shared_cluster.http, shared_cluster.redis.client
    for job in http.get("/v1/jobs").json()["jobs"]:
        while http.delete(f"/v1/jobs/{job['id']}").status_code == 200:
            pass
    lasting = {key.encode() for key in (keys.WORKERS, keys.TOTALS, keys.RECOVERY_LOCK)}
    wait_until(lambda: not shared_cluster.busy())
    wait_until(lambda: not {*redis.keys("dg:{jobs}*"), *redis.keys("rq:job:*")} - lasting, 15)
    assert shared_cluster.metric("driftgraph_job_kept_bytes") == 0


@pytest.fixture(scope="module")
def cvn():
    return driftgraph.CovariateVaryingNetwork().fit(GRID.X, GRID.y)


def test_a_worker_killed_in_the_middle_of_a_search(cluster, cvn):
    cluster.need_workers(2)
    assert cluster.metric("driftgraph_job_workers") == 2
    retries = cluster.metric("driftgraph_job_retries_total")
    with cluster.holding_a_step(body_of("ltgl", {"eta": 0.5}, SEQUENCE.X, SEQUENCE.y)) as caught:
        job, worker, process = caught
        other = submit(cluster.http, CVN_JOB)
        worker.kill()
    wait_until(lambda: not alive(process))
    ltgl = driftgraph.LatentTimeGraphicalLasso(eta=0.5).fit(SEQUENCE.X, SEQUENCE.y)
    assert_same(result_of(cluster.http, other), cvn)
    assert_same(result_of(cluster.http, job), ltgl)
    assert wait_for(cluster.http, job)["attempts"] == 2
    assert cluster.metric("driftgraph_job_retries_total") == retries + 1


def test_two_workers_share_a_bootstrap_and_give_the_librarys_result(cluster):
    cluster.need_workers(2)
    X, y = SEQUENCE.X, SEQUENCE.y
    job = submit(cluster.http, body_of("tgl", QUICK, X, y) | {"bootstrap": 200})
    store, busy = open_store(cluster.redis.url), [0]

    def ended(status):
        busy.append(sum((ticket.step or 0) > 0 for ticket in store.get(job).tickets.values()))
        return status["status"] not in LIVE

    wait_for(cluster.http, job, ended)
    result = result_of(cluster.http, job)
    expected = driftgraph.bootstrap(driftgraph.TimeGraphicalLasso(**QUICK), X, y, 200, 0, n_jobs=1)
    assert max(busy) == 2 and result["bootstrap"]["summary"] == expected.summary
    for t, graph in enumerate(result["resampled"]):
        assert graph["edges"]
        for edge in graph["edges"]:
            cell = t, *map(expected.nodes.index, (edge["source"], edge["target"]))
            for key in ("low", "high", "inclusion"):
                assert edge[key] == pytest.approx(getattr(expected, key)[cell], abs=1e-6)


def test_a_job_killed_again_and_again_fails_with_a_reason(cluster):
    failed = cluster.metric("driftgraph_jobs_total", model="ltgl", outcome="failed")
    job = submit(cluster.http, endless_body())
    for attempt in (1, 2, 3):
        wait_for(
            cluster.http, job, lambda s, n=attempt: (s["attempts"], s["stage"]) == (n, "solving")
        )
        cluster.busy()[1].kill()
    status = wait_for(cluster.http, job)
    assert status["status"] == "failed"
    assert "3 attempts" in status["error"] and "signal 9" in status["error"]
    assert cluster.metric("driftgraph_jobs_total", model="ltgl", outcome="failed") == failed + 1


def test_a_job_and_a_result_outlast_a_killed_redis(cluster, cvn):
    done = submit(cluster.http, body_of("tgl", QUICK))
    before = result_of(cluster.http, done)
    with cluster.holding_a_step(CVN_JOB) as (job, _, _):
        cluster.redis.kill()
    for answer in (
        cluster.http.get("/v1/jobs"),
        cluster.http.post("/v1/jobs", json=endless_body()),
    ):
        assert answer.status_code == 503 and "Retry-After" in answer.headers
    cluster.workers[0].pulse.unlink()
    wait_until(cluster.workers[0].pulse.exists)
    cluster.redis.start()
    assert_same(result_of(cluster.http, job), cvn)
    assert result_of(cluster.http, done) == before


def test_a_full_redis_can_be_read_and_emptied_and_then_recovers(cluster, cvn):
    http = cluster.http
    done = submit(http, body_of("tgl", QUICK))
    result_of(http, done)
    with ExitStack() as stack:
        with cluster.holding_a_step(CVN_JOB) as (job, _, _):
            live = submit(http, endless_body())
            stack.enter_context(cluster.full())
        refused = http.post("/v1/jobs", json=body_of("tgl", QUICK))
        assert refused.status_code == 503 and "full" in refused.json()["detail"]
        assert result_of(http, done)["graphs"]
        assert len(http.get("/v1/jobs").json()["jobs"]) == 3
        for removed in (done, live):
            assert http.delete(f"/v1/jobs/{removed}").status_code == 204
    assert_same(result_of(http, job), cvn)


def test_the_queue_is_bounded(cluster):
    jobs = [submit(cluster.http, endless_body()) for _ in range(3)]
    refused = cluster.http.post("/v1/jobs", json=endless_body())
    assert refused.status_code == 429 and int(refused.headers["Retry-After"]) > 0
    workers = len(cluster.workers)
    wait_until(lambda: cluster.metric("driftgraph_jobs_running") == workers)
    assert cluster.metric("driftgraph_job_queue_depth") == 3 - workers
    cluster.http.delete(f"/v1/jobs/{jobs[-1]}")
    with pytest.raises(driftgraph.DriftgraphError, match="max_queued_bytes"):
        cluster.submit_under(endless_body(), max_queued_bytes=70_000)
    submit(cluster.http, endless_body())


def test_limits_on_time_memory_and_the_result(cluster, monkeypatch):
    slow = cluster.submit_under(endless_body(), job_timeout_s=0.2)
    assert "time limit of 0.2 s" in wait_for(cluster.http, slow)["error"]
    large = cluster.submit_under(body_of("tgl", QUICK), max_job_result_bytes=100)
    assert "MAX_JOB_RESULT_BYTES" in wait_for(cluster.http, large)["error"]

    # As if the estimate at submission had been too low.
    monkeypatch.setattr("driftgraph.batch.reading.studies.check_memory", lambda *_: None)
    wide = endless_body()
    wide["data"]["rows"] = np.random.default_rng(0).standard_normal((200, 400)).round(2).tolist()
    greedy = cluster.submit_under(wide, job_memory_bytes=2**20)
    assert "memory limit of 1 MiB" in wait_for(cluster.http, greedy)["error"]


def test_a_result_is_kept_for_the_stated_time(cluster):
    job = cluster.submit_under(body_of("tgl", QUICK), job_result_ttl_s=2)
    assert wait_for(cluster.http, job)["expires"]
    with pytest.raises(driftgraph.DriftgraphError, match="max_kept_bytes"):
        cluster.submit_under(body_of("tgl", QUICK), max_kept_bytes=1000)
    wait_until(lambda: cluster.http.get(f"/v1/jobs/{job}/result").status_code == 404)


def test_damage_is_reported_for_that_job_alone(cluster):
    http, redis = cluster.http, cluster.redis.client
    jobs = [submit(http, body_of("tgl", QUICK)) for _ in range(3)]
    results = [result_of(http, job) for job in jobs]
    redis.lset(keys.job_result(jobs[0]), 0, b"not a result")
    assert "damaged" in http.get(f"/v1/jobs/{jobs[0]}/result").json()["detail"]
    state = redis.hget(keys.job(jobs[1]), "state")
    redis.hset(keys.job(jobs[1]), "state", state.replace(b'"format":2', b'"format":3'))
    assert "format version 3" in http.get(f"/v1/jobs/{jobs[1]}").json()["detail"]
    assert result_of(http, jobs[2]) == results[2]
    assert http.delete(f"/v1/jobs/{jobs[1]}").status_code == 204


def test_a_worker_stops_while_redis_is_away(tmp_path):
    # Forked, which saves the seconds that a new interpreter takes to load the library.
    with RedisServer(tmp_path) as redis:
        worker = get_context("fork").Process(target=run_worker, args=(redis.url, 0, lambda: None))
        worker.start()
        try:
            wait_until(lambda: redis.client.info("clients")["blocked_clients"])
            redis.kill()
            worker.terminate()
            worker.join(30)
            assert worker.exitcode == 0
        finally:
            worker.kill()


def test_connections_to_a_demoted_primary_are_dropped(tmp_path):
    with RedisServer(tmp_path) as old, RedisServer(tmp_path) as new:
        store = open_store(old.url)
        connection = store.redis.client_id()
        old.client.replicaof("127.0.0.1", new.port)
        with pytest.raises(ReadOnlyError):
            recover(store)
        assert store.redis.client_id() != connection


def test_sigterm_hands_the_job_back_without_using_an_attempt(cluster):
    job = submit(cluster.http, endless_body())
    wait_for_stage(cluster.http, job, "solving")
    _, process = cluster.busy()
    for worker in cluster.workers:
        worker.process.send_signal(signal.SIGTERM)
    assert all(worker.process.wait(30) == 0 for worker in cluster.workers)
    assert not alive(process)
    status = cluster.http.get(f"/v1/jobs/{job}").json()
    assert (status["status"], status["attempts"]) == ("queued", 1)
