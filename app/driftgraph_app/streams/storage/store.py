"""Every Redis call that streams make. Whatever must be atomic is a script in lua/."""

import asyncio
import random
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple, TypeVar, cast

import orjson
from redis.exceptions import ResponseError

from driftgraph import StateError
from driftgraph_app.redis import Router
from driftgraph_app.refusal import Refusal
from driftgraph_app.settings import Settings
from driftgraph_app.streams.incidents import Record
from driftgraph_app.streams.storage import codec
from driftgraph_app.streams.storage.index import Index
from driftgraph_app.streams.storage.keys import INDEX, Keys, channel_of, keys_of
from driftgraph_app.streams.storage.records import (
    Contents,
    Control,
    Definition,
    Entry,
    Meta,
    NodeChange,
    Position,
    Readings,
    Snapshot,
    Span,
    TimedRows,
    decoding,
    unreadable,
)
from driftgraph_app.streams.storage.scripts import script

T = TypeVar("T")

_CHECKPOINTS = 10
# Beyond so many nodes a snapshot takes tens of megabytes, and fewer are kept.
_WIDE, _WIDE_CHECKPOINTS = 1000, 3
# Of a snapshot, for each pair of nodes.
_MOST_PAIR_BYTES = 128
FINGERPRINT_BYTES = 8


class UnknownStream(Refusal):
    def __init__(self, stream_id: str) -> None:
        super().__init__(404, f"there is no stream {stream_id!r}")


class Append(NamedTuple):
    """One request's samples. `key` is empty if it came without an Idempotency-Key.

    `nodes` are the stream's afterwards, if `parts` change them. `leeway` is how many samples
    may come first that were not known when these were laid out; None for any number.
    """

    parts: Sequence[TimedRows | NodeChange | Control]
    key: bytes = b""
    fingerprint: bytes = b""
    nodes: list[str] | None = None
    live_from: float | None = None
    bookmark: str = ""
    leeway: int | None = None


class Repeat(NamedTuple):
    """The request that used this idempotency key before."""

    fingerprint: bytes
    seq: int

    @classmethod
    def parse(cls, receipt: bytes) -> "Repeat":
        return cls(receipt[:FINGERPRINT_BYTES], int(receipt[FINGERPRINT_BYTES:]))


class Exchange(NamedTuple):
    entries: list[Entry]  # those the caller had not seen, then its own
    outcomes: list[int | Repeat]  # for each append, its last sample's seq; none if they are stale
    saved: Position
    checkpoint: Position


