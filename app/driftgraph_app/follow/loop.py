"""Moving rows from a source to a stream, through outages of either."""

import math
import time
from collections.abc import Callable
from contextlib import closing

from driftgraph import TooLargeError
from driftgraph_app.client import ServiceError, UnreachableError
from driftgraph_app.follow.source import Source, SourceAway, log
from driftgraph_app.follow.target import Moved, Target

# Long enough for programs that are started together. After it, a wrong address is more likely.
FIRST_CONTACT_S = 30.0
_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.1, 5.0
_REMINDER_S = 300.0


def follow(source: Source, target: Target, once: bool = False) -> None:
    """Runs until interrupted, or with `once`, until the stream has all finished rows."""

    def catch_up() -> None:
        for block in source.blocks(target.locate()):
            target.append(block)

    try:
        with closing(source):
            _persist(target.check_settings, FIRST_CONTACT_S)
            resuming = _persist(target.locate, FIRST_CONTACT_S) is not None
            if resuming:
                log.info("Going on after the stream's last row, of %s.", target.last_time)
            _persist(source.open, None if resuming and not once else FIRST_CONTACT_S)
            announced = False
            while True:
                _persist(catch_up, FIRST_CONTACT_S if once else None)
                if once:
                    return
                if target.rows_sent and not announced:
                    announced = True
                    log.info("%s Following until Ctrl-C.", summary(target))
                source.wait()
    except TooLargeError as error:
        raise TooLargeError(f"{error}. {source.narrowing}") from None


def summary(target: Target) -> str:
    if not target.rows_sent:
        return f"Sent no rows to {target.stream}."
    return (
        f"Sent {target.rows_sent:,} row{'s' * (target.rows_sent > 1)} to {target.stream}, up to "
        f"{target.last_time}. Edges: {target.edges:,}."
    )


def _persist(attempt: Callable[[], object], patience_s: float | None) -> object:
    """Repeat the attempt while either side is away, for `patience_s` seconds or without end."""
    pause_s, failed_at = _FIRST_PAUSE_S, None
    told_at: dict[type, float] = {}
    while True:
        try:
            result = attempt()
        except Moved:
            pass
        except (SourceAway, UnreachableError, ServiceError) as error:
            # A 404 is a stream deleted between two requests, or a proxy without its service.
            if isinstance(error, ServiceError) and not (
                error.status >= 500 or error.status in (404, 408, 429)
            ):
                raise
            now = time.monotonic()
            failed_at = failed_at or now
            if patience_s is not None and now - failed_at >= patience_s:
                raise
            if now - told_at.get(type(error), -math.inf) > _REMINDER_S:
                told_at[type(error)] = now
                log.warning("Waiting: %s", error)
        else:
            if told_at:
                log.info("Going on.")
            return result
        time.sleep(pause_s)
        pause_s = min(2 * pause_s, _LONGEST_PAUSE_S)
