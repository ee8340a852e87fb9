"""Earlier states of a stream, from a snapshot and the log after it."""

import asyncio
from collections.abc import AsyncIterator, Iterable

from driftgraph import StateError
from driftgraph_app.streams.runtime.replicas.replica import Replica, compute, matrix_seconds, merged
from driftgraph_app.streams.storage.records import Entry, Position, Span, TimedRows, decoding


async def replay(span: Span, stops: Iterable[int]) -> AsyncIterator[Replica]:
    """One replica of the caller's own, given each time that it reaches a stop."""
    stream = span.meta.definition
    replica = await compute(matrix_seconds(stream), Replica, stream, span.start)
    entries = merged(span.entries, 1000)
    entry: Entry | None = None
    for stop in stops:
        while replica.position.seq < stop:
            entry = entry or next(entries, None)
            if entry is None:
                with decoding(stream.id):
                    raise StateError(f"its log is damaged: it ends before sample {stop}")
            now, entry = _cut(entry, stop)
            await replica.apply(now)
            # Short steps run on the event loop, and together they would hold it for long.
            await asyncio.sleep(0)
        yield replica


def _cut(entry: Entry, seq: int) -> tuple[Entry, Entry | None]:
    """The entry up to sample `seq`, and the rest of it."""
    (end, revision), token, content, _ = entry
    if end <= seq or not isinstance(content, TimedRows):
        return entry, None
    count = len(content.rows) - (end - seq)
    before = Entry(Position(seq, revision), token, content.part(0, count))
    return before, entry._replace(content=content.part(max(0, count), len(content.rows)))
