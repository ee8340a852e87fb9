"""Keeping the server's share of job work away from the event loop.

A thread will do for small work. Large work goes to a helper process at low priority: in a
thread it would hold the GIL, and every sample would wait for it.
"""

import os
import signal
import threading
from collections.abc import Callable
from functools import cache
from importlib import import_module
from typing import Any, TypeVar

import anyio
import anyio.to_process
import anyio.to_thread
from anyio.lowlevel import RunVar
from threadpoolctl import threadpool_limits

from driftgraph_app.jobs.workers.process_control import DEFAULT_NICE, NICE_VARIABLE
from driftgraph_app.refusal import Refusal

T = TypeVar("T")

MAX_WAITING = 64
_STORE_WAIT_S = 5
_SLOTS = {"store": 8, "thread": 2, "process": 2}
_limiters: RunVar[dict[str, anyio.CapacityLimiter]] = RunVar("job_limiters")
_importing = threading.Lock()


async def call_store(call: Callable[..., T], *args: Any) -> T:
    """For the store's methods, which block because RQ's client does."""
    # The deadline only ends the wait for a free thread: a call that has begun is seen through.
    with anyio.move_on_after(_STORE_WAIT_S):
        return await anyio.to_thread.run_sync(call, *args, limiter=_limiter("store"))
    raise Refusal(503, "the store is not keeping up; try again shortly", retry_after_s=2)


async def compute(call: Callable[..., T], *args: Any, apart: bool) -> T:
    """Run `call` in a thread or, if `apart`, in a helper process."""
    limiter = _limiter("process" if apart else "thread")
    if limiter.statistics().tasks_waiting >= MAX_WAITING:
        detail = f"{MAX_WAITING} uploads or downloads are waiting already; try again shortly"
        raise Refusal(503, detail, retry_after_s=2)
    if not apart:
        return await anyio.to_thread.run_sync(call, *args, limiter=limiter)
    try:
        return await anyio.to_process.run_sync(_in_helper, call, args, limiter=limiter)
    except anyio.BrokenWorkerProcess:
        detail = "the process handling this request died, perhaps for lack of memory"
        raise Refusal(503, detail, retry_after_s=5) from None


def load_library() -> None:
    """Import the batch models, which take seconds, so only servers that expect jobs do it."""
    # Threads that enter the same packages by different doors can meet half-made modules.
    with _importing:
        for name in ("driftgraph_app.fitting.run", "driftgraph.ising"):
            import_module(name)


def _limiter(kind: str) -> anyio.CapacityLimiter:
    if (limiters := _limiters.get(None)) is None:
        limiters = {name: anyio.CapacityLimiter(slots) for name, slots in _SLOTS.items()}
        _limiters.set(limiters)
    return limiters[kind]


def _in_helper(call: Callable[..., T], args: tuple[Any, ...]) -> T:
    _set_up_helper()
    return call(*args)


@cache
def _set_up_helper() -> None:
    os.nice(int(os.environ.get(NICE_VARIABLE) or DEFAULT_NICE))
    threadpool_limits(1)
    # It ends when the server closes its pipe, after the requests under way have drained.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
