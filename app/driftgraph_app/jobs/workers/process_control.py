"""The priority of workers and their job processes, and when they stop. This loads quickly."""

from __future__ import annotations

import os
import signal
import threading
import time
from types import FrameType

NICE_VARIABLE, DEFAULT_NICE = "DRIFTGRAPH_JOB_NICE", 10


class Shutdown:
    """A request to stop. Work in hand gets `drain_s` to end; a second signal cuts that short."""

    def __init__(self, drain_s: float) -> None:
        self._drain_s = drain_s
        self._deadline: float | None = None

    def request(self, signum: int, frame: FrameType | None) -> None:
        self._deadline = time.monotonic() + (0 if self.requested else self._drain_s)

    @property
    def requested(self) -> bool:
        return self._deadline is not None

    @property
    def overdue(self) -> bool:
        return self._deadline is not None and time.monotonic() >= self._deadline


def exit_on_close(descriptor: int) -> None:
    """Exit when the other end of a pipe closes, as it does however its owner dies."""

    def watch() -> None:
        while os.read(descriptor, 1024):
            pass
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def exit_on_stop_signals() -> None:
    """For a process with no work in hand. An exception could be swallowed by the compiler."""
    for signum in (signal.SIGTERM, signal.SIGINT):
        signal.signal(signum, lambda *_: os._exit(0))
