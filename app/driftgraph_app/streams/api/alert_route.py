"""The route that opens one alert."""

import asyncio
from contextlib import suppress
from typing import Annotated, Any

from fastapi import APIRouter, Path, Request, Response
from pydantic import BaseModel, Field

from driftgraph import InputError
from driftgraph_app.http.bodies import json_response
from driftgraph_app.refusal import Refusal
from driftgraph_app.reports import incident
from driftgraph_app.streams.api.routes import streams_of
from driftgraph_app.streams.api.schemas import Change, Edge, SampleTime, StreamId
from driftgraph_app.streams.runtime.frames import Frame
from driftgraph_app.streams.runtime.timeline import MAX_SEQ

router = APIRouter(prefix="/v1/streams", tags=["streams"])


class Series(BaseModel):
    node: str
    shows: str = Field(description='"value", a counter\'s "rate", or the name of the transform.')
    seen: list[float | None]
    expected: list[float | None] = Field(description="By a regression on the time before.")
    spread: float | None = Field(description="The standard deviation of seen less expected, then.")
    given: list[str] = Field(description="The nodes in that regression.")


class GraphAt(BaseModel):
    seq: int
    edges: list[Edge]


class OpenedAlert(Change):
    """The series and the graphs are empty once their samples are no longer retained."""

    since_time: SampleTime = None
    first_seq: int | None = Field(None, description="Of the series' first values.")
    times: list[SampleTime] | None = None
    series: list[Series]
    graphs: list[GraphAt] = Field(description="Before the change, and up to 200 samples after.")


@router.get("/{id}/changes/{seq}", response_model=OpenedAlert)
async def get_change(
    request: Request, stream_id: StreamId, seq: Annotated[int, Path(ge=1, le=MAX_SEQ)]
) -> Response:
    """One alert, with the blamed series around it and the graph before and after."""
    streams = streams_of(request)
    later = await streams.history.changes(stream_id, seq - 1)
    if not later or later[0]["seq"] != seq:
        raise Refusal(404, f"stream {stream_id!r} has no alert at sample {seq}, or no longer")
    alert, meta = later[0], await streams.store.meta(stream_id)
    opened: dict[str, Any] = alert | {"series": [], "graphs": []}
    since, last = incident.began(alert), min(seq + incident.AFTER, meta.head.seq)
    if seq > meta.first.seq:
        with suppress(InputError):  # They have just been trimmed.
            after = max(since - incident.BEFORE, meta.first.seq)
            rows = await streams.retained_samples(stream_id, after, last)
            opened |= await asyncio.to_thread(incident.around, alert, *rows)
    for at in (since - 1, last) if since > meta.first.seq else ():
        frame = await streams.history.look(stream_id, at, Frame.of)
        opened["graphs"].append({"seq": at, "edges": frame.node_link()["edges"]})
    return json_response(opened)
