"""Jobs in Redis. Every change of state commits together with its effect on RQ's queues."""

from __future__ import annotations

import secrets
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any, TypeVar

from redis import ReadOnlyError, Redis, RedisError, WatchError
from rq import Queue
from rq.job import Job
from rq.serializers import JSONSerializer

from driftgraph import StateError
from driftgraph_app.jobs.storage import blobs, keys, metrics, room
from driftgraph_app.jobs.storage.state import LEAD, JobState, Ticket
from driftgraph_app.redis import connect
from driftgraph_app.redis.durability import check_durable
from driftgraph_app.redis.errors import Unreplicated
from driftgraph_app.refusal import Refusal
from driftgraph_app.settings import JobSettings

T = TypeVar("T")
Address = tuple[str, float]  # The arguments of `open_store`, for a helper process.

RETRY_AFTER_S = 5
_LEAST_KEPT_S = 3600
_TICKET_FUNCTION = "driftgraph_app.jobs.workers.execution.work_on"
# A script, because a full Redis refuses MULTI but lets a script that has deleted go on to write.
_REMOVE = """
local index, expiry, live, queued, kept, totals = unpack(KEYS, 1, 6)
local id, kept_bytes = ARGV[1], ARGV[2]
redis.call('UNLINK', unpack(KEYS, 7))
redis.call('ZREM', index, id)
redis.call('ZREM', expiry, id)
redis.call('HDEL', live, id)
redis.call('SREM', queued, id)
local size = redis.call('HGET', kept, id)
if size then
  redis.call('HDEL', kept, id)
  redis.call('HINCRBY', totals, kept_bytes, '-' .. size)
end
"""


@cache
def open_store(redis_url: str, timeout_s: float = 10) -> JobStore:
    return JobStore(connect(redis_url, timeout_s))


