"""Getting a server's code ready: the streams' kernels first, and then what jobs import.

Run as a module, it compiles the kernels from the last to the first, to meet a server halfway.
"""

import gc
import logging
import os
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

from numba.core import event

from driftgraph import online
from driftgraph.data.memory import available_bytes
from driftgraph.online.kernels import loop
from driftgraph.online.kernels.roles import KINDS
from driftgraph_app.jobs.api.offload import compute, load_library

log = logging.getLogger("driftgraph")

_REPORT_EVERY_S = 3
# A second process takes about half of this.
_SPARE_BYTES = 2**30


def load_stream_kernels() -> None:
    """Load them from Numba's cache, or else compile them, on two cores and with progress."""
    steps = _steps()
    with ExitStack() as stack:
        watcher = _Watcher(len(steps), stack)
        stack.enter_context(event.install_listener("numba:compile", watcher))
        for step in steps:
            step()
            watcher.done += 1
    online.warm_up()


async def load_job_library() -> None:
    """Import it in a thread, so that the first job does not wait for that."""
    await compute(load_library, apart=False)
    gc.freeze()


def _steps() -> list[Callable[[], object]]:
    parts = [kind(1) for kinds in KINDS.values() for kind in kinds.values()]
    return [loop.compiled, *(part.load_methods for part in parts)]


class _Watcher(event.Listener):
    """Hears of each function that Numba compiles, and of none that it loads."""

    def __init__(self, total: int, stack: ExitStack) -> None:
        self.done, self._total, self._stack = 0, total, stack
        self._reported: float | None = None

    def on_start(self, event: Any) -> None:
        if self._reported is None:
            self._start_helper()
        elif time.monotonic() - self._reported < _REPORT_EVERY_S:
            return
        self._reported = time.monotonic()
        log.info("compiling kernels, on the first start only: %d of %d", self.done + 1, self._total)

    def on_end(self, event: Any) -> None:
        pass

    def _start_helper(self) -> None:
        if (os.cpu_count() or 1) > 1 and available_bytes() > _SPARE_BYTES:
            # Whatever it fails at, this process does itself, and reports.
            helper = subprocess.Popen([sys.executable, "-m", __name__], stderr=subprocess.DEVNULL)
            self._stack.enter_context(helper)
            self._stack.callback(helper.kill)


if __name__ == "__main__":
    for last in reversed(_steps()):
        last()
