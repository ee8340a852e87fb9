"""Digests of the samples that a stream retains, to compare a request with."""

import asyncio
from collections import OrderedDict
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from driftgraph_app.streams.overlap import Rows
from driftgraph_app.streams.runtime.history import HistoryReader
from driftgraph_app.streams.runtime.replicas.replica import Replica
from driftgraph_app.streams.storage.records import (
    Definition,
    Entry,
    NodeChange,
    Position,
    TimedRows,
    decoding,
    join_blocks,
)
from driftgraph_app.streams.storage.store import Store
from driftgraph_app.times import clock_of

_MOST_STREAMS = 256


class Digested(NamedTuple):
    """The samples up to a place in the log, and the stream's nodes there."""

    stream: Definition
    position: Position
    token: bytes
    rows: Rows

    @property
    def trimmed(self) -> bool:
        return len(self.rows.digests) < self.position.seq


class RetainedDigests:
    """Kept for the streams that needed them last, since a feed whose rows come late always does."""

    def __init__(self, store: Store, history: HistoryReader) -> None:
        self._store, self._history = store, history
        self._streams: OrderedDict[str, Digested] = OrderedDict()

    async def read(self, stream_id: str) -> Digested:
        known = self._streams.get(stream_id)
        most = 2 * self._store.retention(known.stream) if known else 0
        news = None
        if known and len(known.rows.digests) <= most:
            place = known.stream, known.position, known.token
            news = await self._store.exchange(*place, [], most, Position(0, 0), None)
        if known and news:
            known = await asyncio.to_thread(_extended, known, news.entries)
        else:
            async with self._history.turn():
                meta, start, entries = await self._store.span(stream_id, 0)
                stream = (await asyncio.to_thread(Replica, meta.definition, start)).stream
                empty = Rows(np.empty(0, np.uint64), np.empty(0))
                known = Digested(stream, start.position, start.token, empty)
                known = await asyncio.to_thread(_extended, known, entries)
        self._streams[stream_id] = known
        self._streams.move_to_end(stream_id)
        if len(self._streams) > _MOST_STREAMS:
            self._streams.popitem(last=False)
        return known


def _extended(known: Digested, entries: Sequence[Entry]) -> Digested:
    if not entries:
        return known
    stretches: list[tuple[list[str], list[TimedRows]]] = [(known.stream.nodes, [])]
    with decoding(known.stream.id):
        for entry in entries:
            if isinstance(entry.content, TimedRows):
                stretches[-1][1].append(entry.content)
            elif isinstance(entry.content, NodeChange):
                stretches.append((entry.content.applied_to(stretches[-1][0]), []))
        parts = [known.rows]
        for nodes, blocks in stretches:
            if blocks:
                values, times = join_blocks(blocks)
                parts.append(Rows.of(values, nodes, clock_of(times)[0] if times else None))
    rows = Rows(*map(np.concatenate, zip(*parts, strict=True)))
    stream = replace(known.stream, nodes=stretches[-1][0])
    return Digested(stream, entries[-1].position, entries[-1].token, rows)
