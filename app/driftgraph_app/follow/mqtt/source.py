"""Readings held until their step is over and its row is stored."""

import math
import threading
import time
from collections import Counter, OrderedDict
from collections.abc import Iterator, Sequence
from itertools import pairwise
from operator import itemgetter

import numpy as np
from paho.mqtt.client import MQTTMessage

from driftgraph import InputError, TooLargeError
from driftgraph.parameters import brief
from driftgraph_app.follow.credentials import Credentials
from driftgraph_app.follow.mqtt.broker import Broker
from driftgraph_app.follow.mqtt.payloads import Payloads
from driftgraph_app.follow.mqtt.session import Session
from driftgraph_app.follow.source import Notes, SourceError, log
from driftgraph_app.tables.align import Aligned, align

MAX_HELD_READINGS = 1_000_000
# A new stream's first rows wait this long, to show how many series there are.
FIRST_LOOK_S = 5.0
_MOST_AHEAD_S = 60.0
# How much longer than the delay a reading waits for another device's backlog.
_LONGEST_BACKLOG_S = 60.0
# A copy that was running before this one has the whole of the steps that began before it.
# So those wait longer: a little in any case, and more after each sign of such a copy.
_PRECEDENCE_S, _TWINS_PRECEDENCE_S = 2.0, 10.0
# The broker's queue is trusted to hold the messages of this much of a stall.
_QUEUED_S = 0.5
_PACE_ROWS = 100

Timed = tuple[float, str, float]


