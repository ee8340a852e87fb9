"""When a stream's snapshots are written, and where the stored ones stand."""

import asyncio
import logging
import time
from collections.abc import Callable
from typing import Protocol

from redis.exceptions import RedisError

from driftgraph_app.streams.runtime.replicas import incidents
from driftgraph_app.streams.runtime.replicas.replica import Replica, compute, matrix_seconds
from driftgraph_app.streams.storage.records import Position, Readings
from driftgraph_app.streams.storage.store import Store
from driftgraph_app.streams.wording import worded
from driftgraph_app.telemetry import instruments
from driftgraph_app.times import is_ahead

log = logging.getLogger("driftgraph")

_IDLE_S = 0.5
# A large stream rests between snapshots for this many times as long as one takes.
_REST = 50

Saving = asyncio.Task[tuple[Position, Position] | None]


class Notifier(Protocol):
    """Sends alerts out."""

    async def is_live(
        self, stream_id: str, seq: int, live_from: float | None, unsaved: Readings
    ) -> bool:
        """Whether an alert at this sample is to be sent."""

    def call(self, stream_id: str, withheld: int = 0) -> None:
        """Tell it that the stream has new alerts, and how many of them are not to be sent."""


class Saves:
    def __init__(
        self, store: Store, interval_s: Callable[[], float], notifier: Notifier | None
    ) -> None:
        self.newest = self.checkpoint = Position(0, 0)
        self.tried_at = 0.0
        self._store, self._interval_s, self._notifier = store, interval_s, notifier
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
        # Taken now, as the replica goes on while they are stored.
        stream, known, notifier = replica.stream, self.newest, self._notifier
        readings = Readings(snapshot.position.seq, replica.unsaved_readings())
        changes, live_from = replica.changes[:], replica.live_from.copy()
        steps, kept = replica.unsaved_steps(), list(replica.model.incidents_)
        last = stream.id, readings.seq, replica.last_live_from, readings
        goes_on = bool(replica.open_incidents()) and readings.start < readings.seq
        goes_on = goes_on and not is_ahead(replica.last.time, time.time())

        async def save() -> tuple[Position, Position] | None:
            samples = [(stream.id, c["seq"], live_from[c["seq"]], readings) for c in changes]
            wanted = [notifier is not None and await notifier.is_live(*each) for each in samples]
            ends_live = goes_on and notifier is not None and await notifier.is_live(*last)
            times = await incidents.onset_times(self._store, stream, changes, readings)
            alerts = zip([worded(c, times, stream.nodes) for c in changes], wanted, strict=True)
            records = await incidents.to_store(
                self._store, stream, snapshot, steps, kept, times, known.seq
            )
            stored = await self._store.save(
                stream, snapshot, readings.block, alerts, records, known, ends_live
            )
            if stored and (new := stored[2]):
                instruments.CHANGES.inc(new)
                if notifier:
                    notifier.call(stream.id, wanted[-new:].count(False))
            return stored and stored[:2]

        return asyncio.create_task(save())

    async def finish(self, replica: Replica, saving: Saving) -> None:
        """Only between entries: it trims lists that a thread appends to while applying one."""
        try:
            stored = await saving
        except RedisError as error:
            # The samples are safe in the log, so their requests still succeed.
            log.warning("no snapshot of stream %r for now: %s", replica.stream.id, error)
            return
        if stored is not None:
            self.note(replica, *stored)

    def note(self, replica: Replica, newest: Position, checkpoint: Position) -> None:
        self.newest, self.checkpoint = newest, checkpoint
        replica.forget_saved(newest)
