"""What runs in the job process, which a worker forks for each ticket."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from redis import exceptions
from rq import get_current_job

from driftgraph import DriftgraphError, StateError, TooLargeError
from driftgraph.progress import Progress
from driftgraph.result import Result
from driftgraph_app.fitting.request import FitRequest
from driftgraph_app.fitting.run import Fit
from driftgraph_app.jobs.storage import room
from driftgraph_app.jobs.storage.lease import Lease
from driftgraph_app.jobs.storage.state import LEAD, WAIT
from driftgraph_app.jobs.storage.store import JobStore
from driftgraph_app.redis import is_outage

log = logging.getLogger(__name__)

T = TypeVar("T")

_REPORT_EVERY_S = 0.2
_FIRST_PAUSE_S, _LAST_PAUSE_S = 0.003, 0.05


def work_on(job_id: str, ticket_id: str) -> None:
    """Take steps of a job until it ends, or the worker is needed elsewhere."""
    rq_job = get_current_job()
    assert rq_job is not None
    lease = Lease(JobStore(rq_job.connection), job_id, ticket_id)
    try:
        _take_steps(lease)
    except DriftgraphError as error:
        _patiently(lease.fail, str(error))
    except MemoryError:
        _patiently(lease.fail, "the worker ran out of memory; use fewer variables or windows")
    except Exception as error:
        # The same input would fail the same way, so there is no retry.
        log.exception("job %s failed", job_id)
        _patiently(lease.fail, f"internal error ({type(error).__name__}); see the worker's log")


def _take_steps(lease: Lease) -> None:
    report = _Reporter(lease)
    fit = Fit(_read_request(lease), report)
    while (step := _next_step(lease)) is not None:
        if step != LEAD:
            if (task := _patiently(lease.task, step)) is None:
                raise StateError("a task of the job's search is no longer in the store")
            _patiently(lease.complete_task, step, fit.run_task(task))
            if report.is_due():
                report(fit.search_progress(_patiently(lease.outcomes)))
            continue
        outcomes = _patiently(lease.outcomes)
        if tasks := fit.next_tasks(outcomes):
            _patiently(lease.start_round, tasks)
            report(fit.search_progress(outcomes))
        else:
            _store_result(lease, fit.finish(outcomes))


def _read_request(lease: Lease) -> FitRequest:
    state, stored = _patiently(lease.store.get, lease.job_id), _patiently(lease.read_input)
    if state is None or stored is None:
        raise StateError("the job's input is no longer in the store")
    request = FitRequest.from_bytes(stored)
    if state.format == 1 and request.params.get("prepare", "auto") == "auto":
        penalties = (request.params.get(name) for name in ("alpha", "lambda1", "gamma1"))
        request.params["prepare"] = all(value in (None, "auto") for value in penalties)
    return request


def _next_step(lease: Lease) -> int | None:
    pause_s = _FIRST_PAUSE_S
    while (step := _patiently(lease.claim)) == WAIT:
        time.sleep(pause_s)
        pause_s = min(1.2 * pause_s, _LAST_PAUSE_S)
    return step


def _store_result(lease: Lease, fitted: Result) -> None:
    result = fitted.to_bytes()
    state = _patiently(lease.store.get, lease.job_id)
    if state and len(result) > state.limits.result_bytes:
        raise TooLargeError(
            f"the result takes {len(result):,} bytes, over the limit of "
            f"{state.limits.result_bytes:,}; use less data, run `driftgraph fit`, or raise "
            f"DRIFTGRAPH_MAX_JOB_RESULT_BYTES"
        )

    def store() -> None:
        share = state.limits.store_share if state else 1
        try:
            if shortage := room.shortage(lease.store.redis, share, len(result)):
                return lease.fail(f"there is no room for the result: {shortage}")
            lease.succeed(result, len(fitted.labels))
        except exceptions.OutOfMemoryError:
            # If Redis is too full even for this, the result is offered again once it has room.
            lease.fail(
                f"Redis is full, with no room for the result of {len(result):,} bytes; "
                f"delete ended jobs or give it more memory"
            )

    _patiently(store)


def _patiently(call: Callable[..., T], *args: Any) -> T:
    """Wait out an outage. The worker ends this process if the job is called off meanwhile."""
    while True:
        with ignoring_outages():
            return call(*args)
        time.sleep(0.25)


@contextmanager
def ignoring_outages() -> Iterator[None]:
    """Redis is restarting, failing over or refusing writes: none of it is the job's fault."""
    try:
        yield
    except exceptions.RedisError as error:
        if not is_outage(error):
            raise


class _Reporter:
    """Passes progress on a few times a second, and drops it when Redis is away."""

    def __init__(self, lease: Lease) -> None:
        self._lease = lease
        self._due = 0.0

    def is_due(self) -> bool:
        return time.monotonic() >= self._due

    def __call__(self, progress: Progress) -> None:
        if self.is_due():
            with ignoring_outages():
                self._lease.report(progress.stage, float(progress.fraction))
            self._due = time.monotonic() + _REPORT_EVERY_S
