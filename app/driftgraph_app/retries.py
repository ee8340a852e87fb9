"""How long to pause before trying again."""

import math
import random
import time
from collections.abc import Mapping
from contextlib import suppress
from email.utils import mktime_tz, parsedate_tz

_LONGEST_RETRY_AFTER_S = 3600


def pause_after(failing_s: float, shortest_s: float, longest_s: float) -> float:
    """As long as the trouble has lasted, so pauses double. Jitter keeps callers out of step."""
    return max(shortest_s, min(failing_s, longest_s) * random.uniform(0.5, 1))


def retry_after(headers: Mapping[str, str]) -> float:
    """The seconds that an answer's Retry-After asks for, as a number or a date, or else 0."""
    text = headers.get("retry-after", "")
    seconds = float(text) if text.isdecimal() else 0.0
    with suppress(ValueError, OverflowError):
        if until := parsedate_tz(text):
            # By the clock of the server that named the date.
            sent = parsedate_tz(headers.get("date", ""))
            seconds = mktime_tz(until) - (mktime_tz(sent) if sent else time.time())
    return min(max(0.0, seconds), _LONGEST_RETRY_AFTER_S)


class Backoff:
    """The pauses between the attempts at one thing, for `patience_s` from its first failure."""

    def __init__(self, patience_s: float = math.inf) -> None:
        self.patience_s, self.failing_s = patience_s, 0.0
        self._failed_at: float | None = None

    def wait(self, at_least_s: float = 0.0) -> bool:
        """Pause before the next attempt, or return False if there is no time for one."""
        now = time.monotonic()
        self._failed_at = self._failed_at or now
        self.failing_s = now - self._failed_at
        pause_s = max(at_least_s, pause_after(self.failing_s, 0.1, 5.0))
        if in_time := self.failing_s + pause_s <= self.patience_s:
            time.sleep(pause_s)
        return in_time
