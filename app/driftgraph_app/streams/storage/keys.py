"""The names of a stream's Redis keys."""

from functools import lru_cache
from typing import NamedTuple

# No braces, so an id cannot reach outside its hash tag; no slash, so it is one path segment.
ID_PATTERN = r"^[A-Za-z0-9][A-Za-z0-9_.:-]{0,127}$"
INDEX = "dg:streams"


class Keys(NamedTuple):
    """In the order that lua/prelude.lua unpacks them."""

    meta: str
    log: str
    snapshots: str
    history: str
    changes: str
    receipts: str
    receipt_order: str
    bookmarks: str
    incidents: str
    open_incidents: str
    incident_graphs: str
    reviews: str
    events: str
    evidence: str


@lru_cache(4096)
def keys_of(stream_id: str) -> Keys:
    return Keys(*(f"dg:stream:{{{stream_id}}}:{part}" for part in Keys._fields))


def channel_of(stream_id: str) -> str:
    return f"dg:stream:{{{stream_id}}}:news"
