"""Whether a Redis keeps what it acknowledges. INFO tells, as managed servers hide CONFIG."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from redis import Redis
from redis.asyncio.connection import AbstractConnection
from redis.exceptions import BusyLoadingError, ResponseError

from driftgraph_app.redis.errors import Volatile, is_outage

_OR_ALLOW = "To accept that risk, set DRIFTGRAPH_ALLOW_VOLATILE_STORE=1"


def read_info(reply: bytes | ResponseError) -> dict[str, str]:
    """The fields of a reply to INFO. There are none if the command is forbidden or hidden."""
    if not isinstance(reply, ResponseError):
        return dict(line.split(":", 1) for line in reply.decode().splitlines() if ":" in line)
    if is_outage(reply):
        raise reply
    return {}


def require_durable(info: Mapping[str, Any]) -> None:
    if "aof_enabled" not in info:
        raise Volatile(
            "the store does not say whether it keeps its data: it must be Redis 7 or newer, or "
            f"Valkey, and its user needs permission for INFO. {_OR_ALLOW}"
        )
    # While it replays its append-only file, Redis says that it has none.
    if int(info.get("loading", 0)):
        raise BusyLoadingError("LOADING", status_code="LOADING")
    # A primary keeps its backlog for repl-backlog-ttl after its last replica has gone or it was
    # promoted. That time lets a failover pass, also for a process that starts in the middle of it.
    replicated = info.get("role") == "slave" or int(info.get("repl_backlog_active", 0))
    if not (int(info["aof_enabled"]) or int(info.get("connected_slaves", 0)) or replicated):
        raise Volatile(
            "the store has no append-only file and no replica, so a crash would lose what it has "
            f"acknowledged: give it `appendonly yes` or a replica. {_OR_ALLOW}"
        )
    policy = info.get("maxmemory_policy", "")
    if policy.startswith("allkeys") and int(info.get("maxmemory", 0)):
        raise Volatile(
            f"the store's maxmemory-policy is {policy}, so it would delete streams and jobs when "
            f"it is full: set it to noeviction. {_OR_ALLOW}"
        )


async def connect_if_durable(link: AbstractConnection) -> None:
    """Each new connection asks, since a restart or a failover may have put another server there."""
    await link.on_connect()
    await link.send_command("INFO")
    try:
        reply = await link.read_response()
    except ResponseError as refusal:
        reply = refusal
    require_durable(read_info(reply))


def check_durable(redis: Redis) -> None:
    """`require_durable` for the blocking client."""
    try:
        info: Any = redis.info()
    except ResponseError as refusal:
        info = read_info(refusal)
    require_durable(info)
