"""The error that routes and services raise, sent as RFC 9457 problem details."""

from __future__ import annotations

from http import HTTPStatus
from typing import Any

from pydantic import BaseModel

from driftgraph import DriftgraphError

MEDIA_TYPE = "application/problem+json"


class Problem(DriftgraphError):
    """A refusal with an HTTP status. `detail` names the cause and what to do about it."""

    def __init__(self, status: int, detail: str, *, retry_after_s: int | None = None) -> None:
        super().__init__(detail)
        self.status = status
        self.detail = detail
        self.retry_after_s = retry_after_s

    def body(self) -> dict[str, Any]:
        # A detail may quote the user's text, which can be huge or hold lone surrogates.
        detail = self.detail[:2000].encode(errors="backslashreplace").decode()
        title = HTTPStatus(self.status).phrase
        return {"type": "about:blank", "title": title, "status": self.status, "detail": detail}


def is_full(error: Exception) -> bool:
    """Whether Redis refused for lack of memory. From a script, only the text tells."""
    return "'maxmemory'" in str(error)


class ProblemDetails(BaseModel):
    """An error, as in RFC 9457."""

    type: str
    title: str
    status: int
    detail: str
