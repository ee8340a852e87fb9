"""`driftgraph migrate`: copy every stream from one Redis to another, or to a cluster."""

import asyncio
from collections import Counter
from typing import Annotated

import typer

from driftgraph import DriftgraphError

_LEFT = {
    "conflict": "the target has its own stream of this id, or has written to the copy",
    "damaged": "it is damaged, or was deleted just now",
}


def migrate(
    source: Annotated[str, typer.Argument(help="URL of the Redis that holds the streams.")],
    target: Annotated[str, typer.Argument(help="URL of the Redis or cluster to copy them to.")],
) -> None:
    """Copy all streams to another Redis. Run it again to copy only those that have changed."""
    counts = asyncio.run(_copy(source, target))
    print(f"{counts['copied']:,} streams copied, {counts['unchanged']:,} already there")
    if left := sum(counts[outcome] for outcome in _LEFT):
        raise DriftgraphError(f"{left:,} could not be copied")


async def _copy(source_url: str, target_url: str) -> Counter[str]:
    from redis import RedisError

    from driftgraph_app.redis import Router, cause_of
    from driftgraph_app.redis.health import refuse_if_volatile
    from driftgraph_app.settings import load_settings
    from driftgraph_app.streams.storage.migration import copy_streams

    counts, settings = Counter[str](), load_settings()
    if durable_only := not settings.allow_volatile_store:
        await refuse_if_volatile(target_url, settings.redis_timeout_s)
    target = Router(target_url, 30, 1, settings.redis_wait_replicas, durable_only=durable_only)
    async with Router(source_url, 30) as source, target:
        try:
            async for stream_id, outcome in copy_streams(source, target):
                counts[outcome] += 1
                if outcome in _LEFT:
                    typer.echo(f"{stream_id} was left: {_LEFT[outcome]}", err=True)
        except RedisError as error:
            cause = f"{cause_of(error) or 'a store did not answer'} ({error})"
            raise DriftgraphError(f"{cause}. Run the command again to go on") from None
    return counts
