"""`driftgraph serve` with several processes on its embedded store."""

import re
import shutil
import subprocess

import httpx
import psutil

from tests.support.processes import COMMAND, Server, wait_until
from tests.support.streams import assert_state_equals, body, correlated, fitted, ok, post


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_processes_share_a_store_that_survives_kill_9(tmp_path):
    rows, path = correlated(80), "/v1/streams/kept"
    with Server(tmp_path, "--processes", 2, env={"TMPDIR": tmp_path}) as server:
        wait_until(lambda: server.log().count("ready at") == 2, timeout=120)
        fresh_connections = httpx.Limits(max_keepalive_connections=0)
        with httpx.Client(base_url=server.url, limits=fresh_connections, trust_env=False) as http:
            for number, row in enumerate(rows[:60]):
                post(http, path, row, headers={"Idempotency-Key": str(number)})
            for _ in range(4):
                assert re.search(r"^driftgraph_samples_total 60", http.get("/metrics").text, re.M)

            # As a cleaner of old temporary files would.
            (folder,) = tmp_path.glob("driftgraph-metrics-*")
            shutil.rmtree(folder)
            assert http.get("/metrics").status_code == 200
            wait_until(lambda: "\ndriftgraph_samples_total 60" in http.get("/metrics").text)
            for row in rows[:10]:
                post(http, f"{path}.too", row)
            wait_until(lambda: "\ndriftgraph_samples_total 70" in http.get("/metrics").text)

        children = psutil.Process(server.process.pid).children(recursive=True)
        server.kill()
        wait_until(lambda: all(map(is_gone, children)))
        server.args = []
        server.start()
        key = {"Idempotency-Key": "59"}
        again = server.http.post(f"{path}/samples", json=body(rows[59]), headers=key)
        assert (ok(again)["seq"], again.headers["Idempotent-Replayed"]) == (60, "true")
        post(server.http, path, rows[60:])
        assert_state_equals(server.http, path, fitted(rows))

        command = [*COMMAND, "serve", "--port", str(server.port)]
        taken = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=60)
        assert "Try another --host or --port" in taken.stderr
        assert server.stop() == 0
