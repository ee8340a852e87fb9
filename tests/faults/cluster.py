"""Two API replicas and two workers on one external Redis, with a load and its checker."""

import itertools
import warnings
from collections import Counter
from pathlib import Path

from driftgraph import TimeGraphicalLasso, simulate
from tests.faults.ledger import NODES, Ledger
from tests.faults.load import Follower, Load
from tests.faults.proxy import Proxy
from tests.jobs.calls import assert_same, body_of, result_of
from tests.jobs.workers.process import Worker
from tests.support.processes import RedisServer, Server, wait_until
from tests.support.streams import ok

REDIS_TIMEOUT_S = 1
MAX_REQUESTS, MAX_WAITING = 48, 12
_SETTINGS = {
    "DRIFTGRAPH_REDIS_TIMEOUT_S": REDIS_TIMEOUT_S,
    "DRIFTGRAPH_MAX_REQUESTS": MAX_REQUESTS,
    "DRIFTGRAPH_MAX_WAITING_REQUESTS": MAX_WAITING,
    # Short, so that snapshots are written and logs are trimmed all through the faults.
    "DRIFTGRAPH_RETAINED_SAMPLES": 200,
}
_JOB_DATA = simulate.latent_sequence("l1", d=12, T=6, n=60, seed=2)
# A tolerance out of reach keeps the job busy for long enough to meet a fault.
_JOB_PARAMS = {"alpha": 0.05, "beta": 0.1, "tol": 1e-300, "max_iter": 500}


def open_streams(http, count):
    ledgers = [Ledger(number) for number in range(count)]
    for ledger in ledgers:
        ok(http.put(ledger.path, json={"model": ledger.model, "nodes": NODES}), 201)
    return ledgers


class Cluster:
    """The first replica reaches Redis through a proxy; writers reach the second through one."""

    def __init__(self, folder, stack, streams, followed, writers, pause_s):
        self._stack = stack
        self._worker_folders = (Path(folder) / f"worker-{n}" for n in itertools.count())
        self.redis = stack.enter_context(RedisServer(folder))
        self.workers, self.jobs = [], []
        for _ in range(2):
            self.add_worker()
        self.store_proxy = stack.enter_context(Proxy(self.redis.port))
        self.replicas = [
            stack.enter_context(Server(folder, "--redis-url", url, env=_SETTINGS))
            for url in (f"redis://127.0.0.1:{self.store_proxy.port}", self.redis.url)
        ]
        self.client_proxy = stack.enter_context(Proxy(self.replicas[1].port))
        ledgers = open_streams(self.replicas[0].http, streams)
        urls = [self.replicas[0].url, f"http://127.0.0.1:{self.client_proxy.port}"]
        self.load = Load(urls, ledgers, writers, pause_s)
        self.followers = [
            stack.enter_context(Follower(replica, ledger))
            for ledger in ledgers[:followed]
            for replica in self.replicas
        ]
        for worker in self.workers:
            worker.wait_ready()

    def add_worker(self):
        self.workers.append(worker := Worker(next(self._worker_folders), self.redis.url))
        self._stack.callback(worker.kill)

    def submit_job(self):
        body = body_of("tgl", _JOB_PARAMS, _JOB_DATA.X, _JOB_DATA.y)
        headers = {"Idempotency-Key": f"job-{len(self.jobs)}"}

        def accepted():
            response = self.replicas[1].http.post("/v1/jobs", json=body, headers=headers)
            return response.status_code != 503 and response.raise_for_status().json()["id"]

        self.jobs.append(wait_until(accepted))

    def endure(self, fault, samples=0):
        """Run a fault under a load of `samples` or more, check all, and give the load's counts."""
        before = self.load.counts()
        for follower in self.followers:
            follower.close_codes.clear()
        with self.load.running():
            self.submit_job()
            stopped = fault(self)
            self.load.wait_for("samples", samples - (self.load.counts() - before)["samples"])
        alerts = self.check_streams()
        dropped = {follower.server for follower in self.followers if follower.close_codes}
        assert dropped <= {stopped}, "a subscriber of a replica that stayed up was disconnected"
        return self.load.counts() - before + Counter(alerts=alerts)

    def check_streams(self):
        clients = [replica.http for replica in self.replicas]
        expected = {
            ledger: ledger.check(clients) for ledger in self.load.ledgers if ledger.receipts
        }
        for follower in self.followers:
            if follower.ledger in expected:
                follower.check(expected[follower.ledger])
        for process in (*self.replicas, *self.workers):
            assert "Traceback" not in process.log(), process.log()[-5000:]
        return sum(len(each.alerts) for each in expected.values())

    def check_jobs(self):
        """Every accepted job succeeded once, with the library's result."""
        with warnings.catch_warnings(action="ignore"):
            library = TimeGraphicalLasso(**_JOB_PARAMS).fit(_JOB_DATA.X, _JOB_DATA.y)
        http = self.replicas[1].http
        for job in self.jobs:
            assert_same(result_of(http, job), library)
        counted = f'driftgraph_jobs_total{{model="tgl",outcome="succeeded"}} {len(self.jobs)}.0'
        assert counted in http.get("/metrics").text
