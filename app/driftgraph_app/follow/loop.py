"""Moving rows from a source to a stream, through outages of either."""

import math
import time
from collections.abc import Callable
from contextlib import suppress

from driftgraph import DriftgraphError, TooLargeError
from driftgraph_app.client import ServiceError, UnreachableError
from driftgraph_app.follow.source import Source, SourceAway, log
from driftgraph_app.follow.target import Moved, Target
from driftgraph_app.retries import Backoff

# Long enough for programs that are started together. After it, a wrong address is more likely.
FIRST_CONTACT_S = 30.0
_REMINDER_S, _HANDOVER_S = 300.0, 20.0


def follow(source: Source, target: Target, once: bool = False) -> None:
    """Runs until interrupted, or with `once`, until the stream has all finished rows."""

    def catch_up() -> None:
        for block in source.blocks(target.locate()):
            target.append(block)
        target.report_late(source.late)

    try:
        _persist(target.check_settings, FIRST_CONTACT_S)
        resuming = _persist(target.locate, FIRST_CONTACT_S) is not None
        if resuming:
            log.info("Going on after the stream's last row, of %s.", target.last_time)
        _persist(source.open, math.inf if resuming and not once else FIRST_CONTACT_S)
        announced = False
        while True:
            _persist(catch_up, FIRST_CONTACT_S if once else math.inf)
            if once:
                return
            if target.rows_sent and not announced:
                announced = True
                log.info("%s Following until Ctrl-C.", summary(target))
            source.wait()
    except TooLargeError as error:
        raise TooLargeError(f"{error}. {source.narrowing}") from None
    except (KeyboardInterrupt, SystemExit):
        until = time.monotonic() + _HANDOVER_S
        with suppress(DriftgraphError):
            while source.handing_over() and time.monotonic() < until:
                catch_up()
                time.sleep(0.1)
        raise
    finally:
        source.close()


def summary(target: Target) -> str:
    if not target.rows_sent:
        return f"Sent no rows to {target.stream}."
    return (
        f"Sent {target.rows_sent:,} row{'s' * (target.rows_sent > 1)} to {target.stream}, up to "
        f"{target.last_time}. Edges: {target.edges:,}."
    )


def _persist(attempt: Callable[[], object], patience_s: float) -> object:
    """Repeat the attempt while either side is away, for `patience_s` seconds."""
    backoff, told_at = Backoff(patience_s), dict[type, float]()
    while True:
        try:
            result = attempt()
        except Moved:
            Backoff().wait()
        except (SourceAway, UnreachableError, ServiceError) as error:
            # A 404 is a stream deleted between two requests, or a proxy without its service.
            if isinstance(error, ServiceError) and not (
                error.status >= 500 or error.status in (404, 408, 429)
            ):
                raise
            if backoff.failing_s - told_at.get(type(error), -math.inf) > _REMINDER_S:
                told_at[type(error)] = backoff.failing_s
                log.warning("Waiting: %s", error)
            if not backoff.wait(error.retry_after_s if isinstance(error, SourceAway) else 0):
                raise
        else:
            if told_at:
                log.info("Going on.")
            return result
