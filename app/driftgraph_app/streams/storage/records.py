"""What is stored for a stream, as Python values."""

from __future__ import annotations

import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from driftgraph import StateError
from driftgraph.data.dates import date_of
from driftgraph.data.durations import parse_duration
from driftgraph_app.times import Time, as_text

FORMAT_VERSION = 2
STORED_FLOAT = np.dtype("<f8")

# A stream is silent once it has missed so many rows, and for so long.
_MISSED_ROWS, SHORTEST_SILENCE_S = 3, 30

Matrix = NDArray[np.float64]


class Position(NamedTuple):
    """A place in the log: after `seq` samples, under the `revision`-th settings and nodes."""

    seq: int
    revision: int

    @classmethod
    def parse(cls, text: bytes) -> Position:
        seq, revision = text.split(b"-")
        return cls(int(seq), int(revision))

    def __str__(self) -> str:
        return f"{self.seq}-{self.revision}"

    def after(self, content: Content) -> Position:
        if isinstance(content, TimedRows):
            return Position(self.seq + len(content.rows), self.revision)
        return Position(self.seq, self.revision + 1)

    def distance_from(self, earlier: Position) -> int:
        return self.seq - earlier.seq + self.revision - earlier.revision


@dataclass(frozen=True, slots=True)
class Definition:
    """A stream, with its nodes at some moment. Deleting and recreating it gives a new `epoch`.

    So does the first sample of a stream that was made without nodes, unless nodes may join it.
    """

    id: str
    epoch: str
    model: str
    nodes: list[str]
    created: str

    def graph_attributes(self) -> dict[str, str]:
        return {"stream": self.id, "model": self.model}


class Reading(NamedTuple):
    """What the model reported on one sample."""

    seq: int
    time: Time
    deviation: float
    surprise: float
    edges: int


class Summary(NamedTuple):
    """Stored beside a snapshot, so that metrics need not load the model."""

    last: Reading
    changes: int
    optimality_gap: float
    alert_status: dict[str, Any] | None = None
    latest: float | None = None  # the greatest time of any sample
    baseline_pinned: bool = False


class Profile(NamedTuple):
    """A stream's settings that are not its model's. Rows are expected from `expected_since` on."""

    labels: Mapping[str, str] = {}
    expect_every: str | None = None
    expected_since: float = 0.0
    edits: Sequence[Mapping[str, Any]] = ()  # Who last changed settings, and which.

    def is_silent(self, last_row_at: float | None) -> bool:
        if self.expect_every is None:
            return False
        step_s = parse_duration(self.expect_every, "expect_every").seconds
        waited_s = time.time() - max(last_row_at or 0, self.expected_since)
        return waited_s > max(SHORTEST_SILENCE_S, _MISSED_ROWS * step_s)


class Meta(NamedTuple):
    """`params` has every parameter, and `given` those that PUT and PATCH named."""

    definition: Definition
    params: dict[str, Any]
    given: dict[str, Any]
    head: Position
    first: Position
    checkpoint: Position
    summary: Summary
    nodes_changed: bool
    saved: Position
    unsent: list[int]  # the alerts that are still to be sent out, by `seq`
    profile: Profile
    last_row_at: float | None  # by the service's clock

    def present(self) -> float:
        """The date by the samples' own clock, which may be in any zone, or by the service's."""
        date, now = date_of(self.summary.last.time), time.time()
        return now if date is None else date + now - (self.last_row_at or now)

    def info(self) -> dict[str, Any]:
        stream = self.definition
        return {
            "id": stream.id,
            "model": stream.model,
            "nodes": stream.nodes,
            "params": self.params,
            "seq": self.head.seq,
            "first_seq": self.first.seq,
            "created": stream.created,
            "alert_status": self.summary.alert_status,
            "baseline_pinned": self.summary.baseline_pinned,
            "labels": self.profile.labels,
            "expect_every": self.profile.expect_every,
            "edits": self.profile.edits,
            "last_row_at": self.last_row_at and as_text(self.last_row_at),
            "silent": self.profile.is_silent(self.last_row_at),
        }


