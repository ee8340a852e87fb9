"""The one task per stream that talks to the log and touches the model, for all who wait on it."""

import asyncio
import contextvars
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple, TypeVar

from redis.exceptions import RedisError

from driftgraph import InputError
from driftgraph.data.dates import date_of
from driftgraph_app.redis import refuses_writes
from driftgraph_app.refusal import Refusal
from driftgraph_app.streams.events import quiet_windows
from driftgraph_app.streams.runtime.replicas.replica import Replica, compute, matrix_seconds, merged
from driftgraph_app.streams.runtime.replicas.saves import Saves, Saving
from driftgraph_app.streams.storage.records import Entry, Reading, TimedRows, unreadable
from driftgraph_app.streams.storage.store import Append, Exchange, Repeat, Store

T = TypeVar("T")

# Further behind the newest snapshot than this, loading it is quicker than replaying.
_MAX_REPLAY = 200
_ANY_REPLAY = 2**50
_LOAD_ATTEMPTS = 5
_ROUND_CELLS = 250_000
# How long samples are arranged again, while other processes change the nodes or the settings.
_CONTENTION_S = 10.0
# A stream may never stand still. After this long, rows go in although others have overtaken them.
_OVERTAKEN_S = 5.0


class _Write(NamedTuple):
    arrange: Callable[[Replica], Append]
    arrived: float
    done: asyncio.Future[Reading | Repeat]


class _Read(NamedTuple):
    look: Callable[[Replica], Any]
    heavy: bool
    done: asyncio.Future[Any]


