"""The one place where any exception becomes a status and a sentence."""

from __future__ import annotations

import logging
from collections.abc import Iterable, Mapping
from typing import Any

from fastapi.exceptions import RequestValidationError
from pydantic import ValidationError
from redis import RedisError
from starlette.exceptions import HTTPException

from driftgraph import InputError, StateError, TooLargeError
from driftgraph_app.redis import refusal_for
from driftgraph_app.refusal import Refusal

log = logging.getLogger("driftgraph")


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
