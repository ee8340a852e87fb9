"""`driftgraph send`: a file's rows to a stream of a running service."""

from __future__ import annotations

import math
import time
from typing import TYPE_CHECKING, Annotated, Any

import typer

from driftgraph import DriftgraphError, InputError, ParameterError
from driftgraph.options import ONLINE
from driftgraph.parameters import brief
from driftgraph_app.cli import arguments, output
from driftgraph_app.cli.feed import Feed, uninterrupted
from driftgraph_app.cli.output import counted
from driftgraph_app.cli.resume import StreamEnd

if TYPE_CHECKING:
    from driftgraph_app.client import Client, Receipt, StreamInfo
    from driftgraph_app.tables import ReadOptions, Table

_MOST_ROWS = 2000
# Rows times d squared: a request takes the service well under a second.
_MOST_WORK = 20_000_000
_PACED_REQUESTS_PER_S = 20


@arguments.with_shared_flags(ONLINE)
def send(
    file: arguments.FileArgument,
    read: ReadOptions,
    params: dict[str, Any],
    stream: Annotated[
        str, typer.Option(metavar="NAME", help="The stream. It is created if it does not exist.")
    ],
    url: Annotated[
        str,
        typer.Option(
            envvar="DRIFTGRAPH_URL", help="The service. Its key comes from DRIFTGRAPH_API_KEY."
        ),
    ] = "http://127.0.0.1:8000",
    model: Annotated[
        arguments.OnlineModelName | None,
        typer.Option(help=f"{arguments.ONLINE_MODEL_HELP} A new stream gets ggm."),
    ] = None,
    rate: Annotated[
        float | None, typer.Option(metavar="N", help="Rows a second. Default: as fast as possible.")
    ] = None,
    resume: Annotated[
        bool, typer.Option("--resume", help="Send only the rows after the stream's last.")
    ] = False,
) -> None:
    """Send a table's rows to a stream, each exactly once."""
    source = arguments.open_source(file)
    if rate is not None and not 1e-6 <= rate < math.inf:
        raise ParameterError(f"--rate must be a positive number of rows a second, not {rate:g}")

    from driftgraph_app.client import Client

    with Client(url) as client, output.progress_bar(f"Sending to {stream}") as draw:
        existing = _existing_stream(client, stream, model, params)
        kind, settings = (existing.model, existing.params) if existing else (model, params)
        feed = Feed(source, read, kind, settings, draw)
        end = StreamEnd(client, existing, read.keep_order) if existing and existing.seq else None
        sender = None
        try:
            for block in feed:
                if sender is None:
                    info = existing or client.create_stream(stream, model, block.columns, params)
                    sender = _Sender(client, info, block, rate, feed)
                if end and resume:
                    block = end.rest_of(block)
                    feed.rows_done = end.skipped + sender.rows_sent
                elif end:
                    end.warn_of_overlap(block)
                sender.send(block)
        except (DriftgraphError, KeyboardInterrupt):
            if sender and sender.receipt:
                output.say(f"Stopped. {sender.summary()} The last was {sender.last_place}.")
            raise
    assert sender is not None
    skipped = f" Skipped {counted(end.skipped, 'row')} up to its last." if end and resume else ""
    print(sender.summary() + skipped)


def _existing_stream(
    client: Client, stream: str, model: str | None, params: dict[str, Any]
) -> StreamInfo | None:
    from driftgraph_app.client import ServiceError

    try:
        client.stream(stream)
    except ServiceError as error:
        if error.status == 404:
            return None
        raise
    # The service refuses this if the stream has other settings than those asked for.
    return client.create_stream(stream, model, params=params or None)


class _Sender:
    def __init__(
        self, client: Client, info: StreamInfo, first: Table, rate: float | None, feed: Feed
    ) -> None:
        self._client, self._stream, self._rate, self._feed = client, info.id, rate, feed
        self._names = _names_to_send(info, first)
        width = max(len(info.nodes), len(first.columns))
        self._size = max(1, min(_MOST_ROWS, _MOST_WORK // width**2))
        if rate is not None:
            self._size = max(1, min(self._size, int(rate / _PACED_REQUESTS_PER_S)))
        self._due = time.monotonic()
        self.receipt: Receipt | None = None
        self.rows_sent = 0
        self.last_place = ""
        if info.seq:
            output.say(f"Note: These rows follow the stream's {counted(info.seq, 'sample')}.")

    def send(self, block: Table) -> None:
        start = 0
        while start < len(block):
            part = block.take(slice(start, start + self._size))
            self._pace(len(part))
            with uninterrupted():
                start += self._post(part)

    def _post(self, part: Table) -> int:
        """How many rows were taken: all, or none if the service wants smaller requests."""
        from driftgraph_app.client import ServiceError, UnreachableError

        rows = f"the {counted(len(part), 'row')} from {part.place(0)}"
        try:
            self.receipt = self._client.send(
                self._stream, part.values, names=self._names, times=part.time_values()
            )
        except UnreachableError as error:
            raise UnreachableError(f"{error}. The stream's seq tells if it has {rows}") from None
        except ServiceError as error:
            if error.status != 413 or len(part) == 1:
                raise ServiceError(error.status, f"{rows}: {error.detail}") from None
            self._size = len(part) // 2
            return 0
        self.rows_sent += len(part)
        self.last_place = part.place(-1)
        self._feed.advance(len(part), self.receipt.edges)
        return len(part)

    def _pace(self, rows: int) -> None:
        if self._rate is not None:
            now = time.monotonic()
            time.sleep(max(self._due - now, 0))
            # Time lost to a quiet pipe or a restart is not made up for in a burst.
            self._due = max(self._due, now - 1 / _PACED_REQUESTS_PER_S) + rows / self._rate

    def summary(self) -> str:
        if self.receipt is None:
            return f"Sent no rows to {self._stream}."
        return (
            f"Sent {counted(self.rows_sent, 'row')} to {self._stream}, which now has "
            f"{counted(self.receipt.seq, 'sample')} and {counted(self.receipt.edges, 'edge')}."
        )


def _names_to_send(info: StreamInfo, table: Table) -> list[str] | None:
    """None where the values can go by position, which is quicker."""
    adding = info.params.get("new_nodes") == "add"
    fixed = not (adding or info.params.get("expire_after"))
    if (fixed and table.columns == info.nodes) or not table.has_header:
        return None
    unknown = [name for name in table.columns if name not in info.nodes]
    if info.nodes and unknown and not adding:
        raise InputError(
            f"stream {info.id!r} has no node for the columns {brief(unknown)}; it has "
            f"{brief(info.nodes)}. Leave them out with --drop, or set the stream's new_nodes to add"
        )
    if absent := [node for node in info.nodes if node not in table.columns]:
        output.say(f"Note: The nodes {brief(absent)} have no column, so they count as missing.")
    return table.columns
