"""The error that any layer of the service raises to turn a request down."""

from http import HTTPStatus
from typing import Any

from driftgraph import DriftgraphError


class Refusal(DriftgraphError):
    """`status` is an HTTP status. `detail` names the cause and what to do about it."""

    def __init__(self, status: int, detail: str, *, retry_after_s: int | None = None) -> None:
        super().__init__(detail)
        self.status = status
        self.detail = detail
        self.retry_after_s = retry_after_s

    def __reduce__(self) -> tuple[Any, ...]:
        return Refusal, (self.status, self.detail), vars(self)  # to leave a helper process

    def body(self) -> dict[str, Any]:
        # A detail may quote the user's text, which can be huge or hold lone surrogates.
        detail = self.detail[:2000].encode(errors="backslashreplace").decode()
        title = HTTPStatus(self.status).phrase
        return {"type": "about:blank", "title": title, "status": self.status, "detail": detail}
