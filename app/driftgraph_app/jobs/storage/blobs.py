"""Large values as Redis lists of pieces.

Redis runs one command at a time, so a single value of many megabytes would hold up every
stream while it is copied and written to disk.
"""

from typing import Any

PIECE_BYTES = 512 * 1024
UNCLAIMED_TTL_S = 600


def write(redis: Any, key: str, data: bytes) -> None:
    """Store `data`. It expires unless the caller goes on to keep it, so a crash leaks nothing."""
    redis.unlink(key)
    for start in range(0, len(data), PIECE_BYTES):
        with redis.pipeline() as pipe:
            pipe.rpush(key, data[start : start + PIECE_BYTES]).expire(key, UNCLAIMED_TTL_S)
            pipe.execute()


def read(redis: Any, key: str) -> bytes | None:
    """The data, or None if the key is absent or was removed meanwhile."""
    pieces = [redis.lindex(key, index) for index in range(redis.llen(key))]
    return b"".join(pieces) if pieces and None not in pieces else None
