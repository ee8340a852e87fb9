"""Refuse a problem that would not fit in memory, before any of it is built."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from driftgraph.errors import TooLargeError

# Problems under this size skip the check, which reads several files.
ALWAYS_FITS_BYTES = 64 * 2**20

_stated_limit: ContextVar[int | None] = ContextVar("memory_limit", default=None)


@contextmanager
def memory_limit(limit_bytes: int | None) -> Iterator[None]:
    """Judge problems against this limit, for work that another machine will do."""
    token = _stated_limit.set(limit_bytes)
    try:
        yield
    finally:
        _stated_limit.reset(token)


def check_memory(
    needed_bytes: int,
    groups: int,
    variables: int,
    advice: str = "use fewer variables, or fewer and larger groups",
) -> None:
    available: float | None = _stated_limit.get()
    if available is None:
        available = available_bytes() if needed_bytes > ALWAYS_FITS_BYTES else math.inf
    if needed_bytes > available:
        graphs = "1 graph" if groups == 1 else f"{groups} graphs"
        raise TooLargeError(
            f"{graphs} of {variables} variables would need about {_size(needed_bytes)} of "
            f"memory, but {_size(available)} is available: {advice}"
        )


def available_bytes(root: Path = Path("/")) -> float:
    """The least of the machine's free memory, and what `ulimit -v` and each cgroup leave."""
    return min([_machine_bytes(root), _address_bytes(root), *_cgroup_bytes(root)])


def _size(count: float) -> str:
    return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{count / 1e6:.0f} MB"


def _table(path: Path) -> dict[str, int]:
    lines = (line.split() for line in path.read_text().splitlines())
    return {words[0]: int(words[1]) for words in lines}


def _machine_bytes(root: Path) -> float:
    with suppress(OSError, KeyError, ValueError):
        return 1024 * _table(root / "proc/meminfo")["MemAvailable:"]
    with suppress(OSError, AttributeError, ValueError):
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    return math.inf


def _address_bytes(root: Path) -> float:
    # Without a limit, the word is "unlimited".
    with suppress(OSError, ValueError, IndexError):
        limit = (root / "proc/self/limits").read_text().split("Max address space")[1].split()[0]
        used = (root / "proc/self/status").read_text().split("VmSize:")[1].split()[0]
        return max(int(limit) - 1024 * int(used), 0)
    return math.inf


def _cgroup_bytes(root: Path) -> Iterator[int]:
    try:
        memberships = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for membership in memberships:
        _, controllers, name = membership.split(":", 2)
        if not controllers:
            mount, limit, usage, prefix = "", "memory.max", "memory.current", ""
        elif "memory" in controllers.split(","):
            mount, prefix = "memory", "total_"
            limit, usage = "memory.limit_in_bytes", "memory.usage_in_bytes"
        else:
            continue
        group = Path(name.lstrip("/"))
        for level in (group, *group.parents):
            folder = root / "sys/fs/cgroup" / mount / level
            # A level without a limit has no such file, or one that reads "max".
            with suppress(OSError, ValueError):
                left = int((folder / limit).read_text()) - int((folder / usage).read_text())
                with suppress(OSError):
                    # Cached files count as used, but the kernel gives them up on demand.
                    stat = _table(folder / "memory.stat")
                    left += sum(stat.get(f"{prefix}{k}_file", 0) for k in ("active", "inactive"))
                yield max(left, 0)
