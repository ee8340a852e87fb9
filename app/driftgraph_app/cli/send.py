"""`driftgraph send`: a file's rows to a stream of a running service."""

from __future__ import annotations

import math
import time
from itertools import chain, pairwise
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
import typer

from driftgraph import DriftgraphError, InputError, ParameterError
from driftgraph.options import ONLINE
from driftgraph.parameters import brief
from driftgraph_app.cli import arguments, output
from driftgraph_app.cli.feed import Feed, uninterrupted
from driftgraph_app.cli.output import counted
from driftgraph_app.streams.overlap import RUN_CHANGES, IfUnsure
from driftgraph_app.times import LIVE_S, SMALL_ROWS, Mask, nearest_zone

if TYPE_CHECKING:
    from driftgraph_app.cli.resume import Bookmark
    from driftgraph_app.client import Client, Receipt, StreamInfo
    from driftgraph_app.client.answers import Reading
    from driftgraph_app.tables import ReadOptions, Table

_MOST_ROWS = 2000
# Rows times d squared: a request takes the service well under a second.
_MOST_WORK = 20_000_000
_PACED_REQUESTS_PER_S = 20
# A pipe that is kept full gives more values than this at a time.
_FULL_PIPE_VALUES = 2000


@arguments.with_shared_flags(ONLINE)
def send(
    file: arguments.FileArgument,
    read: ReadOptions,
    params: dict[str, Any],
    stream: Annotated[
        str, typer.Option(metavar="NAME", help="The stream. It is created if it does not exist.")
    ],
    url: arguments.UrlOption = arguments.DEFAULT_URL,
    model: Annotated[
        arguments.OnlineModelName | None,
        typer.Option(help=f"{arguments.ONLINE_MODEL_HELP} A new stream gets ggm."),
    ] = None,
    rate: Annotated[
        float | None, typer.Option(metavar="N", help="Rows a second. Default: as fast as possible.")
    ] = None,
    resume: Annotated[
        bool, typer.Option("--resume", help="Refuse rows that do not go on from the stream's end.")
    ] = False,
    if_unsure: Annotated[
        IfUnsure, typer.Option(help="What to do with rows that the stream may have already.")
    ] = "refuse",
    as_is: Annotated[
        bool, typer.Option("--as-is", help="Send every row, even one that the stream has.")
    ] = False,
) -> None:
    """Send a table's rows to a stream, leaving out those that it has already."""
    source = arguments.open_source(file)
    if rate is not None and not 1e-6 <= rate < math.inf:
        raise ParameterError(f"--rate must be a positive number of rows a second, not {rate:g}")
    if resume and as_is:
        raise ParameterError("give --resume or --as-is, not both")

    from driftgraph_app.cli.resume import Bookmark, Sieve
    from driftgraph_app.client import Client

    with Client(url) as client, output.progress_bar(f"Sending to {stream}") as draw:
        existing = _existing_stream(client, stream, model, params)
        kind, settings = (existing.model, existing.params) if existing else (model, params)
        feed = Feed(source, read, kind, settings, draw)
        blocks = iter(feed)
        first = next(blocks)
        blocks, piped = chain([first], blocks), first.total_rows is None
        info = existing or client.create_stream(stream, model, first.columns, params)
        positional = not first.has_header and len(info.nodes) == len(first.columns)
        names = info.nodes if positional else first.columns
        sender = _Sender(client, info, first, rate, feed, Bookmark(names), as_is)
        parts, sieve = ((block, np.zeros(len(block), bool)) for block in blocks), None
        try:
            if info.seq and not as_is:
                sieve = Sieve(stream, client.digests(stream), names, resume, if_unsure)
            for block, stored in sieve.sift(blocks, piped=piped) if sieve else parts:
                sender.send(block, stored)
        except (DriftgraphError, KeyboardInterrupt):
            if sender.receipt:
                output.say(f"Stopped. {sender.summary()} The last was {sender.last_place}.")
            raise
        said = [sender.summary()]
        if sieve and sieve.skipped:
            said.append(f"Skipped {counted(sieve.skipped, 'row')} that it had already.")
        if sieve and sieve.unsure:
            said.append(f"Skipped {counted(sieve.unsure, 'row')} that it may have had.")
        if sender.receipt and (oldest := client.history(stream, 0, 1)[0]).seq > info.seq + 1:
            said.append(_outrun(oldest, sender.receipt.seq))
        print(*said)


