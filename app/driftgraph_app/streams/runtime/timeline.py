"""Dates and times as places in a stream."""

import asyncio
import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from driftgraph import InputError
from driftgraph.data.dates import date_of, read_time
from driftgraph.data.order import far_off, steady, usual_step
from driftgraph.data.times import dates_of
from driftgraph.parameters import brief
from driftgraph_app.refusal import Refusal
from driftgraph_app.streams.runtime.history import HistoryReader
from driftgraph_app.streams.runtime.replicas.cache import Cache
from driftgraph_app.streams.storage.records import Readings
from driftgraph_app.streams.storage.store import Store
from driftgraph_app.times import Seconds

# Redis's Lua counts in doubles.
MAX_SEQ = 2**52

Place = int | datetime


class _Dates(NamedTuple):
    seqs: NDArray[np.int64]
    seconds: Seconds


def parse_place(given: object) -> Place:
    """A whole number is a `seq`. Other text is a time, in UTC unless it has an offset."""
    text = str(given).strip()
    number = re.fullmatch(r"\+?([0-9]{1,20})(\.0*)?", text)
    if number and int(number[1]) <= MAX_SEQ:
        return int(number[1])
    # In a query, a plus that was not escaped arrives as a space.
    if moment := read_time(re.sub(r"(:[\d.]+) (\d\d(:?\d\d)?)$", r"\1+\2", text[:64])):
        return moment.replace(tzinfo=moment.tzinfo or UTC)
    raise InputError(
        f"{brief(given)} is neither a seq, from 0 to {MAX_SEQ}, nor a date and time such as "
        "2026-01-05T10:00:00Z"
    )


class Timeline:
    def __init__(self, store: Store, cache: Cache, history: HistoryReader) -> None:
        self._store, self._cache, self._history = store, cache, history

    async def seq(self, stream_id: str, place: Place | None) -> int | None:
        """The last sample at that time or earlier, and 0 if none is known. A seq stays as it is."""
        place = await self.meant(stream_id, place)
        if not isinstance(place, datetime):
            return place
        return _last(await self._dates(stream_id), place.timestamp())

    async def start(self, stream_id: str, place: Place, *, included: bool = False) -> int:
        """The sample before a range that begins after this place, or with it if it is `included`.

        It is refused if the range reaches back to samples that are no longer retained.
        """
        first = (await self._store.meta(stream_id)).first.seq
        place = await self.meant(stream_id, place) or 0
        if not isinstance(place, datetime):
            seq = max(0, place - included)
        else:
            dates, second = await self._dates(stream_id), place.timestamp()
            seq = _last(dates, np.nextafter(second, -np.inf) if included else second)
            retained = dates.seconds[(dates.seqs > first) & ~far_off(dates.seconds)]
            # The newest sample that is gone came about a step before the oldest that is not.
            if seq < first and len(retained):
                slack = second - retained[0] + usual_step(retained)
                seq = first if slack > 0 or (slack == 0 and not included) else seq
        if seq < first:
            raise await self.gone(stream_id, first)
        return seq

    async def gone(self, stream_id: str, first: int) -> InputError:
        oldest = await self._history.reading(stream_id, first + 1)
        when = "" if oldest.time is None else f", of {oldest.time}"
        return InputError(
            f"stream {stream_id!r} no longer retains the start of that range: its oldest sample "
            f"is {oldest.seq}{when} (DRIFTGRAPH_RETAINED_SAMPLES, DRIFTGRAPH_RETAINED_BYTES)"
        )

    async def retained_seq(self, stream_id: str, place: Place | None) -> int | None:
        """As `seq`, for a place whose graph is wanted."""
        place = await self.meant(stream_id, place)
        seq = await self.seq(stream_id, place)
        if isinstance(place, datetime):
            first = (await self._store.meta(stream_id)).first.seq
            if not seq or seq < first:
                oldest = await self._history.reading(stream_id, first + 1)
                raise Refusal(
                    404,
                    f"no retained sample is as early as {place.isoformat()}: the oldest is "
                    f"{oldest.seq}, of {oldest.time}",
                )
        return seq

    async def meant(self, stream_id: str, place: Place | None) -> Place | None:
        """A number past the last sample of a stream with dates may be a time since 1970."""
        if isinstance(place, int) and (second := date_of(place)):
            with suppress(InputError):
                head = (await self._store.meta(stream_id)).head.seq
                if place > head and len((await self._dates(stream_id)).seqs):
                    return datetime.fromtimestamp(second, UTC)
        return place

    async def _dates(self, stream_id: str) -> _Dates:
        async with self._history.turn():
            # Unsaved ones first: whatever is saved in between is then found in the store.
            unsaved = await self._cache.get(stream_id).read(lambda replica: replica.readings[:])
            readings = [*await self._store.readings(stream_id, 0, MAX_SEQ), *unsaved]
            # Alerts are kept for longer than samples.
            alerts = await self._history.changes(stream_id, 0)
            dates = await asyncio.to_thread(_placed, readings, alerts)
        if readings and not len(dates.seqs):
            raise InputError(f"the samples of {stream_id!r} carry no dates and times: give a seq")
        return dates


def _placed(readings: Sequence[Readings], alerts: Sequence[dict[str, Any]]) -> _Dates:
    """The samples that a time can stand for: not those that came late, or with a stray time."""
    times = {alert["seq"]: alert["time"] for alert in alerts}
    for each in readings:
        times.update(enumerate(each.block.times or (), each.start + 1))
    seqs = np.array(sorted(times), dtype=np.int64)
    seconds = dates_of([times[seq] for seq in seqs.tolist()])
    keep = steady(seconds)
    if keep.any():
        # At either end, a time that is far off may be true, and misleads about no other.
        first, last = np.flatnonzero(keep)[[0, -1]]
        keep[:first] = seconds[:first] <= seconds[keep].min()
        keep[last + 1 :] = seconds[last + 1 :] >= seconds[keep].max()
    return _Dates(seqs[keep], seconds[keep])


def _last(dates: _Dates, second: float) -> int:
    newest = dates.seconds.max(where=dates.seconds <= second, initial=-np.inf)
    return int(dates.seqs.max(where=dates.seconds == newest, initial=0))
