"""A worker that watches its job process closely, and outlives Redis."""

import gc
import logging
import os
import select
import signal
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import psutil
from redis import RedisError
from rq import Queue
from rq.job import Job

from driftgraph import StateError
from driftgraph_app.fitting.run import warm_up
from driftgraph_app.jobs.storage import keys
from driftgraph_app.jobs.storage.lease import Lease
from driftgraph_app.jobs.storage.recovery import discard_ticket, recover
from driftgraph_app.jobs.storage.store import JobStore, open_store
from driftgraph_app.jobs.workers.execution import ignoring_outages
from driftgraph_app.jobs.workers.process_control import Shutdown
from driftgraph_app.jobs.workers.rq_overrides import RqWorker
from driftgraph_app.redis import cause_of, is_outage
from driftgraph_app.redis.durability import check_durable

log = logging.getLogger(__name__)

_WATCH_EVERY_S = 0.1
_RENEW_EVERY_S = 1.0
_PROBATION_S = 2.5


def load_kernels() -> None:
    log.info("job worker %d is loading its kernels; the first start compiles them", os.getpid())
    warm_up()
    # Collections in a job process would otherwise walk, and so copy, every page that it inherits.
    gc.freeze()


def run_worker(
    redis_url: str, drain_s: float, pulse: Callable[[], object], durable_only: bool = True
) -> None:
    """Work until SIGTERM or SIGINT, calling `pulse` at least about once a second."""
    store = open_store(redis_url)
    shutdown = Shutdown(drain_s)
    signal.signal(signal.SIGTERM, shutdown.request)
    signal.signal(signal.SIGINT, shutdown.request)
    # RQ logs every job three times, and every failed connection with a traceback.
    logging.getLogger("rq").setLevel(logging.CRITICAL)
    troubles = _Troubles()
    while not shutdown.requested:
        pulse()
        try:
            if durable_only:
                check_durable(store.redis)
            JobWorker(store, shutdown, pulse, troubles).work(logging_level="CRITICAL")
        except RedisError as error:
            troubles.report(error)
        if not shutdown.requested:
            time.sleep(0.5)


class _Troubles:
    """Logs each cause once, and knows whether the worker has got over them."""

    def __init__(self) -> None:
        self._logged: set[str] = set()
        self._proven_at = 0.0
        self._ready = False

    def report(self, error: BaseException) -> None:
        self._ready, self._proven_at = False, time.monotonic() + _PROBATION_S
        cause = cause_of(error) if isinstance(error, RedisError) else None
        if (kind := cause or type(error).__name__) in self._logged:
            return
        self._logged.add(kind)
        if not isinstance(error, RedisError):
            log.error("job worker %d failed, and starts over", os.getpid(), exc_info=error)
        else:
            level = logging.WARNING if is_outage(error) else logging.ERROR
            said = f"{cause} ({error})" if cause not in (None, str(error)) else error
            log.log(level, "job worker %d is waiting for Redis: %s", os.getpid(), said)

    def are_over(self) -> bool:
        return time.monotonic() >= self._proven_at

    def note_ready(self) -> None:
        if not self._ready:
            self._ready, self._logged = True, set()
            log.info("job worker %d is ready", os.getpid())


class JobWorker(RqWorker):
    def __init__(
        self, store: JobStore, shutdown: Shutdown, pulse: Callable[[], object], troubles: _Troubles
    ) -> None:
        self._troubles = troubles
        super().__init__(store, shutdown, pulse)

    def on_error(self, error: BaseException) -> None:
        if not self.is_horse:
            self._troubles.report(error)

    def announce(self) -> None:
        """A worker that keeps failing must not count as alive between its failures."""
        if self._troubles.are_over():
            with self.store.following_failover():
                self.store.redis.zadd(keys.WORKERS, {self.name: self.store.now()})
            self._troubles.note_ready()

    def look_after_jobs(self) -> None:
        self.announce()
        recover(self.store)

    def run_ticket(self, ticket: Job, queue: Queue) -> None:
        lease = Lease(self.store, *ticket.args)
        try:
            if state := lease.begin():
                self._run_job_process(ticket, queue, lease, state.limits.memory_bytes)
                self._log_outcome(lease.job_id)
        except StateError as error:
            log.error("job %s is left alone: %s", lease.job_id, error)
        discard_ticket(self.store, ticket.id)

    def _log_outcome(self, job_id: str) -> None:
        if state := self.store.get(job_id):
            fields = state.model_dump(include={"id", "model", "status", "error"}, exclude_none=True)
            log.info("worked on a job", extra={"fields": fields})

    def _run_job_process(self, ticket: Job, queue: Queue, lease: Lease, memory_bytes: int) -> None:
        with self.registered(ticket) as stay_listed:
            most_bytes = _own_bytes(psutil.Process()) + memory_bytes
            watch = partial(self._watch, lease, most_bytes, stay_listed)
            verdict, exit_code = self.fork_and_watch(ticket, queue, watch)
            if verdict == "memory":
                lease.fail(
                    f"the job went over the memory limit of {memory_bytes / 2**20:,.0f} MiB; use "
                    f"fewer variables or windows, or raise DRIFTGRAPH_JOB_MEMORY_BYTES"
                )
            else:
                # After a normal end the ticket is gone already, and this does nothing.
                lease.give_up(None if verdict == "shutdown" else _describe_exit(exit_code))

    def _watch(
        self, lease: Lease, most_bytes: int, stay_listed: Callable[[], None], pid: int, ended: int
    ) -> str:
        """Wait until the job process ends or has to be ended, and say why."""
        process = psutil.Process(pid)
        renewed = time.monotonic()
        while not select.select([ended], [], [], _WATCH_EVERY_S)[0]:
            self.pulse()
            if self.shutdown.overdue:
                return "shutdown"
            with suppress(psutil.Error):
                if _own_bytes(process) > most_bytes:
                    return "memory"
            with ignoring_outages():
                if not lease.is_wanted():
                    return "unwanted"
                if time.monotonic() - renewed >= _RENEW_EVERY_S:
                    renewed = time.monotonic()
                    lease.renew()
                    stay_listed()
                    self.look_after_jobs()
        return "exited"


def _own_bytes(process: psutil.Process) -> int:
    """Without mapped libraries, which count for the worker but not yet for a fresh fork of it."""
    memory = process.memory_info()
    return memory.rss - getattr(memory, "shared", 0)


def _describe_exit(code: int) -> str:
    if code >= 0:
        return f"its process ended early, with exit code {code}"
    hint = ", which a machine that is out of memory does" if code == -signal.SIGKILL else ""
    return f"its process was killed by signal {-code}{hint}"
