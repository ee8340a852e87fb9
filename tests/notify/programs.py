"""A real Alertmanager, node exporter and webhook receiver, on loopback."""

import json
import socket
import sys
from contextlib import suppress
from pathlib import Path

import httpx

from tests.support.processes import _Process, free_port, require_tool

SECRET = "whsec_MfKQ9r8GKYqrTwjUPD8ILPZIo2LaLaSw"


class _Listener(_Process):
    def __init__(self, folder):
        self.port = free_port()
        self.folder, self.url = Path(folder) / f"at-{self.port}", f"http://127.0.0.1:{self.port}"
        self.folder.mkdir(parents=True)

    def _answers(self):
        with suppress(OSError), socket.create_connection(("127.0.0.1", self.port)):
            return True


class Alertmanager(_Listener):
    def start(self):
        config = Path(__file__).parents[2] / "deploy/alertmanager/alertmanager.yml"
        flags = f"--config.file={config}", "--storage.path=data", "--cluster.listen-address="
        program = require_tool("prometheus-alertmanager")
        self._spawn([program, *flags, f"--web.listen-address=127.0.0.1:{self.port}"])
        return self.wait_ready()

    def alerts(self, stream):
        query = {"filter": f'stream="{stream}"'}
        found = httpx.get(f"{self.url}/api/v2/alerts", params=query, trust_env=False).json()
        return sorted(found, key=lambda alert: int(alert["annotations"].get("seq", 0)))


class Receiver(_Listener):
    def start(self):
        self.answer(204)
        (self.folder / "requests.ndjson").touch()
        self._spawn([sys.executable, Path(__file__).with_name("receiver.py"), self.port, SECRET])
        return self.wait_ready()

    def answer(self, status):
        (self.folder / "next").write_text(str(status))
        (self.folder / "next").replace(self.folder / "answer")

    def requests(self, stream, answer=204):
        lines = (self.folder / "requests.ndjson").read_text().split("\n")[:-1]
        return [
            request
            for request in map(json.loads, lines)
            if (request["event"]["data"]["stream"], request["answer"]) == (stream, str(answer))
        ]


class NodeExporter(_Listener):
    def start(self):
        wanted = (
            f"--collector.{name}" for name in ("cpu", "stat", "vmstat", "meminfo", "diskstats")
        )
        flags = f"--web.listen-address=127.0.0.1:{self.port}", "--collector.disable-defaults"
        self._spawn([require_tool("prometheus-node-exporter"), *flags, *wanted])
        return self.wait_ready()
