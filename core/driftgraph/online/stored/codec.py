"""The stored form of a stream.

Little-endian: b"DGOS", the version and the length of the header (uint32 each), a JSON header, the
state as float64, and a CRC-32 of all that. The header names the state's fields, in their order.
What is left out, of a field or of the fields, still has its initial value. Many numbers repeat the
one before, so the state is a bit for each that says whether it is new, and then the new ones.
From version 3 on, those are the six low bytes of each, which are noise, and then a zlib stream of
every seventh byte followed by every eighth, which hold the exponents and vary little.
"""

from __future__ import annotations

import json
import struct
import zlib
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from driftgraph.errors import StateError
from driftgraph.graph import Edge
from driftgraph.numerics import Array
from driftgraph.online.change import MAX_CHANGES, Change
from driftgraph.online.incident import OUTCOMES, SEVERITIES, Incident, IncidentLog, first_and_newest
from driftgraph.online.kernels.roles import MAX_SEEN
from driftgraph.online.stored import version1, version2
from driftgraph.parameters import check_int, check_number

VERSION = 3
_MAGIC = b"DGOS"
_PREFIX = struct.Struct("<4sII")
_CHECKSUM = struct.Struct("<I")
_SPLIT = np.dtype([("low", "V6"), ("high", "u1", 2)])


class Stored(NamedTuple):
    model: str
    params: dict[str, Any]  # As they were given.
    resolved: dict[str, Any]  # As they are in force.
    nodes: list[str]
    named: bool
    changes: list[Change]
    incidents: IncidentLog
    kinds: dict[str, str]  # The names of the preparation, the model and the detector.
    fields: dict[str, int]  # How many numbers each has in the state: {"moments.mean": 20, ...}
    state: Array
    words: Sequence[tuple[float, str]] = ()  # The modes that were given as words.


def encode(stored: Stored) -> bytes:
    index = {node: i for i, node in enumerate(stored.nodes)}

    def places(nodes: Sequence[str]) -> list[int | str]:
        """A node that has been removed since goes by its name."""
        return [index.get(node, node) for node in nodes]

    # Each alert is written once: the incidents' older ones, then the stream's last.
    incidents, recent = stored.incidents.by_id.values(), set(map(id, stored.changes))
    older = [change for each in incidents for change in each.changes if id(change) not in recent]
    changes = [
        [
            change.seq,
            change.score,
            [[*places(edge[:2]), edge.weight] for edge in change.edges],
            places(change.nodes),
            *(change.kind, change.since, change.summary, change.before, change.after),
            change.incident,
        ]
        for change in older + stored.changes
    ]
    fields = stored._asdict() | {"changes": changes}
    fields["incidents"] = [
        [each.id, places(each.nodes), each.severity, each.closed, each.outcome]
        for each in incidents
    ]
    fields["open"] = list(stored.incidents.open_ids.items())
    del fields["state"]
    numbers = stored.state.astype("<f8", copy=False)
    new = np.ones(len(numbers), dtype=bool)
    np.not_equal(numbers[1:].view("<u8"), numbers[:-1].view("<u8"), out=new[1:])
    fields["count"] = len(numbers)
    header = json.dumps(fields, separators=(",", ":"), default=_plain).encode()
    prefix = _PREFIX.pack(_MAGIC, VERSION, len(header))
    split, packer = numbers[new].view(_SPLIT), zlib.compressobj(1, strategy=zlib.Z_RLE)
    high = packer.compress(split["high"].T.tobytes()) + packer.flush()
    body = b"".join([prefix, header, np.packbits(new).data, split["low"].tobytes(), high])
    return body + _CHECKSUM.pack(zlib.crc32(body))


def _plain(value: Any) -> bool | int | float:
    """A checked parameter of one of NumPy's types, as one of JSON's."""
    if isinstance(value, np.bool_):
        return bool(value)
    return int(value) if isinstance(value, np.integer) else float(value)