class Sequencer:
    """Works in rounds: one call to Redis for all that is waiting, apply, answer."""

    def __init__(self, stream_id: str, store: Store, max_waiting: int, saves: Saves) -> None:
        self.id = stream_id
        self.replica: Replica | None = None
        self.task: asyncio.Task[Any] | None = None
        self.used_at = time.monotonic()
        self.saves = saves
        self._store, self._max_waiting = store, max_waiting
        self._loop = asyncio.get_running_loop()  # Each look-up costs a system call.
        self._writes: deque[_Write] = deque()
        self._reads: list[_Read] = []
        self._save_wanted = False
        # Whether the last samples were few, came alone, and followed on from this replica's.
        self._quiet = False

    async def write(self, arrange: Callable[[Replica], Append]) -> Reading | Repeat:
        """Returns once the samples are stored and applied. `arrange` may be called again.

        Their incidents are stored by then too, since the list for all streams asks no replica.
        """
        alone = self._quiet and self.task is None and self.replica
        if alone and (reading := await self._write_alone(alone, arrange)):
            # All the models first, then all the answers: each finds its code in the CPU cache.
            await asyncio.sleep(0)
            if alone.steps:
                with suppress(RedisError, Refusal):  # The samples are safe.
                    await self.read(lambda replica: None)
            return reading
        if len(self._writes) >= self._max_waiting:
            detail = f"{self._max_waiting} requests are waiting on stream {self.id!r} already"
            raise Refusal(429, f"{detail} (DRIFTGRAPH_MAX_WAITING_REQUESTS)", retry_after_s=1)
        self._writes.append(_Write(arrange, time.monotonic(), done := self._enlist()))
        return await done

    async def _write_alone(
        self, replica: Replica, arrange: Callable[[Replica], Append]
    ) -> Reading | None:
        """A round of one request, in its own task. None leaves it, unwritten, to a full round."""
        if replica.windows_revision != replica.position.revision:
            return None
        try:
            append = arrange(replica)
        except InputError:
            return None  # It may be the replica that is out of date.
        block, saves = append.parts[0], self.saves
        marked = append.live_from is not None or append.bookmark
        if len(append.parts) > 1 or marked or not replica.is_quick(block):
            return None
        self.task, self.used_at = asyncio.current_task(self._loop), time.monotonic()
        try:
            place = replica.stream, replica.position, replica.token
            if not (stored := await self._store.append(*place, append, saves.newest)):
                return None
            replica.apply_quickly(block, *stored)
            self._save_wanted |= bool(replica.changes) or saves.checkpoint_due(replica)
            return replica.last
        except Exception as error:
            if not (isinstance(error, RedisError) and refuses_writes(error)):
                self._fail(error, [])
            raise
        finally:
            self._go_on()

    def read(self, look: Callable[[Replica], T], *, heavy: bool = False) -> asyncio.Future[T]:
        """Call `look` on a state that includes every sample acknowledged so far, anywhere."""
        self._reads.append(_Read(look, heavy, done := self._enlist()))
        return done

    def save_now(self) -> None:
        self.saves.cancel_timer()
        self._save_wanted = True
        self._wake()

    @property
    def unsaved(self) -> bool:
        return self.replica is not None and self.replica.position > self.saves.newest

    def _enlist(self) -> asyncio.Future[Any]:
        self.used_at = time.monotonic()
        self._wake()
        return self._loop.create_future()

    def _wake(self) -> None:
        if self.task is None:
            # An empty context: the task serves many requests, so it has no one request id.
            self.task = self._loop.create_task(self._work(), context=contextvars.Context())

    async def _work(self) -> None:
        try:
            while self._writes or self._reads or self._save_wanted:
                writes, reads = list(self._writes), self._reads
                self._writes, self._reads = deque(), []
                try:
                    await self._round(writes, reads)
                except Exception as error:
                    self._fail(error, [*writes, *reads])
        finally:
            self.task = None
        self._go_on()

    def _go_on(self) -> None:
        self.task = None
        if self._writes or self._reads or self._save_wanted:
            self._wake()
        elif self.replica:
            self.saves.schedule(self.replica, self.save_now)

    def _fail(self, error: Exception, waiters: list[_Write | _Read]) -> None:
        self.saves.tried_at = time.monotonic()
        if isinstance(error, RedisError):
            # Those still queued would each wait out the same time-out, one round after another.
            waiters += *self._writes, *self._reads
            self._writes, self._reads = deque(), []
        else:
            self.replica = None
        _refuse(waiters, error)

    async def _round(self, writes: list[_Write], reads: list[_Read]) -> None:
        save_wanted, self._save_wanted = self._save_wanted, False
        try:
            replica, writes, exchange = await self._exchange(writes)
        except RedisError as error:
            if not refuses_writes(error):
                raise
            _refuse(writes, error)
            replica, writes, exchange = await self._exchange([])
        self.saves.note(replica, exchange.saved, exchange.checkpoint)
        if entries := exchange.entries:
            self._quiet = len(entries) == len(writes) == 1 and replica.is_quick(entries[0].content)
        answers: list[tuple[Reading | Repeat, _Write]] = []
        waiting: deque[tuple[int, _Write]] = deque()
        for write, outcome in zip(writes, exchange.outcomes, strict=True):
            if isinstance(outcome, Repeat):
                answers.append((outcome, write))
            else:
                waiting.append((outcome, write))
        answers += await self._apply(replica, entries, waiting)
        if replica.steps and self.unsaved:
            await self.saves.finish(replica, await self.saves.begin(replica))
        for answer, write in answers:
            _resolve(write, answer)
        for read in reads:
            await _answer(read, replica)
        if self.unsaved and (save_wanted or replica.changes):
            await self.saves.finish(replica, await self.saves.begin(replica))

    async def _apply(
        self, replica: Replica, entries: list[Entry], waiting: deque[tuple[int, _Write]]
    ) -> list[tuple[Reading, _Write]]:
        """Answer each write at its `seq`, or give its answer back if an incident is still unsaved.

        A snapshot is on its way while the model works on.
        """
        held = []
        stride = self._store.stride(replica.stream)
        saving: Saving | None = None
        for entry in merged(entries, stride):
            for readings in await replica.apply(entry):
                while waiting and waiting[0][0] <= readings.seq:
                    seq, write = waiting.popleft()
                    if replica.steps:
                        held.append((readings.at(seq), write))
                    else:
                        _resolve(write, readings.at(seq))
            if saving:
                await self.saves.finish(replica, saving)
            saving = await self.saves.begin(replica) if self.saves.checkpoint_due(replica) else None
        if saving:
            await self.saves.finish(replica, saving)
        return held

    async def _exchange(self, writes: list[_Write]) -> tuple[Replica, list[_Write], Exchange]:
        for _ in range(_LOAD_ATTEMPTS):
            # The snapshot is decoded before any append: a damaged stream takes no samples.
            max_replay = _MAX_REPLAY if self.replica else _ANY_REPLAY
            replica = self.replica or await self._load()
            if writes and replica.windows_revision != replica.position.revision:
                await self._read_windows(replica)
            sent, appends, leeway, later = _arranged(writes, replica)
            place = replica.stream, replica.position, replica.token
            saved = self.saves.newest
            exchange = await self._store.exchange(*place, appends, max_replay, saved, leeway)
            if exchange is not None:
                if sent and not exchange.outcomes:
                    due = time.monotonic() - _CONTENTION_S
                    _refuse([write for write in sent if write.arrived < due], contended(self.id))
                    sent, later = [], sent + later
                self._writes.extendleft(reversed(later))
                return replica, sent, exchange
            self.replica = None
        raise unreadable(self.id, "its log is damaged: it does not continue from its snapshot")

    async def _read_windows(self, replica: Replica) -> None:
        """A later event comes with a later revision, so rows laid out without it are not taken."""
        windows = quiet_windows((await self._store.records("events", self.id)).values())
        seq, now = replica.position.seq, time.time()
        date = min(date_of(replica.last.time) or now, now) if seq else 0
        replica.windows = [each for each in windows if each.end >= (date if each.dated else seq)]
        replica.windows_revision = replica.position.revision

    async def _load(self) -> Replica:
        meta, snapshot = await self._store.load(self.id)
        stream = meta.definition
        self.saves.newest, self.saves.checkpoint = snapshot.position, meta.checkpoint
        self.replica = await compute(matrix_seconds(stream), Replica, stream, snapshot)
        return self.replica


def contended(stream_id: str) -> Refusal:
    detail = f"other requests keep redefining stream {stream_id!r}; nothing was written"
    return Refusal(503, detail, retry_after_s=1)


def _arranged(
    writes: list[_Write], replica: Replica
) -> tuple[list[_Write], list[Append], int | None, list[_Write]]:
    """The writes of this round, their entries, their joint leeway, and those left for the next.

    A round is bounded, so that it never blocks Redis for long. A change of nodes goes alone,
    and one of what is learned goes last.

    """
    sent: list[_Write] = []
    appends: list[Append] = []
    cells = rows = 0
    leeway: int | None = None
    for index, write in enumerate(writes):
        if write.done.done():
            continue
        try:
            append = write.arrange(replica)
        except Exception as error:
            _refuse([write], error)
            continue
        own = append.leeway
        if sent and (append.nodes or (own is not None and own < rows)):
            return sent, appends, leeway, writes[index:]
        if own is not None and time.monotonic() < write.arrived + _OVERTAKEN_S:
            leeway = own - rows if leeway is None else min(leeway, own - rows)
        sent.append(write)
        appends.append(append)
        for part in append.parts:
            if isinstance(part, TimedRows):
                cells, rows = cells + part.rows.size, rows + len(part.rows)
        if not all(isinstance(part, TimedRows) for part in append.parts) or cells >= _ROUND_CELLS:
            return sent, appends, leeway, writes[index + 1 :]
    return sent, appends, leeway, []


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
