"""What the OpenAPI document says of every route: keys, and errors as problem details."""

from __future__ import annotations

from http import HTTPStatus
from typing import Any

from fastapi import FastAPI
from pydantic import BaseModel

from driftgraph_app.http.access import is_data_route
from driftgraph_app.http.refusals import MEDIA_TYPE, ProblemDetails

DESCRIPTION = """\
POST samples to a stream and read its live graph, or hand in a table as a job and get a sequence
of graphs. Errors are RFC 9457 problem details.

Two WebSockets are not listed below: `/v1/streams/{id}/updates` sends a `snapshot` of the graph and
then `update`, `change` and `deleted` messages; `/v1/jobs/{id}/updates` sends a job's status.
"""

_ANY_DATA_ROUTE = (401, 403, 404, 409, 422, 429, 503)
_WITH_A_BODY = (400, 408, 413, 415)


def complete(app: FastAPI) -> None:
    """Make `app.openapi()` add what the gate, and not each route, is responsible for."""
    generate = app.openapi

    def openapi() -> dict[str, Any]:
        if app.openapi_schema is None:
            app.openapi_schema = _completed(generate())
        return app.openapi_schema

    app.openapi = openapi  # type: ignore[method-assign]


def _completed(document: dict[str, Any]) -> dict[str, Any]:
    components = document.setdefault("components", {})
    components["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer"}}
    schemas = components.setdefault("schemas", {})
    schemas["ProblemDetails"] = ProblemDetails.model_json_schema()
    for unused in ("HTTPValidationError", "ValidationError"):
        schemas.pop(unused, None)
    for path, operations in document["paths"].items():
        for operation in operations.values():
            statuses: tuple[int, ...] = (503,) if path == "/readyz" else ()
            if is_data_route(path):
                # The empty alternative: a server without keys needs none.
                operation["security"] = [{"key": []}, {}]
                statuses = _ANY_DATA_ROUTE + (_WITH_A_BODY if "requestBody" in operation else ())
            for status in statuses:
                response = operation["responses"].setdefault(str(status), {})
                response.setdefault("description", HTTPStatus(status).phrase)
                reference = {"$ref": "#/components/schemas/ProblemDetails"}
                response["content"] = {MEDIA_TYPE: {"schema": reference}}
    return document


def inline_schema(model: type[BaseModel]) -> dict[str, Any]:
    """For bodies that routes read by hand, whose parts FastAPI does not list as components."""
    schema = model.model_json_schema()
    definitions = schema.pop("$defs", {})

    def inline(part: Any) -> Any:
        if isinstance(part, dict) and "$ref" in part:
            return inline(definitions[part["$ref"].rpartition("/")[2]])
        if isinstance(part, dict):
            return {key: inline(value) for key, value in part.items()}
        return [inline(item) for item in part] if isinstance(part, list) else part

    return inline(schema)


def json_body(model: Any, example: Any = None, *, required: bool = True) -> dict[str, Any]:
    """The OpenAPI request body of a route that parses its own, under our limits."""
    content = {"schema": inline_schema(model)} | ({"example": example} if example else {})
    return {"requestBody": {"required": required, "content": {"application/json": content}}}
