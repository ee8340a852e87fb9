"""Which server holds a key, as a cluster's nodes or the Sentinels tell it."""

import asyncio
import contextvars
import time
from collections.abc import Awaitable, Callable
from typing import Any

from redis.crc import REDIS_CLUSTER_HASH_SLOTS as SLOTS
from redis.crc import key_slot
from redis.exceptions import AuthenticationError, ClusterDownError, RedisError, TimeoutError

from driftgraph_app.redis.errors import Unusable, cause_of
from driftgraph_app.redis.location import Location, Node

ONLY_NODE: Node = ("", 0)
# A deposed primary takes writes until it is told, so waiting for an error would be too late.
_FRESH_S = 1.0
_PATIENCE_S = 1.0


class Topology:
    def __init__(self, location: Location, ask: Callable[..., Awaitable[Any]]) -> None:
        self._location, self._ask = location, ask
        self._informants = list(location.seeds)
        self._owners: list[Node | None] = [] if location.seeds else [ONLY_NODE]
        self._asked_at = 0.0
        self._asking: asyncio.Task[RedisError | None] | None = None

    async def owner(self, key: str) -> Node:
        if self._informants:
            await self._keep_fresh()
        owners = self._owners
        node = owners[key_slot(key.encode())] if len(owners) > 1 else owners[0]
        if node is None:
            raise ClusterDownError("no node serves the slot", status_code="CLUSTERDOWN")
        return node

    async def primaries(self) -> set[Node]:
        await self._keep_fresh()
        return {node for node in set(self._owners) if node}

    def moved(self, slot: int, node: Node) -> None:
        self._owners[slot] = node

    def doubt(self, node: Node) -> None:
        """A node that fails may be cut off, and then knows no better than we do."""
        if node in self._informants:
            self._informants.remove(node)
            self._informants.append(node)

    async def close(self) -> None:
        if self._asking:
            self._asking.cancel()
            await asyncio.wait([self._asking], timeout=_PATIENCE_S)

    async def _keep_fresh(self) -> None:
        """Calls wait for the answer only if nothing is known, or after a quiet spell."""
        age_s = time.monotonic() - self._asked_at
        if self._owners and (age_s < _FRESH_S or not self._informants):
            return
        if self._asking is None or self._asking.done():
            self._asking = asyncio.create_task(self._refresh(), context=contextvars.Context())
        if not self._owners or age_s > 5 * _FRESH_S:
            failure = await asyncio.shield(self._asking)
            if failure and not self._owners:
                raise failure.with_traceback(None)

    async def _refresh(self) -> RedisError | None:
        failure: RedisError | None = None
        read = self._read_slots if self._location.kind == "cluster" else self._read_primary
        for node in self._informants[:]:
            try:
                async with asyncio.timeout(_PATIENCE_S * (1 if self._owners else 3)):
                    self._owners, failure = await read(node), None
                break
            except (RedisError, OSError) as error:
                self.doubt(node)
                if not (failure and cause_of(failure)):
                    failure = error if isinstance(error, RedisError) else TimeoutError("no answer")
        self._asked_at = time.monotonic()
        return failure

    async def _read_slots(self, asked: Node) -> list[Node | None]:
        owners: list[Node | None] = [None] * SLOTS
        members: dict[Node, None] = {}
        for first, last, *servers in await self._ask(asked, "CLUSTER", "SLOTS"):
            nodes = [((host or b"").decode() or asked[0], port) for host, port, *_ in servers]
            owners[first : last + 1] = [nodes[0]] * (last + 1 - first)
            members |= dict.fromkeys(nodes)
        if not members:
            raise ClusterDownError("no node serves a slot", status_code="CLUSTERDOWN")
        # The nodes in the URL may all be replaced in time.
        self._informants = list(dict.fromkeys([asked, *members, *self._location.seeds]))
        return owners

    async def _read_primary(self, asked: Node) -> list[Node | None]:
        service = self._location.service
        try:
            found = await self._ask(asked, "SENTINEL", "GET-MASTER-ADDR-BY-NAME", service)
        except AuthenticationError:
            raise Unusable(
                "authentication failed at a Sentinel: give its password in the URL, as "
                "?sentinel_password=PASSWORD"
            ) from None
        if not found:
            raise Unusable(f"the Sentinels watch no service named {service!r}")
        return [(found[0].decode(), int(found[1]))]
