"""The routes that open one alert, and that read incidents."""

import asyncio
from contextlib import suppress
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Path, Query, Request, Response
from pydantic import BaseModel, Field

from driftgraph import InputError
from driftgraph_app.http.bodies import json_response
from driftgraph_app.refusal import Refusal
from driftgraph_app.reports import incident
from driftgraph_app.streams.api import schemas
from driftgraph_app.streams.api.routes import streams_of
from driftgraph_app.streams.api.schemas import Change, Edge, SampleTime, StreamId
from driftgraph_app.streams.incidents import Record
from driftgraph_app.streams.runtime.frames import Frame
from driftgraph_app.streams.runtime.timeline import MAX_SEQ

router = APIRouter(prefix="/v1", tags=["streams"])

State = Literal["open", "closed", "all"]
# Streams that are read in one round trip. Few have an open incident, but each may have 100 in all.
_AT_ONCE = {"open": 1000, "closed": 50, "all": 50}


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


@router.get("/streams/{id}/changes/{seq}", response_model=OpenedAlert)
async def get_change(
    request: Request,
    stream_id: StreamId,
    seq: Annotated[int, Path(ge=1, le=MAX_SEQ)],
    of: Annotated[int | None, Query(alias="incident", description="If it raised several.")] = None,
) -> Response:
    """One alert, with the blamed series around it and the graph before and after."""
    streams = streams_of(request)
    later = await streams.history.changes(stream_id, seq - 1)
    later = [change for change in later if of in (None, change.get("incident"))]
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


def _is_in(state: State, record: Record) -> bool:
    return state in ("all", "closed" if record["outcome"] else "open")


@router.get("/incidents", response_model=schemas.IncidentPage)
async def list_all_incidents(
    request: Request,
    state: State = "all",
    limit: Annotated[int, Query(ge=1, le=1000)] = 1000,
    after: Annotated[
        str, Query(pattern=r"^([^/]{1,128}/[0-9]{1,16})?$", description="The last page's `next`.")
    ] = "",
    prefix: Annotated[str, Query(max_length=128, description="Only streams that start so.")] = "",
) -> Response:
    """The incidents of all streams, in the order of the streams' ids and then of their own."""
    store, (name, _, number) = streams_of(request).store, after.partition("/")
    start, found, damaged = (name, int(number or 0)), list[Record](), list[str]()
    ids = [name] * bool(name and name.startswith(prefix))
    ids += await store.index.page(prefix, name or None, _AT_ONCE[state])
    while ids and len(found) <= limit:
        for name, records in (await store.incidents_of(ids, state == "open")).items():
            if isinstance(records, Exception):
                damaged.append(name)
                continue
            later = (record for key, record in records.items() if (name, key) > start)
            found += ({"stream": name} | record for record in later if _is_in(state, record))
        ids = await store.index.page(prefix, ids[-1], _AT_ONCE[state])
    following = "{stream}/{id}".format_map(found[limit - 1]) if len(found) > limit else None
    return json_response({"incidents": found[:limit], "next": following, "damaged": damaged})


@router.get("/streams/{id}/incidents", response_model=schemas.Incidents)
async def list_incidents(request: Request, stream_id: StreamId, state: State = "all") -> Response:
    """The stream's last 100 incidents, oldest first. One that is open is never dropped."""
    records = await streams_of(request).history.incidents(stream_id)
    return json_response({"incidents": [each for each in records if _is_in(state, each)]})


@router.get("/streams/{id}/incidents/{n}", response_model=schemas.IncidentWithGraphs)
async def get_incident(request: Request, stream_id: StreamId, n: int) -> Response:
    """One incident, with the graph before it and the graph at its first alert."""
    streams = streams_of(request)
    for record in await streams.history.incidents(stream_id):
        if record["id"] == n:
            graphs = await streams.store.incident_graphs(stream_id, n)
            return json_response(record | {"graphs": graphs})
    raise Refusal(404, f"stream {stream_id!r} has no incident {n} among those that it keeps")
