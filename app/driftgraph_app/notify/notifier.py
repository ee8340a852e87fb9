"""From the streams' stored alerts to the targets' outboxes.

A new alert is marked as unsent in the very call that stores it. The mark is cleared once every
outbox has the alert, and an outbox takes each id once. So any process may die at any point.
"""

import asyncio
import logging
import time
from contextlib import suppress
from math import inf

from prometheus_client.core import GaugeMetricFamily, Metric
from redis.exceptions import RedisError

from driftgraph import DriftgraphError, StateError
from driftgraph.data.dates import date_of
from driftgraph.data.times import dates_of
from driftgraph_app.notify.sender import Sender
from driftgraph_app.notify.targets import message_of, targets_of
from driftgraph_app.redis import Router
from driftgraph_app.streams.runtime.replicas.cache import save_interval_s
from driftgraph_app.streams.runtime.service import Streams
from driftgraph_app.streams.storage.records import Meta, Position, Readings
from driftgraph_app.times import is_near

log = logging.getLogger("driftgraph")

# A stream's step is the usual one among so many samples.
_STEP_ROWS = 100
_SWEEP_AT_ONCE, _SWEEP_PAUSE_S, _SWEEP_REST_S = 100, 0.5, 3.0

# For a stream whose log runs past its snapshot: that snapshot, and when it was first seen so.
_Behind = dict[str, tuple[Position, float]]


class Notifier:
    def __init__(self, redis: Router, streams: Streams) -> None:
        self._streams, self._store = streams, streams.store
        self._senders = [Sender(redis, target) for target in targets_of(streams.settings)]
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
        stream = meta.definition
        for change in await self._store.changes(stream.id, meta.unsent[0] - 1):
            if change["seq"] in meta.unsent:
                message = message_of(stream, change, self._streams.settings)
                for sender in self._senders:
                    await sender.queue(message)
        await self._store.mark_sent(stream, meta.unsent[-1])

    async def _sweep_forever(self) -> None:
        behind: _Behind = {}
        while True:
            with suppress(RedisError):
                behind = await self._sweep(behind)
            await asyncio.sleep(_SWEEP_REST_S)

    async def _sweep(self, before: _Behind) -> _Behind:
        """Find what a killed process left: marked alerts, and samples that it never applied."""
        behind: _Behind = {}
        patience_s, after = 1 + save_interval_s(await self._store.index.count()), None
        while ids := await self._store.index.page("", after, _SWEEP_AT_ONCE):
            after, now = ids[-1], time.monotonic()
            # One node of a cluster that is away must not hide the pages after this.
            with suppress(RedisError):
                for stream_id, meta in (await self._store.metas(ids)).items():
                    if not isinstance(meta, Meta):
                        continue
                    if meta.unsent:
                        self.call(stream_id)
                    if meta.head.seq > meta.saved.seq:
                        saved, since = before.get(stream_id, (None, now))
                        if saved == meta.saved and now - since > patience_s:
                            await self._replay(stream_id)
                        else:
                            behind[stream_id] = meta.saved, since if saved == meta.saved else now
            await asyncio.sleep(_SWEEP_PAUSE_S)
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
