"""The files through which several processes add up their metrics, kept safe from cleaners of /tmp.

A process holds its own files open. When they vanish, it writes them anew under another name, as
prometheus_client opens files again only when the name of its process changes.
"""

import asyncio
import logging
import os
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

log = logging.getLogger("driftgraph")

# prometheus_client's own variable; the folder holds our lock files too.
FOLDER_VARIABLE = "PROMETHEUS_MULTIPROC_DIR"

_held: dict[Path, BinaryIO] = {}
_generation = 0


def folder() -> Path | None:
    """Made again if it is gone. None for a server of one process."""
    if not (name := os.environ.get(FOLDER_VARIABLE)):
        return None
    Path(name).mkdir(mode=0o700, parents=True, exist_ok=True)
    return Path(name)


def process_name() -> str:
    return f"{os.getpid()}-{_generation}"


def hold() -> None:
    """Call once the instruments exist, and with them their files."""
    if found := folder():
        _held.update({path: path.open("rb") for path in found.glob(f"*_{process_name()}.db")})


def restore() -> None:
    global _generation
    if all(path.exists() for path in _held):
        return
    folder()
    old_name, new_name = process_name(), f"{os.getpid()}-{_generation + 1}"
    for path, file in _held.items():
        file.seek(0)
        # Under a name that no scrape reads while it is half written.
        (draft := path.with_suffix(".draft")).write_bytes(file.read())
        path.unlink(missing_ok=True)
        draft.replace(path.with_name(path.name.replace(old_name, new_name)))
    _generation += 1
    while _held:
        _held.popitem()[1].close()
    hold()


async def restore_forever() -> None:
    while True:
        await asyncio.sleep(0.5)
        try:
            restore()
        except OSError as error:
            log.warning("the files of the metrics cannot be written again: %s", error)
            await asyncio.sleep(60)


def forget_dead_processes(found: Path) -> None:
    """A killed process could not take back its own subscribers."""
    for gauges in found.glob("gauge_live*.db"):
        with suppress(PermissionError):
            try:
                os.kill(int(gauges.stem.rpartition("_")[2].partition("-")[0]), 0)
            except ProcessLookupError:
                gauges.unlink(missing_ok=True)
