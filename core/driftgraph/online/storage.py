"""The stored form of a stream.

Version 1, little-endian: b"DGOS", the version and the length of the header (uint32 each), a JSON
header, the state as float64 (see `kernels.layout`), and a CRC-32 of all that.
"""

from __future__ import annotations

import json
import struct
import zlib
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from driftgraph.errors import StateError
from driftgraph.graph import Edge
from driftgraph.online.alerts import MAX_CHANGES, Change
from driftgraph.online.kernels import layout as at
from driftgraph.online.kernels.layout import Array
from driftgraph.online.samples import MAX_VALUE
from driftgraph.parameters import check_int, check_number

VERSION = 1
_MAGIC = b"DGOS"
_PREFIX = struct.Struct("<4sII")
_CHECKSUM = struct.Struct("<I")
# Well inside the range in which a float still counts in ones.
_MAX_SEEN = 2**52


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


def _plain(value: Any) -> bool | int | float:
    """A checked parameter of one of NumPy's types, as one of JSON's."""
    if isinstance(value, np.bool_):
        return bool(value)
    return int(value) if isinstance(value, np.integer) else float(value)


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
        changes = [_change(nodes, *alert) for alert in alerts]
        state = np.frombuffer(body[_PREFIX.size + length :], dtype="<f8").astype(np.float64)
    except (ValueError, TypeError, LookupError, OverflowError, RecursionError) as error:
        raise StateError(f"the stored state is damaged: {error}") from error
    if not (isinstance(nodes, list) and all(isinstance(node, str) for node in nodes)):
        raise StateError("the stored state is damaged: its nodes are not a list of names")
    return Stored(model, params, nodes, bool(named), changes[-MAX_CHANGES:], state)


def _change(
    nodes: list[str], seq: int, score: float, edges: list[Any], blamed: list[int]
) -> Change:
    return Change(
        check_int("an alert's seq", seq, 0, _MAX_SEEN),
        check_number("an alert's score", score),
        [Edge(nodes[i], nodes[j], check_number("an alert's weight", w)) for i, j, w in edges],
        [nodes[i] for i in blamed],
    )


def check_state(state: Array, d: int, hollow: bool) -> None:
    """Refuse numbers that no stream could have reached: a checksum is no proof of origin.

    No kernel takes an index or a loop's length from the state. The detector's reference and the
    companion matrix go unchecked, since the kernels rebuild them after an overflow.
    """
    if len(state) != at.state_size(d, hollow):
        raise StateError("the stored state is damaged: its size does not fit its nodes")
    seen, registers = state[at.SEEN], state[: at.REGISTERS]
    covariance = state[at.matrix_start(at.COVARIANCE, d) : at.matrix_start(at.SLOW, d)]
    averages = state[at.matrix_start(at.SLOW, d) : at.matrix_start(at.COMPANION, d)]
    estimate = state[at.matrix_start(at.ESTIMATE, d) :]
    row = partial(at.kept_row, state, d=d)
    counts = [at.WATCHED, at.AVERAGED, at.QUICK_COUNT, at.IN_USE, at.WAITING, at.LEARNING]
    largest = np.finfo(float).max
    ranges = [
        (registers, -1e101, 1e101),
        (registers[[at.SEEN, at.SETTLED]], 0, _MAX_SEEN),
        (registers[counts], 0, seen),
        (registers[[at.SLOW_NOISE, at.QUICK_NOISE]], -1e-6, 2 * d * d),
        (row(at.AGE), 0, seen),
        (row(at.SILENCE), 0, seen),
        (row(at.LAST)[~np.isnan(row(at.LAST))], -MAX_VALUE, MAX_VALUE),
        (row(at.MEAN), -3 * MAX_VALUE, 3 * MAX_VALUE),
        (row(at.INNOVATION), -10 * MAX_VALUE, 10 * MAX_VALUE),
        (covariance, -100 * MAX_VALUE**2, 100 * MAX_VALUE**2),
        (covariance[at.diagonal(d)], 0, largest),
        (averages, -d, d),
        (estimate, -largest, largest),
    ]
    within = all(low <= part.min() <= part.max() <= high for part, low, high in ranges if len(part))
    if not (within and seen.is_integer() and _correlations_in_range(state, d)):
        raise StateError("the stored state is damaged: it holds numbers that are out of range")


def _correlations_in_range(state: Array, d: int) -> bool:
    covariance = at.kept_matrix(state, at.COVARIANCE, d)
    # Generous, since a variance may have underflowed.
    sd = np.sqrt(np.diagonal(covariance) + 1e-300)
    return bool((np.abs(covariance) <= 2 * sd * sd[:, None]).all())
