"""From the streams' stored alerts to the targets' outboxes.

A new alert is marked as unsent in the very call that stores it. The mark is cleared once every
outbox has the alert, and an outbox takes each id once. So any process may die at any point.
An alert in a quiet window keeps its mark until the window or its incident ends.
"""

import asyncio
import logging
import time
from contextlib import suppress
from functools import partial
from math import inf

from prometheus_client.core import GaugeMetricFamily, Metric
from redis.exceptions import RedisError

from driftgraph import DriftgraphError, StateError
from driftgraph.data.dates import date_of
from driftgraph.data.times import dates_of
from driftgraph_app.notify import messages
from driftgraph_app.notify.sender import Sender
from driftgraph_app.notify.targets import targets_of
from driftgraph_app.redis import Router
from driftgraph_app.streams.events import Moment, is_quiet, quiet_windows
from driftgraph_app.streams.runtime.replicas.cache import save_interval_s
from driftgraph_app.streams.runtime.service import Streams
from driftgraph_app.streams.storage.records import SHORTEST_SILENCE_S, Meta, Position, Readings
from driftgraph_app.times import is_near

log = logging.getLogger("driftgraph")

# A stream's step is the usual one among so many samples.
_STEP_ROWS = 100
_SWEEP_AT_ONCE, _SWEEP_PAUSE_S, _SWEEP_REST_S = 100, 0.5, 3.0
# With many streams its pauses are shorter, so that a silence is still noticed in time.
_SWEEP_S = 10

# For a stream whose log runs past its snapshot: that snapshot, and when it was first seen so.
_Behind = dict[str, tuple[Position, float]]


class Notifier:
    def __init__(self, redis: Router, streams: Streams) -> None:
        self._streams, self._store = streams, streams.store
        self._page_url, endings = streams.settings.page_url, partial(messages.endings, streams)
        self._senders = [Sender(redis, each, endings) for each in targets_of(streams.settings)]
        self._silences: dict[str, str] = {}  # The message last queued, by stream.
        self._serving_since = time.monotonic()
        self._called: set[str] = set()
        self._news = asyncio.Event()
        if self._senders:
            streams.cache.notifier = self

    async def is_live(
        self, stream_id: str, seq: int, live_from: float | None, unsaved: Readings
    ) -> bool:
        date = date_of(unsaved.at(seq).time)
        if date is None:
            return live_from != inf
        if live_from is not None:
            return date >= live_from
        known, times = [unsaved], {}
        with suppress(StateError):
            known += await self._store.readings(stream_id, max(0, seq - _STEP_ROWS), _STEP_ROWS)
        for each in known:
            for at in range(max(each.start, seq - _STEP_ROWS) + 1, min(each.seq, seq) + 1):
                times[at] = each.at(at).time
        return is_near(dates_of([times[at] for at in sorted(times)]), time.time())

    def call(self, stream_id: str, withheld: int = 0) -> None:
        if withheld:
            log.info("%d alerts of %r are history, and are not sent out", withheld, stream_id)
            for sender in self._senders:
                sender.withheld.inc(withheld)
        self._called.add(stream_id)
        self._news.set()

    async def run_forever(self) -> None:
        if self._senders:
            sending = (sender.send_forever() for sender in self._senders)
            await asyncio.gather(self._collect_forever(), self._sweep_forever(), *sending)

    async def _collect_forever(self) -> None:
        while True:
            await self._news.wait()
            self._news.clear()
            while self._called:
                # What fails here stays marked, for the sweep to find.
                with suppress(RedisError, DriftgraphError):
                    await self._collect(await self._store.meta(self._called.pop()))

    async def _collect(self, meta: Meta) -> None:
        if not meta.unsent:
            return
        stream, waiting = meta.definition, set()
        incidents = await self._streams.history.stored_incidents(stream.id)
        windows = quiet_windows((await self._store.records("events", stream.id)).values())
        now = Moment(meta.head.seq, meta.present())
        for change in await self._store.changes(stream.id, min(meta.unsent) - 1):
            if change["seq"] not in meta.unsent:
                continue
            incident = incidents.get(change.get("incident", 0))
            raised = Moment(change["seq"], date_of(change["time"]) or now.date)
            if incident and is_quiet(windows, change, raised):
                closed, date = incident["closed"], date_of(incident["closed_time"]) or now.date
                if is_quiet(windows, change, Moment(closed, date) if closed else now):
                    if not closed:
                        waiting.add(change["seq"])
                    continue
            await self._queue(messages.of_alert(meta, change, incident, self._page_url))
            if incident:
                await self._queue(messages.of_incident(meta, incident, self._page_url))
        if done := set(meta.unsent) - waiting:
            await self._store.mark_sent(stream, done)

    async def _queue(self, message: messages.Message) -> None:
        for sender in self._senders:
            await sender.queue(message)

    async def _mind_silence(self, meta: Meta) -> None:
        name = meta.definition.id
        if not meta.profile.is_silent(meta.last_row_at):
            self._silences.pop(name, None)
            return
        message = messages.of_silence(meta, self._page_url)
        # After the service or the store was away, the sources need time to come back.
        patient = time.monotonic() < self._serving_since + SHORTEST_SILENCE_S
        if patient or self._silences.get(name) == message["id"]:
            return
        windows = quiet_windows((await self._store.records("events", name)).values())
        now = Moment(meta.head.seq, meta.present())
        # A window of samples cannot end while none come.
        if not any(w.dated and w.holds(now) and not w.event["nodes"] for w in windows):
            await self._queue(message)
            self._silences[name] = message["id"]

    async def _sweep_forever(self) -> None:
        behind: _Behind = {}
        while True:
            try:
                behind = await self._sweep(behind)
            except RedisError:
                self._serving_since = time.monotonic()
            await asyncio.sleep(_SWEEP_REST_S)

    async def _sweep(self, before: _Behind) -> _Behind:
        """Find silent streams, marked alerts, and samples that a killed process never applied."""
        behind: _Behind = {}
        count, after = await self._store.index.count(), None
        patience_s = 1 + save_interval_s(count)
        while ids := await self._store.index.page("", after, _SWEEP_AT_ONCE):
            after, now = ids[-1], time.monotonic()
            # One node of a cluster that is away must not hide the pages after this.
            with suppress(RedisError):
                for stream_id, meta in (await self._store.metas(ids)).items():
                    if not isinstance(meta, Meta):
                        continue
                    if meta.unsent:
                        self.call(stream_id)
                    with suppress(StateError):
                        await self._mind_silence(meta)
                    if meta.head.seq > meta.saved.seq:
                        saved, since = before.get(stream_id, (None, now))
                        if saved == meta.saved and now - since > patience_s:
                            await self._replay(stream_id)
                        else:
                            behind[stream_id] = meta.saved, since if saved == meta.saved else now
            await asyncio.sleep(min(_SWEEP_PAUSE_S, _SWEEP_S * len(ids) / max(count, 1)))
        return behind

    async def _replay(self, stream_id: str) -> None:
        with suppress(DriftgraphError):
            await self._streams.cache.get(stream_id).read(lambda replica: None)

    async def metrics(self) -> list[Metric]:
        pending, oldest = (
            GaugeMetricFamily(f"driftgraph_notifications_{name}", text, labels=["target"])
            for name, text in (
                ("pending", "Alerts that wait to be delivered."),
                ("oldest_seconds", "How long the oldest of them has waited."),
            )
        )
        for sender in self._senders:
            for family, value in zip((pending, oldest), await sender.outbox.backlog(), strict=True):
                family.add_metric([sender.target.name], value)
        return [pending, oldest]
