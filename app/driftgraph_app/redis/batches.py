"""Small commands that come at the same moment share one round trip, and one sync to disk."""

from __future__ import annotations

import asyncio
import contextvars
from collections.abc import Awaitable, Callable, Sequence
from typing import Any, NamedTuple

from driftgraph_app.redis.location import Node

# So that a batch neither blocks Redis for long, nor makes a sample wait behind a snapshot.
MAX_COMMAND_BYTES = 8192
_MAX_COMMANDS = 128

# Sends packed commands, and gives a reply or a refusal for each.
Sender = Callable[[Node, Sequence[bytes], bool], Awaitable[list[Any]]]


class _Batch(NamedTuple):
    loop: asyncio.AbstractEventLoop
    commands: list[bytes]
    replies: list[asyncio.Future[Any]]


class Batches:
    def __init__(self, send: Sender) -> None:
        self._send = send
        self._open: dict[tuple[Node, bool], _Batch] = {}
        self._under_way: set[asyncio.Task[None]] = set()

    def add(self, node: Node, command: bytes, durable: bool) -> asyncio.Future[Any]:
        """Resolves to the reply or the refusal. It is sent even if the caller stops waiting."""
        batch = self._open.get((node, durable))
        if batch is None or len(batch.commands) >= _MAX_COMMANDS:
            loop = asyncio.get_running_loop()
            batch = self._open[node, durable] = _Batch(loop, [], [])
            task = loop.create_task(self._run(node, durable, batch), context=contextvars.Context())
            self._under_way.add(task)
            task.add_done_callback(self._under_way.discard)
        batch.commands.append(command)
        batch.replies.append(reply := batch.loop.create_future())
        return reply

    def close(self) -> None:
        for task in self._under_way:
            task.cancel()

    async def _run(self, node: Node, durable: bool, batch: _Batch) -> None:
        if self._open.get((node, durable)) is batch:
            del self._open[node, durable]
        try:
            try:
                replies = await self._send(node, batch.commands, durable)
            except Exception as error:
                replies = [error] * len(batch.commands)
            for waiting, reply in zip(batch.replies, replies, strict=True):
                if not waiting.done():
                    waiting.set_result(reply)
        finally:
            for waiting in batch.replies:
                waiting.cancel()
