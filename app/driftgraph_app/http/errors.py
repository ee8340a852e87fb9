"""Problems as HTTP answers."""

from __future__ import annotations

import orjson
from fastapi import FastAPI
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.requests import HTTPConnection
from starlette.responses import Response
from starlette.routing import Match

from driftgraph_app.http.problems import MEDIA_TYPE, Problem
from driftgraph_app.http.refusals import as_problem

_METHODS = ("GET", "POST", "PUT", "PATCH", "DELETE")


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
