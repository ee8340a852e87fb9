"""Keeps the embedded store from filling its disk, as a write that fails would end it.

The store's file shrinks only when it is rewritten, beside the old one. So room for one more copy
of the data is kept free, through the store's `maxmemory`, which stops neither reads nor deletes.
"""

import logging
import random
import shutil
from contextlib import suppress
from pathlib import Path
from typing import Any

from redis import Redis

from driftgraph_app.settings import MIB

log = logging.getLogger("driftgraph")

_MARGIN_BYTES, _TIGHT_BYTES = 64 * MIB, 1024 * MIB


class Disk:
    def __init__(self, data_dir: Path) -> None:
        self._data_dir, self._reserve = data_dir, data_dir / "store.reserve"
        self._most_data = self._rewritten_at = 0
        self._full = False
        self.tight = False

    def first_limit(self) -> int:
        """The `maxmemory` to start with."""
        return int(self._spare() <= 0)

    def regulate(self, store: Redis) -> None:
        info: Any = store.info("memory", "persistence")
        if info["loading"]:
            return
        data, size = info["used_memory_dataset"], info.get("aof_current_size", 0)
        # Under way, a rewrite is using the room that was kept for it.
        rewriting = info["aof_rewrite_in_progress"]
        copy = self._data_dir.glob("temp-rewriteaof-*.aof") if rewriting else ()
        room = self._spare() + min(data, sum(path.stat().st_size for path in copy)) - data
        self.tight = room < _TIGHT_BYTES
        # A new byte takes room twice: in the file, and in its copy.
        limit = 1 if room < MIB else (info["used_memory"] + room // 2) * self.tight
        if limit != info["maxmemory"]:
            store.config_set("maxmemory", limit)
        self._most_data = max(self._most_data, data)
        # The base's size includes what was logged during the last rewrite, deletes among it.
        grown, shrunk = size - info.get("aof_base_size", 0), self._most_data - data
        deleted = self.tight and shrunk > max(MIB, data / 4)
        worth = deleted or grown + shrunk > max(room / 2, data / 16, MIB / 4)
        # The file is compressed, so half may do. An attempt that fails is made once.
        fits = shutil.disk_usage(self._data_dir).free > data / 2 and size != self._rewritten_at
        if worth and fits and not rewriting:
            self._most_data, self._rewritten_at = data, size
            store.bgrewriteaof()
        elif not rewriting and self._full != (room < MIB):
            self._full = not self._full
            if self._full:
                log.error(
                    "the disk of %s is full, so writes are refused: delete streams or free space. "
                    "The store keeps %.0f MiB free to compact its file",
                    self._data_dir,
                    data / MIB,
                )
            else:
                log.info("the disk of %s has room again", self._data_dir)

    def _spare(self) -> int:
        """Free bytes beyond a margin. A delete is a write, and gets the reserve if none is left."""
        total, _, free = shutil.disk_usage(self._data_dir)
        spare = free - min(total // 8, _MARGIN_BYTES)
        with suppress(OSError):
            if free < MIB // 2:
                self._reserve.unlink(missing_ok=True)
            elif spare > 2 * MIB and not self._reserve.exists():
                self._reserve.touch(mode=0o600)
                self._reserve.write_bytes(random.randbytes(MIB))
        return spare
