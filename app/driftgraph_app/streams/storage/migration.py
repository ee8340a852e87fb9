"""Copying streams from one store to another, whole, with their idempotency keys.

By value, since DUMP's format differs among the versions of Redis and Valkey.
"""

from collections.abc import AsyncIterator
from typing import Any

from redis.exceptions import ResponseError

from driftgraph_app.redis import Router
from driftgraph_app.streams.storage.index import Index
from driftgraph_app.streams.storage.keys import keys_of
from driftgraph_app.streams.storage.scripts import script

_PAGE = 1000


async def copy_streams(source: Router, target: Router) -> AsyncIterator[tuple[str, str]]:
    """Each stream's id, and "copied", "unchanged", "conflict" or "damaged"."""
    after = None
    while ids := await Index(source).page("", after, _PAGE):
        for after in ids:
            yield after, await _copy(source, target, after)


async def _copy(source: Router, target: Router, stream_id: str) -> str:
    keys = keys_of(stream_id)
    try:
        versions = [
            await redis.call("HMGET", keys.meta, "epoch", "head", "token")
            for redis in (source, target)
        ]
        if all(versions[0]) and versions[0] == versions[1]:
            await Index(target).reserve(stream_id, 2**50)
            return "unchanged"
        parts = await source.run(script("copy_out", source.is_cluster), keys, [])
    except ResponseError as error:
        if "WRONGTYPE" not in str(error):
            raise
        return "damaged"
    meta, log, snapshots, history, changes, receipts, receipt_order, *hashes = parts
    if not (meta and log and snapshots):
        return "damaged"
    writes: list[tuple[Any, ...]] = [("HSET", 1, *meta)]
    for number, entries in enumerate((log, snapshots, history, changes), 2):
        writes += (("XADD", number, entry_id, *fields) for entry_id, fields in entries)
    lists = [("HSET", 6, receipts), ("LPUSH", 7, receipt_order[::-1])]
    lists += (("HSET", number, items) for number, items in enumerate(hashes, 8))
    for name, number, items in lists:
        writes += ((name, number, *items[at : at + _PAGE]) for at in range(0, len(items), _PAGE))
    args = [part for write in writes for part in (len(write), *write)]
    await Index(target).reserve(stream_id, 2**50)
    copied = await target.run(script("copy_in", target.is_cluster), keys, args, durable=True)
    return "copied" if copied else "conflict"
