"""The sorted set of all streams' ids.

On one server, the scripts that make and delete a stream keep it. In a cluster it lives in another
slot than they do, so it is written before and after them, and mended where it is found wrong.
"""

import asyncio
from contextlib import suppress

from redis.exceptions import RedisError

from driftgraph_app.redis import Router, Script
from driftgraph_app.streams.storage.keys import INDEX, keys_of

_RESERVE = Script("""
local index, id, limit = KEYS[1], ARGV[1], tonumber(ARGV[2])
if not redis.call('ZSCORE', index, id) and redis.call('ZCARD', index) >= limit then return 0 end
redis.call('ZADD', index, 0, id)
return 1
""")
_MENDING_S = 0.5


class Index:
    def __init__(self, redis: Router) -> None:
        self._redis = redis

    async def page(self, prefix: str, after: str | None, limit: int) -> list[str]:
        start = f"({after}" if after is not None and after >= prefix else f"[{prefix}"
        span = start, f"({prefix}\x7f", "LIMIT", 0, limit
        return [name.decode() for name in await self._redis.call("ZRANGEBYLEX", INDEX, *span)]

    async def count(self) -> int:
        return int(await self._redis.call("ZCARD", INDEX))

    async def reserve(self, stream_id: str, limit: int) -> bool:
        """Before a stream is made, so that a crash leaves a spare id and not a hidden stream."""
        return bool(await self._redis.run(_RESERVE, [INDEX], [stream_id, limit], durable=True))

    async def mention(self, stream_id: str) -> None:
        """List a stream that was just seen to exist. It must not depend on the index's node."""
        with suppress(RedisError, TimeoutError):
            async with asyncio.timeout(_MENDING_S):
                await self._redis.call("ZADD", INDEX, 0, stream_id)

    async def drop_if_gone(self, stream_id: str) -> bool:
        if await self._exists(stream_id):
            return False
        await self._redis.call("ZREM", INDEX, stream_id)
        # Another process may have made it again just now.
        if made_again := await self._exists(stream_id):
            await self._redis.call("ZADD", INDEX, 0, stream_id)
        return not made_again

    async def _exists(self, stream_id: str) -> bool:
        return any(await self._redis.read_each("EXISTS", keys_of(stream_id)[:3]))