class Snapshot(NamedTuple):
    position: Position
    token: bytes
    model: bytes
    summary: Summary


class TimedRows(NamedTuple):
    """Consecutive samples. `times` is None if none of them has one."""

    rows: Matrix
    times: Sequence[Time] | None

    def part(self, start: int, stop: int) -> TimedRows:
        return TimedRows(self.rows[start:stop], self.times and self.times[start:stop])


class NodeChange(NamedTuple):
    added: list[str]
    removed: list[str]

    def applied_to(self, nodes: list[str]) -> list[str]:
        gone = set(self.removed)
        if not gone.issubset(nodes) or not set(self.added).isdisjoint(nodes):
            raise StateError("its log is damaged: a change of nodes does not fit its nodes")
        return [node for node in nodes if node not in gone] + self.added


class Control(NamedTuple):
    """To "pin" or "unpin" the baseline, or to "hold" its learning for these `nodes`.

    A "note" leaves the model as it is. It tells every process of a label, review or event.
    """

    action: str = "note"
    nodes: Sequence[str] = ()


# What the log holds: samples, nodes that join or leave, or the full set of new parameters.
Content = TimedRows | NodeChange | Control | dict[str, Any]


def steps_per_sample(params: dict[str, Any]) -> int:
    return int(params["predict_steps"] + params["correct_steps"])


def join_blocks(blocks: Sequence[TimedRows]) -> TimedRows:
    if len(blocks) == 1:
        return blocks[0]
    rows = np.concatenate([block.rows for block in blocks])
    if not any(block.times for block in blocks):
        return TimedRows(rows, None)
    times = (block.times or [None] * len(block.rows) for block in blocks)
    return TimedRows(rows, list(chain.from_iterable(times)))


class Entry(NamedTuple):
    """`live_from` is that of the request which brought the samples: see `times.live_from`."""

    position: Position
    token: bytes
    content: Content
    live_from: float | None = None


class Readings(NamedTuple):
    """The readings of the samples up to `seq`: rows of deviation, surprise and edge count."""

    seq: int
    block: TimedRows

    @property
    def start(self) -> int:
        return self.seq - len(self.block.rows)

    def at(self, seq: int) -> Reading:
        index, (rows, times) = seq - self.start - 1, self.block
        deviation, surprise, edges = rows[index].tolist()
        return Reading(seq, times[index] if times else None, deviation, surprise, int(edges))


class Span(NamedTuple):
    """A snapshot and the log entries after it."""

    meta: Meta
    start: Snapshot
    entries: list[Entry]


class Contents(NamedTuple):
    """All that a stream holds. History, changes and incidents reach to the last snapshot."""

    stream: Definition
    params: dict[str, Any]
    given: dict[str, Any]
    snapshots: list[Snapshot]
    entries: Sequence[Entry] = ()
    history: Sequence[Readings] = ()
    changes: Sequence[dict[str, Any]] = ()
    incidents: Sequence[dict[str, Any]] = ()  # With their graphs.
    reviews: Mapping[int, dict[str, Any]] = {}
    events: Mapping[int, dict[str, Any]] = {}
    profile: Profile = Profile()
    last_row_at: float | None = None


@contextmanager
def decoding(stream_id: str) -> Iterator[None]:
    """Report whatever goes wrong in reading stored values as damage to this one stream."""
    try:
        yield
    except (ValueError, LookupError, TypeError, ZeroDivisionError) as error:
        cause = str(error) if isinstance(error, StateError) else f"it is damaged ({error!r})"
        raise unreadable(stream_id, cause) from None


def unreadable(stream_id: str, cause: str) -> StateError:
    return StateError(
        f"the stored data of stream {stream_id!r} cannot be read: {cause}. Nothing was "
        "reset; delete the stream, and import a backup if you have one"
    )
