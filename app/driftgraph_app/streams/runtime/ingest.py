"""A request's samples on their way to the log: checked whole, then appended exactly once."""

from __future__ import annotations

import hashlib
import time
from contextlib import suppress
from functools import partial
from typing import NamedTuple

from pydantic import BaseModel, Field

from driftgraph import InputError, TooLargeError, online
from driftgraph.data.arrays import default_names
from driftgraph.online.samples import check_roles
from driftgraph_app.refusal import Refusal
from driftgraph_app.settings import Settings
from driftgraph_app.streams.overlap import IfUnsure
from driftgraph_app.streams.runtime.definitions import ATTEMPTS, DEFAULT_MODEL, check_nodes, create
from driftgraph_app.streams.runtime.history import HistoryReader
from driftgraph_app.streams.runtime.holds import with_holds
from driftgraph_app.streams.runtime.membership import leeway, with_node_changes
from driftgraph_app.streams.runtime.replicas.cache import Cache
from driftgraph_app.streams.runtime.replicas.replica import Replica
from driftgraph_app.streams.runtime.replicas.sequencer import contended
from driftgraph_app.streams.runtime.samples import Samples
from driftgraph_app.streams.runtime.screening import Screen
from driftgraph_app.streams.storage.records import Matrix, NodeChange, Reading, TimedRows
from driftgraph_app.streams.storage.store import (
    FINGERPRINT_BYTES,
    Append,
    Repeat,
    Store,
    UnknownStream,
)
from driftgraph_app.telemetry import instruments
from driftgraph_app.times import live_from

MAX_KEY_LENGTH = 256


class Identity(NamedTuple):
    """Digests of an Idempotency-Key and of the body that came with it."""

    key: bytes = b""
    fingerprint: bytes = b""

    @classmethod
    def of(cls, key: bytes, body: bytes) -> Identity:
        if not 0 < len(key) <= MAX_KEY_LENGTH:
            raise InputError(f"an Idempotency-Key must have 1 to {MAX_KEY_LENGTH} characters")
        digests = hashlib.sha256(key).digest(), hashlib.sha256(body).digest()
        return cls(digests[0][:16], digests[1][:FINGERPRINT_BYTES])


class Receipt(NamedTuple):
    reading: Reading
    repeated: bool
    skipped: int = 0


class Handling(BaseModel):
    """What a sender may say about its samples."""

    history: bool | None = Field(
        default=None, description="True sends none of their alerts out, and false all of them."
    )
    as_is: bool = Field(default=False, description="Store every row, in the order given.")
    if_unsure: IfUnsure = Field(default="refuse", description="For rows that may be stored.")
    bookmark: str = Field(
        default="",
        pattern=r"^[0-9a-z:,]{0,2000}$",
        description="Kept with the samples, in place of one that is the same up to a comma.",
    )


ANONYMOUS, USUAL = Identity(), Handling()
# Smaller requests go on while large ones are turned away.
_LARGE_BYTES = 2**16


class _NoNodes(Exception):
    """The stream takes its nodes from these samples."""


