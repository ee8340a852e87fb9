"""Large values as Redis lists of pieces.

Redis runs one command at a time, so a single value of many megabytes would hold up every
stream while it is copied and written to disk.
"""

from typing import Any

from driftgraph_app.jobs.storage import keys

PIECE_BYTES = 512 * 1024
UNCLAIMED_S = 600
_DROP_UNCLAIMED = """
local unclaimed, blob = unpack(KEYS)
if redis.call('ZREM', unclaimed, blob) > 0 then redis.call('UNLINK', blob) end
"""


def write(redis: Any, key: str, data: bytes) -> None:
    """Store `data`, until recovery drops it unless it is claimed, so a crash leaks nothing.

    Not with a TTL, which would let a Redis that evicts take the first half of it.
    """
    deadline = redis.time()[0] + UNCLAIMED_S
    redis.unlink(key)
    for start in range(0, len(data), PIECE_BYTES):
        with redis.pipeline() as pipe:
            pipe.rpush(key, data[start : start + PIECE_BYTES]).zadd(keys.UNCLAIMED, {key: deadline})
            pipe.execute()


def claim(pipe: Any, key: str) -> None:
    pipe.zrem(keys.UNCLAIMED, key)


def drop_unclaimed(redis: Any, key: str | bytes) -> None:
    redis.eval(_DROP_UNCLAIMED, 2, keys.UNCLAIMED, key)


def read(redis: Any, key: str) -> bytes | None:
    """The data, or None if the key is absent or was removed meanwhile."""
    pieces = [redis.lindex(key, index) for index in range(redis.llen(key))]
    return b"".join(pieces) if pieces and None not in pieces else None
