"""A tracker for each operating mode, and one record of alerts and incidents for them all."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from driftgraph.errors import StateError, TooLargeError
from driftgraph.numerics import Array
from driftgraph.online.change import MAX_CHANGES, Change
from driftgraph.online.detectors.policy import is_overdue
from driftgraph.online.incident import IncidentLog, Raised, Report
from driftgraph.online.nodes import with_nodes
from driftgraph.online.samples import MAX_NODES
from driftgraph.online.tracker import Tracker
from driftgraph.options import MAX_MODES
from driftgraph.parameters import brief

# All modes together may be as large as the widest stream.
_MOST_CELLS = MAX_NODES**2


def most_modes(d: int) -> int:
    return min(MAX_MODES, _MOST_CELLS // max(d, 1) ** 2)


class Modes:
    """Without a `mode` among the nodes, `current` takes every row."""

    def __init__(self, current: Tracker) -> None:
        self.current = current
        self.parked: list[Tracker] = []
        self.words: dict[float, str] = {}  # For the values that stand for one.
        self.changes: list[Change] = []
        self.incidents = IncidentLog()

    @property
    def trackers(self) -> list[Tracker]:
        return [self.current, *self.parked]

    def name_of(self, tracker: Tracker) -> str | float:
        value = tracker.stream.mode
        return self.words.get(value, int(value) if value.is_integer() else value)

    def check(self, rows: Array, names: Sequence[str]) -> None:
        """Refuse rows of these `names` that would bring too many modes."""
        if (mode := self.current.params["mode"]) is None or mode not in names:
            return
        column = rows[:, names.index(mode)]
        values = np.unique(np.append(column, [each.stream.mode for each in self.trackers]))
        count, d = np.count_nonzero(~np.isnan(values)), len(self.current.nodes)
        if count > (most := most_modes(d)):
            wide = f" with {d:,} variables" * (most < MAX_MODES)
            raise TooLargeError(
                f"the mode {brief(mode)} would have {count:,} different "
                f"values, and the limit is {most}{wide}; for a quantity such as a load, use context"
            )

    def advance(self, values: Array, times: Array | None = None) -> tuple[Array, Raised]:
        if self.current.mode_column is None:
            return self.current.advance(values, times, self._record)
        column, n = np.asarray(values)[:, self.current.mode_column], len(values)
        given = np.flatnonzero(~np.isnan(column))  # A row without one stays in the last mode.
        starts = np.append(given[np.diff(column[given], prepend=np.nan) != 0], n)
        readings, raised, done = np.empty((n, 3)), Raised(), 0
        while done < n:
            self._switch(float(column[done]))
            rows = slice(done, starts[np.searchsorted(starts, done, "right")])
            given_up, rows = self._given_up(rows, times)
            stamps = None if times is None else times[rows]
            readings[rows], found = self.current.advance(values[rows], stamps, self._record)
            raised.add(found, found.incidents)
            for tracker in given_up:
                closed = [(number, "accepted") for number in sorted(tracker.open_incidents())]
                tracker.detector.accept_all()
                raised.add(*self._record(Report([], closed), self.current.seq))
            done = rows.stop
        return readings, raised

    def _record(self, report: Report, seq: int) -> tuple[list[Change], list[Any]]:
        alerts, incidents = self.incidents.take(report, seq)
        self.changes = [*self.changes, *alerts][-MAX_CHANGES:]
        return alerts, incidents

    def _switch(self, value: float) -> None:
        old = self.current
        if np.isnan(old.stream.mode):
            old.stream.mode = value
        if np.isnan(value) or value == old.stream.mode:
            return
        if new := next((each for each in self.parked if each.stream.mode == value), None):
            self.parked.remove(new)
        elif len(self.trackers) < most_modes(len(old.nodes)):
            new = Tracker(old.nodes, old.kinds, old.params)
            new.stream.mode = value
        else:  # Two writers may each have passed `check`.
            return
        new.follow_on(old)
        self.current, self.parked = new, [*self.parked, old]

    def _given_up(self, rows: slice, times: Array | None) -> tuple[list[Tracker], slice]:
        """The modes that have been gone too long for their incidents to wait, and by which row."""
        ends = {}
        for tracker in filter(Tracker.open_incidents, self.parked):
            away = self.current.seq - tracker.seq + np.arange(1, rows.stop - rows.start + 1)
            seconds = np.nan if times is None else times[rows] - tracker.last_time
            if (due := is_overdue(away, np.nan_to_num(seconds))).any():
                ends[tracker] = rows.start + int(due.argmax()) + 1
        end = min(ends.values(), default=rows.stop)
        return [tracker for tracker in ends if ends[tracker] == end], slice(rows.start, end)

    def configure(self, kinds: dict[str, str], params: dict[str, Any]) -> None:
        if (
            params["mode"] != self.current.params["mode"]
        ):  # All that was learned mixes the new ones.
            old, self.parked, self.words = self.current, [], {}
            self.current = Tracker(old.nodes, kinds, params)
            self.current.follow_on(old)
        for tracker in self.trackers:
            tracker.configure(kinds, params)
        self.close_forgotten()

    def set_nodes(self, nodes: list[str], params: dict[str, Any]) -> None:
        kept = self.current, *self.parked[max(len(self.parked) + 1 - most_modes(len(nodes)), 0) :]
        self.current, *self.parked = (with_nodes(each, nodes, params) for each in kept)
        self.close_forgotten()

    def close_forgotten(self) -> None:
        """Close the incidents that no detector knows of."""
        known = {number for tracker in self.trackers for number in tracker.open_incidents()}
        self.incidents.accept_all_but(known, self.current.seq)

    def stored(self) -> dict[str, Array]:
        """The current tracker's fields, then the others' under names such as "1/moments.mean"."""
        return {
            f"{k}/{name}" if k else name: values
            for k, tracker in enumerate(self.trackers)
            for name, values in tracker.stored().items()
        }

    def restore(self, fields: dict[str, int], state: Array) -> None:
        if sum(fields.values()) != len(state):
            raise StateError("the stored state is damaged: its size does not fit its header")
        groups: dict[str, dict[str, Array]] = {"": {}}
        for path, size in fields.items():
            mode, _, name = path.rpartition("/")
            if size < 0 or len(groups) > MAX_MODES:
                raise StateError("the stored state is damaged: its size does not fit its nodes")
            groups.setdefault(mode, {})[name], state = state[:size], state[size:]
        first = self.current
        self.parked = [Tracker(first.nodes, first.kinds, first.params) for _ in list(groups)[1:]]
        for tracker, group in zip(self.trackers, groups.values(), strict=True):
            tracker.restore(group)
        if any(tracker.seq > first.seq for tracker in self.parked):
            raise StateError("the stored state is damaged: a mode is ahead of its stream")
