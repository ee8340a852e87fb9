"""Refusals as HTTP answers, in the form of RFC 9457 problem details."""

from __future__ import annotations

import orjson
from fastapi import FastAPI
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel
from starlette.exceptions import HTTPException
from starlette.requests import HTTPConnection
from starlette.responses import Response
from starlette.routing import Match

from driftgraph_app.http.refusals import as_refusal
from driftgraph_app.refusal import Refusal

MEDIA_TYPE = "application/problem+json"
_METHODS = ("GET", "POST", "PUT", "PATCH", "DELETE")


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
            response.headers["Allow"] = ", ".join(
                method
                for method in _METHODS
                for scope in [{**connection.scope, "method": method}]
                if any(route.matches(scope)[0] == Match.FULL for route in app.routes)
            )
        return response

    app.add_exception_handler(HTTPException, answer)
    app.add_exception_handler(RequestValidationError, answer)