class JobStore:
    def __init__(self, redis: Redis) -> None:
        self.redis: Any = redis
        self.job_queue, self.search_queue = (
            Queue(name, connection=redis, serializer=JSONSerializer)
            for name in (keys.JOB_QUEUE, keys.SEARCH_QUEUE)
        )

    @contextmanager
    def following_failover(self) -> Iterator[None]:
        """A demoted primary keeps its connections. New ones look the address up again."""
        try:
            yield
        except ReadOnlyError:
            self.redis.connection_pool.disconnect(inuse_connections=False)
            raise

    def now(self, pipe: Any = None) -> float:
        """The store's clock, which all machines share."""
        seconds, microseconds = (self.redis if pipe is None else pipe).time()
        return seconds + microseconds / 1e6

    def get(self, job_id: str, pipe: Any = None) -> JobState | None:
        stored = (self.redis if pipe is None else pipe).hget(keys.job(job_id), "state")
        return None if stored is None else JobState.load(stored)

    def page(self, limit: int, after: str, prefix: str) -> tuple[list[JobState], str | None]:
        """Jobs whose scope has the prefix, from newest to oldest, and the id to go on from."""
        states: list[JobState] = []
        while len(states) <= limit and (
            ids := self.redis.zrevrangebylex(
                keys.INDEX, f"({after}" if after else "+", "-", 0, max(100, limit + 1)
            )
        ):
            with self.redis.pipeline(transaction=False) as pipe:
                for after in map(bytes.decode, ids):
                    pipe.hget(keys.job(after), "state")
                records = pipe.execute()
            for stored in filter(None, records):
                with suppress(StateError):  # Asking for that one job reports it.
                    if (state := JobState.load(stored)).scope.startswith(prefix):
                        states.append(state)
        return states[:limit], states[limit - 1].id if len(states) > limit else None

    def known_or_room(
        self, key_digest: str | None, settings: JobSettings, size: int = 0, pipe: Any = None
    ) -> JobState | None:
        """The job that has this idempotency key, or None if there is room for a new one."""
        redis = self.redis if pipe is None else pipe
        share = settings.job_store_share
        # In this order, a retry is never refused for the room that its own first try took.
        sizes = [int(value) for value in redis.hvals(keys.LIVE)]
        job_id = key_digest and redis.get(keys.idempotency(key_digest))
        if job_id and (known := self.get(job_id.decode(), pipe)):
            return known
        if len(sizes) >= settings.max_queued_jobs:
            detail = f"the job queue is full (max_queued_jobs is {settings.max_queued_jobs})"
        elif sizes and sum(sizes) + size > settings.max_queued_bytes:
            detail = f"the job queue is full (max_queued_bytes is {settings.max_queued_bytes})"
        elif int(redis.hget(keys.TOTALS, keys.KEPT_BYTES) or 0) >= settings.max_kept_bytes:
            detail = (
                f"the kept results take all their room (max_kept_bytes is "
                f"{settings.max_kept_bytes}) until they expire or are deleted"
            )
        elif not (detail := room.shortage(redis, share, size, stored=pipe is not None) or ""):
            return None
        raise Refusal(429, f"{detail}; try again later", retry_after_s=RETRY_AFTER_S)

    def submit(self, state: JobState, data: bytes, settings: JobSettings) -> JobState:
        """Queue a new job, or return the one that already has its idempotency key."""
        if not settings.allow_volatile_store:
            check_durable(self.redis)
        if known := self.known_or_room(state.idempotency_digest, settings, len(data)):
            return known
        state.created = state.status_since = self.now()
        # Ids sort by time, which is what pages the list.
        state.id = f"{int(state.created * 1e6):014x}{secrets.token_hex(5)}"
        state.settle(state.created)
        admitted = None
        try:
            with self.following_failover():
                blobs.write(self.redis, keys.job_input(state.id), data)
            admitted = self._admit(state, len(data), settings)
            return admitted
        finally:
            if admitted is None or admitted.id != state.id:
                with suppress(RedisError):
                    # After a lost reply the job may exist, and then it needs its input.
                    blobs.drop_unclaimed(self.redis, keys.job_input(state.id))

    def restore(self, state: JobState, data: bytes, settings: JobSettings) -> bool:
        """Store an exported job under its own id. False if that id is in use."""
        if not settings.allow_volatile_store:
            check_durable(self.redis)
        now, draft = self.now(), keys.draft(secrets.token_hex(8))
        state.tickets, state.free_steps, state.task_count = {}, [LEAD] * state.live, 0
        state.result_bytes = len(data) * (not state.live)
        if state.live:
            self.known_or_room(None, settings, len(data))
            state.status, state.stage, state.progress = "queued", "waiting for a worker", 0
            state.status_since = now
            state.settle(now)
        elif shortage := room.shortage(self.redis, settings.job_store_share, len(data)):
            raise Refusal(429, shortage, retry_after_s=RETRY_AFTER_S)
        elif state.finished and now - state.finished > state.limits.result_ttl_s - _LEAST_KEPT_S:
            # From an old backup. It would be gone before anyone could fetch it.
            state.limits.result_ttl_s += int(now - state.finished)

        def write(pipe: Any) -> bool:
            if pipe.exists(keys.job(state.id)):
                return False
            pipe.multi()
            if state.blob_key:
                pipe.rename(draft, state.blob_key)
            pipe.hset(keys.LIVE, state.id, len(data)).zadd(keys.INDEX, {state.id: 0})
            self._save(pipe, state, before=None)
            return True

        with self.following_failover():
            blobs.write(self.redis, draft, data)
            done = self.redis.transaction(write, keys.job(state.id), value_from_callable=True)
            blobs.drop_unclaimed(self.redis, draft)
        return bool(done)

    def await_replicas(self, wanted: int, timeout_s: float) -> None:
        """Until `wanted` replicas have all that is written so far."""
        with self.following_failover(), self.redis.pipeline(transaction=False) as pipe:
            pipe.set(keys.REPLICATED, 1, px=1).wait(wanted, int(timeout_s * 500) or 1)
            if (confirmed := pipe.execute()[-1]) < wanted:
                raise Unreplicated.after(confirmed, wanted)

    def _admit(self, state: JobState, size: int, settings: JobSettings) -> JobState:
        while True:
            with suppress(WatchError), self.redis.pipeline() as pipe:
                # Every admission writes LIVE, so this guards the bound and the key alike.
                pipe.watch(keys.LIVE)
                known = self.get(state.id, pipe) or self.known_or_room(
                    state.idempotency_digest, settings, size, pipe
                )
                if known:
                    return known
                pipe.multi()
                pipe.hset(keys.LIVE, state.id, size).zadd(keys.INDEX, {state.id: 0})
                blobs.claim(pipe, keys.job_input(state.id))
                if state.idempotency_digest:
                    pipe.set(keys.idempotency(state.idempotency_digest), state.id)
                self._save(pipe, state, before=None)
                pipe.execute()
                return state

    def change(self, job_id: str, apply: Callable[[JobState, float, Any], T]) -> T | None:
        """Run `apply(state, now, pipe)` on a live job, atomically. None if it is not live.

        `apply` may add writes to `pipe`, and runs again if the job changed meanwhile.
        """
        while True:
            with self.following_failover(), suppress(WatchError), self.redis.pipeline() as pipe:
                pipe.watch(keys.job(job_id))
                before, now = self.get(job_id, pipe), self.now(pipe)
                if before is None or not before.live:
                    return None
                state = before.model_copy(deep=True)
                pipe.multi()
                answer = apply(state, now, pipe)
                state.settle(now)
                if state != before:
                    self._save(pipe, state, before)
                pipe.execute()
                return answer

    def cancel(self, job_id: str) -> JobState | None:
        """The cancelled job, or None if it had ended before."""

        def apply(state: JobState, now: float, pipe: Any) -> JobState:
            state.end("cancelled", now)
            return state

        return self.change(job_id, apply)

    def remove(self, job_id: str, idempotency_digest: str | None = None) -> None:
        """Delete all of a job. This works on a full Redis too."""
        shared = [keys.INDEX, keys.EXPIRY, keys.LIVE, keys.QUEUED, keys.KEPT, keys.TOTALS]
        own = [keys.job(job_id), keys.job_input(job_id), keys.job_result(job_id)]
        if idempotency_digest:
            own.append(keys.idempotency(idempotency_digest))
        with self.following_failover():
            self.redis.eval(_REMOVE, len(shared + own), *shared, *own, job_id, keys.KEPT_BYTES)

    def queue_of(self, ticket: Ticket) -> Queue:
        return self.search_queue if ticket.helper else self.job_queue

    def _save(self, pipe: Any, state: JobState, before: JobState | None) -> None:
        old_tickets = before.tickets if before else {}
        for ticket_id, ticket in old_tickets.items():
            if ticket_id not in state.tickets:
                pipe.unlink(keys.lease(ticket_id), keys.draft(ticket_id))
                pipe.zrem(keys.UNCLAIMED, keys.draft(ticket_id))
                # A taken ticket is its worker's to delete, or recovery's if that has died.
                if not ticket.taken:
                    pipe.lrem(self.queue_of(ticket).key, 0, ticket_id)
                    pipe.unlink(Job.key_for(ticket_id))
        for ticket_id, ticket in state.tickets.items():
            if ticket_id not in old_tickets:
                self._enqueue(pipe, state, ticket_id, ticket)
        if before and state.losses > before.losses and state.live:
            metrics.count_retry(pipe)
        (pipe.sadd if state.status == "queued" else pipe.srem)(keys.QUEUED, state.id)
        if state.live:
            pipe.hset(keys.job(state.id), "state", state.model_dump_json())
        else:
            self._retire(pipe, state)

    def _enqueue(self, pipe: Any, state: JobState, ticket_id: str, ticket: Ticket) -> None:
        queue = self.queue_of(ticket)
        rq_job = queue.create_job(
            _TICKET_FUNCTION,
            args=(state.id, ticket_id),
            job_id=ticket_id,
            description=f"{state.model} job {state.id}",
            timeout=-1,  # RQ's alarm cannot interrupt a compiled kernel; the worker keeps time.
            result_ttl=0,
            failure_ttl=60,
        )
        retried = not ticket.helper and state.started is not None
        queue.enqueue_job(rq_job, pipeline=pipe, at_front=retried)

    def _retire(self, pipe: Any, state: JobState) -> None:
        """Keep only the status and the result, until recovery finds them expired.

        They get no TTL, as a Redis that evicts would take them first.
        """
        assert state.finished is not None and state.expires is not None
        pipe.unlink(keys.job(state.id), keys.job_input(state.id)).hdel(keys.LIVE, state.id)
        pipe.hset(keys.job(state.id), "state", stored := state.model_dump_json())
        size = len(stored) + state.result_bytes
        pipe.hset(keys.KEPT, state.id, size).hincrby(keys.TOTALS, keys.KEPT_BYTES, size)
        pipe.zadd(keys.EXPIRY, {state.id: state.expires})
        duration_s = None if state.started is None else state.finished - state.started
        metrics.count_ended(pipe, state.model, state.status, duration_s)
