"""Two API processes on a cluster or behind Sentinel, under load, and the harm done to them."""

import time
from collections import Counter

from driftgraph_app.streams.storage.keys import INDEX, keys_of
from tests.faults.cluster import open_streams
from tests.faults.load import Follower, Load
from tests.support.processes import Server
from tests.support.streams import ok


class Deployment:
    def __init__(self, stack, store, streams, followed, writers, pause_s, wait_replicas=1):
        self.store = store
        env = {
            "DRIFTGRAPH_REDIS_URL": store.url,
            "DRIFTGRAPH_REDIS_WAIT_REPLICAS": wait_replicas,
            "DRIFTGRAPH_REDIS_TIMEOUT_S": 2,
            "DRIFTGRAPH_RETAINED_SAMPLES": 200,
        }
        self.servers = [stack.enter_context(Server(store.folder, env=env)) for _ in range(2)]
        self.ledgers = open_streams(self.servers[0].http, streams)
        self.load = Load([server.url for server in self.servers], self.ledgers, writers, pause_s)
        self.followers = [
            stack.enter_context(Follower(server, ledger))
            for ledger in self.ledgers[:followed]
            for server in self.servers
        ]
        self.keys = [keys_of(ledger.path.rpartition("/")[2]).meta for ledger in self.ledgers]

    def endure(self, fault, samples=0):
        """Run a fault amid `samples` or more, check every stream, and give the load's counts."""
        before = self.load.counts()
        with self.load.running():
            self.load.wait_for("samples", samples // 2)
            fault(self)
            self.load.wait_for("samples", samples - (self.load.counts() - before)["samples"])
        clients = [server.http for server in self.servers]
        expected = {ledger: ledger.check(clients) for ledger in self.ledgers if ledger.receipts}
        for follower in self.followers:
            if follower.ledger in expected:
                follower.check(expected[follower.ledger])
        listed = ok(clients[0].get("/v1/streams", params={"prefix": "s", "limit": 1000}))
        assert len(listed["streams"]) == len(self.ledgers)
        for server in self.servers:
            assert "Traceback" not in server.log(), server.log()[-5000:]
        alerts = sum(len(each.alerts) for each in expected.values())
        return self.load.counts() - before + Counter(alerts=alerts)


def migrate_slots(deployment):
    for key in (INDEX, *deployment.keys[: max(3, len(deployment.keys) // 3)]):
        deployment.store.migrate(key, meanwhile=lambda: time.sleep(0.03))


def kill_a_primary(deployment):
    """It dies with half a second of writes that its replica never got."""
    store = deployment.store
    store.kill_primary(store.owner_of(deployment.keys[0]), before=lambda: time.sleep(0.5))


def kill_an_api_process(deployment):
    deployment.servers[0].kill()
    deployment.load.wait_for("samples", 100)
    deployment.servers[0].start()


CLUSTER_FAULTS = migrate_slots, kill_a_primary, kill_an_api_process
SENTINEL_FAULTS = kill_a_primary, kill_an_api_process
