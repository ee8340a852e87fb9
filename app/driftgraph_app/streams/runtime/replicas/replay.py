"""Earlier states and samples of a stream, from a snapshot and the log after it."""

import asyncio
from collections.abc import AsyncIterator, Iterable
from typing import Any, NamedTuple

from driftgraph import InputError, StateError
from driftgraph.online.nodes import by_name
from driftgraph_app.streams.causes import Stretch
from driftgraph_app.streams.runtime.replicas.replica import Replica, compute, matrix_seconds, merged
from driftgraph_app.streams.storage.records import (
    Entry,
    Matrix,
    NodeChange,
    Position,
    Span,
    TimedRows,
    decoding,
    join_blocks,
)
from driftgraph_app.times import Time


class RetainedSamples(NamedTuple):
    """As they were posted, before the transform. `first_seq` is the first row's."""

    nodes: list[str]
    values: Matrix
    times: list[Time] | None
    transform: str | None
    first_seq: int
    missing_codes: Any

    @property
    def stretch(self) -> Stretch:
        return Stretch(self.nodes, self.values, self.times, self.first_seq)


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


def retained(span: Span, since: int, until: int | None) -> RetainedSamples:
    meta, start, entries = span
    stream, first = meta.definition, start.position.seq
    if not meta.head.seq:
        raise InputError(f"stream {stream.id!r} has no samples yet")
    after, last = max(first, since), min(meta.head.seq, meta.head.seq if until is None else until)
    if last <= after:
        raise InputError(
            f"stream {stream.id!r} has no samples in that range: it retains "
            f"{meta.first.seq + 1} to {meta.head.seq}"
        )
    nodes, found = Replica(stream, start).stream.nodes, []
    with decoding(stream.id):
        for position, _, content, _ in entries:
            if isinstance(content, TimedRows):
                found.append((content, nodes))
                if until is not None and position.seq >= until:
                    break
            elif isinstance(content, NodeChange):
                nodes = content.applied_to(nodes)
        blocks = [
            block if names == nodes else block._replace(rows=by_name(block.rows, names, nodes))
            for block, names in found
        ]
    rows, times = join_blocks(blocks).part(after - first, last - first)
    transform = meta.params["transform"]
    return RetainedSamples(
        nodes,
        rows,
        list(times) if times else None,
        transform,
        after + 1,
        meta.params["missing_codes"],
    )
