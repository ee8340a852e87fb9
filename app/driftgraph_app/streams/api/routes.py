"""The routes that make, list, change, remove, export and import streams."""

import asyncio
from contextlib import suppress
from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response
from starlette.requests import HTTPConnection

from driftgraph import StateError
from driftgraph_app.http.bodies import json_response, parse_json
from driftgraph_app.http.openapi import json_body
from driftgraph_app.refusal import Refusal
from driftgraph_app.streams.api import backup, schemas
from driftgraph_app.streams.api.schemas import StreamId, StreamInfo
from driftgraph_app.streams.runtime.service import Streams

router = APIRouter(prefix="/v1/streams", tags=["streams"])

_EXAMPLE = {"model": "ggm", "nodes": ["flow", "pressure", "temp"], "params": {"alpha": 0.1}}
_MAX_SETTINGS_BYTES = 2**20
_BUSY_PATIENCE_S = 0.1


def streams_of(connection: HTTPConnection) -> Streams:
    return connection.app.state.streams


async def document_of(request: Request) -> Any:
    body = await request.body()
    if len(body) > _MAX_SETTINGS_BYTES:
        raise Refusal(413, f"a stream's settings are limited to {_MAX_SETTINGS_BYTES:,} bytes")
    return parse_json(body, streams_of(request).settings.max_nesting) if body.strip() else {}


@router.get("", response_model=schemas.StreamList)
async def list_streams(
    request: Request,
    limit: Annotated[int, Query(ge=1, le=1000)] = 100,
    after: Annotated[str, Query(max_length=128, description="The last page's `next`.")] = "",
    prefix: Annotated[str, Query(max_length=128, description="Only ids that start so.")] = "",
) -> Response:
    """Streams in the order of their ids."""
    return json_response(await streams_of(request).page(prefix, after or None, limit))


@router.put(
    "/{id}",
    status_code=201,
    response_model=StreamInfo,
    responses={200: {"model": StreamInfo, "description": "It exists, and is as asked."}},
    openapi_extra=json_body(schemas.NewStream, _EXAMPLE, required=False),
)
async def create_stream(request: Request, stream_id: StreamId) -> Response:
    """Create a stream. If it exists, the fields that are given must match, or the answer is 409."""
    new = schemas.NewStream.model_validate(await document_of(request))
    streams = streams_of(request)
    meta, created = await streams.put(stream_id, new.model, new.nodes or [], new.params or {})
    return json_response(streams.describe(meta), 201 if created else 200)


@router.get("/{id}", response_model=StreamInfo)
async def get_stream(request: Request, stream_id: StreamId) -> Response:
    """A stream's settings, how many samples it has taken, and whether its alerts are armed."""
    streams = streams_of(request)
    info = streams.describe(await streams.store.meta(stream_id))
    sequencer = streams.cache.get(stream_id)
    status = sequencer.read(
        lambda replica: (replica.model.alert_status_, replica.model.baseline_pinned_)
    )
    # It waits for the model to load, but not for a large request, which may come in meanwhile.
    await asyncio.wait([status], timeout=_BUSY_PATIENCE_S)
    while not (status.done() or sequencer.replica):
        await asyncio.wait([status], timeout=_BUSY_PATIENCE_S)
    if not status.cancel():
        with suppress(StateError):  # The settings of a damaged stream can still be read.
            armed, pinned = status.result()
            info |= {"alert_status": armed.to_dict(), "baseline_pinned": pinned}
    return json_response(info)


@router.patch(
    "/{id}",
    response_model=StreamInfo,
    openapi_extra=json_body(schemas.StreamPatch, {"params": {"alpha": 0.2}}),
)
async def change_params(request: Request, stream_id: StreamId) -> Response:
    """Change parameters or remove nodes from the next sample on, or set what alerts need."""
    new = schemas.StreamPatch.model_validate(await document_of(request))
    profile = new.model_dump(include={"labels", "expect_every"}, exclude_unset=True)
    meta = await streams_of(request).patch(
        stream_id, new.params, new.remove_nodes, request.auth.name, **profile
    )
    return json_response(streams_of(request).describe(meta))


@router.delete("/{id}", status_code=204)
async def delete_stream(request: Request, stream_id: StreamId) -> None:
    """Remove the stream with all its samples, history and alerts."""
    await streams_of(request).delete(stream_id)


@router.get("/{id}/export", response_model=backup.Backup)
async def export_stream(request: Request, stream_id: StreamId) -> Response:
    """The whole stream at one instant, for `/import`."""
    streams = streams_of(request)
    async with streams.history.turn():
        body = await asyncio.to_thread(backup.export, await streams.store.contents(stream_id))
    return Response(body, media_type="application/json")


@router.post(
    "/{id}/import",
    status_code=201,
    response_model=StreamInfo,
    openapi_extra=json_body(backup.Backup),
)
async def import_stream(request: Request, stream_id: StreamId) -> Response:
    """Restore an export, under an id that is not in use."""
    streams, body = streams_of(request), await request.body()
    async with streams.history.turn():
        contents = await asyncio.to_thread(backup.restore, stream_id, body, streams.settings)
        if not await streams.store.create(contents):
            raise Refusal(409, f"stream {stream_id!r} exists: delete it first, or use another id")
    await streams.cache.get(stream_id).read(lambda replica: None)
    return json_response(streams.describe(await streams.store.meta(stream_id)), 201)
