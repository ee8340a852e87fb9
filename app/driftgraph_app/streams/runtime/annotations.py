"""What people add to a stream: reviews of its incidents, events, and a pinned baseline."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from typing import TypeVar
from weakref import WeakValueDictionary

from driftgraph import InputError
from driftgraph.parameters import brief
from driftgraph_app.refusal import Refusal
from driftgraph_app.streams.events import MAX_EVENTS, Window
from driftgraph_app.streams.incidents import UNREVIEWED, Record
from driftgraph_app.streams.runtime.definitions import ATTEMPTS
from driftgraph_app.streams.runtime.history import HistoryReader
from driftgraph_app.streams.runtime.replicas.cache import Cache
from driftgraph_app.streams.runtime.replicas.sequencer import contended
from driftgraph_app.streams.storage.records import Control, Meta, Position
from driftgraph_app.streams.storage.store import Store
from driftgraph_app.times import as_text

T = TypeVar("T")


class Annotations:
    """Each goes with an entry in the log, so that no two changes overwrite each other."""

    def __init__(self, store: Store, cache: Cache, history: HistoryReader) -> None:
        self._store, self._cache, self._history = store, cache, history
        self._turns: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()

    async def _revising(self, stream_id: str, attempt: Callable[[Meta], Awaitable[T | None]]) -> T:
        """Repeat the attempt while it gives None, as another process came first."""
        async with self._turns.setdefault(stream_id, asyncio.Lock()):
            for _ in range(ATTEMPTS):
                await self._cache.get(stream_id).read(lambda replica: None)
                if (done := await attempt(await self._store.meta(stream_id))) is not None:
                    return done
        raise contended(stream_id)

    async def incident(self, stream_id: str, number: int) -> Record:
        for record in await self._history.incidents(stream_id):
            if record["id"] == number:
                return record
        detail = f"stream {stream_id!r} has no incident {number} among those that it keeps"
        raise Refusal(404, detail)

    async def opened(self, stream_id: str, number: int) -> Record:
        """With its graphs and its evidence."""
        record = await self.incident(stream_id, number)
        return record | await self._store.incident_details(stream_id, number)

    async def review(self, stream_id: str, number: int, said: Record, by: str | None) -> Record:
        async def attempt(meta: Meta) -> Record | None:
            old = await self.incident(stream_id, number)
            if old | said == old:
                await self._store.confirm(stream_id)
                return old
            when = {"at": as_text(time.time())} | meta.head.after(Control())._asdict()
            judge = by if "verdict" in said else (old["reviewed"] or {}).get("verdict_by")
            when |= {"by": by, "verdict_by": judge}
            review = {name: old[name] for name in UNREVIEWED} | said | {"reviewed": when}
            stored = await self._store.revise(meta, [Control()], reviews={number: review})
            return old | review if stored else None

        return await self._revising(stream_id, attempt)

    async def add_event(self, stream_id: str, given: Record) -> tuple[Record, bool]:
        """The event, and whether it is new. The first that has ended makes room for it."""

        async def attempt(meta: Meta) -> tuple[Record, bool] | None:
            events = await self._store.records("events", stream_id)
            for event in events.values():
                if event | given == event:
                    await self._store.confirm(stream_id)
                    return event, False
            if (nodes := meta.definition.nodes) and meta.params["new_nodes"] != "add":
                for pattern in given["nodes"]:
                    if not any(map(Window.of(given | {"nodes": [pattern]}).names, nodes)):
                        raise InputError(f"{brief(pattern)} matches no node of {brief(nodes)}")
            key = max(meta.head.revision, max(events, default=0) + 1)
            new = given | {"id": key, "created": as_text(time.time()), "seq": meta.head.seq}
            written: dict[int, Record | None] = {key: new}
            if len(events) >= MAX_EVENTS:
                written[_first_ended(events, meta)] = None
            stored = await self._store.revise(meta, [Control()], events=written)
            return (new, True) if stored else None

        return await self._revising(stream_id, attempt)

    async def delete_event(self, stream_id: str, key: int) -> None:
        async def attempt(meta: Meta) -> Position | None:
            if key not in await self._store.records("events", stream_id):
                raise Refusal(404, f"stream {stream_id!r} has no event {key}")
            return await self._store.revise(meta, [Control()], events={key: None})

        await self._revising(stream_id, attempt)

    async def pin(self, stream_id: str, pinned: bool) -> None:
        async def attempt(meta: Meta) -> Position | None:
            if pinned and not meta.head.seq:
                raise Refusal(409, f"stream {stream_id!r} has no samples yet, and so no baseline")
            return await self._store.revise(meta, [Control("pin" if pinned else "unpin")])

        await self._revising(stream_id, attempt)
        sequencer = self._cache.get(stream_id)
        sequencer.save_now()  # Other processes list the stream by its snapshot.
        await sequencer.read(lambda replica: None)


def _first_ended(events: dict[int, Record], meta: Meta) -> int:
    for key, event in events.items():
        window = Window.of(event)
        if window.end < (time.time() if window.dated else meta.head.seq):
            return key
    raise InputError(f"a stream keeps {MAX_EVENTS:,} events, and none has ended: delete some")
