"""Runs the store, the job workers and the server processes, and stops them in order."""

import asyncio
import ipaddress
import logging
import os
import resource
import signal
import socket
import sys
import tempfile
from contextlib import ExitStack, suppress
from functools import partial
from typing import Any

import uvicorn
from uvicorn.supervisors import Multiprocess

from driftgraph import DriftgraphError
from driftgraph_app.redis import Router
from driftgraph_app.redis.health import refuse_if_volatile
from driftgraph_app.server.embedded import embedded_store
from driftgraph_app.settings import Settings
from driftgraph_app.telemetry import logs, shared_files

log = logging.getLogger("driftgraph")

_DEAD_PEER_MS = 120_000


def run(settings: Settings) -> None:
    logs.configure(settings)
    for url in filter(None, (settings.redis_url, settings.jobs_redis_url)):
        Router(url)  # Refuses a URL that could never work, before any process starts.
        if not settings.allow_volatile_store:
            asyncio.run(refuse_if_volatile(url, settings.redis_timeout_s))
    _allow_many_connections()
    # Unwinds the stack below. uvicorn drains first, and then raises the signal again.
    for stop_signal in (signal.SIGTERM, signal.SIGINT):
        signal.signal(stop_signal, lambda *_: sys.exit(0))
    with ExitStack() as stack:
        listener = stack.enter_context(_bind(settings))
        if settings.processes > 1:
            # prometheus_client reads this when it is first imported, in each child.
            folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="driftgraph-metrics-"))
            os.environ[shared_files.FOLDER_VARIABLE] = folder
        redis_url = settings.redis_url or stack.enter_context(embedded_store(settings.data_dir))
        port = listener.getsockname()[1]
        settings = settings.model_copy(update={"redis_url": redis_url, "port": port})
        log.info("starting")
        from driftgraph_app.jobs.workers.pool import local_workers

        if settings.job_store_url:
            stack.enter_context(local_workers(settings, settings.job_store_url))
        config = _uvicorn_config(settings)
        if settings.processes > 1:
            Multiprocess(config, [listener]).run()
        else:
            uvicorn.Server(config).run([listener])


def _load_app(settings: Settings) -> Any:
    from driftgraph_app.server.app import create_process_app

    return create_process_app(settings)


def _uvicorn_config(settings: Settings) -> uvicorn.Config:
    return uvicorn.Config(
        partial(_load_app, settings),
        factory=True,
        workers=settings.processes,
        lifespan="on",
        interface="asgi3",
        log_config=None,
        access_log=False,
        server_header=False,
        proxy_headers=False,
        # Subscribers only listen; compression would cost memory and time for each of them.
        ws_max_size=4096,
        ws_per_message_deflate=False,
        ws_ping_timeout=_DEAD_PEER_MS / 1000,
        timeout_keep_alive=75,
        timeout_graceful_shutdown=settings.drain_timeout_s,
        timeout_worker_healthcheck=60,
    )


def _bind(settings: Settings) -> socket.socket:
    """Bind before the slow part of starting, so that a taken port is reported at once."""
    where = f"{settings.host}:{settings.port}"
    try:
        found = socket.getaddrinfo(settings.host, settings.port, type=socket.SOCK_STREAM)
        family, kind, protocol, _, address = min(found, key=lambda choice: choice[0])
        exposed = not ipaddress.ip_address(address[0]).is_loopback
        if exposed and not (settings.callers or settings.allow_unauthenticated):
            raise DriftgraphError(
                f"anyone who reaches {where} could read and change all data: set "
                "DRIFTGRAPH_API_KEYS, or pass --allow-unauthenticated if that is what you want"
            )
        listener = socket.socket(family, kind, protocol)
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        if hasattr(socket, "TCP_USER_TIMEOUT"):
            # Frees the buffers of a subscriber that vanished without closing.
            listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, _DEAD_PEER_MS)
        listener.bind(address)
    except OSError as error:
        raise DriftgraphError(
            f"cannot listen on {where}: {error.strerror}. Try another --host or --port"
        ) from None
    return listener


def _allow_many_connections() -> None:
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = 65_536 if hard == resource.RLIM_INFINITY else min(hard, 65_536)
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, wanted), hard))
