"""How much of Redis's memory jobs may take. Streams come first."""

from typing import Any

from redis.exceptions import OutOfMemoryError, ResponseError

from driftgraph import TooLargeError
from driftgraph_app.jobs.storage import keys

# Beside streams, jobs leave the last part of the memory to them, whatever their own share.
_FULLEST = 0.8


def shortage(redis: Any, share: float, size: int, *, stored: bool = False) -> str | None:
    """Why `size` more bytes of jobs do not fit now, or None. They may be `stored` already."""
    try:
        info = redis.info("memory")
    except ResponseError:
        return None
    # Without a limit of its own, Redis needs half of the machine to fork.
    limit = info.get("maxmemory") or info.get("total_system_memory", 0) // 2
    if not limit:
        return None
    used, allowed = info["used_memory"], int(share * limit)
    if info.get("maxmemory") and used > limit:
        raise OutOfMemoryError("used memory > 'maxmemory'")
    of_redis = f"{allowed:,} bytes of Redis's memory (DRIFTGRAPH_JOB_STORE_SHARE)"
    if size > allowed:
        raise TooLargeError(f"{size:,} bytes must be stored, and jobs may take only {of_redis}")
    taken = sum(map(int, redis.hvals(keys.LIVE))) + int(
        redis.hget(keys.TOTALS, keys.KEPT_BYTES) or 0
    )
    if taken + size > allowed:
        return f"jobs and their results have used up their {of_redis}: delete ended jobs"
    if share < 1 and used + (0 if stored else size) > _FULLEST * limit:
        return f"Redis would be over {_FULLEST:.0%} full, and the rest is kept for streams"
    return None
