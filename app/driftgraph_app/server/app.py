"""Assembles the application of one server process."""

from __future__ import annotations

import gc
import logging
import sys
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager

from fastapi import FastAPI
from fastapi_offline import FastAPIOffline
from starlette.types import ASGIApp, Receive, Scope, Send
from threadpoolctl import threadpool_limits

import driftgraph
from driftgraph_app.http import openapi, proxies, refusals
from driftgraph_app.http.gate import Gate
from driftgraph_app.http.tasks import running
from driftgraph_app.jobs.api import backup
from driftgraph_app.jobs.api.lookup import recover_forever
from driftgraph_app.jobs.api.routes import router as job_routes
from driftgraph_app.notify.notifier import Notifier
from driftgraph_app.server import compare_route, explain_routes, probes, siblings
from driftgraph_app.server.demo import run_demo
from driftgraph_app.server.stores import Stores
from driftgraph_app.server.warm_up import load_job_library, load_stream_kernels
from driftgraph_app.settings import Settings
from driftgraph_app.streams.api import (
    alert_route,
    event_routes,
    graph_routes,
    ingest_route,
    routes,
    socket,
)
from driftgraph_app.streams.runtime.feed import Feeds
from driftgraph_app.streams.runtime.notices import Notices
from driftgraph_app.streams.runtime.service import Streams
from driftgraph_app.telemetry import logs, shared_files
from driftgraph_app.web.routes import router as web_routes

log = logging.getLogger("driftgraph")


def create_app(settings: Settings) -> ASGIApp:
    """The ASGI application, over the store at `settings.redis_url`."""
    app = FastAPIOffline(
        title="driftgraph",
        version=driftgraph.__version__,
        description=openapi.DESCRIPTION,
        redoc_url=None,
        lifespan=_lifespan,
        redirect_slashes=False,
        # Swagger UI would otherwise send the document to an outside validator.
        swagger_ui_parameters={"validatorUrl": None},
    )
    app.state.settings = settings
    app.router.routes.append(ingest_route.ROUTE)
    stream_routes = (
        routes.router,
        graph_routes.router,
        alert_route.router,
        event_routes.router,
        compare_route.router,
        explain_routes.router,
        socket.router,
    )
    for router in (*stream_routes, job_routes, backup.router, probes.router, web_routes):
        app.include_router(router)
    refusals.replace_default_handlers(app)
    openapi.complete(app)
    gate = Gate(settings)
    app.add_middleware(gate.around)
    return proxies.under(settings.root_path, _with_shortcut(app, gate.around(ingest_route.serve)))


def _with_shortcut(app: FastAPI, ingest: ASGIApp) -> ASGIApp:
    """Samples are nearly all the traffic, and FastAPI's layers would be a third of their cost."""
    route = ingest_route.ROUTE

    async def dispatch(scope: Scope, receive: Receive, send: Send) -> None:
        posted = scope.get("method") == "POST"
        if posted and (match := route.path_regex.fullmatch(proxies.route_path(scope))):
            scope.update(app=app, route=route, path_params=match.groupdict())
            await ingest(scope, receive, send)
        else:
            await app(scope, receive, send)

    return dispatch


def create_process_app(settings: Settings) -> ASGIApp:
    """`create_app` for a process of its own, which sets up logging and BLAS for itself."""
    logs.configure(settings)
    # One process compiles; its siblings wait, and then load the cache.
    with siblings.turn("compile", wait=True):
        load_stream_kernels()
    # BLAS threads slow small matrices down, and would make results depend on the core count.
    threadpool_limits(1)
    app = create_app(settings)
    # Numba and the libraries leave a million objects that every full collection would walk.
    gc.freeze()
    # The requests under way hold more objects than the default lets pass without a collection.
    gc.set_threshold(20_000)
    # How long a thread that parses a large body may keep the event loop waiting, each time.
    sys.setswitchinterval(0.001)
    return app


@asynccontextmanager
async def _lifespan(app: FastAPI) -> AsyncIterator[None]:
    state, settings = app.state, app.state.settings
    siblings.stop_with_parent()
    async with AsyncExitStack() as stack:
        state.stores = await stack.enter_async_context(Stores(settings).opened())
        state.redis, state.job_redis = state.stores.streams, state.stores.jobs
        state.streams, notices = Streams(state.redis, settings), Notices(state.redis)
        state.feeds = Feeds(notices, state.streams)
        state.notifier = Notifier(state.redis, state.streams)
        await stack.enter_async_context(running(state.notifier.run_forever()))
        stack.push_async_callback(state.streams.cache.close)
        await stack.enter_async_context(running(state.streams.cache.tidy_forever()))
        await stack.enter_async_context(running(state.streams.tidy_forever()))
        await stack.enter_async_context(running(notices.listen_forever()))
        if url := settings.job_store_url:
            await stack.enter_async_context(
                running(recover_forever((url, settings.redis_timeout_s)))
            )
            if settings.job_workers:
                await stack.enter_async_context(running(load_job_library()))
        if shared_files.folder():
            await stack.enter_async_context(running(shared_files.restore_forever()))
        if settings.demo and stack.enter_context(siblings.turn("demo", wait=False)):
            await stack.enter_async_context(running(run_demo(state.streams.ingest_rows)))
        log.info("ready at http://%s:%d", settings.host, settings.port)
        yield
