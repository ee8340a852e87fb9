"""A request's samples on their way to the log: checked whole, then appended exactly once."""

from __future__ import annotations

import hashlib
from typing import NamedTuple

from driftgraph import InputError, online
from driftgraph.data.arrays import default_names
from driftgraph_app.refusal import Refusal
from driftgraph_app.settings import Settings
from driftgraph_app.streams.runtime.cache import Cache
from driftgraph_app.streams.runtime.definitions import ATTEMPTS, DEFAULT_MODEL, contended, create
from driftgraph_app.streams.runtime.history import HistoryReader
from driftgraph_app.streams.runtime.replica import Replica
from driftgraph_app.streams.runtime.samples import Samples
from driftgraph_app.streams.runtime.sequencer import Recreated
from driftgraph_app.streams.storage.records import Reading, TimedRows
from driftgraph_app.streams.storage.store import (
    FINGERPRINT_BYTES,
    Append,
    Repeat,
    Store,
    UnknownStream,
)
from driftgraph_app.telemetry import instruments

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


ANONYMOUS = Identity()


class Ingest:
    def __init__(
        self, store: Store, cache: Cache, history: HistoryReader, settings: Settings
    ) -> None:
        self._store, self._cache, self._history, self._settings = store, cache, history, settings
        self._waiting_bytes = 0

    async def append(
        self, stream_id: str, samples: Samples, identity: Identity = ANONYMOUS
    ) -> Receipt:
        """Returns once the samples are stored and applied. An unknown stream is created."""
        replica = self._cache.get(stream_id).replica
        for _ in range(ATTEMPTS):
            cached = replica is not None
            try:
                replica = replica or await self._cache.get(stream_id).read(lambda found: found)
                if replica.stream.nodes:
                    return await self._append(replica, samples, identity)
                await self._create(stream_id, samples, nodeless=True)
            except UnknownStream:
                await self._create(stream_id, samples, nodeless=False)
            except Recreated:
                pass
            except InputError:
                # Another replica may have deleted or changed the stream that refused them.
                if not cached:
                    raise
            replica = None
        raise contended(stream_id)

    async def _append(self, replica: Replica, samples: Samples, identity: Identity) -> Receipt:
        stream = replica.stream
        rows = samples.checked(stream.nodes, replica.params, self._settings)
        whole, stride = TimedRows(rows, samples.times), self._store.stride(stream)
        blocks = [whole.part(start, start + stride) for start in range(0, len(rows), stride)]
        if self._waiting_bytes > self._settings.max_buffered_bytes and len(blocks) > 1:
            detail = "too many large requests are under way (DRIFTGRAPH_MAX_BUFFERED_BYTES)"
            raise Refusal(503, detail, retry_after_s=1)
        self._waiting_bytes += rows.nbytes
        try:
            outcome = await self._cache.get(stream.id).write(
                stream.epoch, Append(blocks, *identity)
            )
        finally:
            self._waiting_bytes -= rows.nbytes
        if not isinstance(outcome, Repeat):
            instruments.SAMPLES.inc(len(rows))
            return Receipt(outcome, repeated=False)
        if outcome.fingerprint != identity.fingerprint:
            raise Refusal(
                422,
                "this Idempotency-Key came with another body before: a retry must repeat the "
                "body exactly, and new samples need a new key",
            )
        return Receipt(await self._history.reading(stream.id, outcome.seq), repeated=True)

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
        samples.checked(nodes, params, self._settings)
        await create(self._store, self._settings, stream_id, model, nodes, meta or {})
