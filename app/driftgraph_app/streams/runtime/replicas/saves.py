"""When a stream's snapshots are written, and where the stored ones stand."""

import asyncio
import logging
import time
from collections.abc import Callable

from redis.exceptions import RedisError

from driftgraph_app.streams.runtime.replicas.replica import Replica, compute, matrix_seconds
from driftgraph_app.streams.storage.records import Position
from driftgraph_app.streams.storage.store import Store
from driftgraph_app.telemetry import instruments

log = logging.getLogger("driftgraph")

_IDLE_S = 0.5
# A large stream rests between snapshots for this many times as long as one takes.
_REST = 50

Saving = asyncio.Task[tuple[Position, Position, int] | None]


class Saves:
    def __init__(self, store: Store, interval_s: Callable[[], float]) -> None:
        self.newest = self.checkpoint = Position(0, 0)
        self.tried_at = 0.0
        self._store, self._interval_s = store, interval_s
        self._timer: asyncio.TimerHandle | None = None

    def schedule(self, replica: Replica, save: Callable[[], None]) -> None:
        """Have `save` called in due time, if anything is unsaved."""
        if self._timer is None and replica.position > self.newest:
            interval = max(self._interval_s(), _REST * matrix_seconds(replica.stream))
            delay = max(_IDLE_S, self.tried_at + interval - time.monotonic())
            self._timer = asyncio.get_running_loop().call_later(delay, save)

    def cancel_timer(self) -> None:
        if self._timer is not None:
            self._timer.cancel()
            self._timer = None

    def checkpoint_due(self, replica: Replica) -> bool:
        return replica.position.distance_from(self.checkpoint) >= self._store.stride(replica.stream)

    async def begin(self, replica: Replica) -> Saving:
        self.tried_at = time.monotonic()
        snapshot = await compute(matrix_seconds(replica.stream), replica.snapshot)
        unsaved = replica.unsaved_readings(), replica.changes[:], replica.live_from.copy()
        return asyncio.create_task(
            self._store.save(replica.stream, snapshot, *unsaved, self.newest)
        )

    async def finish(self, replica: Replica, saving: Saving) -> None:
        """Only between entries: it trims lists that a thread appends to while applying one."""
        try:
            stored = await saving
        except RedisError as error:
            # The samples are safe in the log, so their requests still succeed.
            log.warning("no snapshot of stream %r for now: %s", replica.stream.id, error)
            return
        if stored is not None:
            newest, checkpoint, new_changes = stored
            instruments.CHANGES.inc(new_changes)
            self.note(replica, newest, checkpoint)

    def note(self, replica: Replica, newest: Position, checkpoint: Position) -> None:
        self.newest, self.checkpoint = newest, checkpoint
        replica.forget_saved(newest)
