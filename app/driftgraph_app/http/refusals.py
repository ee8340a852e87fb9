"""The one place where any exception becomes a status and a sentence."""

from __future__ import annotations

import logging
from collections.abc import Iterable, Mapping
from typing import Any

import redis.exceptions
from fastapi.exceptions import RequestValidationError
from pydantic import ValidationError
from starlette.exceptions import HTTPException

from driftgraph import InputError, StateError, TooLargeError
from driftgraph_app.http.problems import Problem, is_full

log = logging.getLogger("driftgraph")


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
            return Problem(
                error.status_code, error.detail, retry_after_s=int(wait) if wait else None
            )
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
