"""`driftgraph worker`: run batch jobs from a Redis, on any machine."""

import asyncio
import os
from pathlib import Path
from typing import Annotated

import typer

from driftgraph import ParameterError
from driftgraph_app.jobs.workers import process_control

_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMBA_NUM_THREADS",
)


def worker(
    redis_url: Annotated[
        str | None,
        typer.Option(
            metavar="URL",
            help="The jobs' Redis. Also from DRIFTGRAPH_JOBS_REDIS_URL or DRIFTGRAPH_REDIS_URL.",
        ),
    ] = None,
    nice: Annotated[
        int,
        typer.Option(
            min=0,
            max=19,
            envvar=process_control.NICE_VARIABLE,
            help="Lower the CPU priority this much.",
        ),
    ] = process_control.DEFAULT_NICE,
    drain_s: Annotated[
        str,
        typer.Option(
            metavar="TIME", help="On SIGTERM, how long a job may go on before it is handed back."
        ),
    ] = "10s",
    pulse_file: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Touch this every second, for a liveness probe."),
    ] = None,
    supervised: Annotated[bool, typer.Option(hidden=True)] = False,
) -> None:
    """Run batch jobs for the servers that share a Redis. Start one worker per core."""
    # First of all: threads inherit the priority, and libraries size their pools on import.
    os.nice(nice)
    os.environ.update(dict.fromkeys(_THREAD_VARIABLES, "1"))

    process_control.exit_on_stop_signals()
    if supervised:
        process_control.exit_on_close(0)

    from driftgraph.data.durations import parse_duration
    from driftgraph_app.redis import connect
    from driftgraph_app.redis.health import refuse_if_volatile
    from driftgraph_app.settings import load_settings
    from driftgraph_app.telemetry import logs

    drain = parse_duration(drain_s, "--drain-s", allow_zero=True).seconds
    settings = load_settings(redis_url=redis_url)
    url = redis_url or settings.jobs_redis_url or settings.redis_url
    if url is None:
        raise ParameterError("give the servers' Redis with --redis-url or DRIFTGRAPH_REDIS_URL")
    logs.configure(settings)
    connect(url, timeout_s=1)  # Refuses a URL that could never work, before the slow part.
    durable_only = not settings.allow_volatile_store
    if durable_only and not supervised:
        asyncio.run(refuse_if_volatile(url, settings.redis_timeout_s))

    from driftgraph_app.jobs.workers.worker import load_kernels, run_worker

    load_kernels()
    if supervised:
        # The pool reads the end of standard output as "warm". Later prints join the log.
        os.dup2(2, 1)
    run_worker(url, drain, pulse_file.touch if pulse_file else lambda: None, durable_only)