def decode(data: bytes) -> Stored:
    if len(data) < _PREFIX.size + _CHECKSUM.size or data[: len(_MAGIC)] != _MAGIC:
        raise StateError("the stored state is damaged, or is not that of an online model")
    _, version, length = _PREFIX.unpack_from(data)
    if not 1 <= version <= VERSION:
        raise StateError(
            f"the stored state has format version {version}, and this release reads up to version "
            f"{VERSION}: it is damaged, or a newer release wrote it"
        )
    body = memoryview(data)[: -_CHECKSUM.size]
    if (zlib.crc32(body),) != _CHECKSUM.unpack_from(data, len(body)):
        raise StateError("the stored state is damaged: its checksum does not match")
    try:
        header = json.loads(bytes(body[_PREFIX.size :][:length]))
        rest = body[_PREFIX.size + length :]
        if version == 1:
            header, state = version1.upgrade(header, np.frombuffer(rest, dtype="<f8"))
        else:
            count = check_int("its count", header.pop("count"), 1, 8 * len(rest))
            state = _repeated(rest, count, packed=version > 2)
        if version < 3:
            header, state = version2.upgrade(header, state)
        nodes = header["nodes"]
        changes = [_change(nodes, *alert) for alert in header["changes"]]
        incidents = [_incident(nodes, changes, *each) for each in header.get("incidents", ())]
        log = IncidentLog(incidents, header.pop("open", ()))
        if sorted(log.open_ids.values()) != [each.id for each in incidents if not each.outcome]:
            raise ValueError("its open incidents do not fit its header")
        read = {"changes": changes[-MAX_CHANGES:], "incidents": log, "state": state}
        read["words"] = [(float(value), str(word)) for value, word in header.get("words", ())]
        stored = Stored(**header | read)
    except (
        ValueError,
        TypeError,
        LookupError,
        AttributeError,
        OverflowError,
        RecursionError,
        zlib.error,
    ) as error:
        raise StateError(f"the stored state is damaged: {error}") from error
    if not (isinstance(nodes, list) and all(isinstance(node, str) for node in nodes)):
        raise StateError("the stored state is damaged: its nodes are not a list of names")
    return stored


def _repeated(data: memoryview, count: int, packed: bool) -> Array:
    size = -(-count // 8)
    starts = np.flatnonzero(np.unpackbits(np.frombuffer(data[:size], np.uint8), count=count))
    new = _joined(data[size:], len(starts)) if packed else np.frombuffer(data[size:], dtype="<f8")
    if starts[0] or len(starts) != len(new):
        raise ValueError("its numbers do not fit its header")
    return np.repeat(new, np.diff(starts, append=count))


def _joined(data: memoryview, count: int) -> Array:
    low, split = np.frombuffer(data, "V6", count), np.empty(count, _SPLIT)
    high = zlib.decompressobj().decompress(data[low.nbytes :], 2 * count + 1)
    split["low"], split["high"] = low, np.frombuffer(high, np.uint8).reshape(2, count).T
    return split.view("<f8")


def _name(nodes: list[str], node: int | str) -> str:
    return node if isinstance(node, str) else nodes[node]


def _incident(
    nodes: list[str],
    changes: list[Change],
    key: int,
    involved: list[int | str],
    severity: str,
    closed: int | None,
    outcome: str | None,
) -> Incident:
    if severity not in SEVERITIES or outcome not in ((None,) if closed is None else OUTCOMES):
        raise ValueError("an incident has an unknown severity or outcome")
    return Incident(
        check_int("an incident's id", key, 1, MAX_SEEN),
        first_and_newest([change for change in changes if change.incident == key]),
        [_name(nodes, node) for node in involved],
        severity,
        None if closed is None else check_int("an incident's end", closed, 0, MAX_SEEN),
        outcome,
    )


def _change(
    nodes: list[str],
    seq: int,
    score: float,
    edges: list[Any],
    blamed: list[int],
    kind: str = "edge",
    since: int | None = None,
    summary: str = "",
    before: Sequence[float] = (),
    after: Sequence[float] = (),
    incident: int | None = None,
) -> Change:
    name = partial(_name, nodes)
    return Change(
        check_int("an alert's seq", seq, 0, MAX_SEEN),
        check_number("an alert's score", score),
        [Edge(name(i), name(j), check_number("an alert's weight", w)) for i, j, w in edges],
        [name(i) for i in blamed],
        str(kind),
        None if since is None else check_int("an alert's start", since, 0, seq),
        str(summary),
        [check_number("an alert's weight", weight) for weight in before],
        [check_number("an alert's weight", weight) for weight in after],
        None if incident is None else check_int("an alert's incident", incident, 1, MAX_SEEN),
    )
