"""Records to and from the values in Redis."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import orjson

from driftgraph import StateError
from driftgraph.online import current_values, stored_params
from driftgraph_app.streams.storage.keys import Keys
from driftgraph_app.streams.storage.records import (
    FORMAT_VERSION,
    STORED_FLOAT,
    Content,
    Contents,
    Control,
    Definition,
    Entry,
    Meta,
    NodeChange,
    Position,
    Profile,
    Reading,
    Readings,
    Snapshot,
    Summary,
    TimedRows,
)

# Entries of a Redis Stream as a script returns them: an ID, and fields alternating with values.
Found = Sequence[tuple[bytes, Sequence[bytes]]]


def pack_block(block: TimedRows) -> tuple[bytes, bytes]:
    rows = block.rows.astype(STORED_FLOAT, copy=False).tobytes()
    return rows, orjson.dumps(block.times) if block.times else b""


def unpack_block(rows: bytes, times: bytes, width: int) -> TimedRows:
    values = np.frombuffer(rows, STORED_FLOAT).reshape(-1, width)
    block = TimedRows(values, orjson.loads(times) if times else None)
    if block.times is not None and len(block.times) != len(values):
        raise StateError("a log entry's times do not match its rows")
    return block


def pack_revision(content: NodeChange | Control | dict[str, Any]) -> tuple[str, bytes]:
    """The kind and the content of a log entry that holds no rows."""
    if isinstance(content, dict):
        return "params", orjson.dumps(content)
    return "control" if isinstance(content, Control) else "nodes", orjson.dumps(content._asdict())


def pack_fields(hashes: Mapping[str, Mapping[Any, Any]]) -> Iterator[Any]:
    """What `write_fields` in lua/prelude.lua takes: JSON by key and field, or None to drop it."""
    yield sum(map(len, hashes.values()))
    for key, fields in hashes.items():
        for field, value in fields.items():
            text = b"" if value is None else orjson.dumps(value)
            yield from (Keys._fields.index(key) + 1, field, text)


def unpack_entries(found: Found, model: str, start: Position) -> list[Entry]:
    entries = []
    for entry_id, (_, token, kind, value, *more) in found:
        position = Position.parse(entry_id)
        content: Content
        if kind == b"rows":
            width, rest = divmod(len(value), STORED_FLOAT.itemsize * (position.seq - start.seq))
            if rest or not width:
                raise StateError(f"its log is damaged: it has a gap after sample {start.seq}")
            content = unpack_block(value, more[1], width)
        elif kind == b"nodes":
            content = NodeChange(**orjson.loads(value))
        elif kind == b"control":
            content = Control(**orjson.loads(value))
        else:
            content = stored_params(model, orjson.loads(value))
        live_from = float(more[-1]) if more[-2:-1] == [b"live_from"] else None
        entries.append(Entry(start := position, token, content, live_from))
    return entries


def pack_summary(summary: Summary) -> bytes:
    return orjson.dumps(summary._asdict() | {"last": summary.last._asdict()})


def unpack_summary(text: bytes) -> Summary:
    fields = orjson.loads(text)
    return Summary(
        Reading(**fields["last"]),
        fields["changes"],
        fields["optimality_gap"],
        fields.get("alert_status"),
        fields.get("latest"),
        fields.get("baseline_pinned", False),
    )


def unpack_snapshot(position: bytes, fields: Sequence[bytes]) -> Snapshot:
    _, token, _, model, _, summary = fields
    return Snapshot(Position.parse(position), token, model, unpack_summary(summary))


def unpack_readings(found: Found) -> list[Readings]:
    return [
        Readings(Position.parse(position).seq, unpack_block(readings, times, 3))
        for position, (_, readings, _, times) in found
    ]


def unpack_changes(found: Found) -> list[dict[str, Any]]:
    return [orjson.loads(change) for _, (_, change) in found]


def pack_incidents(records: Mapping[int, dict[str, Any] | None]) -> Iterator[Any]:
    """What `write_incidents` in lua/prelude.lua takes."""
    yield len(records)
    for key, record in records.items():
        fields = dict(record or {})
        graphs, is_open = fields.pop("graphs", None), int(bool(record and not record["outcome"]))
        evidence = fields.pop("evidence", None)
        yield from (
            key,
            is_open,
            *(orjson.dumps(each) if each else b"" for each in (fields, graphs, evidence)),
        )


def unpack_by_id(flat: Sequence[bytes]) -> dict[int, Any]:
    pairs = sorted(zip(map(int, flat[::2]), flat[1::2], strict=True))
    return {key: orjson.loads(value) for key, value in pairs}


def pack_meta(contents: Contents) -> bytes:
    stream, first, saved = contents.stream, contents.snapshots[0], contents.snapshots[-1]
    nodes_changed = any(isinstance(entry.content, NodeChange) for entry in contents.entries)
    fields = {
        "format": str(FORMAT_VERSION),
        "nodes_changed": str(int(nodes_changed)),
        "epoch": stream.epoch,
        "model": stream.model,
        "nodes": orjson.dumps(stream.nodes).decode(),
        "created": stream.created,
        "params": orjson.dumps(contents.params).decode(),
        "given": orjson.dumps(contents.given).decode(),
        "head": str((contents.entries[-1] if contents.entries else first).position),
        "token": stream.epoch,
        "first": str(first.position),
        "saved": str(saved.position),
        "checkpoint": str(saved.position),
        "older_checkpoints": " ".join(str(older.position) for older in contents.snapshots[:-1]),
        "summary": pack_summary(saved.summary).decode(),
        "profile": orjson.dumps(contents.profile._asdict()).decode(),
        "last_row_ms": str(round(1000 * (contents.last_row_at or 0))),
    }
    for each in contents.incidents:
        if not each["outcome"]:
            fields[f"withheld:{each['id']}"] = str(each["changes"][-1]["seq"])
    return orjson.dumps(fields)


def pack_contents(contents: Contents) -> Iterator[tuple[str, str, tuple[Any, ...]]]:
    """Each entry of a new stream's Redis Streams: which key, its ID, its fields and values."""
    token = ("token", contents.stream.epoch)
    for position, _, model, summary in contents.snapshots:
        yield "snapshots", str(position), (*token, "model", model, "summary", pack_summary(summary))
    yield "log", str(contents.snapshots[0].position), (*token, "start", "")
    for position, _, content, _ in contents.entries:
        if isinstance(content, TimedRows):
            rows, times = pack_block(content)
            # Imported rows are history. Their alerts were sent, if at all, where they came from.
            yield "log", str(position), (*token, "rows", rows, "times", times, "live_from", "inf")
        else:
            yield "log", str(position), (*token, *pack_revision(content))
    for seq, block in contents.history:
        rows, times = pack_block(block)
        yield "history", f"{seq}-0", ("readings", rows, "times", times)
    for change in contents.changes:
        yield "changes", f"{change['seq']}-*", ("change", orjson.dumps(change))


