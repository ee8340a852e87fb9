"""The workers that `driftgraph serve` starts, restarts and stops."""

import logging
import os
import select
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from driftgraph_app.settings import JobSettings

log = logging.getLogger(__name__)

DRAIN_S = 3
_MAX_RESTART_DELAY_S = 15.0


@contextmanager
def local_workers(settings: JobSettings, redis_url: str) -> Iterator[None]:
    """Keep `settings.job_workers` workers running. Returns at once: they warm up meanwhile.

    The first warms up alone. That leaves the starting server a core, and compiles kernels once.
    """
    stopping, warm = threading.Event(), threading.Event()
    supervisors = [
        threading.Thread(target=_supervise, args=(redis_url, stopping, warm, n == 0), daemon=True)
        for n in range(settings.job_workers)
    ]
    for supervisor in supervisors:
        supervisor.start()
    try:
        yield
    finally:
        stopping.set()
        warm.set()
        for supervisor in supervisors:
            supervisor.join()


def _supervise(
    redis_url: str, stopping: threading.Event, warm: threading.Event, first: bool
) -> None:
    if not first:
        warm.wait()
    delay_s = 0.25
    while not stopping.is_set():
        started = time.monotonic()
        try:
            code = _run_worker(redis_url, stopping, warm)
        except OSError as error:
            log.error("a job worker could not be started: %s", error)
        else:
            if not stopping.is_set():
                log.warning("a job worker exited with code %s; starting another", code)
        crash_loop = time.monotonic() - started < _MAX_RESTART_DELAY_S
        delay_s = min(2 * delay_s, _MAX_RESTART_DELAY_S) if crash_loop else 0.25
        stopping.wait(delay_s)


def _run_worker(redis_url: str, stopping: threading.Event, warm: threading.Event) -> int:
    # The URL may hold a password, so it stays off the command line. The worker exits when its
    # standard input closes, which happens however this process dies. In a process group of its
    # own it misses the terminal's Ctrl-C, and is stopped in order instead. A session of its own
    # would do that too, but Linux shares the CPU equally among sessions, whatever their priority.
    command = [sys.executable, "-m", "driftgraph_app", "worker", "--supervised"]
    with subprocess.Popen(
        [*command, "--drain-s", str(DRAIN_S)],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env={**os.environ, "DRIFTGRAPH_JOBS_REDIS_URL": redis_url},
        process_group=0,
    ) as worker:
        assert worker.stdout is not None  # The worker closes it once its kernels are loaded.
        while worker.poll() is None and not stopping.wait(0.1):
            if not warm.is_set() and select.select([worker.stdout], [], [], 0)[0]:
                warm.set()
        warm.set()
        worker.terminate()
        try:
            return worker.wait(DRAIN_S + 3)
        except subprocess.TimeoutExpired:
            worker.kill()
            return worker.wait()
