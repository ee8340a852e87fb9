"""What the holder of a ticket can ask of the store. Each call is safe to repeat."""

from __future__ import annotations

from typing import Any

import orjson

from driftgraph_app.jobs.storage import blobs, keys
from driftgraph_app.jobs.storage.state import LEAD, JobState
from driftgraph_app.jobs.storage.store import JobStore

Json = dict[str, Any]

LEASE_S = 4


class Lease:
    """One worker's hold on one job, which runs out unless it is renewed."""

    def __init__(self, store: JobStore, job_id: str, ticket_id: str) -> None:
        self.store = store
        self.job_id = job_id
        self.ticket_id = ticket_id
        self._key = keys.job(job_id)

    def begin(self) -> JobState | None:
        """The job, or None if the ticket no longer counts."""

        def apply(state: JobState, now: float, pipe: Any) -> JobState | None:
            if not state.take(self.ticket_id):
                return None
            pipe.set(keys.lease(self.ticket_id), 1, ex=LEASE_S)
            return state

        return self.store.change(self.job_id, apply)

    def is_wanted(self) -> bool:
        state = self.store.get(self.job_id)
        return state is not None and self.ticket_id in state.tickets

    def renew(self) -> None:
        def apply(state: JobState, now: float, pipe: Any) -> None:
            state.enforce_time_limits(now)
            if ticket := state.tickets.get(self.ticket_id):
                ticket.missing_since = None
                pipe.set(keys.lease(self.ticket_id), 1, ex=LEASE_S)

        self.store.change(self.job_id, apply)

    def read_input(self) -> bytes | None:
        return blobs.read(self.store.redis, keys.job_input(self.job_id))

    def claim(self) -> int | None:
        """Waiting for the next round saves a fork and a reload, so do it if nobody needs help."""
        jobs_waiting = not self.store.job_queue.is_empty()
        may_wait = all(t.startswith(self.job_id) for t in self.store.search_queue.get_job_ids())

        def apply(state: JobState, now: float, pipe: Any) -> int | None:
            return state.claim(self.ticket_id, jobs_waiting=jobs_waiting, may_wait=may_wait)

        return self.store.change(self.job_id, apply)

    def task(self, step: int) -> Json | None:
        stored = self.store.redis.hget(self._key, f"task:{step}")
        return None if stored is None else orjson.loads(stored)

    def outcomes(self) -> list[Json]:
        """What the finished tasks returned, in task order."""
        state = self.store.get(self.job_id)
        fields = [f"outcome:{step}" for step in range(state.task_count if state else 0)]
        stored = self.store.redis.hmget(self._key, fields) if fields else []
        return [orjson.loads(outcome) for outcome in stored if outcome is not None]

    def start_round(self, tasks: list[Json]) -> None:
        def apply(state: JobState, now: float, pipe: Any) -> None:
            if state.start_round(self.ticket_id, len(tasks)):
                for step, task in zip(state.free_steps, tasks, strict=True):
                    pipe.hset(self._key, f"task:{step}", _dumps(task))

        self.store.change(self.job_id, apply)

    def complete_task(self, step: int, outcome: Json) -> None:
        def apply(state: JobState, now: float, pipe: Any) -> None:
            if state.complete_task(self.ticket_id, step):
                pipe.hset(self._key, f"outcome:{step}", _dumps(outcome))

        self.store.change(self.job_id, apply)

    def report(self, stage: str, fraction: float) -> None:
        self.store.change(
            self.job_id, lambda state, *_: state.report(self.ticket_id, stage, fraction)
        )

    def succeed(self, result: bytes, graphs: int) -> None:
        draft = keys.draft(self.ticket_id)

        def apply(state: JobState, now: float, pipe: Any) -> None:
            if state.holds(self.ticket_id, LEAD):
                pipe.rename(draft, keys.job_result(self.job_id))
                state.graphs, state.result_bytes = graphs, len(result)
                state.end("succeeded", now)

        with self.store.following_failover():
            blobs.write(self.store.redis, draft, result)
        self.store.change(self.job_id, apply)
        blobs.drop_unclaimed(self.store.redis, draft)

    def fail(self, reason: str) -> None:
        def apply(state: JobState, now: float, pipe: Any) -> None:
            if self.ticket_id in state.tickets:
                state.end("failed", now, reason[:2000].encode(errors="backslashreplace").decode())

        # Half a result may be what has filled the store.
        with self.store.following_failover():
            self.store.redis.unlink(keys.draft(self.ticket_id))
        self.store.change(self.job_id, apply)

    def give_up(self, cause: str | None) -> None:
        self.store.change(
            self.job_id, lambda state, now, _: state.give_up(self.ticket_id, now, cause)
        )


def _dumps(value: Json) -> bytes:
    return orjson.dumps(value, option=orjson.OPT_SERIALIZE_NUMPY)
