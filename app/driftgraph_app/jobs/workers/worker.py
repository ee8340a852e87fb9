"""An RQ worker that watches its work horse closely, and outlives Redis."""

from __future__ import annotations

import gc
import logging
import os
import select
import signal
import time
from collections.abc import Callable
from contextlib import suppress
from types import FrameType
from typing import Any

import psutil
from redis import RedisError
from rq import Queue, Worker
from rq.exceptions import StopRequested
from rq.executions import Execution
from rq.job import Job
from rq.serializers import JSONSerializer

from driftgraph import ParameterError, StateError
from driftgraph_app.fitting.run import warm_up
from driftgraph_app.jobs.storage import keys
from driftgraph_app.jobs.storage.lease import Shift
from driftgraph_app.jobs.storage.recovery import discard_ticket, sweep
from driftgraph_app.jobs.storage.store import JobStore, open_store
from driftgraph_app.jobs.workers import execution as horse
from driftgraph_app.jobs.workers.subordination import exit_on_close

log = logging.getLogger(__name__)

_WATCH_EVERY_S = 0.1
_RENEW_EVERY_S = 1.0
_RQ_CLEANUP_EVERY_S = 60


class Shutdown:
    """A request to stop. Work in hand gets `drain_s` to end; a second signal cuts that short."""

    def __init__(self, drain_s: float) -> None:
        self._drain_s = drain_s
        self._deadline: float | None = None

    def request(self, signum: int, frame: FrameType | None) -> None:
        self._deadline = time.monotonic() + (0 if self.requested else self._drain_s)

    @property
    def requested(self) -> bool:
        return self._deadline is not None

    @property
    def overdue(self) -> bool:
        return self._deadline is not None and time.monotonic() >= self._deadline


def load_kernels() -> None:
    log.info("job worker %d is loading its kernels; the first start compiles them", os.getpid())
    warm_up()
    # Collections in a horse would otherwise walk, and so copy, every page that it inherits.
    gc.freeze()


def run_worker(redis_url: str, drain_s: float, pulse: Callable[[], object]) -> None:
    """Work until SIGTERM or SIGINT, calling `pulse` at least about once a second."""
    try:
        store = open_store(redis_url)
    except ValueError as error:
        raise ParameterError(f"the Redis URL cannot be used: {error}") from None
    shutdown = Shutdown(drain_s)
    signal.signal(signal.SIGTERM, shutdown.request)
    signal.signal(signal.SIGINT, shutdown.request)
    # RQ logs every job three times, and every failed connection with a traceback.
    logging.getLogger("rq").setLevel(logging.CRITICAL)
    connected = None
    while not shutdown.requested:
        pulse()
        try:
            worker = JobWorker(store, shutdown, pulse)
            worker.announce()
            log.info("job worker %d is ready", os.getpid())
            connected = True
            worker.work(logging_level="CRITICAL")
        except RedisError as error:
            if connected is not False:
                log.warning("job worker %d is waiting for Redis: %s", os.getpid(), error)
            connected = False
        if not shutdown.requested:
            time.sleep(0.5)


