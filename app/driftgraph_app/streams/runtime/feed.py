"""One reader per watched stream, whose frames and messages all its subscribers share."""

import asyncio
import contextvars
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

from redis.exceptions import RedisError

from driftgraph_app.streams import incidents
from driftgraph_app.streams.runtime import frames
from driftgraph_app.streams.runtime.frames import Frame
from driftgraph_app.streams.runtime.notices import Notices
from driftgraph_app.streams.runtime.replicas.replica import compute, matrix_seconds
from driftgraph_app.streams.runtime.service import Streams
from driftgraph_app.streams.storage.keys import channel_of
from driftgraph_app.streams.storage.store import UnknownStream

_MIN_INTERVAL_S = 0.02
# Several times what one message costs, so that sending takes a small share of the process.
_INTERVAL_PER_SUBSCRIBER_S = 0.0005
# Notices can be lost, so a quiet stream is looked at now and then all the same.
_POLL_S = 15.0
_RETRY_S = 0.5


class Feed:
    """A subscriber holds only the frame that it last sent, however slow it is."""

    def __init__(self, stream_id: str, streams: Streams) -> None:
        self.subscribers = 0
        self.stale = asyncio.Event()
        self._id, self._streams = stream_id, streams
        self._frame: Frame | None = None
        self._failure: Exception | None = None
        self._moved = asyncio.Event()
        self._messages: dict[Frame, asyncio.Task[list[str]]] = {}
        self.task = asyncio.create_task(self._follow(), context=contextvars.Context())

    async def refresh(self) -> Frame:
        """A frame that has every sample acknowledged so far."""
        frame = await self._streams.cache.get(self._id).read(Frame.of)
        old = None if self._failure else self._frame
        if old and frame.revision == old.revision and frame.shows_same_as(old):
            return old
        self._frame, self._failure, self._messages = frame, None, {}
        self._wake()
        return frame

    async def after(self, sent: Frame) -> tuple[Frame, list[str]]:
        """Wait for a newer frame, and give it with the messages that lead there from `sent`."""
        while True:
            while self._frame is sent and self._failure is None:
                await self._moved.wait()
            frame = self._frame
            if self._failure is not None:
                raise self._failure
            assert frame is not None
            if frame.stream.epoch != sent.stream.epoch and (
                sent.stream.nodes or frame.stream.created != sent.stream.created
            ):
                raise UnknownStream(self._id)
            if sent not in self._messages:
                self._messages[sent] = asyncio.create_task(self._between(sent, frame))
            try:
                return frame, await asyncio.shield(self._messages[sent])
            except RedisError:
                self._messages.pop(sent, None)
                await asyncio.sleep(_RETRY_S)

    async def alert_messages(
        self, since: int, frame: Frame, sent: Frame | None = None
    ) -> list[str]:
        """The alerts, and the incidents' steps and reviews, from sample `since` to this frame."""
        history = self._streams.history
        news = [("change", change) for change in await history.changes(self._id, since)]
        records = await history.incidents(self._id)
        # A subscriber that had reached a sample may have left before these.
        interrupted = {r["id"] for r in records if r["interrupted"] and r["closed"] == since}
        open_then = sent.open_incidents if sent else interrupted
        for event in incidents.events(records, since, open_then):
            if not (event["outcome"] and event["id"] in frame.open_incidents):
                news.append(("incident", event))
        for record in records:
            if (when := record["reviewed"]) and when["revision"] <= frame.revision:
                seq = max(when["seq"], since) if sent else when["seq"]
                if when["revision"] > sent.revision if sent else seq >= since:
                    news.append(("incident", record | {"event": "reviewed", "seq": seq}))
        news.sort(key=lambda each: each[1]["seq"])
        return [frames.encode(*each) for each in news if each[1]["seq"] <= frame.last.seq]

    async def _between(self, sent: Frame, frame: Frame) -> list[str]:
        seconds, alerts = matrix_seconds(frame.stream), []
        marks = {(each.change_count, each.open_incidents, each.revision) for each in (sent, frame)}
        if len(marks) > 1:
            alerts = await self.alert_messages(sent.last.seq, frame, sent)
        if frame.shows_same_as(sent):
            return alerts
        # Alerts go first, so that a client which has reached a `seq` has all alerts up to it.
        if not frame.continues(sent):
            return [await compute(seconds, frames.snapshot_message, frame), *alerts]
        if frame.stream.nodes != sent.stream.nodes:
            return [*alerts, await compute(seconds, frames.snapshot_message, frame)]
        return [*alerts, await compute(seconds, frames.update_message, sent, frame)]

    async def _follow(self) -> None:
        while True:
            with suppress(TimeoutError):
                async with asyncio.timeout(_POLL_S):
                    await self.stale.wait()
            self.stale.clear()
            pause = _RETRY_S
            try:
                frame = await self.refresh()
                each = _INTERVAL_PER_SUBSCRIBER_S + 1e-7 * frame.weights.size
                pause = _MIN_INTERVAL_S + self.subscribers * each + 5 * matrix_seconds(frame.stream)
            except RedisError:
                self.stale.set()
            except Exception as error:
                self._failure = error
                self._wake()
            await asyncio.sleep(pause)

    def _wake(self) -> None:
        self._moved.set()
        self._moved = asyncio.Event()


class Feeds:
    """The feeds of this process."""

    def __init__(self, notices: Notices, streams: Streams) -> None:
        self._notices, self._streams = notices, streams
        self._feeds: dict[str, Feed] = {}

    @asynccontextmanager
    async def watch(self, stream_id: str) -> AsyncIterator[Feed]:
        if stream_id not in self._feeds:
            self._feeds[stream_id] = Feed(stream_id, self._streams)
            self._notices.add(channel_of(stream_id), self._feeds[stream_id].stale)
        feed = self._feeds[stream_id]
        feed.subscribers += 1
        try:
            yield feed
        finally:
            feed.subscribers -= 1
            if not feed.subscribers:
                feed.task.cancel()
                del self._feeds[stream_id]
                self._notices.remove(channel_of(stream_id))
