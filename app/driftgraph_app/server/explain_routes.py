"""A stream's retained samples, and what is learned from them: causes, and backtests."""

from __future__ import annotations

import asyncio
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Query, Request, Response
from pydantic import BaseModel, Field

from driftgraph import InputError, TooLargeError
from driftgraph.online.nodes import by_name
from driftgraph.parameters import brief
from driftgraph_app.http.bodies import StrictModel, json_response
from driftgraph_app.http.openapi import json_body
from driftgraph_app.jobs.api.offload import compute
from driftgraph_app.server.compare_route import Period, period, two_periods
from driftgraph_app.streams import backtest, causes
from driftgraph_app.streams.api import schemas
from driftgraph_app.streams.api.graph_routes import Since, Until
from driftgraph_app.streams.api.routes import document_of, streams_of
from driftgraph_app.streams.api.schemas import SampleTime, StreamId
from driftgraph_app.streams.runtime.definitions import build_model
from driftgraph_app.streams.storage.records import steps_per_sample

router = APIRouter(prefix="/v1/streams", tags=["streams"])

# In one page of samples, and the most that a thread explains.
PAGE_VALUES = 200_000


class Samples(BaseModel):
    nodes: list[str]
    first_seq: int = Field(description="Of the first row.")
    times: list[SampleTime] | None
    values: list[list[float | None]] = Field(description="A row for each sample, as it was posted.")
    next: int | None = Field(description="The `since` of the next page, if there is one.")


class Explanation(BaseModel):
    summary: str
    causes: list[schemas.Cause] = Field(description="Likeliest first.")
    series: list[schemas.CauseRows] = Field(description="Of the first five.")
    periods: schemas.Periods


class BacktestRequest(StrictModel):
    params: dict[str, Any] = Field({}, description="In place of the stream's.")
    incidents: list[str] | None = Field(
        None, max_length=100, description="Real ones, each `FIRST..LAST`. Default: the verdicts."
    )


class TrialIncident(BaseModel):
    opened: int
    closed: int | None
    opened_time: SampleTime
    closed_time: SampleTime
    severity: str
    nodes: list[str]
    summary: str
    match: Literal["real", "false"] | None


class Trial(BaseModel):
    false_alarm_interval: float
    caught: int | None = Field(description="Of the real incidents. Null if nothing is known.")
    false: int | None
    delay: int | None = Field(description="The median, in samples.")
    incidents: list[TrialIncident]


class Backtest(BaseModel):
    summary: str
    recommended: float | None = Field(description="A `false_alarm_interval`.")
    current: float
    real: int = Field(description="The real incidents in the period.")
    period: tuple[int, int]
    settings: list[Trial]


@router.get("/{id}/samples", response_model=Samples)
async def get_samples(
    request: Request,
    stream_id: StreamId,
    since: Since = None,
    until: Until = None,
    nodes: Annotated[list[str], Query(description="Repeated, or with commas between.")] = [],  # noqa: B006
    limit: Annotated[int, Query(ge=1, le=20_000)] = 10_000,
) -> Response:
    """The retained samples, oldest first, in pages of `limit` rows or 200,000 values."""
    streams = streams_of(request)
    meta = await streams.store.meta(stream_id)
    after = meta.first.seq if since is None else await streams.timeline.start(stream_id, since)
    end = meta.head.seq if until is None else await streams.timeline.seq(stream_id, until) or 0
    end, known = min(end, meta.head.seq), meta.definition.nodes
    last = min(end, after + min(limit, PAGE_VALUES // max(len(known), 1)))
    if 0 < meta.first.seq >= end:
        raise await streams.timeline.gone(stream_id, meta.first.seq)
    page = await streams.stretch(stream_id, after + 1, last) if last > after else None
    known = list(dict.fromkeys(known + (page.nodes if page else [])))
    names = [x for given in nodes for x in ([given] if given in known else given.split(","))]
    if unknown := set(names).difference(known):
        raise InputError(f"the stream has no node {brief(min(unknown))}; it has {brief(known)}")
    names = list(dict.fromkeys(names)) or (page.nodes if page else known)
    answer = {"nodes": names, "first_seq": after + 1, "next": last if last < end else None}
    if page is None:
        return json_response(answer | {"times": None, "values": []})
    values = await asyncio.to_thread(lambda: by_name(page.values, page.nodes, names).tolist())
    return json_response(answer | {"times": page.times, "values": values})


@router.get("/{id}/explain", response_model=Explanation)
async def explain_period(
    request: Request, stream_id: StreamId, before: Period, during: Period
) -> Response:
    """The likely causes of what is wrong in one period, given a normal one."""
    streams = streams_of(request)
    spans = await two_periods(streams, stream_id, before=before, during=during)
    sides = [await streams.stretch(stream_id, *span) for span in spans.values()]
    params = (await streams.store.meta(stream_id)).params
    large = sum(side.values.size for side in sides) > PAGE_VALUES
    return json_response(await compute(_explain, sides, params, apart=large) | {"periods": spans})


def _explain(sides: list[causes.Stretch], params: dict[str, Any]) -> dict[str, Any]:
    return causes.explained(sides[0], sides[1], params)[0].to_dict()


@router.post(
    "/{id}/backtest",
    response_model=Backtest,
    openapi_extra=json_body(BacktestRequest, {"params": {"alert_kinds": ["level"]}}),
)
async def backtest_stream(request: Request, stream_id: StreamId) -> Response:
    """Replay the retained samples at several sensitivities. Nothing is stored or sent."""
    streams, asked = streams_of(request), BacktestRequest.model_validate(await document_of(request))
    meta, limit = await streams.store.meta(stream_id), streams.settings.max_request_work // 10
    stream, rows = meta.definition, meta.head.seq - meta.first.seq
    params = build_model(stream.model, meta.params | asked.params, streams.settings).get_params()
    if rows * max(1, steps_per_sample(params)) * len(stream.nodes) ** 2 > limit:
        raise TooLargeError(
            f"rows × steps × nodes² is over the limit of {limit:,}, a tenth of "
            "DRIFTGRAPH_MAX_REQUEST_WORK: "
            "`driftgraph backtest --stream` does the work on your own machine"
        )
    if asked.incidents is None:
        known = backtest.stored_verdicts(await streams.history.incidents(stream_id), meta.head.seq)
    else:
        spans = [await period(streams, stream_id, "incidents", text) for text in asked.incidents]
        known = [backtest.Known(*span) for span in spans]
    samples = (await streams.retained_samples(stream_id)).stretch
    found = await compute(backtest.of_samples, stream.model, params, samples, known, apart=True)
    return json_response(found)
