"""The one place that connects to Redis, checks the server and translates its errors."""

import logging
from typing import Any

from redis import Redis, exceptions
from redis.asyncio import BlockingConnectionPool
from redis.asyncio import Redis as AsyncRedis
from redis.asyncio.retry import Retry as AsyncRetry
from redis.backoff import NoBackoff
from redis.retry import Retry

from driftgraph_app.refusal import Refusal

log = logging.getLogger("driftgraph")


# Neither client retries. A command whose reply was lost may have run, and sending it again could
# double samples: callers redo whole transactions instead.
def connect(url: str, timeout_s: float) -> Redis:
    return Redis.from_url(url, retry=Retry(NoBackoff(), 0), **_timeouts(timeout_s))


def connect_async(url: str, timeout_s: float, max_connections: int) -> AsyncRedis:
    options = _timeouts(timeout_s) | {"retry": AsyncRetry(NoBackoff(), 0), "protocol": 2}
    pool = BlockingConnectionPool.from_url(
        url, max_connections=max_connections, timeout=timeout_s, **options
    )
    return AsyncRedis.from_pool(pool)


def _timeouts(seconds: float) -> dict[str, Any]:
    return {"socket_timeout": seconds, "socket_connect_timeout": seconds}


def is_up(url: str) -> bool:
    """False while the server is starting or loading its data."""
    with connect(url, timeout_s=5) as client:
        try:
            return bool(client.ping())
        except (exceptions.ConnectionError, exceptions.TimeoutError):
            return False


async def check_ready(client: AsyncRedis) -> None:
    try:
        await client.ping()
    except exceptions.RedisError:
        raise Refusal(503, "the store does not answer", retry_after_s=1) from None


async def memory_use(client: AsyncRedis) -> tuple[int, int] | None:
    """The bytes in use, and their limit or 0. None where a hosted service does not allow INFO."""
    try:
        info = await client.info("memory")
    except exceptions.ResponseError:
        return None
    return info.get("used_memory", 0), info.get("maxmemory", 0)


async def follow_failover(client: AsyncRedis, error: Exception) -> None:
    """A demoted primary keeps its connections. New ones look the address up again."""
    if isinstance(error, exceptions.ReadOnlyError) or "READONLY" in str(error):
        await client.connection_pool.disconnect(inuse_connections=False)


def is_full(error: Exception) -> bool:
    """Whether Redis refused for lack of memory. From a script, only the text tells."""
    return "'maxmemory'" in str(error)


def refusal_for(error: exceptions.RedisError) -> Refusal:
    if is_full(error):
        detail = "the store is full, so nothing was written: delete streams or give it more memory"
        return Refusal(503, detail, retry_after_s=5)
    if isinstance(error, exceptions.ResponseError):
        log.error("the store refused a command: %s", error)
    detail = (
        "the store did not answer. A write may or may not have been stored: "
        "send it again with the same Idempotency-Key"
    )
    return Refusal(503, detail, retry_after_s=1)
