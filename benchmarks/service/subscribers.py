"""WebSocket clients, in a process of their own."""

from __future__ import annotations

import asyncio
import multiprocessing
from collections.abc import Iterator
from contextlib import contextmanager

from websockets.asyncio.client import connect

from tests.support.processes import Server, wait_until


def listen(url: str, count: int) -> None:
    async def one() -> None:
        async with connect(url, proxy=None) as subscription:
            while True:
                await subscription.recv(decode=False)

    async def everyone() -> None:
        await asyncio.gather(*(one() for _ in range(count)))

    asyncio.run(everyone())


@contextmanager
def subscribers(server: Server, stream: str, count: int) -> Iterator[None]:
    url = f"{server.ws_url}/v1/streams/{stream}/updates"
    process = multiprocessing.get_context("spawn").Process(target=listen, args=(url, count))
    process.start()
    try:
        wait_until(lambda: f"driftgraph_subscribers {count}" in server.http.get("/metrics").text)
        yield
    finally:
        process.terminate()
