"""Two connections, so that neither a kill, a broker's cap nor a second copy loses a message.

The session acknowledges a message once its row is stored, so the broker has it for the next start.
But a broker sends only so many that await that, and gives a session to one client at a time.
So a live connection gets every message too, and acknowledges it at once.
"""

import math
import secrets
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence

from paho.mqtt.client import MQTTMessage

from driftgraph_app.follow.credentials import Credentials
from driftgraph_app.follow.mqtt.broker import Broker
from driftgraph_app.follow.source import Notes, SourceError
from driftgraph_app.retries import pause_after

_TICK_S, _QUIET_S, _STALL_S, _DRAIN_S, _CONNECT_S = 0.05, 0.2, 1.0, 1.0, 2.0
# While the live connection misses nothing, the copy that took the session may keep it this long.
_YIELD_S = 60.0


class Session:
    def __init__(
        self,
        url: str,
        topics: Sequence[str],
        credentials: Credentials,
        on_message: Callable[[Broker, MQTTMessage], None],
        client_id: str,
    ) -> None:
        # A broker's rules for ids are often about how they begin.
        own_id = client_id[: max(17, len(client_id) - 6)] + secrets.token_hex(3)
        self._kept = Broker(url, topics, credentials, on_message, client_id, session=True)
        self._live = Broker(url, topics, credentials, on_message, own_id)
        self.url, self._notes = self._kept.url, Notes()
        self._lock, self._closed = threading.Lock(), threading.Event()
        # The time of each message that awaits its acknowledgement, and its id.
        self._awaiting: deque[tuple[float, int]] = deque()
        self._most_awaiting, self._stored_until = math.inf, -math.inf
        self._heard_at = self._held_at = self._mirrored_at = -math.inf
        # When this process last stood still. The broker may have dropped messages meanwhile.
        self.stall = (0.0, 0.0)
        self._ticked_at, self.resumed = time.time(), False

    def open(self) -> None:
        self._take_session()
        self.resumed = self._kept.resumed
        threading.Thread(target=self._tend, daemon=True).start()
        try:
            self._live.open()
        except SourceError as error:
            self._notes.once(f"A kill may lose the last readings: on a second connection, {error}")

    def close(self) -> None:
        self._closed.set()
        self._kept.close()
        self._live.close()

    def draining(self) -> bool:
        """Whether messages may wait unseen: in the broker, or in the socket after a stall."""
        since, now = self._kept.connected_at, time.time()
        stalled = now - self._ticked_at > _STALL_S or now - self.stall[1] < _DRAIN_S
        return stalled or (not self._mirrored() and (since is None or now - since < _DRAIN_S))

    def taken_at(self) -> float:
        """By when a copy that has taken the session had its own live connection."""
        taken = self._kept.connected_at is None and self._mirrored()
        return self._held_at + _CONNECT_S if taken else -math.inf

    def repeats(self, broker: Broker) -> bool:
        """Whether this connection only repeats the other."""
        return broker is self._kept and self._live.connected_at is not None

    def received(
        self, broker: Broker, message: MQTTMessage, seconds: float, came_at: float | None
    ) -> None:
        """`seconds` is the message's own time, and `came_at` when the other connection had it."""
        with self._lock:
            if came_at is not None:
                self._mirrored_at = max(self._mirrored_at, came_at)
            if broker is self._kept and message.qos:
                self._heard_at = time.time()
                self._awaiting.append((seconds, message.mid))
                self._acknowledge()

    def stored(self, until: float) -> None:
        with self._lock:
            self._stored_until = until
            self._acknowledge()

    def _mirrored(self) -> bool:
        """Whether the session has caught up with the live connection, which then misses nothing."""
        return self._mirrored_at >= (self._live.connected_at or math.inf)

    def _acknowledge(self) -> None:
        """In the order of arrival, as MQTT asks."""
        most, awaiting = math.inf if self._mirrored() else self._most_awaiting, self._awaiting
        while awaiting and (awaiting[0][0] < self._stored_until or len(awaiting) > most):
            self._kept.acknowledge(awaiting.popleft()[1])

    def _take_session(self) -> None:
        with self._lock:
            self._awaiting.clear()
            self._most_awaiting = math.inf
        self._kept.open()

    def _tend(self) -> None:
        self._held_at = tried_at = time.time()
        while not self._closed.wait(_TICK_S):
            if (now := time.time()) - self._ticked_at > _STALL_S:
                self.stall = self._ticked_at + _STALL_S / 2, now
            self._ticked_at = now
            if self._kept.connected_at is not None:
                self._held_at = tried_at = now
                with self._lock:
                    stalled = self._awaiting and now - self._heard_at > _QUIET_S
                    # A backlog that stops may have met a cap. One message less lets the rest come.
                    if stalled and self._most_awaiting == math.inf:
                        self._most_awaiting = len(self._awaiting) - 1
                    self._acknowledge()
            elif now - tried_at > (
                _YIELD_S if self._mirrored() else pause_after(now - self._held_at, 1, 5)
            ):
                tried_at = now
                try:
                    self._take_session()
                except SourceError as error:
                    self._notes.once(f"The session has to wait: {error}")
