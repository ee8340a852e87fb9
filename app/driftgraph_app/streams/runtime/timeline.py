"""Dates and times as places in a stream."""

import asyncio
import re
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from typing import Any

from driftgraph import InputError
from driftgraph.parameters import brief
from driftgraph_app.refusal import Refusal
from driftgraph_app.streams.runtime.history import HistoryReader
from driftgraph_app.streams.runtime.replicas.cache import Cache
from driftgraph_app.streams.storage.records import Readings, Time
from driftgraph_app.streams.storage.store import Store

# Redis's Lua counts in doubles.
MAX_SEQ = 2**52
# A number in this range is seconds since 1970: the years 2001 to 2286. A smaller one is a count.
_EPOCH_SECONDS = 1e9, 1e10

Place = int | datetime


def parse_place(given: object) -> Place:
    """A whole number is a `seq`. ISO 8601 text is a time, in UTC unless it has an offset."""
    if isinstance(given, datetime):
        return given.replace(tzinfo=given.tzinfo or UTC)
    text = str(given).strip()
    if number := re.fullmatch(r"\+?([0-9]{1,20})(\.0*)?", text):
        if int(number[1]) <= MAX_SEQ:
            return int(number[1])
    # In a query, a plus that was not escaped arrives as a space.
    elif moment := _from_text(re.sub(r"(:[\d.]+) (\d\d(:?\d\d)?)$", r"\1+\2", text[:64])):
        return moment
    raise InputError(
        f"{brief(given)} is neither a seq, from 0 to {MAX_SEQ}, nor a date and time such as "
        "2026-01-05T10:00:00Z"
    )


def moment_of(time: Time) -> datetime | None:
    """The date and time that a sample carries: ISO 8601, or s, ms, µs or ns since 1970."""
    if isinstance(time, str):
        return _from_text(time)
    low, high = _EPOCH_SECONDS
    for unit in (1, 1e3, 1e6, 1e9):
        if time is not None and low <= time / unit < high:
            return datetime.fromtimestamp(time / unit, UTC)
    return None


def _from_text(text: str) -> datetime | None:
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        return None
    return moment.replace(tzinfo=moment.tzinfo or UTC)


class Timeline:
    def __init__(self, store: Store, cache: Cache, history: HistoryReader) -> None:
        self._store, self._cache, self._history = store, cache, history

    async def seq(self, stream_id: str, place: Place | None, *, before: bool = False) -> int | None:
        """The last sample at that time or earlier, and 0 if none is known. A seq stays as it is.

        With `before`, the last sample before the place: the `since` of a range that starts there.
        """
        if not isinstance(place, datetime):
            return place and place - before
        async with self._history.turn():
            # Unsaved ones first: whatever is saved in between is then found in the store.
            unsaved = await self._cache.get(stream_id).read(lambda replica: replica.readings[:])
            readings = [*await self._store.readings(stream_id, 0, MAX_SEQ), *unsaved]
            # Alerts are kept for longer than samples.
            alerts = await self._history.changes(stream_id, 0)
            found = await asyncio.to_thread(_last, _newest_first(readings, alerts), place, before)
        if found is None and readings:
            raise InputError(f"the samples of {stream_id!r} carry no dates and times: give a seq")
        return found or 0

    async def retained_seq(self, stream_id: str, place: Place | None) -> int | None:
        """As `seq`, for a place whose graph is wanted."""
        seq = await self.seq(stream_id, place)
        if isinstance(place, datetime):
            first = (await self._store.meta(stream_id)).first.seq
            if not seq or seq < first:
                raise Refusal(404, f"no retained sample is as early as {place.isoformat()}")
        return seq


def _newest_first(
    readings: Sequence[Readings], alerts: Sequence[dict[str, Any]]
) -> Iterator[tuple[int, Time]]:
    for seq, block in sorted(readings, key=lambda each: -each.seq):
        yield from zip(range(seq, 0, -1), reversed(block.times or ()), strict=False)
    yield from ((alert["seq"], alert["time"]) for alert in reversed(alerts))


def _last(samples: Iterator[tuple[int, Time]], place: datetime, before: bool) -> int | None:
    """None if no sample has a date."""
    found = None
    for seq, time in samples:
        if moment := moment_of(time):
            if moment < place or (moment == place and not before):
                return seq
            found = 0
    return found
