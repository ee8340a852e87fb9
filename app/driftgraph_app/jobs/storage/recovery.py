"""Finding what a crash has left behind. Workers and servers all take turns at it."""

from __future__ import annotations

import logging
from contextlib import suppress
from typing import Any

from rq.exceptions import NoSuchJobError
from rq.job import Job
from rq.serializers import JSONSerializer

from driftgraph import StateError
from driftgraph_app.jobs.storage import blobs, keys
from driftgraph_app.jobs.storage.metrics import WORKER_SILENCE_S
from driftgraph_app.jobs.storage.state import JobState
from driftgraph_app.jobs.storage.store import JobStore

log = logging.getLogger(__name__)

# Leases run out while Redis is away. A second look, this much later, tells a dead worker from
# one that was only cut off.
GRACE_S = 3
_MOST_EXPIRED = 200  # at a time, so that a pass never outlasts its worker's lease


def recover(store: JobStore) -> None:
    """Retry the work of dead workers, enforce time limits and forget expired jobs."""
    redis = store.redis
    with store.following_failover():
        # Before the lock, which a full Redis refuses: this is what makes room.
        now = store.now()
        for expired in redis.zrangebyscore(keys.EXPIRY, "-inf", now, 0, _MOST_EXPIRED):
            _forget(store, expired.decode())
        for blob in redis.zrangebyscore(keys.UNCLAIMED, "-inf", now, 0, _MOST_EXPIRED):
            blobs.drop_unclaimed(redis, blob)
        if not redis.set(keys.RECOVERY_LOCK, 1, nx=True, px=900):
            return
    redis.zremrangebyscore(keys.WORKERS, "-inf", now - WORKER_SILENCE_S)
    waiting = {*store.job_queue.get_job_ids(), *store.search_queue.get_job_ids()}
    for job_id in (stored.decode() for stored in redis.hkeys(keys.LIVE)):
        # One unreadable job, perhaps of a later release, must not stop the care of the others.
        with suppress(StateError):
            state = store.get(job_id)
            if state is None:
                store.remove(job_id)
            else:
                _review(store, state, waiting, now)


def _forget(store: JobStore, job_id: str) -> None:
    state = None
    with suppress(StateError):
        state = store.get(job_id)
    store.remove(job_id, state.idempotency_digest if state else None)


def discard_ticket(store: JobStore, ticket_id: str) -> None:
    """Remove all that RQ holds about a ticket."""
    with suppress(NoSuchJobError):
        Job.fetch(ticket_id, store.redis, JSONSerializer).delete()
    store.redis.unlink(Job.key_for(ticket_id))


def _review(store: JobStore, seen: JobState, waiting: set[str], now: float) -> None:
    missing = {
        ticket_id
        for ticket_id in seen.tickets
        if ticket_id not in waiting and not store.redis.exists(keys.lease(ticket_id))
    }

    def apply(state: JobState, now: float, pipe: Any) -> list[str]:
        lost = []
        for ticket_id, ticket in list(state.tickets.items()):
            if ticket_id not in missing:
                ticket.missing_since = None
            elif ticket.missing_since is None:
                ticket.missing_since = now
            elif now - ticket.missing_since >= GRACE_S:
                state.give_up(ticket_id, now, "its worker died or stopped answering")
                lost.append(ticket_id)
        if not missing:
            state.enforce_time_limits(now)
        return lost

    # Most jobs need nothing, which a trial on a copy shows without a transaction.
    trial = seen.model_copy(deep=True)
    apply(trial, now, None)
    if trial != seen:
        for ticket_id in store.change(seen.id, apply) or []:
            log.warning("job %s: a worker has gone missing; its work is handed on", seen.id)
            discard_ticket(store, ticket_id)
