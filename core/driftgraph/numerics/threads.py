"""Threads over groups and edges, within the limits that the user has set for BLAS.

Each item is computed by one thread alone, so results do not depend on the number of threads.
Nothing outlives a solve, so the process can fork between solves.
"""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

MAX_THREADS = 8
# Roughly in nanoseconds. A smaller share of work is not worth waking a thread for.
MIN_COST_PER_THREAD = 200_000

_team: ContextVar[tuple[ThreadPoolExecutor, int] | None] = ContextVar("team", default=None)


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


class _BlasLimit:
    """Holds BLAS at one thread, which suits small matrices, while any solve is running."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self.lock = threading.Lock()
        self.holders = 0
        self.allowed = 1
        self.limiter: Any = None

    def __enter__(self) -> int:
        with self.lock:
            if self.holders == 0:
                counts = [library.num_threads for library in _blas().lib_controllers]
                self.allowed = min(counts, default=1)
                self.limiter = _blas().limit(limits=1) if max(counts, default=1) > 1 else None
            self.holders += 1
            return self.allowed

    def __exit__(self, *exception: object) -> None:
        with self.lock:
            self.holders -= 1
            if self.holders == 0 and self.limiter is not None:
                self.limiter.restore_original_limits()


_blas_limit = _BlasLimit()
if hasattr(os, "register_at_fork"):
    # Another thread may be holding the lock at the moment of a fork.
    os.register_at_fork(after_in_child=_blas_limit.reset)


@contextmanager
def thread_team() -> Iterator[None]:
    """Let `spread` use as many threads as BLAS was allowed."""
    with _blas_limit as allowed:
        size = min(allowed, MAX_THREADS)
        with ThreadPoolExecutor(max(1, size - 1), "driftgraph-solver") as pool:
            token = _team.set((pool, size))
            try:
                yield
            finally:
                _team.reset(token)


def spread(kernel: Callable[..., None], count: int, item_cost: float, *arguments: Any) -> None:
    """Call `kernel(*arguments, first, last)` on ranges that cover `count` items."""
    pool, size = _team.get() or (None, 1)
    shares = min(size, count, int(count * item_cost / MIN_COST_PER_THREAD))
    if pool is None or shares < 2:
        kernel(*arguments, 0, count)
        return
    ends = [count * share // shares for share in range(shares + 1)]
    others = [pool.submit(kernel, *arguments, *ends[i : i + 2]) for i in range(1, shares)]
    kernel(*arguments, ends[0], ends[1])
    for other in others:
        other.result()
