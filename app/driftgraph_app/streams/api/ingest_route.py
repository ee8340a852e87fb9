"""POST /v1/streams/{id}/samples, the one route that is tuned for speed."""

import asyncio
from typing import Annotated, Any

import orjson
from fastapi import Header, Query, Response
from fastapi.routing import APIRoute
from starlette.datastructures import QueryParams
from starlette.requests import ClientDisconnect
from starlette.types import Receive, Scope, Send

from driftgraph_app.http.openapi import inline_schema
from driftgraph_app.streams.api import schemas
from driftgraph_app.streams.api.parsing import parse_samples
from driftgraph_app.streams.runtime.definitions import check_id
from driftgraph_app.streams.runtime.ingest import (
    ANONYMOUS,
    MAX_KEY_LENGTH,
    USUAL,
    Handling,
    Identity,
)
from driftgraph_app.streams.runtime.service import Streams
from driftgraph_app.tables import ReadOptions

# A few milliseconds of parsing, which holds the GIL in a thread as well.
_INLINE_BYTES = 512 * 1024

_JSON_EXAMPLES = {
    "by name": {"value": {"values": {"flow": 120.4, "pressure": 27.1, "temp": 182.0}}},
    "by position": {"value": {"values": [120.4, None, 182.0], "time": "2026-03-01T12:00:00Z"}},
    "several": {"value": {"samples": [{"values": [1.0, 2.0, 3.0]}, {"values": [1.5, 2.1, 2.7]}]}},
}
_BODY = {
    "application/json": {
        "schema": {"anyOf": [inline_schema(s) for s in (schemas.Sample, schemas.SampleList)]},
        "examples": _JSON_EXAMPLES,
    },
    "text/csv": {
        "schema": {"type": "string"},
        "example": "time,flow,pressure,temp\n2026-03-01,120.4,27.1,182\n2026-03-02,118.9,,181\n",
    },
    "application/x-ndjson": {
        "schema": {"type": "string", "description": "A sample or a flat record on each line."}
    },
}


class _Query(ReadOptions, Handling):
    """Both as one, since the documentation takes a query from a single model."""


def _options(query_string: bytes) -> _Query:
    query = QueryParams(query_string)
    given: dict[str, Any] = {}
    for name, field in _Query.model_fields.items():
        if name in query:
            given[name] = query.getlist(name) if field.default == [] else query[name]
    return _Query.model_validate(given)


async def serve(scope: Scope, receive: Receive, send: Send) -> None:
    """The route as a bare ASGI application."""
    streams: Streams = scope["app"].state["streams"]
    stream_id, headers = check_id(scope["path_params"]["id"]), dict(scope["headers"])
    body, key = await _read_body(receive), headers.get(b"idempotency-key")
    identity = ANONYMOUS if key is None else Identity.of(key, body)
    declared = headers.get(b"content-type", b"").partition(b";")[0].decode("latin-1")
    options = _options(scope["query_string"]) if scope["query_string"] else None
    arguments = body, declared.strip().lower(), options, streams.settings
    if len(body) < _INLINE_BYTES and body.startswith(b"{") and "ndjson" not in declared:
        samples = parse_samples(*arguments)
    else:
        samples = await asyncio.to_thread(parse_samples, *arguments)
    (seq, _, deviation, surprise, edges), repeated, skipped = await streams.ingest.append(
        stream_id, samples, identity, options or USUAL
    )
    answer: dict[str, Any] = {
        "seq": seq,
        "accepted": len(samples.rows) - skipped,
        "edges": edges,
        "deviation": deviation,
        "surprise": surprise,
    }
    if skipped:
        answer["skipped"] = skipped
    if samples.notes:
        answer["notes"] = samples.notes
    text = orjson.dumps(answer)
    sent = [(b"content-length", b"%d" % len(text)), (b"content-type", b"application/json")]
    if repeated:
        sent.append((b"idempotent-replayed", b"true"))
    await send({"type": "http.response.start", "status": 200, "headers": sent})
    await send({"type": "http.response.body", "body": text})


async def _read_body(receive: Receive) -> bytes:
    pieces = []
    while (message := await receive())["type"] == "http.request":
        pieces.append(message.get("body", b""))
        if not message.get("more_body"):
            return b"".join(pieces)
    raise ClientDisconnect


class _Served(Response):
    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        await serve(scope, receive, send)


async def post_samples(
    id: schemas.DocumentedId,
    options: Annotated[_Query, Query()],
    idempotency_key: Annotated[
        str,
        Header(
            min_length=1,
            max_length=MAX_KEY_LENGTH,
            description="A request that repeats a key is answered again, but not applied again.",
        ),
    ] = "",
) -> Response:
    """Append samples, all or none, and answer once they are stored and applied.

    The first sample creates an unknown stream, with default settings. Rows whose times and values
    are stored already are skipped. The query also says how to read a CSV body, where that cannot
    be worked out.
    """
    return _Served()


ROUTE = APIRoute(
    "/v1/streams/{id}/samples",
    post_samples,
    methods=["POST"],
    tags=["streams"],
    response_model=schemas.Accepted,
    openapi_extra={"requestBody": {"required": True, "content": _BODY}},
)
