"""A job's life as a state machine, with no input or output.

A job is a series of steps. The lead step either hands out a round of independent search tasks
or, when none is left, makes the final fit; it comes up again whenever a round is complete.

A ticket is one RQ job: an invitation to a worker to take steps. While steps outnumber workers,
one more ticket is on the queue. The state, not RQ, says which tickets count. So a ticket that is
lost, late or delivered twice does no harm: whatever a revoked ticket does is ignored.
"""

from __future__ import annotations

import secrets
from typing import Literal

from pydantic import BaseModel, ValidationError

from driftgraph import StateError
from driftgraph_app.fitting.models import ModelName
from driftgraph_app.jobs.storage import keys
from driftgraph_app.settings import JobSettings

# In version 1, a penalty given as a number also turned the preparation off.
FORMAT_VERSION = 2
LEAD, WAIT = -1, -2
MAX_TICKETS = 32

Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]


class Limits(BaseModel):
    timeout_s: float
    queue_timeout_s: float
    memory_bytes: int
    result_bytes: int
    attempts: int
    result_ttl_s: int
    store_share: float = 1.0

    @classmethod
    def of(cls, settings: JobSettings) -> Limits:
        return cls(
            timeout_s=settings.job_timeout_s,
            queue_timeout_s=settings.job_queue_timeout_s,
            memory_bytes=settings.job_memory_bytes,
            result_bytes=settings.max_job_result_bytes,
            attempts=settings.job_attempts,
            result_ttl_s=settings.job_result_ttl_s,
            store_share=settings.job_store_share,
        )


class Ticket(BaseModel):
    helper: bool  # on the queue that only otherwise idle workers take from
    taken: bool = False
    step: int | None = None
    missing_since: float | None = None


class JobState(BaseModel):
    format: int = FORMAT_VERSION
    id: str = ""
    name: str | None = None
    scope: str = ""  # Its stream, or else its key's prefix. A key sees the job if it sees that id.
    model: ModelName
    rows: int
    nodes: int
    notes: list[str] = []
    limits: Limits
    idempotency_digest: str | None = None
    request_digest: str | None = None

    status: Status = "queued"
    stage: str = "waiting for a worker"
    progress: float = 0.0
    error: str | None = None
    created: float = 0.0
    started: float | None = None
    finished: float | None = None
    status_since: float = 0.0
    losses: int = 0
    graphs: int | None = None
    result_bytes: int = 0

    task_count: int = 0
    free_steps: list[int] = [LEAD]
    tickets: dict[str, Ticket] = {}

    @classmethod
    def load(cls, stored: bytes) -> JobState:
        try:
            state = cls.model_validate_json(stored)
        except ValidationError as error:
            raise StateError("the stored job is damaged, or from a later release") from error
        if not 1 <= state.format <= FORMAT_VERSION:
            raise StateError(f"the job has format version {state.format}, of a later release")
        return state

    @property
    def live(self) -> bool:
        return self.finished is None

    @property
    def expires(self) -> float | None:
        return None if self.finished is None else self.finished + self.limits.result_ttl_s

    @property
    def blob_key(self) -> str | None:
        """Where its input is while it is live, and then its result, if it has one."""
        if self.live:
            return keys.job_input(self.id)
        return None if self.graphs is None else keys.job_result(self.id)

    def holds(self, ticket_id: str, step: int) -> bool:
        return ticket_id in self.tickets and self.tickets[ticket_id].step == step

    def take(self, ticket_id: str) -> bool:
        """Let a worker start on a ticket, unless it would find nothing to do."""
        ticket = self.tickets.get(ticket_id)
        if ticket and not ticket.taken and not self.free_steps:
            del self.tickets[ticket_id]
            return False
        if ticket:
            ticket.taken, ticket.missing_since = True, None
        return ticket is not None

    def claim(
        self, ticket_id: str, *, jobs_waiting: bool = False, may_wait: bool = False
    ) -> int | None:
        """The ticket's next step, or WAIT until another's step ends. None ends the ticket."""
        ticket = self.tickets.get(ticket_id)
        if ticket is None:
            return None
        if ticket.step is None:
            step_aside = jobs_waiting and bool(self._held_steps())
            if step_aside or not (self.free_steps or may_wait):
                del self.tickets[ticket_id]
                return None
            if not self.free_steps:
                return WAIT
            ticket.step = self.free_steps.pop(0)
        return ticket.step

    def start_round(self, ticket_id: str, tasks: int) -> bool:
        if not self.holds(ticket_id, LEAD):
            return False
        self.tickets[ticket_id].step = None
        self.free_steps = list(range(self.task_count, self.task_count + tasks))
        self.task_count += tasks
        return True

    def complete_task(self, ticket_id: str, step: int) -> bool:
        if not self.holds(ticket_id, step):
            return False
        self.tickets[ticket_id].step = None
        if not self.free_steps and not self._held_steps():
            self.free_steps = [LEAD]
        return True

    def report(self, ticket_id: str, stage: str, fraction: float) -> None:
        if ticket_id in self.tickets:
            # Work that is redone, or done side by side, must not move the bar back.
            self.stage, self.progress = stage, max(self.progress, min(fraction, 0.99))

    def give_up(self, ticket_id: str, now: float, cause: str | None = None) -> None:
        """Free a ticket's step for another worker. A `cause` uses up one of the attempts."""
        ticket = self.tickets.pop(ticket_id, None)
        if ticket is None:
            return
        if ticket.step is not None:
            self.free_steps.insert(0, ticket.step)
        if cause and ticket.taken:
            self.losses += 1
            if self.losses >= self.limits.attempts:
                self.end("failed", now, f"gave up after {self.losses} attempts: {cause}")

    def end(self, status: Status, now: float, error: str | None = None) -> None:
        if not self.live:
            return
        self.status, self.stage, self.error, self.finished = status, status, error, now
        self.tickets, self.free_steps = {}, []
        if status == "succeeded":
            self.progress = 1.0

    def enforce_time_limits(self, now: float) -> None:
        spent_s, limits = now - self.status_since, self.limits
        if self.status == "running" and spent_s > limits.timeout_s:
            reason = (
                f"the job ran for longer than the time limit of {limits.timeout_s:g} s; give "
                f"penalties instead of 'auto', use less data, or raise DRIFTGRAPH_JOB_TIMEOUT_S"
            )
            self.end("failed", now, reason)
        elif self.status == "queued" and spent_s > limits.queue_timeout_s:
            reason = (
                f"no worker took the job within the time limit of {limits.queue_timeout_s:g} s; "
                f"start one with `driftgraph worker`"
            )
            self.end("failed", now, reason)

    def settle(self, now: float) -> None:
        """After any change: derive the status, and issue the tickets that free steps need."""
        if not self.live:
            return
        running = any(ticket.taken for ticket in self.tickets.values())
        if running and self.status == "queued":
            self.status, self.stage, self.status_since = "running", "starting", now
            self.started = self.started or now
        elif not running and self.status == "running":
            self.status, self.stage, self.status_since = "queued", "waiting for a worker", now
        if not running and all(ticket.helper for ticket in self.tickets.values()):
            self._issue(helper=False)
        wanted = min(len(self.free_steps) + len(self._held_steps()), MAX_TICKETS)
        if len(self.tickets) < wanted and all(ticket.taken for ticket in self.tickets.values()):
            self._issue(helper=True)

    def _issue(self, *, helper: bool) -> None:
        self.tickets[f"{self.id}-{secrets.token_hex(6)}"] = Ticket(helper=helper)

    def _held_steps(self) -> list[int]:
        return [ticket.step for ticket in self.tickets.values() if ticket.step is not None]