class Store:
    def __init__(self, redis: Router, settings: Settings) -> None:
        self.index = Index(redis)
        self._redis, self._settings, self._random = redis, settings, random.Random()
        self._spans = cache(self._stride_and_retention)

    def stride(self, stream: Definition) -> int:
        """Samples between the snapshots that are kept for looking back."""
        return self._spans(len(stream.nodes))[0]

    def retention(self, stream: Definition) -> int:
        return self._spans(len(stream.nodes))[1]

    def _stride_and_retention(self, width: int) -> tuple[int, int]:
        by_size = self._settings.retained_bytes // (8 * max(1, width))
        retention = max(1, min(self._settings.retained_samples, by_size))
        checkpoints = _CHECKPOINTS if width <= _WIDE else _WIDE_CHECKPOINTS
        return max(1, retention // checkpoints), retention

    async def _run(
        self, name: str, stream_id: str, args: Sequence[Any], *, durable: bool = False
    ) -> Any:
        """lua/NAME.lua on a stream's keys. A write that will be acknowledged is `durable`."""
        keys, sharded = list(keys_of(stream_id)), self._redis.is_cluster
        if name in ("create", "delete") and not sharded:
            keys.append(INDEX)
        size = await self._snapshots_bytes(stream_id) if name in ("load", "span") else 0
        try:
            return await self._redis.run(
                script(name, sharded), keys, args, durable=durable, reply_bytes=size
            )
        except ResponseError as error:
            raise _explained(error, stream_id) from None

    async def _snapshots_bytes(self, stream_id: str) -> int:
        """At most, of two snapshots of a stream so wide that they take seconds to read."""
        meta = (await self.metas([stream_id])).get(stream_id)
        width = len(meta.definition.nodes) if isinstance(meta, Meta) else 0
        return 2 * _MOST_PAIR_BYTES * width**2 if width > _WIDE else 0

    async def create(
        self, contents: Contents, replaces: tuple[str, Position] | None = None
    ) -> bool:
        """False if the stream exists already, or is no longer at the epoch and head to replace."""
        stream_id, limit = contents.stream.id, self._settings.max_streams
        args: list[Any] = [stream_id, channel_of(stream_id), limit, codec.pack_meta(contents)]
        args += map(str, replaces or ("", ""))
        args += codec.pack_incidents({record["id"]: record for record in contents.incidents})
        args += codec.pack_fields({"reviews": contents.reviews, "events": contents.events})
        for key, entry_id, fields in codec.pack_contents(contents):
            args += Keys._fields.index(key) + 1, entry_id, len(fields), *fields
        if not self._redis.is_cluster:
            outcome = await self._run("create", stream_id, args, durable=True)
        elif await self.index.reserve(stream_id, limit):
            outcome = await self._run("create", stream_id, args, durable=True)
            await self.index.mention(stream_id)
        else:
            outcome = b"limit"
        if outcome == b"limit":
            detail = f"the limit of {limit:,} streams is reached (DRIFTGRAPH_MAX_STREAMS)"
            raise Refusal(429, f"{detail}: delete some", retry_after_s=60)
        return bool(outcome == b"created")

    async def load(self, stream_id: str) -> tuple[Meta, Snapshot]:
        opening = _opening(stream_id, *await self._run("load", stream_id, []))
        if self._redis.is_cluster:
            await self.index.mention(stream_id)
        return opening

    async def confirm(self, stream_id: str) -> None:
        """Before a repeated request is acknowledged: wait until replicas have its first try."""
        if self._redis.wait_replicas:
            await self._run("confirm", stream_id, [], durable=True)

    async def span(self, stream_id: str, since: int, until: int | None = None) -> Span:
        """From sample `since`, or as early as is retained, to `until` or the end."""
        reply = await self._run("span", stream_id, [since, "+" if until is None else until, ""])
        return await asyncio.to_thread(_span, stream_id, reply)

    async def contents(self, stream_id: str) -> Contents:
        reply = await self._run("span", stream_id, [0, "+", "all"])
        meta, oldest, entries = await asyncio.to_thread(_span, stream_id, reply)
        with decoding(stream_id):
            newest = codec.unpack_snapshot(*reply[4][0])
            history, changes = codec.unpack_readings(reply[5]), codec.unpack_changes(reply[6])
            records, graphs, reviews, events, evidence = map(codec.unpack_by_id, reply[7:])
        incidents = [
            record | {"graphs": graphs.get(key, []), "evidence": evidence.get(key)}
            for key, record in records.items()
        ]
        snapshots = [oldest] if oldest.position == newest.position else [oldest, newest]
        return Contents(
            meta.definition,
            meta.params,
            meta.given,
            snapshots,
            entries,
            history,
            changes,
            incidents,
            reviews,
            events,
            meta.profile,
            meta.last_row_at,
        )

    async def exchange(
        self,
        stream: Definition,
        position: Position,
        token: bytes,
        appends: Sequence[Append],
        max_replay: int,
        known_saved: Position,
        leeway: int | None,
    ) -> Exchange | None:
        """None, with nothing appended, if the caller must load a snapshot first.

        The appends are stale, and left out, if the settings or nodes have changed since
        `position`, or if more samples than `leeway` have come.
        """
        settings, new_token = self._settings, self._random.randbytes(8)
        args: list[Any] = [stream.epoch, str(position), token, max_replay, new_token]
        args += channel_of(stream.id), settings.retained_idempotency_keys
        args += settings.idempotency_ttl_s * 1000, _now_ms(), int(self._redis.wait_replicas > 0)
        args += str(known_saved), "" if leeway is None else leeway
        for append in appends:
            nodes = orjson.dumps(append.nodes) if append.nodes else b""
            args += append.key, append.fingerprint, nodes, len(append.parts)
            args += "" if append.live_from is None else str(append.live_from), append.bookmark
            for part in append.parts:
                if isinstance(part, TimedRows):
                    args += len(part.rows), *codec.pack_block(part)
                else:
                    args += 0, *codec.pack_revision(part)
        reply = await self._run("exchange", stream.id, args, durable=bool(appends))
        if reply is None:
            return None
        unseen, raw_outcomes, *positions = reply
        try:
            entries = codec.unpack_entries(unseen, stream.model, position) if unseen else []
            head = entries[-1].position if entries else position
            saved, checkpoint = map(Position.parse, positions)
        except Exception:
            with decoding(stream.id):  # Only now, as this is every sample's way.
                raise
        outcomes: list[int | Repeat] = []
        for append, outcome in zip(appends, raw_outcomes, strict=False):
            if isinstance(outcome, bytes):
                outcome = Repeat.parse(outcome)
            else:
                for part in append.parts:
                    head = head.after(part)
                    entries.append(Entry(head, new_token, part, append.live_from))
            outcomes.append(outcome)
        return Exchange(entries, outcomes, saved, checkpoint)

    async def append(
        self,
        stream: Definition,
        position: Position,
        token: bytes,
        append: Append,
        known_saved: Position,
    ) -> tuple[Position, bytes] | None:
        """`exchange` at its cheapest, for one block of rows. Gives its position and its token.

        None, with nothing appended, if the caller is not up to date, or the key may be known.
        """
        block, keys = cast(TimedRows, append.parts[0]), keys_of(stream.id)
        after, new_token = position.after(block), self._random.randbytes(8)
        args: list[Any] = [stream.epoch, str(position), token, str(known_saved)]
        args += str(after), new_token, *codec.pack_block(block), channel_of(stream.id), _now_ms()
        if append.key:
            args += append.key, append.fingerprint, self._settings.retained_idempotency_keys
            args.append(self._settings.idempotency_ttl_s * 1000)
        lua, used = script("append", self._redis.is_cluster), keys if append.key else keys[:2]
        try:
            stored = await self._redis.run(lua, used, args, durable=True)
        except ResponseError as error:
            raise _explained(error, stream.id) from None
        return (after, new_token) if stored else None

    async def receipt(self, stream_id: str, key: bytes) -> Repeat | None:
        found = await self._redis.call("HGET", keys_of(stream_id).receipts, key)
        return found and Repeat.parse(found)

    async def bookmarks(self, stream_id: str) -> list[str]:
        found = await self._redis.call("HGETALL", keys_of(stream_id).bookmarks)
        return [text.decode() for text in found[1::2]]

    async def revise(
        self,
        old: Meta,
        entries: Sequence[NodeChange | Control | dict[str, Any]],
        **hashes: Mapping[Any, Any],
    ) -> Position | None:
        """Log the entries, and write these fields with them. None if `old` is out of date."""
        stream, token = old.definition, self._random.randbytes(8)
        args: list[Any] = [stream.epoch, old.head.revision, token, channel_of(stream.id)]
        args += len(entries), *(part for entry in entries for part in codec.pack_revision(entry))
        args += codec.pack_fields(hashes)
        head = await self._run("revise", stream.id, args, durable=True)
        return head and Position.parse(head)

    async def save(
        self,
        stream: Definition,
        snapshot: Snapshot,
        readings: TimedRows,
        changes: Iterable[tuple[dict[str, Any], bool]],
        incidents: Mapping[int, Record | None],
        known_saved: Position,
        ends_live: bool,
    ) -> tuple[Position, Position, int] | None:
        """Where the newest snapshot and checkpoint now are, and how many changes were new.

        Each change comes with whether it is to be sent out. An incident that is None is dropped.
        """
        args: list[Any] = [stream.epoch, str(snapshot.position), snapshot.token, snapshot.model]
        args += codec.pack_summary(snapshot.summary), *codec.pack_block(readings)
        args += *self._spans(len(stream.nodes)), self._settings.retained_changes
        args += str(known_saved), int(ends_live), *codec.pack_incidents(incidents)
        for change, wanted in changes:
            args += change["seq"], orjson.dumps(change), change["incident"], int(wanted)
        reply = await self._run("save", stream.id, args)
        return reply and (Position.parse(reply[0]), Position.parse(reply[1]), reply[2])

    async def mark_sent(self, stream: Definition, seqs: Iterable[int]) -> None:
        await self._run("mark_sent", stream.id, [stream.epoch, *seqs])

    async def delete(self, stream_id: str) -> None:
        args = [stream_id, channel_of(stream_id)]
        removed = await self._run("delete", stream_id, args, durable=True)
        if self._redis.is_cluster:
            await self.index.drop_if_gone(stream_id)
        if not removed:
            raise UnknownStream(stream_id)

    async def tidy(self, stream_id: str) -> None:
        """Free the receipts that are past their time, and an id that a crash left in the index."""
        if not await self._run("tidy", stream_id, [_now_ms()]):
            await self.forget_if_gone(stream_id)

    async def forget_if_gone(self, stream_id: str) -> bool:
        """On one server, an id without its stream is damage, and stays listed as such."""
        return self._redis.is_cluster and await self.index.drop_if_gone(stream_id)

    async def metas(self, ids: Sequence[str]) -> dict[str, Meta | StateError]:
        """Without the streams that do not exist; a damaged one does not hide the others."""
        return await self._hashes(ids, [keys_of(name).meta for name in ids], _meta)

    async def _hashes(
        self, ids: Sequence[str], keys: list[str], unpack: Callable[[str, list[bytes]], T]
    ) -> dict[str, T | StateError]:
        hashes = await self._redis.read_each("HGETALL", keys)
        found: dict[str, T | StateError] = {}
        for stream_id, fields in zip(ids, hashes, strict=True):
            try:
                if fields:
                    with decoding(stream_id):
                        found[stream_id] = unpack(stream_id, fields)
            except StateError as error:
                found[stream_id] = error
        return found

    async def meta(self, stream_id: str) -> Meta:
        found = (await self.metas([stream_id])).get(stream_id)
        if isinstance(found, StateError):
            raise found
        # Only a script can tell a stream that is gone from one that lost its meta hash.
        return found or (await self.load(stream_id))[0]

    async def readings(self, stream_id: str, after: int, count: int) -> list[Readings]:
        """Stored readings that cover the `count` samples after `after`. They may overlap."""
        found = await self._redis.call(
            "XRANGE", keys_of(stream_id).history, after + 1, "+", "COUNT", count
        )
        with decoding(stream_id):
            return codec.unpack_readings(found)

    async def changes(self, stream_id: str, after: int) -> list[dict[str, Any]]:
        found = await self._redis.call("XRANGE", keys_of(stream_id).changes, after + 1, "+")
        with decoding(stream_id):
            return codec.unpack_changes(found)

    async def records_of(
        self, part: str, ids: Sequence[str]
    ) -> dict[str, dict[int, Record] | StateError]:
        """One of each stream's hashes of JSON by id, such as "open_incidents" or "events".

        Without the streams that have none; a damaged one does not hide the others.
        """
        keys = [getattr(keys_of(name), part) for name in ids]
        return await self._hashes(ids, keys, lambda _, flat: codec.unpack_by_id(flat))

    async def records(self, part: str, stream_id: str) -> dict[int, Record]:
        found = (await self.records_of(part, [stream_id])).get(stream_id, {})
        if isinstance(found, StateError):
            raise found
        return found

    async def incidents(self, stream_id: str) -> dict[int, Record]:
        return await self.records("incidents", stream_id)

    async def incident_details(self, stream_id: str, key: int) -> Record:
        keys = keys_of(stream_id)
        graphs = await self._redis.call("HGET", keys.incident_graphs, key)
        evidence = await self._redis.call("HGET", keys.evidence, key)
        with decoding(stream_id):
            return {
                "graphs": orjson.loads(graphs or b"[]"),
                "evidence": orjson.loads(evidence or b"null"),
            }


def _explained(error: ResponseError, stream_id: str) -> Exception:
    if "WRONGTYPE" not in str(error):
        return error
    return unreadable(stream_id, "one of its keys is damaged: it holds the wrong type")


def _opening(stream_id: str, flat: list[bytes], remains: int, found: Any) -> tuple[Meta, Snapshot]:
    if not flat and not remains:
        raise UnknownStream(stream_id)
    with decoding(stream_id):
        meta = _meta(stream_id, flat)
        if not found:
            raise StateError("its snapshot is missing")
        return meta, codec.unpack_snapshot(*found[0])


def _span(stream_id: str, reply: list[Any]) -> Span:
    meta, start = _opening(stream_id, *reply[:3])
    with decoding(stream_id):
        entries = codec.unpack_entries(reply[3], meta.definition.model, start.position)
    return Span(meta, start, entries)


def _meta(stream_id: str, flat: list[bytes]) -> Meta:
    return codec.unpack_meta(stream_id, dict(zip(flat[::2], flat[1::2], strict=True)))


def _now_ms() -> int:
    return int(time.time() * 1000)