def unpack_meta(stream_id: str, fields: dict[bytes, bytes]) -> Meta:
    version = fields[b"format"].decode(errors="replace")
    if version not in ("1", str(FORMAT_VERSION)):
        raise StateError(
            f"it has format version {version[:20]}, and this release knows versions up to "
            f"{FORMAT_VERSION}; a newer release may open it"
        )
    epoch, model, created = (fields[name].decode() for name in (b"epoch", b"model", b"created"))
    head, first, checkpoint = (
        Position.parse(fields[name]) for name in (b"head", b"first", b"checkpoint")
    )
    return Meta(
        Definition(stream_id, epoch, model, orjson.loads(fields[b"nodes"]), created),
        stored_params(model, orjson.loads(fields[b"params"])),
        # A stream without this field counts all that it stored as given.
        current_values(orjson.loads(fields.get(b"given", fields[b"params"]))),
        head,
        first,
        checkpoint,
        unpack_summary(fields[b"summary"]),
        # A stream without this field has format 2 only if its nodes have changed.
        fields[b"nodes_changed"] == b"1" if b"nodes_changed" in fields else version == "2",
        Position.parse(fields[b"saved"]),
        list(map(int, fields.get(b"unsent", b"").split())),
        Profile(**orjson.loads(fields.get(b"profile", b"{}"))),
        int(fields.get(b"last_row_ms", 0)) / 1000 or None,
    )
