"""What the client raises. Errors of httpx and websockets never reach the caller."""

from driftgraph import DriftgraphError


class ClientError(DriftgraphError):
    """The base of the client's errors."""


class UnreachableError(ClientError):
    """No answer came, retries included. The request may or may not have been applied."""


class ServiceError(ClientError):
    """The service refused the request."""

    def __init__(self, status: int, detail: str) -> None:
        super().__init__(status, detail)
        self.status = status
        self.detail = detail

    def __str__(self) -> str:
        return f"{self.detail} (HTTP {self.status})"


class JobError(ClientError):
    """A job failed, was cancelled, or did not end in the time allowed."""
