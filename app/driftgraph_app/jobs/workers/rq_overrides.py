"""Every override of RQ's worker, and every use of its internals: check these when RQ is upgraded.

RQ calls the job process its "work horse".
"""

import logging
import os
import signal
import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from redis import RedisError
from rq import Queue, Worker
from rq.exceptions import StopRequested
from rq.job import Job
from rq.serializers import JSONSerializer

from driftgraph_app.jobs.storage import keys
from driftgraph_app.jobs.storage.store import JobStore
from driftgraph_app.jobs.workers.process_control import Shutdown, exit_on_close

log = logging.getLogger(__name__)

_RQ_CLEANUP_EVERY_S = 60


class _ErrorCatcher(logging.Logger):
    """RQ catches a worker's every exception, and only its log ever learns of them."""

    def __init__(self, report: Callable[[BaseException], None]) -> None:
        super().__init__("rq.worker", logging.ERROR)
        self._report = report

    def handle(self, record: logging.LogRecord) -> None:
        if error := sys.exception():
            self._report(error)


class RqWorker(Worker, ABC):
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
        self.log = _ErrorCatcher(self.on_error)

    @abstractmethod
    def on_error(self, error: BaseException) -> None:
        """Called with each exception that RQ swallows."""

    @abstractmethod
    def look_after_jobs(self) -> None:
        """Called before each wait for a ticket."""

    @abstractmethod
    def run_ticket(self, ticket: Job, queue: Queue) -> None: ...

    @contextmanager
    def registered(self, ticket: Job) -> Iterator[Callable[[], None]]:
        """Have RQ list the ticket as running. Yields the call that keeps it listed."""
        execution = self.prepare_execution(ticket)
        yield lambda: self.maintain_heartbeats(ticket, execution)
        with self.connection.pipeline() as pipe:
            self.cleanup_execution(ticket, pipe, execution)
            pipe.execute()

    def fork_and_watch(
        self, ticket: Job, queue: Queue, watch: Callable[[int, int], str]
    ) -> tuple[str, int]:
        """Run the job process until `watch` returns. Gives its answer, and the exit code.

        `watch` gets the process's id, and a descriptor that becomes readable when it ends.
        """
        # Each process holds the writing end of one pipe, so the other learns at once of its end.
        self._worker_pipe = os.pipe()
        ended, running = os.pipe()
        try:
            try:
                self.fork_work_horse(ticket, queue)
            finally:
                os.close(running)
            verdict = watch(self.horse_pid, ended)
        finally:
            pid, self._horse_pid = self.horse_pid, 0
            if pid:
                os.kill(pid, signal.SIGKILL)
                exit_code = os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])
            for descriptor in (*self._worker_pipe, ended):
                os.close(descriptor)
        return verdict, exit_code

    # The rest are RQ's methods.

    def execute_job(self, job: Job, queue: Queue) -> None:
        self.run_ticket(job, queue)

    @property
    def should_run_maintenance_tasks(self) -> bool:
        return True

    def run_maintenance_tasks(self) -> None:
        """RQ calls this before each wait for a job, where it is safe to stop."""
        if self.shutdown.requested:
            raise StopRequested
        self.look_after_jobs()
        if super().should_run_maintenance_tasks:
            self.clean_registries()

    def heartbeat(self, timeout: int | None = None, pipeline: Any = None) -> None:
        self.pulse()
        try:
            super().heartbeat(timeout, pipeline)
        except RedisError:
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

    def main_work_horse(self, job: Job, queue: Queue) -> None:
        os.close(self._worker_pipe[1])
        exit_on_close(self._worker_pipe[0])
        super().main_work_horse(job, queue)

    def setup_work_horse_signals(self) -> None:
        # An init system may signal every process at once. The worker decides when this one ends.
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        signal.signal(signal.SIGTERM, signal.SIG_IGN)

    def handle_exception(self, job: Job, *exc_info: Any) -> None:
        if not isinstance(exc_info[1], RedisError):
            log.error("%s crashed", job.description, exc_info=exc_info)
