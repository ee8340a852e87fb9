"""A real Prometheus, Mosquitto and `driftgraph follow`, on loopback."""

import base64
import getpass
import json
import shutil
import socket
import subprocess
import uuid
from contextlib import suppress
from datetime import datetime
from pathlib import Path

import httpx
import numpy as np
import pandas as pd

from driftgraph import online
from tests.support.processes import (
    COMMAND,
    _Process,
    clean_environment,
    free_port,
    require_tool,
    wait_until,
)


class PrometheusServer(_Process):
    """`history` maps a series, such as 'a{b="c"}', to its (time, value) pairs."""

    def __init__(self, folder, history=None, config=None, web=None):
        self.binary, self.port = require_tool("prometheus"), free_port()
        self.folder = Path(folder) / f"prometheus-{self.port}"
        self.folder.mkdir(parents=True)
        self.url = f"http{'s' if web else ''}://127.0.0.1:{self.port}"
        for name, content in (("config", config), ("web", web)):
            (self.folder / f"{name}.yml").write_text(json.dumps(content or {}))
        if history:
            with open(self.folder / "history.txt", "w") as file:
                for series, points in history.items():
                    file.writelines(f"{series} {value} {time}\n" for time, value in points)
                file.write("# EOF\n")
            load = "tsdb create-blocks-from --max-block-duration=200h openmetrics history.txt data"
            command = [require_tool("promtool"), *load.split()]
            subprocess.run(command, cwd=self.folder, check=True, capture_output=True)

    def start(self):
        self._starts = self.log().count("Server is ready") if self.process else 0
        files = [
            "--config.file=config.yml",
            "--web.config.file=web.yml",
            "--storage.tsdb.path=data",
        ]
        self._spawn([self.binary, *files, f"--web.listen-address=127.0.0.1:{self.port}"])
        return self.wait_ready()

    def _answers(self):
        return self.log().count("Server is ready") > self._starts

    def range(self, query, start, end, step):
        asked = {"query": query, "start": start, "end": end, "step": step}
        url = f"{self.url}/api/v1/query_range"
        plain = {"Accept-Encoding": "identity"}
        return httpx.get(url, params=asked, headers=plain, timeout=120, trust_env=False)


class Nginx(_Process):
    """`server` is the content of its one server block, which listens on `port`."""

    def __init__(self, folder, server, tls=False):
        self.port = free_port()
        self.folder = Path(folder) / f"nginx-{self.port}"
        self.url = f"http{'s' * tls}://127.0.0.1:{self.port}"
        self.folder.mkdir()
        kinds = "client_body", "proxy", "fastcgi", "uwsgi", "scgi"
        (self.folder / "nginx.conf").write_text(
            "daemon off; master_process off; pid pid; error_log stderr; events {} http { "
            + " ".join(f"{kind}_temp_path {kind};" for kind in kinds)
            + f" access_log output.log; server {{ listen 127.0.0.1:{self.port}{' ssl' * tls}; "
            + f"{server} }} }}"
        )

    def start(self):
        self._spawn([require_tool("nginx"), "-p", self.folder, "-c", "nginx.conf", "-e", "stderr"])
        return self.wait_ready()

    def _answers(self):
        with suppress(OSError), socket.create_connection(("127.0.0.1", self.port)):
            return True


class Mosquitto(_Process):
    def __init__(self, folder, *settings):
        self.binary = shutil.which("mosquitto", path="/usr/sbin") or require_tool("mosquitto")
        self.port = free_port()
        self.folder = Path(folder) / f"mosquitto-{self.port}"
        self.folder.mkdir(parents=True)
        self.url = f"mqtt://127.0.0.1:{self.port}"
        lines = [f"user {getpass.getuser()}", f"listener {self.port} 127.0.0.1"]
        lines += settings or ["allow_anonymous true"]
        (self.folder / "broker.conf").write_text("\n".join(lines) + "\n")

    def start(self):
        self._spawn([self.binary, "-c", "broker.conf"])
        return self.wait_ready()

    def _answers(self):
        with suppress(OSError), socket.create_connection(("127.0.0.1", self.port)):
            return True


class Follower(_Process):
    def __init__(self, folder, *arguments, env=None):
        self.folder = Path(folder) / f"follow-{uuid.uuid4().hex}"
        self.arguments, self.env = arguments, clean_environment(env)

    def start(self):
        self._spawn([*COMMAND, "follow", *self.arguments], self.env)
        return self

    def wait_for(self, condition):
        """A function's first true value, or a text in the output."""

        def check():
            running = self.process.poll() is None
            found = condition in self.log() if isinstance(condition, str) else condition()
            assert found or running, f"it exited:\n{self.log()}"
            return found

        return wait_until(check, timeout=90, interval=0.05)


def seq_of(server, stream):
    return server.http.get(f"/v1/streams/{stream}").json().get("seq", 0)


def stored(server, stream):
    """The times, in seconds, and each node's values, as the stream's export has them."""
    export = server.http.get(f"/v1/streams/{stream}/export").json()
    nodes = online.from_bytes(base64.b64decode(export["states"][0]["model"])).nodes_
    times, frames = [], []
    for entry in export["log"]:
        nodes = [node for node in nodes if node not in entry.get("removed", ())]
        nodes += entry.get("added", [])
        if "rows" in entry:
            times += [datetime.fromisoformat(time).timestamp() for time in entry["times"]]
            rows = np.frombuffer(base64.b64decode(entry["rows"])).reshape(-1, len(nodes))
            frames.append(pd.DataFrame(rows, columns=nodes))
    table = pd.concat(frames)
    return np.array(times), {node: table[node].to_numpy() for node in export["nodes"]}
