"""The routes that tell a stream what to ignore, and what is normal."""

from fastapi import APIRouter, Request, Response
from pydantic import BaseModel

from driftgraph_app.http.bodies import json_response
from driftgraph_app.http.openapi import json_body
from driftgraph_app.streams.api.routes import document_of, get_stream, streams_of
from driftgraph_app.streams.api.schemas import Event, NewEvent, StreamId, StreamInfo

router = APIRouter(prefix="/v1/streams", tags=["streams"])

_EXAMPLE = {"kind": "deploy", "end": "10min", "nodes": ["flow"], "text": "firmware 2.1"}


class Events(BaseModel):
    events: list[Event]


@router.post(
    "/{id}/events",
    status_code=201,
    response_model=Event,
    responses={200: {"model": Event, "description": "The stream has this event already."}},
    openapi_extra=json_body(NewEvent, _EXAMPLE),
)
async def add_event(request: Request, stream_id: StreamId) -> Response:
    """Record a deploy, maintenance or a note. The first two are quiet until their `end`."""
    given = NewEvent.model_validate(await document_of(request)).model_dump()
    event, new = await streams_of(request).annotations.add_event(stream_id, given)
    return json_response(event, 201 if new else 200)


@router.get("/{id}/events", response_model=Events)
async def list_events(request: Request, stream_id: StreamId) -> Response:
    """The stream's events, in the order in which they were posted."""
    store = streams_of(request).store
    await store.meta(stream_id)
    return json_response({"events": list((await store.records("events", stream_id)).values())})


@router.delete("/{id}/events/{n}", status_code=204)
async def delete_event(request: Request, stream_id: StreamId, n: int) -> None:
    """Remove an event, which ends its quiet at once."""
    await streams_of(request).annotations.delete_event(stream_id, n)


@router.put("/{id}/baseline", response_model=StreamInfo)
async def pin_baseline(request: Request, stream_id: StreamId) -> Response:
    """Take the stream as it is now for normal, so that slow drift becomes an incident."""
    await streams_of(request).annotations.pin(stream_id, pinned=True)
    return await get_stream(request, stream_id)


@router.delete("/{id}/baseline", status_code=204)
async def unpin_baseline(request: Request, stream_id: StreamId) -> None:
    """Let the baseline follow the stream again."""
    await streams_of(request).annotations.pin(stream_id, pinned=False)
