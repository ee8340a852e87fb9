"""The streams that this process holds in memory, within a budget. Dropping one loses nothing."""

import asyncio
import time
from collections import OrderedDict

import psutil

from driftgraph_app.settings import Settings
from driftgraph_app.streams.runtime.replicas.saves import Notifier, Saves
from driftgraph_app.streams.runtime.replicas.sequencer import Sequencer
from driftgraph_app.streams.storage.store import Store
from driftgraph_app.telemetry import instruments

_OVERHEAD_BYTES = 8192
_CLOSE_TIMEOUT_S = 3.0


def save_interval_s(streams: int) -> float:
    """Snapshots only shorten a replay, so with many streams each writes fewer."""
    return min(60.0, max(5.0, 0.05 * streams))


class Cache:
    def __init__(self, store: Store, settings: Settings) -> None:
        self._store, self._settings = store, settings
        self._streams: OrderedDict[str, Sequencer] = OrderedDict()
        self.notifier: Notifier | None = None

    def get(self, stream_id: str) -> Sequencer:
        """Use the result before the next `await`: an idle stream may be dropped at any time."""
        sequencer = self._streams.get(stream_id)
        if sequencer is None:
            saves = Saves(self._store, self._save_interval_s, self.notifier)
            sequencer = Sequencer(
                stream_id, self._store, self._settings.max_waiting_requests, saves
            )
            self._streams[stream_id] = sequencer
        self._streams.move_to_end(stream_id)
        return sequencer

    def _save_interval_s(self) -> float:
        return save_interval_s(len(self._streams))

    def peek(self, stream_id: str) -> Sequencer | None:
        return self._streams.get(stream_id)

    def drop(self, stream_id: str) -> None:
        sequencer = self._streams.get(stream_id)
        if sequencer is not None and sequencer.task is None:
            sequencer.saves.cancel_timer()
            del self._streams[stream_id]

    async def tidy_forever(self) -> None:
        while True:
            await asyncio.sleep(1)
            self._tidy()
            instruments.CACHED_STREAMS.set(len(self._streams))
            instruments.MEMORY.set(psutil.Process().memory_info().rss)

    def _tidy(self) -> None:
        idle_before = time.monotonic() - self._settings.cache_idle_s
        room = self._settings.cache_bytes
        # The stream that was used last stays, however large it is.
        for place, sequencer in enumerate(list(reversed(self._streams.values()))):
            if sequencer.replica is not None:
                room -= _OVERHEAD_BYTES + sequencer.replica.state_bytes
            if sequencer.replica is None or (place and room < 0) or sequencer.used_at < idle_before:
                self.drop(sequencer.id)

    async def close(self) -> None:
        """Write the snapshots that there is time for; the rest is replayed from the log."""
        unsaved = [sequencer for sequencer in self._streams.values() if sequencer.unsaved]
        deadline = time.monotonic() + _CLOSE_TIMEOUT_S
        while unsaved and (left := deadline - time.monotonic()) > 0:
            batch, unsaved = unsaved[:16], unsaved[16:]
            for sequencer in batch:
                sequencer.save_now()
            await asyncio.wait(
                [sequencer.task for sequencer in batch if sequencer.task], timeout=left
            )
        for sequencer in self._streams.values():
            sequencer.saves.cancel_timer()
            if sequencer.task is not None:
                sequencer.task.cancel()
