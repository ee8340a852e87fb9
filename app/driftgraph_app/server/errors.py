"""The one place where any exception becomes an HTTP answer."""

from __future__ import annotations

import logging
from collections.abc import Iterable, Mapping
from typing import Any

import orjson
import redis.exceptions
from fastapi import FastAPI
from fastapi.exceptions import RequestValidationError
from pydantic import ValidationError
from starlette.exceptions import HTTPException
from starlette.requests import HTTPConnection
from starlette.responses import Response
from starlette.routing import Match

from driftgraph import InputError, StateError, TooLargeError
from driftgraph_app.problems import MEDIA_TYPE, Problem, is_full

log = logging.getLogger("driftgraph")

_METHODS = ("GET", "POST", "PUT", "PATCH", "DELETE")


def as_problem(error: BaseException) -> Problem:
    match error:
        case Problem():
            return error
        case TooLargeError():
            return Problem(413, str(error))
        case InputError():
            return Problem(422, str(error))
        case StateError():
            log.error("unreadable stored data: %s", error)
            return Problem(409, str(error))
        case RequestValidationError() | ValidationError():
            return Problem(422, _describe(error.errors()))
        case HTTPException():
            wait = (error.headers or {}).get("Retry-After")
            return Problem(error.status_code, error.detail, retry_after_s=int(wait) if wait else None)
        case redis.exceptions.RedisError():
            return _store_problem(error)
    log.error("unexpected error", exc_info=error)
    return Problem(500, "an unexpected error; the server's log has it under this X-Request-ID")


def _store_problem(error: redis.exceptions.RedisError) -> Problem:
    if is_full(error):
        detail = "the store is full, so nothing was written: delete streams or give it more memory"
        return Problem(503, detail, retry_after_s=5)
    if isinstance(error, redis.exceptions.ResponseError):
        log.error("the store refused a command: %s", error)
    detail = (
        "the store did not answer. A write may or may not have been stored: "
        "send it again with the same Idempotency-Key"
    )
    return Problem(503, detail, retry_after_s=1)


def _describe(errors: Iterable[Mapping[str, Any]]) -> str:
    """Where and why, but never the offending input: it may be huge, or NaN."""
    causes = [f"{'.'.join(map(str, e['loc'])) or 'body'}: {e['msg']}" for e in list(errors)[:5]]
    return "; ".join(causes)


def problem_response(problem: Problem) -> Response:
    headers = {}
    if problem.retry_after_s is not None:
        headers["Retry-After"] = str(problem.retry_after_s)
    if problem.status == 401:
        headers["WWW-Authenticate"] = "Bearer"
    return Response(orjson.dumps(problem.body()), problem.status, headers, MEDIA_TYPE)


def replace_default_handlers(app: FastAPI) -> None:
    """FastAPI answers these two itself, before the gate would see them."""

    async def answer(connection: HTTPConnection, error: Exception) -> Response:
        response = problem_response(as_problem(error))
        if response.status_code == 405:
            # The router names only the methods of the first route with this path.
            response.headers["Allow"] = ", ".join(
                method
                for method in _METHODS
                for scope in [{**connection.scope, "method": method}]
                if any(route.matches(scope)[0] == Match.FULL for route in app.routes)
            )
        return response

    app.add_exception_handler(HTTPException, answer)
    app.add_exception_handler(RequestValidationError, answer)
