"""The stored form of a stream.

Version 1, little-endian: b"DGOS", the version and the length of the header (uint32 each), a JSON
header, the state as float64 (see `kernels.layout`), and a CRC-32 of all that.
"""

from __future__ import annotations

import json
import struct
import zlib
from typing import Any, NamedTuple

import numpy as np

from driftgraph.errors import StateError
from driftgraph.graph import Edge
from driftgraph.online.alerts import Change
from driftgraph.online.kernels.layout import Array

VERSION = 1
_MAGIC = b"DGOS"
_PREFIX = struct.Struct("<4sII")
_CHECKSUM = struct.Struct("<I")


class Stored(NamedTuple):
    model: str
    params: dict[str, Any]
    nodes: list[str]
    named: bool
    changes: list[Change]
    state: Array


def encode(stored: Stored) -> bytes:
    index = {node: i for i, node in enumerate(stored.nodes)}
    changes = [
        [
            change.seq,
            change.score,
            [[index[source], index[target], weight] for source, target, weight in change.edges],
            [index[node] for node in change.nodes],
        ]
        for change in stored.changes
    ]
    fields = [stored.model, stored.params, stored.nodes, stored.named, changes]
    header = json.dumps(fields, separators=(",", ":"), default=_plain).encode()
    state = stored.state.astype("<f8", copy=False).tobytes()
    body = _PREFIX.pack(_MAGIC, VERSION, len(header)) + header + state
    return body + _CHECKSUM.pack(zlib.crc32(body))


def _plain(number: Any) -> Any:
    return (
        number.item() if isinstance(number, np.generic) and number.itemsize <= 8 else float(number)
    )


def decode(data: bytes) -> Stored:
    if len(data) < _PREFIX.size + _CHECKSUM.size or data[: len(_MAGIC)] != _MAGIC:
        raise StateError("the stored state is damaged, or is not that of an online model")
    _, version, length = _PREFIX.unpack_from(data)
    if version != VERSION:
        raise StateError(
            f"the stored state has format version {version}, and this release reads only version "
            f"{VERSION}: it is damaged, or a newer release wrote it"
        )
    body = memoryview(data)[: -_CHECKSUM.size]
    if (zlib.crc32(body),) != _CHECKSUM.unpack_from(data, len(body)):
        raise StateError("the stored state is damaged: its checksum does not match")
    try:
        model, params, nodes, named, alerts = json.loads(bytes(body[_PREFIX.size :][:length]))
        changes = [
            Change(
                seq,
                score,
                [Edge(nodes[i], nodes[j], w) for i, j, w in edges],
                [nodes[i] for i in blamed],
            )
            for seq, score, edges, blamed in alerts
        ]
        state = np.frombuffer(body[_PREFIX.size + length :], dtype="<f8").astype(np.float64)
    except (ValueError, TypeError, LookupError) as error:
        raise StateError(f"the stored state is damaged: {error}") from error
    return Stored(model, params, nodes, named, changes, state)
