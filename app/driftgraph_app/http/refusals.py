"""The one place where any exception becomes a status and a sentence, and then an answer."""

from __future__ import annotations

import logging
from collections.abc import Iterable, Mapping
from typing import Any

import orjson
from fastapi import FastAPI
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel, ValidationError
from redis import RedisError
from starlette.exceptions import HTTPException
from starlette.requests import HTTPConnection
from starlette.responses import Response
from starlette.routing import Match

from driftgraph import InputError, StateError, TooLargeError
from driftgraph_app.redis import refusal_for
from driftgraph_app.refusal import Refusal

log = logging.getLogger("driftgraph")

MEDIA_TYPE = "application/problem+json"
_METHODS = ("GET", "POST", "PUT", "PATCH", "DELETE")


def as_refusal(error: BaseException) -> Refusal:
    match error:
        case Refusal():
            return error
        case TooLargeError():
            return Refusal(413, str(error))
        case InputError():
            return Refusal(422, str(error))
        case StateError():
            log.error("unreadable stored data: %s", error)
            return Refusal(409, str(error))
        case RequestValidationError() | ValidationError():
            return Refusal(422, _describe(error.errors()))
        case HTTPException():
            wait = (error.headers or {}).get("Retry-After")
            return Refusal(
                error.status_code, error.detail, retry_after_s=int(wait) if wait else None
            )
        case RedisError():
            return refusal_for(error)
    log.error("unexpected error", exc_info=error)
    return Refusal(500, "an unexpected error; the server's log has it under this X-Request-ID")


def _describe(errors: Iterable[Mapping[str, Any]]) -> str:
    """Where and why, but never the offending input: it may be huge, or NaN."""
    causes = [f"{'.'.join(map(str, e['loc'])) or 'body'}: {e['msg']}" for e in list(errors)[:5]]
    return "; ".join(causes)


class ProblemDetails(BaseModel):
    """An error, as in RFC 9457."""

    type: str
    title: str
    status: int
    detail: str


def problem_response(refusal: Refusal) -> Response:
    headers = {}
    if refusal.retry_after_s is not None:
        headers["Retry-After"] = str(refusal.retry_after_s)
    if refusal.status == 401:
        headers["WWW-Authenticate"] = "Bearer"
    return Response(orjson.dumps(refusal.body()), refusal.status, headers, MEDIA_TYPE)


def replace_default_handlers(app: FastAPI) -> None:
    """FastAPI answers these two itself, before the gate would see them."""

    async def answer(connection: HTTPConnection, error: Exception) -> Response:
        response = problem_response(as_refusal(error))
        if response.status_code == 405:
            # The router names only the methods of the first route with this path.
            allowed = ", ".join(
                method
                for method in _METHODS
                for scope in [{**connection.scope, "method": method}]
                if any(route.matches(scope)[0] == Match.FULL for route in app.routes)
            )
            response.headers["Allow"] = allowed.replace("GET", "GET, HEAD")
        return response

    app.add_exception_handler(HTTPException, answer)
    app.add_exception_handler(RequestValidationError, answer)