class Ingest:
    def __init__(
        self, store: Store, cache: Cache, history: HistoryReader, settings: Settings
    ) -> None:
        self._store, self._cache, self._history, self._settings = store, cache, history, settings
        self._waiting_bytes = 0
        self.screen = Screen(store, cache, history, settings)

    async def append(
        self,
        stream_id: str,
        samples: Samples,
        identity: Identity = ANONYMOUS,
        handling: Handling = USUAL,
    ) -> Receipt:
        """Returns once the samples are stored and applied. An unknown stream is created."""
        if samples.with_mode:
            with suppress(UnknownStream):
                if mode := (await self._store.meta(stream_id)).params["mode"]:
                    samples = samples.with_mode(mode)
        refused = False
        for _ in range(ATTEMPTS):
            try:
                return await self._append(stream_id, samples, identity, handling)
            except (UnknownStream, _NoNodes) as error:
                await self._create(stream_id, samples, nodeless=isinstance(error, _NoNodes))
            except InputError:
                # Another replica may have deleted or changed the stream that refused them.
                if not refused:
                    refused = True
                    continue
                # They may be stored already, from before the nodes changed.
                repeat = identity.key and await self._store.receipt(stream_id, identity.key)
                if not repeat or repeat.fingerprint != identity.fingerprint:
                    raise
                await self._store.confirm(stream_id)
                return await self._repeated(stream_id, repeat, identity)
        raise contended(stream_id)

    async def _append(
        self, stream_id: str, samples: Samples, identity: Identity, handling: Handling
    ) -> Receipt:
        size, count = samples.rows.nbytes, len(samples.rows)
        if self._waiting_bytes > self._settings.max_buffered_bytes and size > _LARGE_BYTES:
            detail = "too many large requests are under way (DRIFTGRAPH_MAX_BUFFERED_BYTES)"
            raise Refusal(503, detail, retry_after_s=1)
        self._waiting_bytes += size
        try:
            if count > 1 and samples.times and not handling.as_is:
                samples, last = await self.screen.new_rows(stream_id, samples, handling.if_unsure)
                if not len(samples.rows):
                    await self._store.confirm(stream_id)
                    # A retry's rows are all stored too, and it gets its first answer.
                    repeat = identity.key and await self._store.receipt(stream_id, identity.key)
                    if repeat:
                        return await self._repeated(stream_id, repeat, identity)
                    return Receipt(last, repeated=False, skipped=count)
            marks = live_from(samples.times, handling.history, time.time()), handling.bookmark
            arrange = partial(self._arrange, samples, identity, marks)
            outcome = await self._cache.get(stream_id).write(arrange)
        finally:
            self._waiting_bytes -= size
        if isinstance(outcome, Repeat):
            return await self._repeated(stream_id, outcome, identity)
        instruments.SAMPLES.inc(len(samples.rows))
        return Receipt(outcome, False, count - len(samples.rows))

    def _arrange(
        self,
        samples: Samples,
        identity: Identity,
        marks: tuple[float | None, str],
        replica: Replica,
    ) -> Append:
        """The log entries for these samples, if they come right after the replica's state."""
        append = self._laid_out(samples, identity, marks, replica)
        quiet = replica.windows or replica.model.held_nodes_
        return with_holds(replica, append) if quiet else append

    def _laid_out(
        self,
        samples: Samples,
        identity: Identity,
        marks: tuple[float | None, str],
        replica: Replica,
    ) -> Append:
        nodes, params, settings = replica.stream.nodes, replica.params, self._settings
        new = samples.newcomers(nodes) if params["new_nodes"] == "add" else []
        if not (nodes or new):
            raise _NoNodes
        stride = self._store.stride(replica.stream)
        if new:
            check_nodes(new, settings)
        whole = TimedRows(samples.checked(nodes, params, settings, new), samples.times)
        if not nodes:
            check_roles(new, params)
        if params["mode"]:
            _check_modes(replica.model, whole.rows, nodes + new)
        # Samples without names could not go on after a node has left.
        room = None if samples.names is None else leeway(replica, whole.rows)
        if not new and (room is None or room >= 0):
            return Append(_cut(whole, stride), *identity, None, *marks, room)
        parts: list[TimedRows | NodeChange] = []
        after = None
        for part in with_node_changes(replica, whole, nodes + new, settings.max_nodes):
            if isinstance(part, TimedRows):
                parts += _cut(part, stride)
            else:
                parts.append(part)
                after = part.applied_to(after or nodes)
        return Append(parts, *identity, after, *marks, room and max(room, 0))

    async def _repeated(self, stream_id: str, outcome: Repeat, identity: Identity) -> Receipt:
        if outcome.fingerprint != identity.fingerprint:
            raise Refusal(
                422,
                "this Idempotency-Key came with another body before: a retry must repeat the "
                "body exactly, and new samples need a new key",
            )
        return Receipt(await self._history.reading(stream_id, outcome.seq), repeated=True)

    async def _create(self, stream_id: str, samples: Samples, *, nodeless: bool) -> None:
        nodes = samples.names or default_names(samples.rows.shape[1])
        if not nodes:
            raise InputError("a stream's first sample needs at least one value")
        meta = await self._store.meta(stream_id) if nodeless else None
        if meta and meta.definition.nodes:
            return
        model = meta.definition.model if meta else DEFAULT_MODEL
        params = meta.params if meta else online.MODELS[model]().get_params()
        # Samples that will be refused must not leave a stream behind.
        rows = samples.checked(nodes, params, self._settings)
        if params["mode"]:
            _check_modes(online.MODELS[model](**params).start(nodes), rows, nodes)
        await create(self._store, self._settings, stream_id, model, nodes, meta or {})


def _check_modes(model: online.OnlineModel, rows: Matrix, names: list[str]) -> None:
    try:
        model.check_modes(rows, names)
    except TooLargeError as error:  # A 413 would have the sender try again with fewer rows.
        raise InputError(str(error)) from None


def _cut(block: TimedRows, stride: int) -> list[TimedRows]:
    """A snapshot can be taken only between entries."""
    if len(block.rows) <= stride:
        return [block]
    return [block.part(start, start + stride) for start in range(0, len(block.rows), stride)]
