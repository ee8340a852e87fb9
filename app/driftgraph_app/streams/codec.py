"""Records to and from the values in Redis, format version 1."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import orjson

from driftgraph import StateError
from driftgraph_app.streams.records import (
    FORMAT_VERSION,
    STORED_FLOAT,
    Block,
    Definition,
    Entry,
    Meta,
    Position,
    Reading,
    Snapshot,
    Summary,
)


def pack_block(block: Block) -> tuple[bytes, bytes]:
    rows = block.rows.astype(STORED_FLOAT, copy=False).tobytes()
    return rows, orjson.dumps(block.times) if block.times else b""


def unpack_block(rows: bytes, times: bytes, width: int) -> Block:
    values = np.frombuffer(rows, STORED_FLOAT).reshape(-1, width)
    block = Block(values, orjson.loads(times) if times else None)
    if block.times is not None and len(block.times) != len(values):
        raise StateError("a log entry's times do not match its rows")
    return block


def unpack_entries(found: Sequence[tuple[bytes, Sequence[bytes]]], width: int) -> list[Entry]:
    entries = []
    for position, (_, token, kind, value, *times) in found:
        content = unpack_block(value, times[1], width) if kind == b"rows" else orjson.loads(value)
        entries.append(Entry(Position.parse(position), token, content))
    return entries


def pack_summary(summary: Summary) -> bytes:
    return orjson.dumps(summary._asdict() | {"last": summary.last._asdict()})


def unpack_summary(text: bytes) -> Summary:
    fields = orjson.loads(text)
    return Summary(Reading(**fields["last"]), fields["changes"], fields["optimality_gap"])


def unpack_snapshot(position: bytes, fields: Sequence[bytes]) -> Snapshot:
    _, token, _, model, _, summary = fields
    return Snapshot(Position.parse(position), token, model, unpack_summary(summary))


def pack_new_meta(
    stream: Definition, params: dict[str, Any], start: Snapshot, head: Position
) -> bytes:
    fields = {
        "format": str(FORMAT_VERSION),
        "epoch": stream.epoch,
        "model": stream.model,
        "nodes": orjson.dumps(stream.nodes).decode(),
        "created": stream.created,
        "params": orjson.dumps(params).decode(),
        "head": str(head),
        "token": stream.epoch,
        "first": str(start.position),
        "saved": str(start.position),
        "checkpoint": str(start.position),
        "older_checkpoints": "",
        "summary": pack_summary(start.summary).decode(),
    }
    return orjson.dumps(fields)


def unpack_meta(stream_id: str, fields: dict[bytes, bytes]) -> Meta:
    version = fields[b"format"].decode(errors="replace")
    if version != str(FORMAT_VERSION):
        raise StateError(
            f"it has format version {version[:20]}, and this release knows version "
            f"{FORMAT_VERSION}; a newer release may open it"
        )
    epoch, model, created = (fields[name].decode() for name in (b"epoch", b"model", b"created"))
    head, first, checkpoint = (
        Position.parse(fields[name]) for name in (b"head", b"first", b"checkpoint")
    )
    return Meta(
        Definition(stream_id, epoch, model, orjson.loads(fields[b"nodes"]), created),
        orjson.loads(fields[b"params"]),
        head,
        first,
        checkpoint,
        unpack_summary(fields[b"summary"]),
    )
