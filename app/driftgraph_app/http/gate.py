"""The one middleware that every request passes: access, limits, request id, metrics and log."""

from __future__ import annotations

import asyncio
import logging
import random
import re
import time
from functools import partial

from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from driftgraph_app.http.access import SUBPROTOCOL, Access, Headers, is_data_route
from driftgraph_app.http.encodings import unpacking
from driftgraph_app.http.proxies import route_path
from driftgraph_app.http.refusals import as_refusal, problem_response
from driftgraph_app.settings import Settings
from driftgraph_app.telemetry import instruments
from driftgraph_app.telemetry.logs import request_id

log = logging.getLogger("driftgraph.request")

_PLAIN_REQUEST_ID = re.compile(rb"[\w.:-]{1,128}")
_SLOW_S = 1.0


class Gate:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._access = Access(settings)
        self._requests = 0
        self._sockets = 0
        self._buffered_bytes = 0

    def around(self, app: ASGIApp) -> ASGIApp:
        """`app` behind this gate. All that it guards share its limits."""
        return partial(self._serve, app)

    async def _serve(self, app: ASGIApp, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            return await app(scope, receive, send)
        headers, path, method = dict(scope["headers"]), route_path(scope), scope.get("method", "WS")
        if method == "HEAD":
            # A copy: the web server leaves out the body for as long as its own scope says HEAD.
            scope = {**scope, "method": "GET"}
        given_id = headers.get(b"x-request-id", b"")
        traced = bool(given_id and _PLAIN_REQUEST_ID.fullmatch(given_id))
        own_id = given_id if traced else b"%016x" % random.getrandbits(64)
        request_id.set(own_id.decode())
        status, started = 0, time.perf_counter()

        async def send_marked(message: Message) -> None:
            nonlocal status
            if "status" in message:
                status = message["status"]
                marks = ((b"x-request-id", own_id), (b"x-content-type-options", b"nosniff"))
                message["headers"] = [*message.get("headers", ()), *marks]
            elif message["type"] == "websocket.accept":
                status = 101
                if SUBPROTOCOL in scope["subprotocols"]:
                    message["subprotocol"] = SUBPROTOCOL
            await send(message)

        try:
            if is_data_route(path):
                self._access.check(scope, headers)
            if scope["type"] == "http":
                await self._serve_request(app, scope, path, headers, receive, send_marked)
            else:
                await self._serve_socket(app, scope, receive, send_marked)
        except ClientDisconnect:
            status = 499
        except Exception as error:
            refusal = as_refusal(error)
            if not status:
                await problem_response(refusal)(scope, receive, send_marked)
        finally:
            _record(scope, method, path, status, time.perf_counter() - started, traced)

    async def _serve_socket(self, app: ASGIApp, scope: Scope, receive: Receive, send: Send) -> None:
        limit = self._settings.max_subscribers
        if self._sockets >= limit:
            raise _busy(f"this process has its limit of {limit} subscribers", "MAX_SUBSCRIBERS")
        self._sockets += 1
        try:
            with instruments.SUBSCRIBERS.track_inprogress():
                await app(scope, receive, send)
        finally:
            self._sockets -= 1

    async def _serve_request(
        self, app: ASGIApp, scope: Scope, path: str, headers: Headers, receive: Receive, send: Send
    ) -> None:
        settings = self._settings
        if self._requests >= settings.max_requests and path.startswith("/v1"):
            raise _busy(f"{settings.max_requests} requests are under way", "MAX_REQUESTS")
        uploads = path.startswith(("/v1/jobs", "/v1/tables"))
        setting = "max_upload_bytes" if uploads else "max_body_bytes"
        if imports := path.endswith("/import"):
            setting = "max_import_bytes"
        limit = getattr(settings, setting)
        if int(headers.get(b"content-length", 0)) > limit:
            raise _too_large(limit, setting)
        if encoding := headers.get(b"content-encoding"):
            receive = unpacking(_capped(receive, limit, setting), encoding)
        received, complete = 0, False

        async def receive_limited() -> Message:
            nonlocal received, complete
            if complete:
                return await receive()
            try:
                message = await _within(settings.body_timeout_s, receive)
            except TimeoutError:
                raise HTTPException(408, "the body stopped arriving") from None
            size, complete = len(message.get("body", b"")), not message.get("more_body")
            received += size
            self._buffered_bytes += size
            if received > limit:
                raise _too_large(limit, setting)
            # Only unfinished bodies are turned away, so small requests get through a rush.
            # An import may be larger than the whole buffer, so only the others count against it.
            if (
                self._buffered_bytes - imports * received > settings.max_buffered_bytes
                and not complete
            ):
                raise _busy("too many large requests are under way", "MAX_BUFFERED_BYTES")
            return message

        self._requests += 1
        try:
            await app(scope, receive_limited, send)
        finally:
            self._requests -= 1
            self._buffered_bytes -= received


async def _within(seconds: float, receive: Receive) -> Message:
    """Most bodies have arrived by now, and need no timer. A `receive` that waits takes nothing."""
    attempt = receive().__await__()
    try:
        next(attempt)
    except StopIteration as done:
        return done.value
    attempt.close()
    async with asyncio.timeout(seconds):
        return await receive()


def _capped(receive: Receive, limit: int, setting: str) -> Receive:
    """A compressed body could go on for ever and unpack to nothing."""
    received = 0

    async def receive_capped() -> Message:
        nonlocal received
        message = await receive()
        if (received := received + len(message.get("body", b""))) > limit:
            raise _too_large(limit, setting)
        return message

    return receive_capped


# HTTPException, because FastAPI turns anything else raised while it reads a body into a 400.
def _too_large(limit: int, setting: str) -> HTTPException:
    return HTTPException(413, f"the body is over {limit:,} bytes (DRIFTGRAPH_{setting.upper()})")


def _busy(cause: str, setting: str) -> HTTPException:
    detail = f"{cause} (DRIFTGRAPH_{setting}); try again shortly"
    return HTTPException(503, detail, {"Retry-After": "1"})


def _record(
    scope: Scope, method: str, path: str, status: int, seconds: float, traced: bool
) -> None:
    route = getattr(scope.get("route"), "path", "other")
    instruments.count_request(method, route, status, seconds)
    routine = route.endswith(("/samples", "/metrics")) or not is_data_route(path)
    # Thousands of good samples a second would drown the log, and slow the server.
    quiet = routine and status < 400 and seconds < _SLOW_S and not traced
    level = logging.DEBUG if quiet else logging.INFO
    if log.isEnabledFor(level):
        fields = {"method": method, "path": path[:300], "status": status}
        if name := getattr(scope.get("auth"), "name", None):
            fields["key"] = name
        log.log(level, "request", extra={"fields": fields | {"ms": round(seconds * 1000, 1)}})
