"""The Valkey or Redis server that `driftgraph serve` runs when it is given no Redis."""

import fcntl
import logging
import os
import stat
import subprocess
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO
from urllib.parse import quote

from redis.exceptions import RedisError

from driftgraph import DriftgraphError
from driftgraph_app.redis import connect, is_up
from driftgraph_app.server import append_only
from driftgraph_app.server.disk import Disk
from driftgraph_app.server.store_program import program_for

log = logging.getLogger("driftgraph")

_MAX_SOCKET_PATH = 100
_LOCK_WAIT_S = 5.0
_LOG = "store.log"
# The folder itself is left as it is: it may be a home, with its owner's other things in it.
_OWN_FILES = (
    "lock",
    _LOG,
    "store.reserve",
    "appendonlydir",
    "appendonlydir/*",
    "temp-rewriteaof-*.aof",
)
# Runs "$@" in place of the shell, and stops it when standard input closes. Our end of that pipe
# closes however we die, kill -9 included, on Linux and macOS alike.
_DIE_WITH_STDIN = 'exec 9<&0; (read _ <&9; kill $$ 2>/dev/null) & exec "$@" 9<&-'


@contextmanager
def embedded_store(data_dir: Path) -> Iterator[str]:
    """Run a durable store in `data_dir`, restarting it if it dies, and give its URL."""
    data_dir = data_dir.expanduser().resolve()
    data_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
    with ExitStack() as stack:
        lock = stack.enter_context(open(data_dir / "lock", "a"))
        _acquire(lock, data_dir)
        _make_private(data_dir)
        socket = data_dir / "store.sock"
        if len(bytes(socket)) > _MAX_SOCKET_PATH:
            socket = Path(stack.enter_context(tempfile.TemporaryDirectory())) / socket.name
        store = _Store(data_dir, socket, lock)
        stack.callback(store.stop)
        store.wait_until_ready()
        store.supervisor.start()
        yield store.url


def _acquire(lock: IO[str], data_dir: Path) -> None:
    # The store inherits the lock, so this also waits for a killed server's store to finish.
    deadline = time.monotonic() + _LOCK_WAIT_S
    while True:
        try:
            return fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            if time.monotonic() > deadline:
                raise DriftgraphError(
                    f"another server is using {data_dir}: stop it, or pass another --data-dir"
                ) from None
            time.sleep(0.05)


def _make_private(data_dir: Path) -> None:
    for path in (path for pattern in _OWN_FILES for path in data_dir.glob(pattern)):
        mode = path.stat().st_mode
        try:
            path.chmod(mode & ~0o077)
        except OSError as error:
            # Another owner's, as on a shared volume, or on a file system without modes.
            if mode & stat.S_IROTH and data_dir.stat().st_mode & stat.S_IXOTH:
                raise DriftgraphError(
                    f"every user can read {path}, and its mode cannot be changed "
                    f"({error.strerror}): make it this user's own, or pass another --data-dir"
                ) from None


class _Store:
    def __init__(self, data_dir: Path, socket: Path, lock: IO[str]) -> None:
        self.url = f"unix://{quote(str(socket))}"
        self.supervisor = threading.Thread(target=self._supervise, daemon=True)
        self._data_dir, self._socket, self._lock = data_dir, socket, lock
        self._log_file = data_dir / _LOG
        self._stopping, self._listened = threading.Event(), True
        self._disk, self._client = Disk(data_dir), connect(self.url, timeout_s=1)
        self._program = program_for(data_dir)
        log.info("the embedded store is %s", self._program)
        self._process = self._spawn()

    def _spawn(self) -> subprocess.Popen[bytes]:
        append_only.trim_zeros(self._data_dir)
        for unfinished in self._data_dir.glob("temp-rewriteaof-*.aof"):
            unfinished.unlink(missing_ok=True)
        self._socket.parent.mkdir(mode=0o700, exist_ok=True)
        options = {
            "port": "0",
            "unixsocket": str(self._socket),
            "unixsocketperm": "600",
            "appendonly": "yes",
            "appendfsync": "always",
            "save": "",
            "maxmemory": str(self._disk.first_limit()),
            "loglevel": "warning",
        }
        flags = [word for name, value in options.items() for word in (f"--{name}", value)]
        self._log_file.touch(mode=0o600)
        with open(self._log_file, "ab") as output:
            return subprocess.Popen(
                ["/bin/sh", "-c", _DIE_WITH_STDIN, "sh", str(self._program), *flags],
                cwd=self._data_dir,
                env=os.environ | {"LC_ALL": "C"},
                stdin=subprocess.PIPE,
                stdout=output,
                stderr=output,
                umask=0o077,
                pass_fds=[self._lock.fileno()],
                # Ctrl-C must not stop the store while requests are still draining.
                start_new_session=True,
            )

    def wait_until_ready(self) -> None:
        while self._process.poll() is None:
            if is_up(self.url):
                return self._regulate()
            time.sleep(0.02)
        last_lines = " ".join(self._log_file.read_text(errors="replace").splitlines()[-2:])
        # Its own advice names a program that need not be installed.
        cause = last_lines.partition("make a backup")[0]
        if "append only file" in last_lines.lower() or "AOF" in last_lines:
            cause = append_only.advice(self._data_dir) or f"{cause} Restore a backup of the folder"
        if self._disk.first_limit():
            cause = f"its disk is full. {cause}"
        raise DriftgraphError(f"the store did not start ({self._log_file}): {cause}")

    def _regulate(self) -> None:
        with suppress(RedisError, OSError):
            self._disk.regulate(self._client)

    def _supervise(self) -> None:
        while not self._stopping.wait(0.05 if self._disk.tight else 0.25):
            self._regulate()
            if self._listened and not self._socket.exists():
                log.error("the store's socket was removed, perhaps by a cleaner of old files")
                self._process.terminate()
                self._process.wait()
            self._listened = self._socket.exists()
            if self._process.poll() is not None:
                self._listened = False
                log.error("the store stopped with code %d; restarting it", self._process.returncode)
                self._process.communicate()
                self._process = self._spawn()
                self._stopping.wait(1)

    def stop(self) -> None:
        self._stopping.set()
        if self.supervisor.is_alive():
            self.supervisor.join()
        self._client.close()
        self._process.terminate()
        self._process.communicate()
