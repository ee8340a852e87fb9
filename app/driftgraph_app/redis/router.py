"""The async client: one interface to a single Redis, a cluster, or a primary behind Sentinel.

redis-py's cluster client cannot send WAIT on the connection that wrote, so this one routes over
its plain connections. A command is sent again only after an answer that says it did not run.
"""

from __future__ import annotations

import asyncio
import hashlib
import math
import time
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from hiredis import pack_command
from redis import exceptions
from redis.asyncio import BlockingConnectionPool, connection
from redis.asyncio.client import PubSub
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff

from driftgraph import ParameterError
from driftgraph_app.redis.batches import MAX_COMMAND_BYTES, Batches
from driftgraph_app.redis.durability import connect_if_durable, read_info, require_durable
from driftgraph_app.redis.errors import Unreplicated, Volatile, code_of
from driftgraph_app.redis.location import Location, Node
from driftgraph_app.redis.topology import ONLY_NODE, Topology
from driftgraph_app.retries import pause_after

_ASKING, _INFO = pack_command(("ASKING",)), pack_command(("INFO",))


class Script:
    def __init__(self, source: str) -> None:
        self.source = source
        self.digest = hashlib.sha1(source.encode(), usedforsecurity=False).hexdigest()


class Router:
    """Replies are as Redis sends them in RESP2: bytes, integers and lists.

    With `durable_only`, a command for a server that could lose its data raises `Volatile`.
    """

    def __init__(
        self,
        url: str,
        timeout_s: float = 5,
        connections: int = 4,
        wait_replicas: int = 0,
        *,
        durable_only: bool = False,
    ) -> None:
        self.location = Location.parse(url)
        self.is_cluster = self.location.kind == "cluster"
        self.timeout_s, self.wait_replicas = timeout_s, wait_replicas
        self._durable_only = durable_only
        self._volatile: dict[Node, str] = {}
        self.topology = Topology(self.location, self._ask)
        self._connections, self._batches = connections, Batches(self._send_packed)
        self._pools: dict[tuple[Node, bool], BlockingConnectionPool] = {}
        try:
            self._pool(ONLY_NODE).make_connection()
        except (TypeError, exceptions.RedisError):
            raise ParameterError("the Redis URL has an option that cannot be used") from None

    async def __aenter__(self) -> Router:
        return self

    async def __aexit__(self, *_: object) -> None:
        self._batches.close()
        await self.topology.close()
        for pool in list(self._pools.values()):
            await pool.disconnect()

    async def call(self, name: str, key: str, *args: Any, durable: bool = False) -> Any:
        """Run a command whose first argument is its key. `durable` waits for the replicas."""
        return await self._route(key, (name, key, *args), durable)

    async def run(
        self,
        script: Script,
        keys: Sequence[str],
        args: Sequence[Any],
        *,
        durable: bool = False,
        reply_bytes: int = 0,
    ) -> Any:
        """In a cluster, all of `keys` must have the same {tag}. A large reply gets more time."""
        rest = len(keys), *keys, *args
        try:
            return await self._route(
                keys[0], ("EVALSHA", script.digest, *rest), durable, reply_bytes
            )
        except exceptions.NoScriptError:
            return await self._route(keys[0], ("EVAL", script.source, *rest), durable, reply_bytes)

    async def read_each(self, name: str, keys: Sequence[str]) -> list[Any]:
        """One round trip to each node. A key of the wrong type gives its error as its reply."""
        by_node, replies = defaultdict(list), {}
        for key in keys:
            by_node[await self.topology.owner(key)].append(key)
        for node, own in by_node.items():
            found = await self.send(node, [(name, key) for key in own])
            for key, reply in zip(own, found, strict=True):
                retry = isinstance(reply, Exception) and "WRONGTYPE" not in str(reply)
                replies[key] = await self.call(name, key) if retry else reply
        return [replies[key] for key in keys]

    def pubsub(self, node: Node) -> PubSub:
        return PubSub(self._pool(node))

    async def send(self, node: Node, commands: Sequence[tuple[Any, ...]]) -> list[Any]:
        """The replies of one node, with its refusals among them."""
        return await self._send_packed(node, [pack_command(each) for each in commands], False)

    async def review(self, node: Node) -> None:
        """CONFIG SET or a lost replica makes a server volatile under connections that are open."""
        if not self._durable_only:
            return
        try:
            (reply,) = await self._converse(self._pool(node), [_INFO], False)
            require_durable(read_info(reply))
        except Volatile as error:
            self._volatile[node] = str(error)
            raise
        self._volatile.pop(node, None)

    async def _send_packed(
        self, node: Node, commands: Sequence[bytes], durable: bool, reply_bytes: int = 0
    ) -> list[Any]:
        if node in self._volatile:
            raise Volatile(self._volatile[node])
        try:
            return await self._converse(self._pool(node), commands, durable, reply_bytes)
        except (exceptions.ConnectionError, exceptions.TimeoutError):
            self.topology.doubt(node)
            raise

    async def _route(
        self, key: str, command: tuple[Any, ...], durable: bool, reply_bytes: int = 0
    ) -> Any:
        packed, durable = pack_command(command), durable and self.wait_replicas > 0
        began, importing, redirects = time.monotonic(), None, 0
        while True:
            node = importing or await self.topology.owner(key)
            if importing or len(packed) + reply_bytes > MAX_COMMAND_BYTES:
                commands = [_ASKING, packed] if importing else [packed]
                reply = (await self._send_packed(node, commands, durable, reply_bytes))[-1]
                importing = None
            else:
                reply = await self._batches.add(node, packed, durable)
            if not isinstance(reply, Exception):
                return reply
            if code_of(reply) == "READONLY":
                # A demoted primary keeps its connections. New ones look the address up again.
                await self._pool(node).disconnect(inuse_connections=False)
            if not self.is_cluster:
                raise reply
            if isinstance(reply, exceptions.MovedError):
                self.topology.moved(reply.slot_id, (reply.host or node[0], reply.port))
            elif isinstance(reply, exceptions.AskError):
                importing = reply.host or node[0], reply.port
            elif not isinstance(reply, exceptions.TryAgainError):
                raise reply
            if (spent_s := time.monotonic() - began) > self.timeout_s:
                raise exceptions.TryAgainError(str(reply), status_code="TRYAGAIN")
            if (redirects := redirects + 1) > 1:
                await asyncio.sleep(pause_after(spent_s, 0.02, 0.1))

    async def _converse(
        self,
        pool: BlockingConnectionPool,
        commands: Sequence[bytes],
        durable: bool,
        reply_bytes: int = 0,
    ) -> list[Any]:
        link = await pool.get_connection()
        try:
            await link.send_packed_command(b"".join(commands))
            replies = await _read_replies(link, len(commands), sum(map(len, commands), reply_bytes))
            if durable and not all(isinstance(reply, Exception) for reply in replies):
                await link.send_command("WAIT", self.wait_replicas, int(self.timeout_s * 500) or 1)
                if (confirmed := await link.read_response()) < self.wait_replicas:
                    short = Unreplicated.after(confirmed, self.wait_replicas)
                    return [each if isinstance(each, Exception) else short for each in replies]
            return replies
        finally:
            await pool.release(link)

    async def _ask(self, node: Node, *command: Any) -> Any:
        pool = self._pool(node, asking=True)
        (reply,) = await self._converse(pool, [pack_command(command)], False)
        if isinstance(reply, Exception):
            raise reply
        return reply

    def _pool(self, node: Node, asking: bool = False) -> BlockingConnectionPool:
        """Questions about the topology have their own pools, so never queue behind samples."""
        if pool := self._pools.get((node, asking)):
            return pool
        location = self.location
        of_sentinel = asking and location.kind == "sentinel"
        options: dict[str, Any] = {
            "connection_class": connection.SSLConnection if location.tls else connection.Connection,
            "max_connections": self._connections,
            **dict.fromkeys(
                ("timeout", "socket_timeout", "socket_connect_timeout"), self.timeout_s
            ),
            **(location.sentinel_options() if of_sentinel else location.options),
            "retry": Retry(NoBackoff(), 0),
            "protocol": 2,
            "driver_info": None,
        }
        if self._durable_only and not asking:
            options["redis_connect_func"] = connect_if_durable
        if "path" in options:
            options["connection_class"] = connection.UnixDomainSocketConnection
        elif node != ONLY_NODE:
            options["host"], options["port"] = node
        pool = self._pools[node, asking] = BlockingConnectionPool(**options)
        return pool


async def _read_replies(link: connection.AbstractConnection, count: int, size: int) -> list[Any]:
    """Under one time limit: a timer for each reply would cost more than reading it."""
    replies = []
    try:
        # A wide stream's snapshots take seconds to reach the disk: allow one for each 10 MB.
        async with asyncio.timeout(link.socket_timeout and link.socket_timeout + size / 1e7):
            for _ in range(count):
                try:
                    replies.append(await link.read_response(timeout=math.inf))
                except exceptions.ResponseError as refusal:
                    replies.append(refusal)
    except TimeoutError:
        raise exceptions.TimeoutError("Timeout reading from Redis") from None
    return replies