class Mqtt:
    narrowing = (
        "Narrow the filter, as from plant/# to plant/line1/+/temp, or choose fields with --field "
        "and --drop"
    )

    def __init__(
        self,
        url: str,
        topics: Sequence[str],
        credentials: Credentials,
        payloads: Payloads,
        *,
        step: float,
        delay: float,
        hold: float,
        max_series: int,
        client_id: str,
    ) -> None:
        self._step, self._delay, self._hold, self._max_series = step, delay, hold, max_series
        self._payloads, self._notes = payloads, Notes()
        access = url, topics, credentials, self._receive
        # Without times of their own, messages kept by the broker would pass for fresh ones.
        self._link = (Session if payloads.time_field else Broker)(*access, client_id)
        self._lock = threading.Lock()
        # Each reading, with when it first came and by which connection.
        self._held = OrderedDict[Timed, tuple[float, Broker]]()
        # Each node's newest reading among those whose rows are stored.
        self._last: dict[str, Timed] = {}
        self._first_at: float | None = None
        self._opened_at, self._behind = 0.0, False
        self.late = self._told_s = 0
        # The first step that the stream can still take.
        self._next = self._twin_seen_at = -math.inf
        self._refusal: SourceError | None = None
        self._rows, self._filled = 0, Counter[str]()

    def open(self) -> None:
        self._link.open()
        self._opened_at = time.time()
        if self._link.resumed:
            self._twin_seen_at = self._opened_at
        log.info("Subscribed at %s.", self._link.url)

    def close(self) -> None:
        self._link.close()

    def handing_over(self) -> bool:
        taken_at = self._link.taken_at() if isinstance(self._link, Session) else -math.inf
        with self._lock:
            return any(seconds < taken_at for seconds, _, _ in self._held)

    def wait(self) -> None:
        pause_s = self._step - (time.time() - self._delay) % self._step
        time.sleep(min(pause_s, 1) if self._behind else pause_s)

    def blocks(self, after: float | None) -> Iterator[Aligned]:
        if self._refusal:
            raise self._refusal
        now, link = time.time(), self._link
        if self._first_at is None and now - self._opened_at > 15:
            self._notes.once("No reading has come yet: check --topic. Retained ones do not count.")
        first = -math.inf if after is None else self._index(after) + 1
        if -math.inf < self._next < first:
            self._twin_seen_at = now
        self._forget(first)
        self._behind = True
        if isinstance(link, Session):
            if link.draining():
                return
        elif link.connected_at is None:
            self._last.clear()
        if self._joining() and now - self._twin_seen_at < _TWINS_PRECEDENCE_S:
            return
        if after is None and now - (self._first_at or now) < FIRST_LOOK_S:
            return
        with self._lock:
            end = self._end(now)
            ready = [each for each in self._held if self._index(each[0]) < end]
        self._behind = end < self._index(now - self._delay)
        if readings := [*ready, *self._carried(ready, end)]:
            self._check_count({name for _, name, _ in readings})
            block = align(readings, self._step)
            yield block
            self._note_pace(block)
            self._forget(self._index(block.times[-1]) + 1, set(ready))

    def _index(self, seconds: float) -> int:
        """The step, counted as `align` does."""
        return round(seconds * 1e6) // round(self._step * 1e6)

    def _joining(self) -> bool:
        return self._next <= self._index(self._opened_at)

    def _end(self, now: float) -> float:
        """The first unfinished step. Readings have stopped coming for all those before it."""
        precedence_s = _TWINS_PRECEDENCE_S if self._twin_seen_at > 0 else _PRECEDENCE_S
        due = self._index(now - self._delay - precedence_s * self._joining())
        # Another copy may have heard what this one missed in a stall, and gets time to store it.
        since, until = self._link.stall if isinstance(self._link, Session) else (0, 0)
        if now - until < self._delay + self._step + _TWINS_PRECEDENCE_S + _PRECEDENCE_S:
            heard = (each[0] for each, (came_at, _) in self._held.items() if came_at < since)
            due = min(due, self._index(max(heard, default=0) + _QUEUED_S))
        coming, overdue = math.inf, -math.inf
        for (seconds, _, _), (came_at, _) in self._held.items():
            if now - came_at < self._delay:
                coming = min(coming, self._index(seconds))
            elif now - came_at > self._delay + self._step + _LONGEST_BACKLOG_S:
                overdue = max(overdue, self._index(seconds) + 1)
        end = min(due, max(coming, overdue))
        if self._hold:
            # Holding values through a long outage must not fill the memory.
            starts = (self._index(each[0]) for each in (*self._last.values(), *self._held))
            start = max(self._next, min(starts, default=due))
            end = min(end, start + 1 + MAX_HELD_READINGS // self._max_series)
        return end

    def _carried(self, ready: list[Timed], end: float) -> Iterator[Timed]:
        """A node's last value, for each step within the hold in which it has no reading."""
        known = sorted([*self._last.values(), *ready], key=itemgetter(1, 0)) if self._hold else []
        for (seconds, name, value), after in pairwise([*known, (0.0, "", 0.0)]):
            stop = self._index(after[0]) if after[1] == name else end
            stop = min(stop, self._index(seconds + self._hold) + 1)
            for index in range(int(max(self._next, self._index(seconds) + 1)), int(stop)):
                yield (index + 0.5) * self._step, name, value

    def _forget(self, until: float, sent: set[Timed] | None = None) -> None:
        """The steps before `until` are stored: with the readings `sent`, or by another copy."""
        with self._lock:
            self._next = until
            for reading in sorted(each for each in self._held if self._index(each[0]) < until):
                came_at, _ = self._held.pop(reading)
                self._last[reading[1]] = max(reading, self._last.get(reading[1], reading))
                if sent is not None and reading not in sent:
                    self._count_late(reading, came_at)
            self._last = {
                name: each
                for name, each in self._last.items()
                if self._index(each[0] + self._hold) >= until
            }
        if isinstance(self._link, Session):
            self._link.stored(until * self._step)

    def _receive(self, broker: Broker, message: MQTTMessage) -> None:
        now, link = time.time(), self._link
        with self._lock:
            readings, twice = self._read(message, now), None
            for reading in readings:
                if self._index(reading[0]) >= self._next:
                    came_at, by = self._held.setdefault(reading, (now, broker))
                    twice = twice if by is broker else came_at
                elif not (message.dup or (isinstance(link, Session) and link.repeats(broker))):
                    self._count_late(reading, now)
            while len(self._held) > MAX_HELD_READINGS:
                self._notes.once(f"Over {MAX_HELD_READINGS:,} readings wait; the oldest are lost.")
                self._held.popitem(last=False)
        if isinstance(link, Session):
            link.received(broker, message, max(readings, default=(-math.inf,))[0], twice)

    def _read(self, message: MQTTMessage, now: float) -> list[Timed]:
        # An empty message only clears a retained one.
        if message.retain or not message.payload:
            return []
        try:
            found = self._payloads.read(message.topic, bytes(message.payload))
            readings = [(seconds or now, name, value) for seconds, name, value in found]
            if any(seconds > now + _MOST_AHEAD_S for seconds, _, _ in readings):
                raise InputError("its time is in the future")
        except SourceError as error:
            self._refusal = error
            return []
        except InputError as error:
            note = f"Such messages are left out: one on {brief(message.topic)}, as {error}."
            self._notes.once(note, str(error))
            return []
        if readings:
            self._first_at = self._first_at or now
        return readings

    def _count_late(self, reading: Timed, came_at: float) -> None:
        self.late += 1
        # Said again whenever it doubles.
        needed_s = 2 ** math.ceil(math.log2(max(1, came_at - reading[0])))
        if needed_s > self._told_s:
            self._told_s = needed_s
            self._notes.once(
                f"Readings of {brief(reading[1])} came after their rows were stored, and are left "
                f"out. With --time-field, --delay {needed_s}s would keep them. The service counts "
                "them in driftgraph_late_readings_total."
            )

    def _check_count(self, names: set[str]) -> None:
        if len(names) > self._max_series:
            raise TooLargeError(
                f"the topics give {len(names):,} series, over the limit of {self._max_series:,} "
                f"(--max-series), such as {brief(sorted(names)[:: 1 + len(names) // 3])}"
            )

    def _note_pace(self, block: Aligned) -> None:
        if self._rows >= _PACE_ROWS:
            return
        self._rows += len(block.times)
        self._filled.update(dict(zip(block.names, np.isfinite(block.values).sum(0), strict=True)))
        slow = [name for name, rows in self._filled.items() if rows < self._rows / 2]
        if self._rows >= _PACE_ROWS and slow:
            self._notes.once(f"{brief(slow)} miss most rows: a longer --step would fill them.")
