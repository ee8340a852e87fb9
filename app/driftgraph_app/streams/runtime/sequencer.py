"""The one task per stream that talks to the log and touches the model, for all who wait on it."""

import asyncio
import contextvars
import logging
import time
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

from redis.exceptions import RedisError

from driftgraph import StateError
from driftgraph_app.redis import refuses_writes
from driftgraph_app.refusal import Refusal
from driftgraph_app.streams.runtime.replica import Replica, compute, matrix_seconds, merged
from driftgraph_app.streams.storage.records import Entry, Position, Reading, decoding
from driftgraph_app.streams.storage.store import Append, Exchange, Repeat, Store
from driftgraph_app.telemetry import instruments

T = TypeVar("T")
log = logging.getLogger("driftgraph")

# Further behind the newest snapshot than this, loading it is quicker than replaying.
_MAX_REPLAY = 200
_ANY_REPLAY = 2**50
_LOAD_ATTEMPTS = 5
_IDLE_S = 0.5


_Saving = asyncio.Task[tuple[Position, Position, int] | None]


class Recreated(Exception):
    """The samples were checked against a stream that has since been replaced."""


class _Write(NamedTuple):
    epoch: str
    append: Append
    done: asyncio.Future[Reading | Repeat]


class _Read(NamedTuple):
    look: Callable[[Replica], Any]
    heavy: bool
    done: asyncio.Future[Any]


