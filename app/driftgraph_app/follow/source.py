"""What a source of rows is, and what the sources share."""

import hashlib
import logging
from collections.abc import Iterator
from typing import Protocol

from driftgraph import DriftgraphError
from driftgraph_app.tables.align import Aligned

MAX_NAME_LENGTH = 256
_MOST_NOTES = 1000

log = logging.getLogger("driftgraph.follow")


class SourceError(DriftgraphError):
    """The source refused, and asking again would not help."""


class SourceAway(SourceError):
    """The source cannot answer now."""

    def __init__(self, message: str, retry_after_s: float = 0.0) -> None:
        super().__init__(message)
        self.retry_after_s = retry_after_s


class Source(Protocol):
    narrowing: str
    """How to ask it for fewer series."""
    late: int
    """How many readings came after their rows were stored."""

    def open(self) -> None:
        """Make first contact. Called until it succeeds."""

    def blocks(self, after: float | None) -> Iterator[Aligned]:
        """The finished rows later than the time `after`. Each block is stored before the next."""

    def wait(self) -> None:
        """Return when another row may be finished."""

    def handing_over(self) -> bool:
        """Whether it has readings still to store that a newer copy may lack."""

    def close(self) -> None: ...


class Notes:
    """Says each thing once, since its cause comes back at every step."""

    def __init__(self) -> None:
        self._said: set[str] = set()

    def once(self, message: str, key: str | None = None) -> None:
        if (key or message) not in self._said and len(self._said) < _MOST_NOTES:
            self._said.add(key or message)
            log.warning("Note: %s", message)


def fitted(name: str) -> str:
    """A name that the service takes. Long ones keep both ends, and stay distinct by a digest."""
    if len(name) <= MAX_NAME_LENGTH:
        return name
    return f"{name[:120]}…{hashlib.sha256(name.encode()).hexdigest()[:12]}…{name[-120:]}"
