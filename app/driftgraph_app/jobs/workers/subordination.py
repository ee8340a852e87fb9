"""How job processes give way to the server, and end with it. This module loads quickly."""

from __future__ import annotations

import os
import signal
import threading

NICE_VARIABLE, DEFAULT_NICE = "DRIFTGRAPH_JOB_NICE", 10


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
