"""Making a stream, which PUT and a first sample both do, perhaps on two replicas at once."""

from __future__ import annotations

from typing import Any

from driftgraph_app.refusal import Refusal
from driftgraph_app.settings import Settings
from driftgraph_app.streams.runtime import definitions
from driftgraph_app.streams.runtime.replica import compute, matrix_seconds
from driftgraph_app.streams.storage.records import Meta
from driftgraph_app.streams.storage.store import Store

ATTEMPTS = 16


def contended(stream_id: str) -> Refusal:
    detail = f"other requests keep redefining stream {stream_id!r}; nothing was written"
    return Refusal(503, detail, retry_after_s=1)


async def create(
    store: Store,
    settings: Settings,
    stream_id: str,
    model: str,
    nodes: list[str],
    params: dict[str, Any],
    nodeless: Meta | None = None,
) -> bool:
    """False if another request came first. `nodeless` is a stream that now gets its nodes."""
    definitions.check_nodes(nodes, settings)
    estimator = definitions.build_model(model, params, settings)
    created = nodeless.definition.created if nodeless else None
    stream = definitions.new_definition(stream_id, model, nodes, created)
    contents = await compute(matrix_seconds(stream), definitions.empty_stream, stream, estimator)
    replaces = (nodeless.definition.epoch, nodeless.head) if nodeless else None
    return await store.create(contents, replaces)