class Sequencer:
    """Works in rounds: one call to Redis for all that is waiting, apply, answer."""

    def __init__(
        self, stream_id: str, store: Store, max_waiting: int, save_interval_s: Callable[[], float]
    ) -> None:
        self.id = stream_id
        self.replica: Replica | None = None
        self.task: asyncio.Task[None] | None = None
        self.used_at = time.monotonic()
        self._store, self._max_waiting = store, max_waiting
        self._save_interval_s = save_interval_s
        self._writes: deque[_Write] = deque()
        self._reads: list[_Read] = []
        self._saved = self._checkpoint = Position(0, 0)
        self._saved_at = 0.0
        self._save_wanted = False
        self._save_timer: asyncio.TimerHandle | None = None

    def write(self, epoch: str, append: Append) -> asyncio.Future[Reading | Repeat]:
        """Resolves once the samples are stored and applied."""
        if len(self._writes) >= self._max_waiting:
            detail = f"{self._max_waiting} requests are waiting on stream {self.id!r} already"
            raise Refusal(429, f"{detail} (DRIFTGRAPH_MAX_WAITING_REQUESTS)", retry_after_s=1)
        self._writes.append(_Write(epoch, append, done := self._enlist()))
        return done

    def read(self, look: Callable[[Replica], T], *, heavy: bool = False) -> asyncio.Future[T]:
        """Call `look` on a state that includes every sample acknowledged so far, anywhere."""
        self._reads.append(_Read(look, heavy, done := self._enlist()))
        return done

    def save_now(self) -> None:
        self.cancel_timer()
        self._save_wanted = True
        self._wake()

    def cancel_timer(self) -> None:
        if self._save_timer is not None:
            self._save_timer.cancel()
            self._save_timer = None

    @property
    def unsaved(self) -> bool:
        return self.replica is not None and self.replica.position > self._saved

    def _enlist(self) -> asyncio.Future[Any]:
        self.used_at = time.monotonic()
        self._wake()
        return asyncio.get_running_loop().create_future()

    def _wake(self) -> None:
        if self.task is None:
            # An empty context: the task serves many requests, so it has no one request id.
            self.task = asyncio.create_task(self._work(), context=contextvars.Context())

    async def _work(self) -> None:
        try:
            while self._writes or self._reads or self._save_wanted:
                writes, reads, self._reads = self._next_writes(), self._reads, []
                try:
                    await self._round(writes, reads)
                except Exception as error:
                    self._fail(error, [*writes, *reads])
        finally:
            self.task = None
        if self.unsaved and self._save_timer is None:
            delay = max(_IDLE_S, self._saved_at + self._save_interval_s() - time.monotonic())
            self._save_timer = asyncio.get_running_loop().call_later(delay, self.save_now)

    def _fail(self, error: Exception, waiters: list[_Write | _Read]) -> None:
        self._saved_at = time.monotonic()
        if isinstance(error, RedisError):
            # Those still queued would each wait out the same time-out, one round after another.
            waiters += *self._writes, *self._reads
            self._writes, self._reads = deque(), []
        else:
            self.replica = None
        _refuse(waiters, error)

    def _next_writes(self) -> list[_Write]:
        """A bounded share of the queue, so that one call never blocks Redis for long."""
        writes, cells = [], 0
        while self._writes and cells < 250_000:
            writes.append(write := self._writes.popleft())
            cells += sum(block.rows.size for block in write.append.blocks)
        return writes

    async def _round(self, writes: list[_Write], reads: list[_Read]) -> None:
        save_wanted, self._save_wanted = self._save_wanted, False
        try:
            replica, writes, exchange = await self._exchange(writes)
        except RedisError as error:
            if not refuses_writes(error):
                raise
            _refuse(writes, error)
            replica, writes, exchange = await self._exchange([])
        self._note_saved(replica, exchange.saved, exchange.checkpoint)
        repeats: list[tuple[Repeat, _Write]] = []
        waiting: deque[tuple[int, _Write]] = deque()
        for write, outcome in zip(writes, exchange.outcomes, strict=True):
            if isinstance(outcome, Repeat):
                repeats.append((outcome, write))
            else:
                waiting.append((outcome, write))
        await self._apply(replica, exchange.entries, waiting)
        for repeat, write in repeats:
            _resolve(write, repeat)
        for read in reads:
            await _answer(read, replica)
        if self.unsaved and (save_wanted or replica.changes):
            await self._finish_save(replica, await self._begin_save(replica))

    async def _apply(
        self, replica: Replica, entries: list[Entry], waiting: deque[tuple[int, _Write]]
    ) -> None:
        """Answer each write at its `seq`. A snapshot is on its way while the model works on."""
        stride = self._store.stride(replica.stream)
        saving: _Saving | None = None
        for entry in merged(entries, stride):
            for readings in await replica.apply(entry):
                while waiting and waiting[0][0] <= readings.seq:
                    seq, write = waiting.popleft()
                    _resolve(write, readings.at(seq))
            await self._finish_save(replica, saving)
            due = replica.position.distance_from(self._checkpoint) >= stride
            saving = await self._begin_save(replica) if due else None
        await self._finish_save(replica, saving)

    async def _exchange(self, writes: list[_Write]) -> tuple[Replica, list[_Write], Exchange]:
        for _ in range(_LOAD_ATTEMPTS):
            # The snapshot is decoded before any append: a damaged stream takes no samples.
            max_replay = _MAX_REPLAY if self.replica else _ANY_REPLAY
            replica = self.replica or await self._load()
            stream = replica.stream
            if any(write.epoch != stream.epoch for write in writes):
                _refuse([write for write in writes if write.epoch != stream.epoch], Recreated())
                writes = [write for write in writes if write.epoch == stream.epoch]
            appends = [write.append for write in writes]
            exchange = await self._store.exchange(
                stream, replica.position, replica.token, appends, max_replay, self._saved
            )
            if exchange is not None:
                return replica, writes, exchange
            self.replica = None
        with decoding(self.id):
            raise StateError("its log is damaged: it does not continue from its snapshot")

    async def _load(self) -> Replica:
        meta, snapshot = await self._store.load(self.id)
        stream = meta.definition
        self._saved, self._checkpoint = snapshot.position, meta.checkpoint
        self.replica = await compute(matrix_seconds(stream), Replica, stream, snapshot)
        return self.replica

    async def _begin_save(self, replica: Replica) -> _Saving:
        self._saved_at = time.monotonic()
        snapshot = await compute(matrix_seconds(replica.stream), replica.snapshot)
        unsaved = replica.unsaved_readings(), replica.changes[:], self._saved
        return asyncio.create_task(self._store.save(replica.stream, snapshot, *unsaved))

    async def _finish_save(self, replica: Replica, saving: _Saving | None) -> None:
        """Only between entries: it trims lists that a thread appends to while applying one."""
        try:
            stored = None if saving is None else await saving
        except RedisError as error:
            # The samples are safe in the log, so their requests still succeed.
            log.warning("no snapshot of stream %r for now: %s", self.id, error)
            return
        if stored is not None:
            saved, checkpoint, new_changes = stored
            instruments.CHANGES.inc(new_changes)
            self._note_saved(replica, saved, checkpoint)

    def _note_saved(self, replica: Replica, saved: Position, checkpoint: Position) -> None:
        self._saved, self._checkpoint = saved, checkpoint
        replica.forget_saved(saved)


def _resolve(waiter: _Write | _Read, value: Any) -> None:
    if not waiter.done.done():
        waiter.done.set_result(value)


def _refuse(waiters: Sequence[_Write | _Read], error: Exception) -> None:
    for waiter in waiters:
        if not waiter.done.done():
            waiter.done.set_exception(error)


async def _answer(read: _Read, replica: Replica) -> None:
    try:
        value = await compute(read.heavy * matrix_seconds(replica.stream), read.look, replica)
    except Exception as error:
        _refuse([read], error)
    else:
        _resolve(read, value)
