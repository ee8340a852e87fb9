"""WS /v1/streams/{id}/updates."""

import asyncio
from contextlib import suppress

from fastapi import APIRouter, WebSocket, WebSocketDisconnect
from pydantic import BaseModel, Field

from driftgraph_app.http.refusals import as_refusal
from driftgraph_app.http.tasks import running
from driftgraph_app.streams.api.schemas import SeqOrTime
from driftgraph_app.streams.runtime import frames
from driftgraph_app.streams.runtime.definitions import check_id
from driftgraph_app.streams.runtime.feed import Feed
from driftgraph_app.streams.runtime.replicas.replica import compute, matrix_seconds
from driftgraph_app.streams.storage.store import UnknownStream

router = APIRouter()


class _Options(BaseModel):
    max_rate: float | None = Field(None, ge=0.001, allow_inf_nan=False)
    since: SeqOrTime | None = None
    epoch: str | None = None


@router.websocket("/v1/streams/{id}/updates")
async def updates(socket: WebSocket, id: str) -> None:
    await socket.accept()
    # Subscribers only listen, so receiving serves just to notice that they left.
    async with running(_serve(socket, id)):
        while (await socket.receive())["type"] != "websocket.disconnect":
            pass


async def _serve(socket: WebSocket, stream_id: str) -> None:
    with suppress(WebSocketDisconnect):
        try:
            options = _Options.model_validate(dict(socket.query_params))
            since = await socket.app.state.streams.timeline.seq(check_id(stream_id), options.since)
            async with socket.app.state.feeds.watch(stream_id) as feed:
                await _relay(socket, feed, since, options)
        except WebSocketDisconnect:
            raise
        except Exception as error:
            # After the handshake, because a browser cannot see why a handshake was refused.
            refusal = as_refusal(error)
            fields = {"status": refusal.status, "detail": refusal.body()["detail"]}
            await socket.send_text(frames.encode("error", fields))
            await socket.close(4000 + refusal.status)


async def _relay(socket: WebSocket, feed: Feed, since: int | None, options: _Options) -> None:
    frame = await feed.refresh()
    messages = [await compute(matrix_seconds(frame.stream), frames.snapshot_message, frame)]
    if since is not None:
        # A place in a stream that has been deleted says nothing about the one of its name.
        same = options.epoch in (None, frame.stream.epoch)
        messages += await feed.alert_messages(since if same else 0, frame)
    while True:
        for message in messages:
            await socket.send_text(message)
        if options.max_rate:
            await asyncio.sleep(1 / options.max_rate)
        try:
            frame, messages = await feed.after(frame)
        except UnknownStream:
            await socket.send_text(frames.encode("deleted", {"seq": frame.last.seq}))
            return await socket.close()
