"""Following a stream over its WebSocket, across lost connections."""

from collections.abc import Generator, Iterator
from typing import Any

import orjson
from websockets.exceptions import InvalidStatus, WebSocketException
from websockets.sync.client import connect

from driftgraph import Graph
from driftgraph_app.client.answers import Alert, Place, Update
from driftgraph_app.client.connection import PASSING_STATUSES, Backoff, Connection
from driftgraph_app.client.errors import ClientError, ServiceError

_MAX_MESSAGE_BYTES = 2**28


def follow(
    connection: Connection, path: str, max_rate: float | None, since: Place | None
) -> Generator[Update | Alert, None, None]:
    backoff = connection.backoff()
    graph = _NodeLink()
    while True:
        failure: ClientError = connection.unreachable("the connection was closed")
        try:
            for message in _messages(connection, path, {"max_rate": max_rate, "since": since}):
                kind = message["type"]
                if kind == "error":
                    raise ServiceError(message["status"], message["detail"])
                backoff = Backoff(connection.retry_s)
                if kind == "deleted":
                    return
                if kind == "change":
                    # `since` moves only with alerts: an update may run ahead of those replayed.
                    since = message["seq"]
                    yield Alert.from_json(message)
                elif kind in ("snapshot", "update"):
                    since = message["seq"] if since is None else since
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
