"""A stream's state in this process: a snapshot, with the log entries after it applied."""

import asyncio
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any, TypeGuard, TypeVar

import numpy as np

from driftgraph import StateError, online
from driftgraph.online.samples import loose_seconds
from driftgraph_app.streams.events import Window
from driftgraph_app.streams.incidents import Step, seq_of
from driftgraph_app.streams.storage.records import (
    Content,
    Control,
    Definition,
    Entry,
    Matrix,
    NodeChange,
    Position,
    Readings,
    Snapshot,
    Summary,
    TimedRows,
    decoding,
    join_blocks,
    unreadable,
)
from driftgraph_app.telemetry import instruments

T = TypeVar("T")

# Shorter work stays on the event loop, where it saves two thread switches.
_INLINE_S = 0.002
# Longer work goes to the threads in slices, so that streams take turns and a stop is prompt.
_SLICE_S = 0.1
_THREADS = ThreadPoolExecutor(8, "stream")


async def compute(expected_s: float, work: Callable[..., T], *args: Any) -> T:
    if expected_s < _INLINE_S:
        return work(*args)
    return await asyncio.get_running_loop().run_in_executor(_THREADS, work, *args)


def matrix_seconds(stream: Definition) -> float:
    """Roughly how long it takes to encode or decode the stream's matrices."""
    return 2e-7 * len(stream.nodes) ** 2


