"""Comparing two periods of a stream: its retained samples, put through the batch library."""

from __future__ import annotations

from typing import Annotated, Any, Literal

from fastapi import APIRouter, Query, Request, Response
from pydantic import BaseModel, Field

import driftgraph
from driftgraph import InputError, TooLargeError
from driftgraph.data.order import in_order
from driftgraph.data.times import dates_of
from driftgraph.parameters import brief
from driftgraph_app.http.bodies import json_response
from driftgraph_app.jobs.api.offload import compute, load_library
from driftgraph_app.streams.api.routes import streams_of
from driftgraph_app.streams.api.schemas import StreamId
from driftgraph_app.streams.runtime.replicas.replay import RetainedSamples
from driftgraph_app.streams.runtime.service import Streams
from driftgraph_app.streams.runtime.timeline import parse_place

router = APIRouter(prefix="/v1/streams", tags=["streams"])

MAX_VALUES = 5_000_000

Period = Annotated[
    str,
    Query(
        description="`FIRST..LAST`, each a `seq` or a time, and included. An end may be left out.",
        examples=["1..500"],
    ),
]


class EdgeDifference(BaseModel):
    source: str
    target: str
    weight: float = Field(description="`after` minus `before`.")
    before: float
    after: float
    p_value: float
    low: float = Field(description="Of the weight's 95% interval.")
    high: float


class Comparison(BaseModel):
    summary: str
    p_value: float = Field(description="Of any difference at all.")
    fdr: float
    detectable: float = Field(description="A difference that would show half of the time.")
    needed: int | None = Field(description="With too few rows, how many a side would take.")
    preparation: str = Field(description="What was done to the rows, and assumed of them.")
    labels: list[str]
    periods: list[list[int]] = Field(description="Each side's first and last `seq`.")
    edges: list[EdgeDifference] = Field(description="Those that differ, the clearest first.")
    nodes: list[str] = Field(description="Their nodes, the most involved first.")
    before: dict[str, Any] = Field(description="The period's graph, in node-link form.")
    after: dict[str, Any]
    cautions: list[str]


@router.get("/{id}/compare", response_model=Comparison)
async def compare_periods(
    request: Request,
    stream_id: StreamId,
    before: Period,
    after: Period,
    fdr: Annotated[float, Query(gt=0, le=1)] = 0.05,
    rows: Literal["auto", "series", "independent"] = "auto",
    types: Literal["auto", "ordinal", "binary", "continuous"] = "auto",
) -> Response:
    """The edges whose partial correlation really differs between two periods."""
    streams = streams_of(request)
    spans = (await two_periods(streams, stream_id, before=before, after=after)).values()
    sides = [await streams.retained_samples(stream_id, first - 1, last) for first, last in spans]
    # Even a few rows are dealt out hundreds of times, which would hold the GIL in a thread.
    params = {"fdr": fdr, "rows": rows, "types": types}
    return json_response(await compute(_compare, sides, params, apart=True))


async def two_periods(streams: Streams, stream_id: str, **texts: str) -> dict[str, tuple[int, int]]:
    spans = {name: await period(streams, stream_id, name, text) for name, text in texts.items()}
    firsts, lasts = zip(*spans.values(), strict=True)
    if max(firsts) <= min(lasts):
        raise InputError(f"the periods must not overlap, but both hold sample {max(firsts)}")
    return spans


async def period(streams: Streams, stream_id: str, name: str, text: str) -> tuple[int, int]:
    """The first and the last sample of a period."""
    start, dots, end = (part.strip() for part in text.partition(".."))
    if not dots:
        raise InputError(f"{name} must be FIRST..LAST, in seqs or times, not {brief(text)}")
    places = [parse_place(part) if part else None for part in (start, end)]
    meta = await streams.store.meta(stream_id)
    since = 0
    if places[0] is not None:
        since = await streams.timeline.start(stream_id, places[0], included=True)
    until = await streams.timeline.seq(stream_id, places[1])
    oldest, newest = meta.first.seq + 1, meta.head.seq
    first, last = max(since + 1, oldest), newest if until is None else min(until, newest)
    if last < first:
        retained = f"it retains {oldest} to {newest}" if newest else "it has none yet"
        raise InputError(f"stream {stream_id!r} has no samples in {name}={brief(text)}: {retained}")
    if (last - first + 1) * len(meta.definition.nodes) > MAX_VALUES:
        raise TooLargeError(f"{name} is over the limit of {MAX_VALUES:,} values: shorten it")
    return first, last


def _compare(sides: list[RetainedSamples], params: dict[str, Any]) -> dict[str, Any]:
    load_library()
    from driftgraph.questions.comparing import compare_quietly

    first, second = (dict(zip(side.nodes, side.values.T, strict=True)) for side in sides)
    shared = [node for node in first if node in second]
    if len(shared) < 2:
        raise InputError("the two periods must share at least 2 nodes")
    lone = sorted(first.keys() ^ second.keys())
    cautions = [f"Left out, as only one period has them: {brief(lone)}"] if lone else []
    periods = [[side.first_seq, side.first_seq + len(side.values) - 1] for side in sides]
    found = compare_quietly(
        [{node: table[node] for node in shared} for table in (first, second)],
        driftgraph.GraphicalLasso(
            transform=sides[0].transform, missing_codes=sides[0].missing_codes, **params
        ),
        times=[in_order(dates_of(side.times or [None])) for side in sides],
        labels=[f"samples {start} to {end}" for start, end in periods],
    )
    return found.to_dict() | {"periods": periods, "cautions": cautions + found.cautions}
