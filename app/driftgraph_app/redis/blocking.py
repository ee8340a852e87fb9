"""The blocking client, which RQ needs."""

from typing import Any

from redis import Redis, Sentinel, exceptions
from redis.backoff import NoBackoff
from redis.retry import Retry

from driftgraph import ParameterError
from driftgraph_app.redis.location import Location


def connect(url: str, timeout_s: float) -> Redis:
    """It never resends: a command whose reply was lost may have run."""
    location = Location.parse(url)
    options: dict[str, Any] = {
        "retry": Retry(NoBackoff(), 0),
        # An ACL that Redis 7.0 accepts cannot allow CLIENT SETINFO.
        "driver_info": None,
        "socket_timeout": timeout_s,
        "socket_connect_timeout": timeout_s,
    }
    if location.kind == "cluster":
        raise ParameterError(
            "jobs cannot run on a Redis Cluster: name a plain Redis in DRIFTGRAPH_JOBS_REDIS_URL"
        )
    if location.kind == "single":
        return Redis.from_url(url, **options)
    options["ssl"] = location.tls
    sentinels = Sentinel(location.seeds, sentinel_kwargs=options | location.sentinel_options())
    return sentinels.master_for(location.service, **options | location.options)


def is_up(url: str) -> bool:
    """False while the server is starting or loading its data."""
    with connect(url, timeout_s=5) as client:
        try:
            return bool(client.ping())
        except (exceptions.ConnectionError, exceptions.TimeoutError):
            return False
