"""`serve --processes 2` on its embedded store, which must bring back whatever is killed."""

import httpx
import psutil

from tests.faults.cluster import open_streams
from tests.faults.load import Follower, Load
from tests.jobs.workers.process import alive
from tests.support.processes import Server, wait_until


def test_a_killed_server_process_and_a_killed_store_come_back(tmp_path):
    with Server(tmp_path, "--processes", 2) as server:
        parent = psutil.Process(server.process.pid)
        wait_until(lambda: server.log().count("ready at") == 2, 120)
        # Before any child is killed: one that is reaped meanwhile has no name to ask for.
        (store,) = (child for child in parent.children() if "-server" in child.name())
        ledgers = open_streams(server.http, 3)
        load = Load([server.url], ledgers, writers=4, pause_s=0.02)
        with Follower(server, ledgers[0]) as follower:
            with load.running():
                max(parent.children(), key=lambda child: _clients(child, server.port)).kill()
                load.wait_for_every_url()
                # Left alone, the parent may bring the store back before any request misses it.
                parent.suspend()
                try:
                    store.kill()
                    load.wait_for("refused", 1)
                finally:
                    parent.resume()
                wait_until(lambda: server.log().count("ready at") == 3, 120)
            # New connections, as the old one may have been to the killed process.
            with httpx.Client(base_url=server.url, trust_env=False) as http:
                expected = [ledger.check([http]) for ledger in ledgers]
                follower.check(expected[0])
                assert "driftgraph_subscribers 1.0" in http.get("/metrics").text
        children = parent.children(recursive=True)
        assert server.stop() == 0
        wait_until(lambda: not any(map(alive, children)))


def _clients(process, port):
    return sum(link.laddr.port == port for link in process.net_connections("tcp") if link.raddr)
