"""What the processes of `serve --processes N` arrange among themselves."""

from __future__ import annotations

import asyncio
import fcntl
import multiprocessing
import os
import signal
from collections.abc import Iterator
from contextlib import contextmanager

from driftgraph_app.telemetry import shared_files


@contextmanager
def turn(name: str, *, wait: bool) -> Iterator[bool]:
    """Whether this process alone, among its siblings, holds the named lock."""
    folder = shared_files.folder()
    if folder is None:
        yield True
        return
    with open(folder / f"{name}.lock", "a") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
            held = True
        except BlockingIOError:
            held = False
        yield held


def stop_with_parent() -> None:
    """An orphan of a killed `serve` would keep the port from its successor."""
    parent = multiprocessing.parent_process()
    if parent is None:
        return
    loop = asyncio.get_running_loop()

    def stop() -> None:
        loop.remove_reader(parent.sentinel)
        os.kill(os.getpid(), signal.SIGTERM)

    loop.add_reader(parent.sentinel, stop)
