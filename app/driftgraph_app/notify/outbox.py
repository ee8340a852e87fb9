"""One target's messages, in Redis, shared by all server processes.

One that is delivered stays while its cause lasts, and comes due again, but is no longer queued.
"""

import time
from typing import Any, NamedTuple

import orjson

from driftgraph_app.notify.messages import Message
from driftgraph_app.redis import Router, Script

MAX_PENDING = 10_000
# How long a finished id is remembered, in case another process comes to queue it too.
_REMEMBER_S = 3600

_PRELUDE = """
-- Ids by when to try next, by when they were queued, and by when they were finished.
local DUE, QUEUED, FINISHED, BODIES = unpack(KEYS)
local clock = redis.call('TIME')
local now = clock[1] + clock[2] / 1e6

local function at(seconds) return string.format('%.6f', now + seconds) end

local function remove(id)
  redis.call('ZREM', DUE, id)
  redis.call('ZREM', QUEUED, id)
  redis.call('HDEL', BODIES, id)
end
"""
_ADD = Script(
    _PRELUDE
    + """
local id, body, max_pending = unpack(ARGV)
if redis.call('ZSCORE', FINISHED, id) or redis.call('ZSCORE', DUE, id) then return 0 end
redis.call('HSET', BODIES, id, body)
redis.call('ZADD', DUE, at(0), id)
redis.call('ZADD', QUEUED, at(0), id)
if redis.call('ZCARD', QUEUED) <= tonumber(max_pending) then return 0 end
remove(redis.call('ZRANGE', QUEUED, 0, 0)[1])
return 1
"""
)
_CLAIM = Script(
    _PRELUDE
    + """
local lease_s, most = unpack(ARGV)
local claims = {}
for _, id in ipairs(redis.call('ZRANGEBYSCORE', DUE, '-inf', at(0), 'LIMIT', 0, most)) do
  local body, queued = redis.call('HGET', BODIES, id), redis.call('ZSCORE', QUEUED, id)
  if body then
    redis.call('ZADD', DUE, at(lease_s), id)
    claims[#claims + 1] = {body, math.floor(now - (queued or now))}
  else
    remove(id)
  end
end
return claims
"""
)
_POSTPONE = Script(
    _PRELUDE
    + """
local id, delay_s, delivered = unpack(ARGV)
if delivered and redis.call('ZREM', QUEUED, id) == 1 then
  redis.call('HSET', BODIES, id, delivered)
end
redis.call('ZADD', DUE, 'XX', at(delay_s), id)
"""
)
_FINISH = Script(
    _PRELUDE
    + """
local id, remember_s = unpack(ARGV)
remove(id)
redis.call('ZREMRANGEBYSCORE', FINISHED, '-inf', at(-remember_s))
redis.call('ZADD', FINISHED, at(0), id)
"""
)
_BACKLOG = Script(
    _PRELUDE
    + """
local oldest = redis.call('ZRANGE', QUEUED, 0, 0, 'WITHSCORES')[2] or now
return {redis.call('ZCARD', QUEUED), math.floor(now - oldest)}
"""
)


def commands(target: str) -> list[str]:
    """What the scripts run, each with example arguments, for the check of the ACL."""
    on_keys = (
        "ZSCORE # a,ZRANGE # 0 0,ZRANGEBYSCORE # 0 1,ZREMRANGEBYSCORE # 0 1,ZADD # 0 a,ZREM # a,"
        "ZCARD #,HGET # a,HSET # a b,HDEL # a"
    )
    return ["TIME", *on_keys.replace("#", _key(target, "due")).split(",")]


def _key(target: str, part: str) -> str:
    return f"dg:outbox:{{{target}}}:{part}"


class Claim(NamedTuple):
    message: Message
    age_s: int


class Outbox:
    def __init__(self, redis: Router, target: str) -> None:
        self._redis = redis
        self._keys = [_key(target, part) for part in ("due", "queued", "finished", "bodies")]

    async def _run(self, script: Script, *args: Any, durable: bool = False) -> Any:
        return await self._redis.run(script, self._keys, args, durable=durable)

    async def add(self, message: Message) -> int:
        """Queue it, unless its id is known. Gives how many old ones were dropped for it."""
        body = orjson.dumps(message)
        return int(await self._run(_ADD, message["id"], body, MAX_PENDING, durable=True))

    async def claim(self, lease_s: float, most: int) -> list[Claim]:
        """The next that are due. They come due again after the lease, if this process dies."""
        found = await self._run(_CLAIM, lease_s, most)
        return [Claim(orjson.loads(body), age_s) for body, age_s in found]

    async def keep(self, message: Message, delay_s: float) -> None:
        """It no longer waits, and has the time that it was `delivered` when it next comes due."""
        body = orjson.dumps(message | {"delivered": time.time()})
        await self._run(_POSTPONE, message["id"], delay_s, body)

    async def postpone(self, message: Message, delay_s: float) -> None:
        await self._run(_POSTPONE, message["id"], delay_s)

    async def finish(self, message: Message) -> None:
        await self._run(_FINISH, message["id"], _REMEMBER_S)

    async def backlog(self) -> tuple[int, int]:
        """How many wait, and for how many seconds the oldest has."""
        count, age_s = await self._run(_BACKLOG)
        return count, age_s
