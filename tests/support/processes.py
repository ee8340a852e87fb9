"""Real servers for tests and benchmarks, each on a free loopback port."""

import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import httpx
import pytest
import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from driftgraph_app.server.store_program import program_for

COMMAND = [sys.executable, "-m", "driftgraph_app"]


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_until(condition, timeout=30, interval=0.02):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, f"still false after {timeout} s: {condition}"
        time.sleep(interval)
    return value


def require_tool(name):
    """The path of a system program. Without it the test skips, or in CI, fails."""
    path = shutil.which(name) or shutil.which(name, path="/usr/sbin")
    if path is None:
        stop = pytest.fail if os.environ.get("DRIFTGRAPH_REQUIRE_TOOLS") else pytest.skip
        stop(f"{name} is not installed")
    return path


def clean_environment(extra=None):
    kept = {name: value for name, value in os.environ.items() if not name.startswith("DRIFTGRAPH_")}
    return kept | {name: str(value) for name, value in (extra or {}).items()}


class _Process:
    process = None

    def _spawn(self, command, env=None):
        self.folder.mkdir(parents=True, exist_ok=True)
        with open(self.folder / "output.log", "ab") as output:
            self.process = subprocess.Popen(
                [str(word) for word in command],
                cwd=self.folder,
                env=env,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
            )

    def wait_ready(self):
        def ready():
            assert self.process.poll() is None, f"it exited:\n{self.log()}"
            return self._answers()

        wait_until(ready, timeout=180)
        return self

    def log(self):
        return (self.folder / "output.log").read_text(errors="replace")

    def kill(self):
        self.process.kill()
        self.process.wait()

    def stop(self):
        """SIGTERM, and the exit code."""
        self.process.send_signal(signal.SIGTERM)
        try:
            return self.process.wait(60)
        except subprocess.TimeoutExpired:
            self.kill()
            raise

    def __enter__(self):
        try:
            return self.start()
        except BaseException:
            if self.process:
                self.kill()
            raise

    def __exit__(self, *_):
        self.stop()


class Server(_Process):
    """`driftgraph serve`, without job workers unless `args` or `env` ask for them."""

    command = COMMAND

    def __init__(self, folder, *args, env=None):
        self.port = free_port()
        self.folder = Path(folder) / f"server-{self.port}"
        self.url = f"http://127.0.0.1:{self.port}"
        self.ws_url = f"ws://127.0.0.1:{self.port}"
        self.args = [str(arg) for arg in args]
        # At low priority, workers would starve beside the other tests.
        defaults = {"DRIFTGRAPH_JOB_WORKERS": 0, "DRIFTGRAPH_JOB_NICE": 0}
        self.env = clean_environment(defaults | (env or {}))
        self.http = httpx.Client(base_url=self.url, timeout=120, trust_env=False)

    @property
    def redis_url(self):
        if "--redis-url" in self.args:
            return self.args[self.args.index("--redis-url") + 1]
        own = f"unix://{self.folder}/driftgraph-data/store.sock"
        return self.env.get("DRIFTGRAPH_REDIS_URL", own)

    def start(self, wait=True):
        self._spawn([*self.command, "serve", "--port", self.port, *self.args], self.env)
        return self.wait_ready() if wait else self

    def _answers(self):
        with suppress(httpx.TransportError):
            return self.http.get("/readyz", timeout=10).status_code == 200

    def __exit__(self, *_):
        self.http.close()
        self.stop()


class RedisServer(_Process):
    """The system's server if there is one, else the bundled Valkey. Durable by default."""

    def __init__(self, folder, *args):
        self.port = free_port()
        self.folder = Path(folder) / f"redis-{self.port}"
        self.url = f"redis://127.0.0.1:{self.port}"
        self.args = args
        self.client = redis.Redis.from_url(self.url, retry=Retry(NoBackoff(), 0))

    def program(self):
        return program_for(self.folder)

    def start(self):
        binary = self.program()
        durable = ["--appendonly", "yes", "--appendfsync", "always", "--save", ""]
        self._spawn([binary, "--bind", "127.0.0.1", "--port", self.port, *durable, *self.args])
        return self.wait_ready()

    def _answers(self):
        with suppress(redis.ConnectionError):
            return self.client.ping()
