"""Looking back: readings and changes as stored, and earlier graphs by replaying the log."""

import asyncio
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from typing import Any, TypeVar

from driftgraph import InputError, StateError
from driftgraph.parameters import brief
from driftgraph_app.refusal import Refusal
from driftgraph_app.settings import Settings
from driftgraph_app.streams.events import Window, with_events
from driftgraph_app.streams.incidents import UNREVIEWED, Record, after_steps
from driftgraph_app.streams.runtime.replicas.cache import Cache
from driftgraph_app.streams.runtime.replicas.replay import replay
from driftgraph_app.streams.runtime.replicas.replica import Replica, compute, matrix_seconds
from driftgraph_app.streams.storage.records import (
    Reading,
    steps_per_sample,
)
from driftgraph_app.streams.storage.store import Store

T = TypeVar("T")

# Samples × steps × nodes² that an edge's history replays unless asked for more: a second or two.
_EDGE_WORK = 5 * 10**7


class HistoryReader:
    def __init__(self, store: Store, cache: Cache, settings: Settings) -> None:
        self._store, self._cache, self._settings = store, cache, settings
        self._replays = 0
        # Replays take turns two at a time, which leaves threads for the live streams.
        self._running = asyncio.Semaphore(2)

    @asynccontextmanager
    async def turn(self) -> AsyncIterator[None]:
        """Bounds the work and memory of all that reads the log in bulk."""
        if self._replays >= self._settings.max_replays:
            detail = f"{self._replays} requests are reading history (DRIFTGRAPH_MAX_REPLAYS)"
            raise Refusal(429, detail, retry_after_s=1)
        self._replays += 1
        try:
            async with self._running:
                yield
        finally:
            self._replays -= 1

    async def readings(self, stream_id: str, since: int | None, limit: int) -> dict[str, Any]:
        """Up to `limit` readings after sample `since`, or else the newest."""
        # Unsaved ones first: whatever is saved in between is then found in the store.
        seq, unsaved = await self._cache.get(stream_id).read(lambda r: (r.last.seq, r.readings[:]))
        first = (await self._store.meta(stream_id)).first.seq
        after = max(first, seq - limit if since is None else since)
        until = min(seq, after + limit)
        stored = await self._store.readings(stream_id, after, limit) if after < until else []
        history = []
        for readings in (*stored, *unsaved):
            wanted = range(max(after, readings.start) + 1, min(until, readings.seq) + 1)
            history += [readings.at(each)._asdict() for each in wanted]
            after = max(after, readings.seq)
        return {"seq": seq, "first_seq": first, "history": history}

    async def reading(self, stream_id: str, seq: int) -> Reading:
        """The reading on a sample; the newest figures stand in if it is no longer retained."""
        found = (await self.readings(stream_id, seq - 1, 1))["history"]
        if found and found[0]["seq"] == seq:
            return Reading(**found[0])
        return (await self._cache.get(stream_id).read(lambda r: r.last))._replace(seq=seq)

    async def changes(self, stream_id: str, since: int) -> list[dict[str, Any]]:
        unsaved = await self._cache.get(stream_id).read(lambda replica: replica.changes[:])
        stored = await self._store.changes(stream_id, since)
        after = stored[-1]["seq"] if stored else since
        return stored + [change for change in unsaved if change["seq"] > after]

    async def incidents(self, stream_id: str) -> list[Record]:
        """Oldest first. Some are unsaved only while the store refuses writes."""
        sequencer = self._cache.get(stream_id)
        unsaved, nodes = await sequencer.read(lambda r: (r.unsaved_steps(), r.stream.nodes))
        stored = await self._store.incidents(stream_id)
        records = stored | after_steps(stored, unsaved, {}, nodes)
        return await self._annotated(stream_id, records)

    async def stored_incidents(self, stream_id: str) -> dict[int, Record]:
        """By id, without waiting for the model."""
        records = await self._annotated(stream_id, await self._store.incidents(stream_id))
        return {record["id"]: record for record in records}

    async def _annotated(self, stream_id: str, records: dict[int, Record]) -> list[Record]:
        found = (await self.annotated({stream_id: list(records.values())}))[stream_id]
        if isinstance(found, StateError):
            raise found
        return found

    async def annotated(
        self, incidents: dict[str, list[Record]]
    ) -> dict[str, list[Record] | StateError]:
        """Some incidents of each stream, with their reviews and events."""
        reviews = await self._store.records_of("reviews", list(incidents))
        events = await self._store.records_of("events", list(incidents))
        found: dict[str, list[Record] | StateError] = {}
        for name, records in incidents.items():
            said, own = reviews.get(name, {}), events.get(name, {})
            if isinstance(said, StateError):
                found[name] = said
            elif isinstance(own, StateError):
                found[name] = own
            else:
                windows = list(map(Window.of, own.values()))
                found[name] = [
                    with_events(each, windows) | UNREVIEWED | said.get(each["id"], {})
                    for each in records
                ]
        return found

    async def look(self, stream_id: str, at: int | None, look: Callable[[Replica], T]) -> T:
        """Call `look` on the state after `at` samples, or on the present one."""
        if at is None:
            return await self._cache.get(stream_id).read(look, heavy=True)
        async with self.turn():
            span = await self._store.span(stream_id, at, at)
            first, head = span.meta.first.seq, span.meta.head.seq
            if not first <= at <= head:
                raise Refusal(404, f"seq {at} is outside the retained history, {first} to {head}")
            (replica,) = [replica async for replica in replay(span, [at])]
            return await compute(matrix_seconds(replica.stream), look, replica)

    async def edge(
        self, stream_id: str, source: str, target: str, since: int | None, points: int
    ) -> list[dict[str, Any]]:
        """An edge's weight at up to `points` evenly spaced samples, the newest among them."""
        meta = await self._store.meta(stream_id)
        _pair_index(meta.definition.nodes, source, target)
        if since is None:
            steps = max(1, steps_per_sample(meta.params))
            since = max(
                0, meta.head.seq - 1 - _EDGE_WORK // steps // len(meta.definition.nodes) ** 2
            )
        async with self.turn():
            span = await self._store.span(stream_id, since)
            since, head = max(since, span.start.position.seq), span.meta.head.seq
            stops = range(head, since, -max(1, -((since - head) // points)))[::-1]
            return [
                {"seq": r.last.seq, "time": r.last.time, "weight": _weight(r, source, target)}
                async for r in replay(span, stops)
                if source in r.stream.nodes and target in r.stream.nodes
            ]


def _weight(replica: Replica, source: str, target: str) -> float:
    return float(replica.model.weights()[_pair_index(replica.stream.nodes, source, target)])


def _pair_index(nodes: list[str], source: str, target: str) -> int:
    for name in (source, target):
        if name not in nodes:
            raise InputError(f"the stream has no node {brief(name)}")
    i, j = sorted((nodes.index(source), nodes.index(target)))
    if i == j:
        raise InputError("source and target must be two different nodes")
    return i * (2 * len(nodes) - i - 1) // 2 + j - i - 1
