"""The routes that read what a stream has learned, now and earlier."""

from __future__ import annotations

from collections.abc import Callable
from datetime import datetime
from typing import Annotated, Literal, cast

from fastapi import APIRouter, Query, Request, Response

from driftgraph import Graph, InputError, online
from driftgraph_app.http.bodies import json_response
from driftgraph_app.reports import exports
from driftgraph_app.streams.api import schemas
from driftgraph_app.streams.api.routes import streams_of
from driftgraph_app.streams.api.schemas import SeqOrTime, StreamId
from driftgraph_app.streams.runtime.frames import Frame
from driftgraph_app.streams.runtime.replicas.replica import Replica
from driftgraph_app.streams.runtime.service import Streams

router = APIRouter(prefix="/v1/streams", tags=["streams"])

At = Annotated[SeqOrTime | None, Query(description="After this `seq` or time, in place of now.")]
Since = Annotated[SeqOrTime | None, Query(description="Only after this `seq` or time.")]
Until = Annotated[SeqOrTime | None, Query(description="Only up to this `seq` or time.")]

_FILES = {
    "csv": (exports.graphs_to_csv, "text/csv"),
    "graphml": (exports.graphs_to_graphml, "application/graphml+xml"),
}


def _lagged(replica: Replica) -> Graph:
    graph = cast(online.OnlineGGM, replica.model).lagged_graph_
    graph.meta |= replica.stream.graph_attributes()
    return graph


async def _look(
    request: Request, stream_id: str, at: At, answer: Callable[[Replica], Response]
) -> Response:
    streams = streams_of(request)
    seq = await streams.timeline.retained_seq(stream_id, at)
    return await streams.history.look(stream_id, seq, answer)


async def _start(streams: Streams, stream_id: str, since: Since) -> int | None:
    """A `seq` is how far a reader has got, so it goes on with what is retained."""
    since = await streams.timeline.meant(stream_id, since)
    return await streams.timeline.start(stream_id, since) if isinstance(since, datetime) else since


@router.get(
    "/{id}/graph",
    response_model=schemas.StreamGraph,
    responses={200: {"content": {media_type: {} for _, media_type in _FILES.values()}}},
)
async def get_graph(
    request: Request,
    stream_id: StreamId,
    at: At = None,
    min_weight: Annotated[float, Query(ge=0, allow_inf_nan=False)] = 0,
    format: Literal["json", "csv", "graphml"] = "json",
    lagged: Annotated[bool, Query(description="The directed graph, if `lags` is set.")] = False,
) -> Response:
    """The graph, without the edges whose absolute weight is under `min_weight`."""

    def answer(replica: Replica) -> Response:
        seq, time, *_ = replica.last
        if lagged and not replica.params.get("lags"):
            raise InputError(f"at seq {seq} the stream has no lagged graph: its `lags` is not set")
        frame = None if lagged else Frame.of(replica)
        if frame and format == "json":
            return json_response({"seq": seq, "time": time} | frame.node_link(min_weight))
        graph = frame.graph(min_weight) if frame else _lagged(replica).threshold(min_weight)
        if format == "json":
            return json_response({"seq": seq, "time": time} | graph.to_node_link())
        write, media_type = _FILES[format]
        headers = {"Content-Disposition": f'attachment; filename="{stream_id}-{seq}.{format}"'}
        return Response(write([graph]), 200, headers, media_type)

    return await _look(request, stream_id, at, answer)


@router.get("/{id}/state", response_model=schemas.State)
async def get_state(request: Request, stream_id: StreamId, at: At = None) -> Response:
    """The moving covariance in the data's units, and the matrix that the model tracks."""

    def answer(replica: Replica) -> Response:
        model, place = replica.model, {"seq": replica.last.seq, "nodes": replica.stream.nodes}
        matrices = {"covariance": model.covariance_.tolist(), "matrix": model.matrix_.tolist()}
        return json_response(place | matrices)

    return await _look(request, stream_id, at, answer)


@router.get("/{id}/forecast", response_model=schemas.Forecast)
async def get_forecast(request: Request, stream_id: StreamId, at: At = None) -> Response:
    """The covariance of the next sample, given those so far, as for a portfolio's risk."""

    def answer(replica: Replica) -> Response:
        place = {"seq": replica.last.seq, "nodes": replica.stream.nodes}
        return json_response(place | {"covariance": replica.model.forecast_covariance_.tolist()})

    return await _look(request, stream_id, at, answer)


@router.get("/{id}/preparation", response_model=schemas.Preparation)
async def get_preparation(request: Request, stream_id: StreamId, at: At = None) -> Response:
    """What is done to each variable, and what to know before believing the graph."""

    def answer(replica: Replica) -> Response:
        model, record = replica.model, replica.model.preparation_
        said = {"summary": record.summary, "cautions": model.cautions_, "variables": dict(record)}
        return json_response({"seq": replica.last.seq, "params": model.params_} | said)

    return await _look(request, stream_id, at, answer)


@router.get("/{id}/history", response_model=schemas.History)
async def get_history(
    request: Request,
    stream_id: StreamId,
    since: Since = None,
    until: Until = None,
    limit: Annotated[int, Query(ge=1, le=20_000)] = 1000,
) -> Response:
    """Deviation, surprise and edge count per sample, oldest first; without `since`, the newest."""
    streams = streams_of(request)
    after = await _start(streams, stream_id, since)
    last = await streams.timeline.seq(stream_id, until)
    if after is None and last is not None:
        after = max(0, min(last, (await streams.store.meta(stream_id)).head.seq) - limit)
    answer = await streams.history.readings(stream_id, after, limit)
    if last is not None:
        if 0 < answer["first_seq"] >= last:
            raise await streams.timeline.gone(stream_id, answer["first_seq"])
        answer["history"] = [point for point in answer["history"] if point["seq"] <= last]
    return json_response(answer)


@router.get("/{id}/changes", response_model=schemas.Changes)
async def get_changes(
    request: Request, stream_id: StreamId, since: Since = None, until: Until = None
) -> Response:
    """Change alerts, oldest first."""
    streams = streams_of(request)
    after, last = [await streams.timeline.seq(stream_id, place) for place in (since, until)]
    changes = await streams.history.changes(stream_id, after or 0)
    return json_response({"changes": [c for c in changes if last is None or c["seq"] <= last]})


@router.get("/{id}/digests", response_model=schemas.Digests)
async def get_digests(request: Request, stream_id: StreamId) -> Response:
    """Digests of the retained samples, and the bookmarks that came with any samples."""
    streams = streams_of(request)
    bookmarks = await streams.store.bookmarks(stream_id)
    held = await streams.ingest.screen.digests.read(stream_id)
    columns = {name: column.tolist() for name, column in held.rows._asdict().items()}
    return json_response({"seq": held.position.seq, "bookmarks": bookmarks} | columns)


@router.get("/{id}/edge", response_model=schemas.EdgeHistory)
async def get_edge_history(
    request: Request,
    stream_id: StreamId,
    source: Annotated[str, Query(examples=["flow"])],
    target: Annotated[str, Query(examples=["pressure"])],
    since: Since = None,
    points: Annotated[int, Query(ge=1, le=5000)] = 500,
) -> Response:
    """One edge's weight over time. Without `since`, as far back as is quick to replay."""
    streams = streams_of(request)
    after = await _start(streams, stream_id, since)
    history = await streams.history.edge(stream_id, source, target, after, points)
    return json_response({"history": history})
