"""The routes that open one alert, and that read and review incidents."""

import asyncio
from contextlib import suppress
from typing import Annotated, Any, Literal, TypeVar

from fastapi import APIRouter, Path, Query, Request, Response
from pydantic import BaseModel, Field

from driftgraph import InputError, StateError
from driftgraph_app.http.bodies import json_response
from driftgraph_app.http.openapi import json_body
from driftgraph_app.refusal import Refusal
from driftgraph_app.reports import incident
from driftgraph_app.streams.api import schemas
from driftgraph_app.streams.api.routes import document_of, streams_of
from driftgraph_app.streams.api.schemas import Change, Edge, SampleTime, StreamId
from driftgraph_app.streams.incidents import Record, rank
from driftgraph_app.streams.runtime.frames import Frame
from driftgraph_app.streams.runtime.timeline import MAX_SEQ

router = APIRouter(prefix="/v1", tags=["streams"])

T = TypeVar("T")
State = Literal["open", "closed", "all"]
# Streams that are read in one round trip. Few have an open incident, but each may have 100 in all.
_AT_ONCE = {"open": 1000, "closed": 50, "all": 50}
_CURSOR = r"^([^/]{1,128}/[0-9]{1,16}/[0-9]\.[0-9]{12})?$"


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
    after: Annotated[str, Query(pattern=_CURSOR, description="The last page's `next`.")] = "",
    prefix: Annotated[str, Query(max_length=128, description="Only streams that start so.")] = "",
) -> Response:
    """The incidents of all streams. Open ones come worst first, and others by stream and id."""
    streams, worst_first = streams_of(request), state == "open"
    store, (name, number, place) = streams.store, (after or "/0/0").split("/")
    start, found, damaged = (float(place), name, int(number)), list[Record](), set[str]()

    def order(record: Record) -> tuple[float, str, int]:
        return round(rank(record), 12) * worst_first, record["stream"], record["id"]

    def whole(each: dict[str, T | StateError]) -> dict[str, T]:
        damaged.update(name for name, value in each.items() if isinstance(value, StateError))
        return {name: value for name, value in each.items() if not isinstance(value, StateError)}

    name = "" if worst_first else name
    ids = [name] * bool(name and name.startswith(prefix))
    ids += await store.index.page(prefix, name or None, _AT_ONCE[state])
    while ids and (worst_first or len(found) <= limit):
        stored = whole(await store.records_of("open_" * worst_first + "incidents", ids))
        wanted = {name: [r for r in stored[name].values() if _is_in(state, r)] for name in stored}
        metas = whole(await store.metas(list(wanted)))
        for name, records in whole(await streams.history.annotated(wanted)).items():
            stream = {"stream": name, "labels": metas[name].profile.labels if name in metas else {}}
            found += (each for record in records if order(each := stream | record) > start)
        found = sorted(found, key=order)[: limit + 1]
        ids = await store.index.page(prefix, ids[-1], _AT_ONCE[state])
    following = "{1}/{2}/{0:.12f}".format(*order(found[-2])) if len(found) > limit else None
    page = {"incidents": found[:limit], "next": following, "damaged": sorted(damaged)}
    return json_response(page)


@router.get("/streams/{id}/incidents", response_model=schemas.Incidents)
async def list_incidents(request: Request, stream_id: StreamId, state: State = "all") -> Response:
    """The stream's last 100 incidents, oldest first. One that is open is never dropped."""
    records = await streams_of(request).history.incidents(stream_id)
    return json_response({"incidents": [each for each in records if _is_in(state, each)]})


@router.get("/streams/{id}/incidents/{n}", response_model=schemas.OpenedIncident)
async def get_incident(request: Request, stream_id: StreamId, n: int) -> Response:
    """One incident, with its causes' rows, the graph before it and the graph at its first alert."""
    return json_response(await streams_of(request).annotations.opened(stream_id, n))


@router.patch(
    "/streams/{id}/incidents/{n}",
    response_model=schemas.ReviewedIncident,
    openapi_extra=json_body(schemas.ReviewPatch, {"acknowledged": True, "note": "Looking."}),
)
async def review_incident(request: Request, stream_id: StreamId, n: int) -> Response:
    """Acknowledge an incident, or give it a verdict or a note."""
    patch = schemas.ReviewPatch.model_validate(await document_of(request))
    if not (said := patch.model_dump(exclude_unset=True)):
        raise InputError("give acknowledged, verdict or note")
    review = streams_of(request).annotations.review
    return json_response(await review(stream_id, n, said, request.auth.name))
