"""Following a stream over its WebSocket, across lost connections."""

from collections.abc import Generator, Iterator
from typing import Any

import orjson
from websockets.exceptions import InvalidStatus, WebSocketException
from websockets.sync.client import connect

from driftgraph import Graph
from driftgraph_app.client.answers import Alert, Incident, Place, Update
from driftgraph_app.client.connection import PASSING_STATUSES, Backoff, Connection, path_of
from driftgraph_app.client.errors import ClientError, ServiceError

_MAX_MESSAGE_BYTES = 2**28


def follow(
    connection: Connection,
    stream: str,
    max_rate: float | None,
    since: Place | None,
    incidents: bool,
) -> Generator[Update | Alert | Incident, None, None]:
    backoff = connection.backoff()
    graph, cursor, path = _NodeLink(), _Cursor(since), path_of("streams", stream, "updates")
    while True:
        failure: ClientError = connection.unreachable("the connection was closed")
        try:
            for message in _messages(connection, path, {"max_rate": max_rate} | cursor.query()):
                kind = message["type"]
                if kind == "error":
                    raise ServiceError(message["status"], message["detail"])
                backoff = Backoff(connection.retry_s)
                if kind == "deleted":
                    return
                if not cursor.take(message):
                    continue
                if kind == "change":
                    yield Alert.from_json(message)
                elif kind == "incident" and incidents:
                    yield Incident.from_json(message | {"stream": stream})
                elif kind in ("snapshot", "update"):
                    yield Update.from_json(message | {"graph": graph.after(message)})
        except ServiceError as error:
            if error.status not in PASSING_STATUSES:
                raise
            failure = error
        except (OSError, WebSocketException) as error:
            failure = connection.unreachable(error)
        if not backoff.wait():
            raise failure


def _messages(connection: Connection, path: str, query: dict[str, Any]) -> Iterator[Any]:
    base = connection.url
    url = base.copy_with(
        scheme="wss" if base.scheme == "https" else "ws",
        path=base.path.rstrip("/") + path,
        params={name: value for name, value in query.items() if value is not None},
    )
    try:
        with connect(
            str(url),
            additional_headers=connection.headers,
            open_timeout=connection.timeout_s,
            close_timeout=1,
            max_size=_MAX_MESSAGE_BYTES,
            proxy=None if connection.local else True,
        ) as socket:
            yield from map(orjson.loads, socket)
    except InvalidStatus as error:
        raise connection.refusal(error.response.status_code, bytes(error.response.body)) from None


class _Cursor:
    """Where to go on after a lost connection, so that nothing is missed or repeated."""

    def __init__(self, since: Place | None) -> None:
        self._since = since
        self._epoch: str | None = None
        self._newest: list[dict[str, Any]] = []  # The messages of the last sample that had any.

    def query(self) -> dict[str, Any]:
        # The connection may have been lost between two messages of one sample.
        since = self._newest[0]["seq"] - 1 if self._newest else self._since
        return {"since": since, "epoch": self._epoch}

    def take(self, message: dict[str, Any]) -> bool:
        """False if it came before. Updates do not count: they run ahead of replayed alerts."""
        if message["type"] == "snapshot":
            if self._epoch not in (None, message.get("epoch")):
                self._since, self._newest = 0, []
            self._epoch = message.get("epoch")
            self._since = message["seq"] if self._since is None else self._since
        elif message["type"] in ("change", "incident"):
            # A closing or a review that a PATCH caused at `since` itself is sent again.
            passed = self._newest and message["seq"] == self._newest[0]["seq"] - 1
            patched = message.get("interrupted") or message.get("event") == "reviewed"
            if _identity(message) in map(_identity, self._newest) or (passed and patched):
                return False
            same = [each for each in self._newest if each["seq"] == message["seq"]]
            self._newest = [*same, message]
        return True


def _identity(message: dict[str, Any]) -> object:
    """An incident's step comes with its review, which may have changed since it first came."""
    if message.get("event", "reviewed") == "reviewed":
        return message
    return message["id"], message["event"], message["seq"], len(message["changes"])


class _NodeLink:
    """The graph so far, with each edge as it was last sent."""

    def __init__(self) -> None:
        self._document: dict[str, Any] = {}
        self._edges: dict[tuple[str, str], dict[str, Any]] = {}

    def after(self, message: dict[str, Any]) -> Graph:
        if message["type"] == "snapshot":
            self._document, self._edges = message["graph"], {}
            message = message | {"removed": [], "set": self._document["edges"]}
        for edge in message["removed"]:
            del self._edges[edge["source"], edge["target"]]
        self._edges |= {(edge["source"], edge["target"]): edge for edge in message["set"]}
        graph = Graph.from_node_link(self._document | {"edges": list(self._edges.values())})
        graph.meta["seq"] = message["seq"]
        return graph