class JobWorker(Worker):
    max_connection_wait_time = 1.0

    def __init__(self, store: JobStore, shutdown: Shutdown, pulse: Callable[[], object]) -> None:
        super().__init__(
            [store.job_queue, store.search_queue],
            connection=store.redis,
            serializer=JSONSerializer,
            worker_ttl=16,  # RQ then waits 1 s at a time for a job.
            maintenance_interval=_RQ_CLEANUP_EVERY_S,
            job_monitoring_interval=1,
        )
        self.store = store
        self.shutdown = shutdown
        self.pulse = pulse

    def announce(self) -> None:
        with self.store.following_failover():
            self.store.redis.zadd(keys.WORKERS, {self.name: self.store.now()})

    @property
    def should_run_maintenance_tasks(self) -> bool:
        return True

    def run_maintenance_tasks(self) -> None:
        """RQ calls this before each wait for a job, where it is safe to stop."""
        if self.shutdown.requested:
            raise StopRequested
        self.announce()
        sweep(self.store)
        if super().should_run_maintenance_tasks:
            self.clean_registries()

    def heartbeat(self, timeout: int | None = None, pipeline: Any = None) -> None:
        self.pulse()
        try:
            super().heartbeat(timeout, pipeline)
        except horse.OUTAGES:
            # RQ would go on waiting for Redis, and never reach the check above.
            if self.shutdown.requested and not self.horse_pid:
                raise StopRequested from None
            raise

    def _install_signal_handlers(self) -> None:
        """RQ's handlers raise at any point, and talk to Redis. `Shutdown` does neither."""

    def subscribe(self) -> None:
        """No command thread before the fork: the job's state says when to stop."""

    def register_death(self) -> None:
        self.store.redis.zrem(keys.WORKERS, self.name)
        super().register_death()

    def execute_job(self, job: Job, queue: Queue) -> None:
        shift = Shift(self.store, *job.args)
        try:
            if state := shift.begin():
                self._run_horse(job, queue, shift, state.limits.memory_bytes)
                self._log_outcome(shift.job_id)
        except StateError as error:
            log.error("job %s is left alone: %s", shift.job_id, error)
        except Exception as error:
            if not isinstance(error, RedisError):
                log.exception("job %s could not be run", shift.job_id)
            raise
        discard_ticket(self.store, job.id)

    def _log_outcome(self, job_id: str) -> None:
        if state := self.store.get(job_id):
            fields = state.model_dump(include={"id", "model", "status", "error"}, exclude_none=True)
            log.info("worked on a job", extra={"fields": fields})

    def main_work_horse(self, job: Job, queue: Queue) -> None:
        os.close(self._lifeline[1])
        exit_on_close(self._lifeline[0])
        super().main_work_horse(job, queue)

    def setup_work_horse_signals(self) -> None:
        # An init system may signal every process at once. The worker decides when this one ends.
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        signal.signal(signal.SIGTERM, signal.SIG_IGN)

    def _run_horse(self, job: Job, queue: Queue, shift: Shift, memory_bytes: int) -> None:
        execution = self.prepare_execution(job)
        memory_ceiling = _own_bytes(psutil.Process()) + memory_bytes
        # Each process holds the writing end of one pipe, so the other learns at once of its end.
        self._lifeline = os.pipe()
        horse_exit, horse_end = os.pipe()
        try:
            try:
                self.fork_work_horse(job, queue)
            finally:
                os.close(horse_end)
            verdict = self._watch(job, execution, shift, horse_exit, memory_ceiling)
        finally:
            exit_code = self._reap_horse()
            for descriptor in (*self._lifeline, horse_exit):
                os.close(descriptor)
        if verdict == "memory":
            shift.fail(
                f"the job went over the memory limit of {memory_bytes / 2**20:,.0f} MiB; use "
                f"fewer variables or windows, or raise DRIFTGRAPH_JOB_MEMORY_BYTES"
            )
        else:
            # After a normal end the ticket is gone already, and this does nothing.
            shift.give_up(None if verdict == "shutdown" else _describe_exit(exit_code))
        with self.connection.pipeline() as pipe:
            self.cleanup_execution(job, pipe, execution)
            pipe.execute()

    def _watch(
        self, job: Job, execution: Execution, shift: Shift, horse_exit: int, memory_ceiling: int
    ) -> str:
        """Wait until the horse ends or has to be ended, and say why."""
        process = psutil.Process(self.horse_pid)
        renewed = time.monotonic()
        while not select.select([horse_exit], [], [], _WATCH_EVERY_S)[0]:
            self.pulse()
            if self.shutdown.overdue:
                return "shutdown"
            with suppress(psutil.Error):
                if _own_bytes(process) > memory_ceiling:
                    return "memory"
            with suppress(*horse.OUTAGES):
                if not shift.is_wanted():
                    return "unwanted"
                if time.monotonic() - renewed >= _RENEW_EVERY_S:
                    renewed = time.monotonic()
                    shift.renew()
                    self.maintain_heartbeats(job, execution)
                    self.announce()
                    sweep(self.store)
        return "exited"

    def _reap_horse(self) -> int:
        pid, self._horse_pid = self._horse_pid, 0
        if not pid:
            return 0
        os.kill(pid, signal.SIGKILL)
        return os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])

    def handle_exception(self, job: Job, *exc_info: Any) -> None:
        if not isinstance(exc_info[1], RedisError):
            log.error("%s crashed", job.description, exc_info=exc_info)


def _own_bytes(process: psutil.Process) -> int:
    """Without mapped libraries, which count for the worker but not yet for a fresh fork of it."""
    memory = process.memory_info()
    return memory.rss - getattr(memory, "shared", 0)


def _describe_exit(code: int) -> str:
    if code >= 0:
        return f"its process ended early, with exit code {code}"
    hint = ", which a machine that is out of memory does" if code == -signal.SIGKILL else ""
    return f"its process was killed by signal {-code}{hint}"
