"""A job's progress over a WebSocket."""

import asyncio
from contextlib import suppress

from fastapi import WebSocket, WebSocketDisconnect
from redis import RedisError

from driftgraph import StateError
from driftgraph_app.jobs.api.lookup import find_job, recover_if_due
from driftgraph_app.jobs.api.schemas import JobStatus
from driftgraph_app.refusal import Refusal

# Short jobs are seen to end at once, and long ones cost little to watch.
_FIRST_PAUSE_S, _LAST_PAUSE_S = 0.01, 0.3


async def follow_job(socket: WebSocket, id: str) -> None:
    """Send the status now and after each change, and close once the job has ended."""
    await socket.accept()
    app = socket.app.state
    app.job_watchers = getattr(app, "job_watchers", 0) + 1
    closed = asyncio.create_task(_until_closed(socket))
    try:
        with suppress(WebSocketDisconnect):
            try:
                if app.job_watchers > (limit := app.settings.max_job_watchers):
                    raise Refusal(503, f"{limit} sockets follow jobs already; poll instead")
                await _send_updates(socket, id, closed)
            except (Refusal, StateError) as error:
                status = error.status if isinstance(error, Refusal) else 409
                await socket.send_json({"type": "error", "status": status, "detail": str(error)})
                await socket.close(4000 + status)
    finally:
        app.job_watchers -= 1
        closed.cancel()


async def _send_updates(socket: WebSocket, job_id: str, closed: asyncio.Task[None]) -> None:
    sent, pause_s = None, _FIRST_PAUSE_S
    while not closed.done():
        # While Redis is away there is no news, and the socket stays open.
        with suppress(RedisError):
            await recover_if_due(socket)
            state = await find_job(socket, job_id)
            if closed.done():
                return
            if (message := JobStatus.of(state).model_dump_json()) != sent:
                await socket.send_text(sent := message)
            if not state.live:
                return await socket.close()
        await asyncio.wait([closed], timeout=pause_s)
        pause_s = min(1.2 * pause_s, _LAST_PAUSE_S)


async def _until_closed(socket: WebSocket) -> None:
    while (await socket.receive())["type"] != "websocket.disconnect":
        pass