def _outrun(oldest: Reading, seq: int) -> str:
    when = "" if oldest.time is None else f", of {oldest.time}"
    return (
        f"It retains only the last {seq - oldest.seq + 1:,}, from sample {oldest.seq:,}{when} "
        "(DRIFTGRAPH_RETAINED_SAMPLES, DRIFTGRAPH_RETAINED_BYTES). The model has learned from "
        "them all, but jobs and earlier graphs reach back no further."
    )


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
        self,
        client: Client,
        info: StreamInfo,
        first: Table,
        rate: float | None,
        feed: Feed,
        bookmark: Bookmark,
        as_is: bool,
    ) -> None:
        self._client, self._stream, self._rate, self._feed = client, info.id, rate, feed
        self._bookmark, self._as_is, self._total = bookmark, as_is, first.total_rows
        # Whether a pipe has run dry, so that what it gives from then on is no backlog.
        self._drained = False
        self._names = _names_to_send(info, first)
        width = max(len(info.nodes), len(first.columns))
        self._size = max(1, min(_MOST_ROWS, _MOST_WORK // width**2))
        if rate is not None:
            self._size = max(1, min(self._size, int(rate / _PACED_REQUESTS_PER_S)))
        self._due = time.monotonic()
        self.receipt: Receipt | None = None
        self.rows_sent = 0
        self.last_place = ""

    def send(self, block: Table, stored: Mask) -> None:
        """In stretches of rows that are alike in being stored, and in being history."""
        history = self._history(block, len(block) - int(stored.sum()))
        kinds = np.where(stored, -1, 0 if history is None else history)
        edges = [0, *(np.flatnonzero(np.diff(kinds)) + 1).tolist(), len(block)]
        for start, stop in pairwise(edges):
            if stored[start]:
                self._bookmark.add(block.take(slice(start, stop)))
                self._feed.rows_done += stop - start
                continue
            while start < stop:
                part = block.take(slice(start, min(stop, start + self._size)))
                self._pace(len(part))
                with uninterrupted():
                    start += self._post(part, None if history is None else bool(history[start]))

    def _history(self, block: Table, new: int) -> Mask | None:
        """Which rows page no one. A few that come by themselves are left to the service's rule."""
        from driftgraph_app.cli.resume import is_dated, seconds_of

        if self._total is None:
            small = new <= SMALL_ROWS
            trickle = block.values.size < _FULL_PIPE_VALUES and self._bookmark.rows > 0
            self._drained |= len(block) <= SMALL_ROWS or trickle
        else:
            ahead = self._total - self._bookmark.rows - len(block)
            small = self._rate is None and self.rows_sent + new + ahead <= SMALL_ROWS
        if small:
            return None
        seconds = seconds_of(block)
        if seconds is None or not is_dated(block):
            return np.full(len(block), not self._drained)
        if np.asarray(block.times).dtype.kind == "M" and not block.utc:
            seconds = nearest_zone(seconds, time.time())
        return ~(np.abs(seconds - time.time()) < LIVE_S)

    def _post(self, part: Table, history: bool | None) -> int:
        """How many rows were taken: all, or none if the service wants smaller requests."""
        from driftgraph_app.client import ServiceError, UnreachableError

        rows = f"the {counted(len(part), 'row')} from {part.place(0)}"
        bookmark = self._bookmark.copy()
        bookmark.add(part)
        key = self._shared_key(part) if history else None
        try:
            self.receipt = self._client.send(
                self._stream,
                part.values,
                names=self._names,
                times=part.time_values(),
                idempotency_key=key,
                history=history,
                as_is=True,
                bookmark=str(bookmark),
            )
        except UnreachableError as error:
            raise UnreachableError(f"{error}. Run it again to go on with {rows}") from None
        except ServiceError as error:
            if key and "Idempotency-Key" in error.detail:
                raise InputError(f"another command has just sent {rows}") from None
            if error.status != 413 or len(part) == 1:
                raise ServiceError(error.status, f"{rows}: {error.detail}") from None
            self._size = len(part) // 2
            return 0
        self._bookmark = bookmark
        self.rows_sent += len(part)
        self.last_place = part.place(-1)
        self._feed.advance(len(part), self.receipt.edges)
        return len(part)

    def _shared_key(self, part: Table) -> str | None:
        """The same for two commands that send one file at once, so that only one stores a row."""
        start = part.take(slice(SMALL_ROWS))
        varied = len(np.unique(np.nan_to_num(start.values), axis=0)) > RUN_CHANGES
        if self._as_is or not varied:
            return None
        bookmark = self._bookmark.copy()
        bookmark.add(start)
        return f"send {bookmark.digests[bookmark.rows]}"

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
