"""The clients: writers that also replace streams, and subscribers that leave and come back."""

from __future__ import annotations

import asyncio
import http.client
import itertools
import json
import random
import threading
import time
from collections import Counter
from contextlib import closing, suppress

import orjson
from websockets.asyncio.client import ClientConnection, connect

from tests.support.streams import correlated

WRITERS = 8
_BODIES = [json.dumps({"values": row}).encode() for row in correlated(5000, d=10).round(5).tolist()]
_STAY_S = (10.0, 60.0)
_SUBSCRIBERS_PER_STREAM = 5


class Crowd:
    """Each of `streams` places always holds a stream. The first places have the subscribers."""

    def __init__(self, port: int, streams: int, subscribers: int) -> None:
        self._port, self._serial = port, itertools.count()
        self._watched = min(streams, max(WRITERS, subscribers // _SUBSCRIBERS_PER_STREAM))
        self._paths = [""] * streams
        self._seqs: dict[str, int] = {}
        self._heard: dict[ClientConnection, tuple[str, int]] = {}
        self._by_writer = [Counter[str]() for _ in range(WRITERS)]
        self._by_subscribers = Counter[str]()
        self.stop = threading.Event()

    def counts(self) -> Counter[str]:
        return sum(self._by_writer, self._by_subscribers)

    def everyone_is_up_to_date(self) -> bool:
        return all(self._seqs.get(path) == seq for path, seq in self._heard.values())

    def create(self, writer: int) -> None:
        with self._connect() as connection:
            for place in self._places(writer):
                self._fill(connection, place)

    def write(self, writer: int, posts_per_s: float, replacements_per_s: float) -> None:
        """Half of the posts go to watched streams. The oldest stream is the one replaced."""
        places, counts = self._places(writer), self._by_writer[writer]
        watched = [place for place in places if place < self._watched]
        # Shuffled, or all subscribers would lose their streams in the same second.
        oldest, started = itertools.cycle(random.sample(places, len(places))), time.monotonic()
        with self._connect() as connection:
            while not self.stop.wait(started + counts["posts"] / posts_per_s - time.monotonic()):
                self._post(connection, self._paths[random.choice(random.choice((places, watched)))])
                counts["posts"] += 1
                if counts["replaced"] < (time.monotonic() - started) * replacements_per_s:
                    old = self._paths[place := next(oldest)]
                    self._fill(connection, place)
                    self._delete(connection, old)
                    counts["replaced"] += 1

    def delete(self, writer: int) -> None:
        with self._connect() as connection:
            for place in self._places(writer):
                self._delete(connection, self._paths[place])

    async def subscribe(self) -> None:
        """Every other visit ends without a goodbye."""
        await asyncio.sleep(random.uniform(0, 3))
        while True:
            path = self._paths[random.randrange(self._watched)]
            url = f"ws://127.0.0.1:{self._port}{path}/updates"
            async with connect(url, proxy=None, open_timeout=60, ping_interval=None) as socket:
                self._by_subscribers["visits"] += 1
                try:
                    with suppress(TimeoutError):
                        async with asyncio.timeout(random.uniform(*_STAY_S)):
                            await self._listen(socket, path)
                finally:
                    self._heard.pop(socket, None)
                if random.random() < 0.5:
                    socket.transport.abort()

    async def _listen(self, socket: ClientConnection, path: str) -> None:
        while True:
            message = orjson.loads(await socket.recv(decode=False))
            self._by_subscribers["messages"] += 1
            if message["type"] in ("deleted", "error"):
                assert path not in self._paths[: self._watched], message
                return
            self._heard[socket] = path, message["seq"]

    def _places(self, writer: int) -> range:
        # One writer to a place: a post that raced with a delete would create the stream again.
        return range(writer, len(self._paths), WRITERS)

    def _connect(self) -> closing[http.client.HTTPConnection]:
        return closing(http.client.HTTPConnection("127.0.0.1", self._port, timeout=120))

    def _fill(self, connection: http.client.HTTPConnection, place: int) -> None:
        path = f"/v1/streams/s{next(self._serial)}"
        self._post(connection, path)
        self._paths[place] = path

    def _post(self, connection: http.client.HTTPConnection, path: str) -> None:
        seq = self._seqs[path] = self._seqs.get(path, 0) + 1
        headers = {"Content-Type": "application/json", "Idempotency-Key": str(seq)}
        connection.request("POST", f"{path}/samples", random.choice(_BODIES), headers)
        answer = orjson.loads(connection.getresponse().read())
        assert answer.get("seq") == seq, answer

    def _delete(self, connection: http.client.HTTPConnection, path: str) -> None:
        connection.request("DELETE", path)
        response = connection.getresponse()
        assert (response.read(), response.status) == (b"", 204)
        del self._seqs[path]