class Replica:
    def __init__(self, stream: Definition, snapshot: Snapshot) -> None:
        with decoding(stream.id):
            self.model = online.from_bytes(snapshot.model)
            if self.model.n_samples_seen_ != snapshot.position.seq:
                raise StateError("its snapshot is damaged: it is not of the sample that it names")
        self.stream = replace(stream, nodes=self.model.nodes_)
        self.params: dict[str, Any] = self.model.get_params()
        self.position, self.token = snapshot.position, snapshot.token
        self.last, self.change_count = snapshot.summary.last, snapshot.summary.changes
        self.latest = -np.inf
        self._note_times(loose_seconds([snapshot.summary.latest, self.last.time]))
        # What was computed here, and is not yet known to be stored.
        self.readings: list[Readings] = []
        self.changes: list[dict[str, Any]] = []
        self.live_from: dict[int, float | None] = {}  # of each alert's sample
        self.last_live_from: float | None = None
        self.steps: list[tuple[Position, Step]] = []
        # The quiet windows that are not over, and the revision at which they were read.
        self.windows: list[Window] = []
        self.windows_revision = 0
        # A release with another detector closes the open incidents as it reads the snapshot.
        self._note_closings(self.position.after({}), None)
        self._guess_speed()

    def open_incidents(self) -> frozenset[int]:
        return frozenset(each.id for each in self.model.incidents_ if not each.outcome)

    def _note_closings(self, position: Position, among: frozenset[int] | None) -> None:
        for each in self.model.incidents_:
            if each.closed == position.seq and (among is None or each.id in among):
                self.steps.append((position, Step(each, self.last.time, interrupted=True)))

    def _guess_speed(self) -> None:
        self.state_bytes, work = self.model.footprint()
        self._row_s = 1e-5 + 5e-10 * work

    def is_quick(self, content: Content) -> TypeGuard[TimedRows]:
        """Whether these are so few samples that they need no thread."""
        return isinstance(content, TimedRows) and len(content.rows) * self._row_s < _INLINE_S

    def apply_quickly(
        self, block: TimedRows, position: Position, token: bytes, live_from: float | None = None
    ) -> Readings:
        # No other thread matters here, and a thread's own clock costs a system call.
        readings = self._advance(block, live_from, time.perf_counter)
        self.position, self.token = position, token
        return readings

    async def apply(self, entry: Entry) -> list[Readings]:
        """Apply the next entry of the log, and give the readings on its samples."""
        content = entry.content
        misfit = isinstance(content, TimedRows) and content.rows.shape[1] != len(self.stream.nodes)
        if misfit or entry.position != self.position.after(content):
            cause = f"its log is damaged: it has a gap after sample {self.last.seq}"
            raise unreadable(self.stream.id, cause)
        if self.is_quick(content):
            return [self.apply_quickly(content, entry.position, entry.token, entry.live_from)]
        readings = []
        if isinstance(content, TimedRows):
            done = 0
            while done < len(content.rows):
                part = content.part(done, done + max(1, int(_SLICE_S / self._row_s)))
                expected_s = len(part.rows) * self._row_s
                readings.append(await compute(expected_s, self._advance, part, entry.live_from))
                done += len(part.rows)
        else:
            were_open = self.open_incidents()
            with decoding(self.stream.id):
                await self._revise(content)
            self._note_closings(entry.position, were_open)
            self._guess_speed()
        self.position, self.token = entry.position, entry.token
        return readings

    async def _revise(self, content: NodeChange | Control | dict[str, Any]) -> None:
        if isinstance(content, NodeChange):
            nodes = content.applied_to(self.stream.nodes)
            await compute(_INLINE_S + matrix_seconds(self.stream), self.model.set_nodes, nodes)
            self.stream = replace(self.stream, nodes=nodes)
        elif isinstance(content, dict):
            self.params = self.model.set_params(**content).get_params()
        elif content.action == "hold":
            self.model.hold_learning(content.nodes)
        elif content.action == "pin":
            self.model.pin_baseline()
        elif content.action == "unpin":
            self.model.unpin_baseline()

    def _note_times(self, seconds: Matrix | None) -> None:
        if seconds is not None:
            # NaN is never the greater.
            self.latest = max(self.latest, *seconds.tolist())

    def _advance(
        self,
        block: TimedRows,
        live_from: float | None,
        clock: Callable[[], float] = time.thread_time,
    ) -> Readings:
        started, (rows, times) = clock(), block
        table, changes = self.model.advance_by_rows(rows, seconds := loose_seconds(times))
        self._note_times(seconds)
        row_s = (clock() - started) / len(rows) or 1e-7
        instruments.UPDATE_SECONDS.observe(row_s)
        self._row_s = (self._row_s + row_s) / 2
        seq = self.last.seq + len(rows)
        readings = Readings(seq, TimedRows(table, times))
        for change in changes:
            self.changes.append(change.to_dict() | {"time": readings.at(change.seq).time})
            self.live_from[change.seq] = live_from
            self.change_count += 1
        for incident in changes.incidents:
            at = Position(seq_of(incident), self.position.revision)
            self.steps.append((at, Step(incident, readings.at(at.seq).time)))
        self.last, self.last_live_from = readings.at(seq), live_from
        self.readings.append(readings)
        return readings

    def summary(self) -> Summary:
        gap, status = float(self.model.optimality_gap()), self.model.alert_status_.to_dict()
        pinned = self.model.baseline_pinned_
        return Summary(self.last, self.change_count, gap, status, self.latest, pinned)

    def snapshot(self) -> Snapshot:
        return Snapshot(self.position, self.token, self.model.to_bytes(), self.summary())

    def unsaved_readings(self) -> TimedRows:
        return join_blocks([r.block for r in self.readings] or [TimedRows(np.empty((0, 3)), None)])

    def unsaved_steps(self) -> list[Step]:
        return [step for _, step in self.steps]

    def forget_saved(self, saved: Position) -> None:
        if self.steps:
            self.steps = [(at, step) for at, step in self.steps if at > saved]
        if self.readings and self.readings[0].seq <= saved.seq:
            self.readings = [readings for readings in self.readings if readings.seq > saved.seq]
        if self.changes:
            self.changes = [change for change in self.changes if change["seq"] > saved.seq]
            self.live_from = {seq: at for seq, at in self.live_from.items() if seq > saved.seq}


def merged(entries: Sequence[Entry], max_rows: int) -> Iterator[Entry]:
    """Neighbouring samples joined into one entry, so that the model is called once for them."""
    if len(entries) == 1:
        yield entries[0]
        return
    blocks: list[TimedRows] = []
    rows = 0
    for index, entry in enumerate(entries):
        if not isinstance(entry.content, TimedRows):
            yield entry
            continue
        blocks.append(entry.content)
        rows += len(entry.content.rows)
        following = entries[index + 1].content if index + 1 < len(entries) else None
        if (
            not isinstance(following, TimedRows)
            or entries[index + 1].live_from != entry.live_from
            or rows + len(following.rows) > max_rows
            or following.rows.shape[1] != entry.content.rows.shape[1]
        ):
            yield entry._replace(content=join_blocks(blocks))
            blocks, rows = [], 0
