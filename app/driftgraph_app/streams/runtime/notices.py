"""Hearing that a stream has changed, over one connection to each Redis that holds a watched one."""

import asyncio
import logging
import time
from collections import defaultdict
from contextlib import suppress

from redis.asyncio.client import PubSub
from redis.exceptions import NoPermissionError, RedisError

from driftgraph_app.redis import Router
from driftgraph_app.redis.location import Node

log = logging.getLogger("driftgraph")

_RETRY_S = 0.5
_REGROUP_S = 1.0

Bells = dict[bytes, asyncio.Event]


class Notices:
    """Sets a channel's event whenever it may have had news."""

    def __init__(self, redis: Router) -> None:
        self._redis = redis
        self._prefix = "s" if redis.is_cluster else ""
        self._bells: Bells = {}
        self._by_node: dict[Node, Bells] = {}
        self._changed = asyncio.Event()

    def add(self, channel: str, bell: asyncio.Event) -> None:
        self._bells[channel.encode()] = bell
        self._changed.set()

    def remove(self, channel: str) -> None:
        del self._bells[channel.encode()]
        self._changed.set()

    async def listen_forever(self) -> None:
        listeners: dict[Node, asyncio.Task[None]] = {}
        try:
            while True:
                # Slots and primaries move without notice.
                with suppress(TimeoutError):
                    async with asyncio.timeout(_REGROUP_S if self._bells else None):
                        await self._changed.wait()
                self._changed.clear()
                await self._regroup()
                listeners = {node: task for node, task in listeners.items() if not task.done()}
                for node in self._by_node.keys() - listeners.keys():
                    listeners[node] = asyncio.create_task(self._stay_with(node))
                await asyncio.sleep(0.02)
        finally:
            self._by_node = {}
            for task in listeners.values():
                task.cancel()

    async def _regroup(self) -> None:
        by_node: dict[Node, Bells] = defaultdict(dict)
        with suppress(RedisError):
            for channel, bell in list(self._bells.items()):
                by_node[await self._redis.topology.owner(channel.decode())][channel] = bell
        self._by_node = dict(by_node)

    async def _stay_with(self, node: Node) -> None:
        while node in self._by_node:
            try:
                async with self._redis.pubsub(node) as pubsub:
                    await self._listen(node, pubsub)
            except (RedisError, OSError) as error:
                log.debug("no news from the store for now: %s", error)
                if isinstance(error, NoPermissionError):
                    for bell in self._by_node.get(node, {}).values():
                        bell.set()
                await asyncio.sleep(_RETRY_S)

    async def _listen(self, node: Node, pubsub: PubSub) -> None:
        heard: Bells = {}
        quiet_since, pinged = time.monotonic(), False
        while wanted := self._by_node.get(node):
            if wanted is not heard:
                before, heard = heard, wanted
                # One at a time, as a cluster refuses channels of several slots in one command.
                for channel, bell in heard.items():
                    if before.get(channel) is not bell:
                        await getattr(pubsub, f"{self._prefix}subscribe")(channel)
                for channel in before.keys() - heard.keys():
                    await getattr(pubsub, f"{self._prefix}unsubscribe")(channel)
            if message := await pubsub.get_message(timeout=0.05):
                quiet_since, pinged = time.monotonic(), False
                # A confirmed subscription counts too: samples may have come just before it.
                if rung := heard.get(message["channel"]):
                    rung.set()
                    if message["type"] == "sunsubscribe":
                        # Its slot has moved. Should it stay listed here, subscribe again.
                        heard = {name: bell for name, bell in heard.items() if bell is not rung}
            elif time.monotonic() > quiet_since + self._redis.timeout_s:
                # A connection can go silent without closing, as in a failover.
                if pinged:
                    raise TimeoutError("no answer to a ping")
                quiet_since, pinged = time.monotonic(), True
                await pubsub.ping()
