"""Messages held until their step is over and its row is stored."""

import math
import threading
import time
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from paho.mqtt.client import MQTTMessage

from driftgraph import InputError, TooLargeError
from driftgraph.parameters import brief
from driftgraph_app.follow.credentials import Credentials
from driftgraph_app.follow.mqtt.broker import Broker
from driftgraph_app.follow.mqtt.payloads import parse_payload
from driftgraph_app.follow.source import Notes
from driftgraph_app.tables.align import Aligned, align

MAX_HELD_READINGS = 1_000_000
# A new stream's first rows wait this long, to show how many series there are.
FIRST_LOOK_S = 5.0
_MOST_AHEAD_S = 60.0
_LONGEST_BACKLOG_S = 30.0
_PACE_ROWS = 100


class _Held(NamedTuple):
    time: float
    numbers: dict[str, float]
    # The connection that it came by and its id there, if the broker awaits an acknowledgement.
    receipt: tuple[float | None, int] | None


class Mqtt:
    narrowing = "Narrow the filter, as from plant/# to plant/line1/+/temp; --topic can be repeated"

    def __init__(
        self,
        url: str,
        topics: Sequence[str],
        credentials: Credentials,
        *,
        step: float,
        delay: float,
        max_series: int,
        time_field: str | None,
        session: str,
    ) -> None:
        self._step, self._delay, self._max_series = step, delay, max_series
        self._time_field, self._notes = time_field, Notes()
        # Without times of their own, messages kept by the broker would pass for fresh ones.
        kept = session if time_field else None
        self._broker = Broker(url, topics, credentials, kept, self._receive)
        self._lock = threading.Lock()
        self._held: deque[_Held] = deque()
        self._held_readings = 0
        self._first_at: float | None = None
        self._backlog_at = self._opened_at = 0.0
        self._finished = -math.inf
        self._rows, self._filled = 0, Counter[str]()

    def open(self) -> None:
        self._broker.open()
        self._opened_at = time.monotonic()

    def close(self) -> None:
        self._broker.close()

    def wait(self) -> None:
        time.sleep(self._step - (time.time() - self._delay) % self._step)

    def blocks(self, after: float | None) -> Iterator[Aligned]:
        now = time.monotonic()
        if self._first_at is None and now - self._opened_at > 15:
            self._notes.once("No reading has come yet: check --topic. Retained ones do not count.")
        if self._draining(now) or (after is None and now - (self._first_at or now) < FIRST_LOOK_S):
            return
        first = -math.inf if after is None else self._index(after) + 1
        with self._lock:
            self._finished = end = self._index(time.time() - self._delay)
            ready = [each for each in self._held if first <= self._index(each.time) < end]
        # A message comes twice if the connection broke before it was acknowledged.
        readings = dict.fromkeys((m.time, *pair) for m in ready for pair in m.numbers.items())
        if readings:
            self._check_count({name for _, name, _ in readings})
            block = align(list(readings), self._step)
            yield block
            self._note_pace(block)
        with self._lock:
            # Acknowledgements must be in the order of arrival.
            while self._held and self._index(self._held[0].time) < end:
                self._release()

    def _index(self, seconds: float) -> int:
        """The step, counted as `align` does."""
        return round(seconds * 1e6) // round(self._step * 1e6)

    def _draining(self, now: float) -> bool:
        """Whether the broker may still have readings for the steps that are over."""
        if not self._time_field:
            return False
        if (connected_at := self._broker.connected_at) is None:
            return True
        quiet_s = now - max(connected_at, self._backlog_at)
        return quiet_s < 1 and now - connected_at < _LONGEST_BACKLOG_S

    def _receive(self, message: MQTTMessage) -> None:
        awaited = self._time_field and message.qos
        receipt = (self._broker.connected_at, message.mid) if awaited else None
        with self._lock:
            held = _Held(*self._read(message), receipt)
            if held.numbers or receipt:
                self._held.append(held)
                self._held_readings += max(1, len(held.numbers))
            while self._held_readings > MAX_HELD_READINGS:
                self._notes.once(f"Over {MAX_HELD_READINGS:,} readings wait; the oldest are lost.")
                self._release()

    def _read(self, message: MQTTMessage) -> tuple[float, dict[str, float]]:
        # An empty message only clears a retained one.
        if message.retain or not message.payload:
            return 0.0, {}
        now = time.time()
        try:
            own_time, numbers = parse_payload(
                message.topic, bytes(message.payload), self._time_field
            )
            moment = own_time or now
            if moment > now + _MOST_AHEAD_S:
                raise InputError("its time is in the future")
            if self._index(moment) < self._finished and not message.dup:
                raise InputError("it came after its row was sent (see --delay)")
        except InputError as error:
            note = f"Such messages are left out: one on {brief(message.topic)}, as {error}."
            self._notes.once(note, str(error))
            return 0.0, {}
        self._first_at = self._first_at or time.monotonic()
        if moment < now - self._delay:
            self._backlog_at = time.monotonic()
        return moment, numbers

    def _release(self) -> None:
        held = self._held.popleft()
        self._held_readings -= max(1, len(held.numbers))
        if held.receipt and held.receipt[0] == self._broker.connected_at:
            self._broker.acknowledge(held.receipt[1])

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
