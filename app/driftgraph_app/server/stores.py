"""The Redis of the streams and the Redis of the jobs, which are usually the same."""

from __future__ import annotations

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from functools import partial

from driftgraph_app.http.tasks import running
from driftgraph_app.jobs.api.lookup import JOBS_ARE_OFF
from driftgraph_app.jobs.storage import permissions
from driftgraph_app.notify import outbox
from driftgraph_app.notify.targets import targets_of
from driftgraph_app.redis import Router
from driftgraph_app.redis.health import Health, Needs, Verdict
from driftgraph_app.settings import Settings
from driftgraph_app.streams.storage.scripts import needs

log = logging.getLogger("driftgraph")

_JOBS_PATIENCE_S = 0.5


class Stores:
    def __init__(self, settings: Settings) -> None:
        assert settings.redis_url is not None
        limits = settings.redis_timeout_s, settings.redis_connections
        router = partial(Router, durable_only=not settings.allow_volatile_store)
        self.streams = router(settings.redis_url, *limits, settings.redis_wait_replicas)
        self.jobs: Router | None = None
        self._job_health: Health | None = None
        vital, useful, _ = needs(self.streams)
        alerting = [line for each in targets_of(settings) for line in outbox.commands(each.name)]
        if settings.job_store_url == settings.redis_url:
            self.jobs, useful = self.streams, [*useful, *permissions.COMMANDS]
        elif settings.job_store_url:
            self.jobs = router(settings.job_store_url, *limits)
            self._job_health = Health(self.jobs, Needs((), permissions.COMMANDS), "the jobs' store")
        self.health = Health(self.streams, Needs(vital, useful, alerting))

    @asynccontextmanager
    async def opened(self) -> AsyncIterator[Stores]:
        if self.jobs is None:
            log.warning(JOBS_ARE_OFF)
        async with AsyncExitStack() as stack:
            for redis, health in ((self.streams, self.health), (self.jobs, self._job_health)):
                if redis and health:
                    await stack.enter_async_context(redis)
                    await stack.enter_async_context(running(health.watch_forever()))
            yield self

    async def check(self) -> Verdict:
        """Streams alone decide whether this process is usable."""
        verdict = await self.health.check()
        if verdict.fault or self._job_health is None:
            return verdict
        fault: str | None = "the store does not answer"
        with suppress(TimeoutError):
            async with asyncio.timeout(_JOBS_PATIENCE_S):
                fault = (await self._job_health.check()).fault
        return Verdict(True, fault and f"for jobs, {fault}")
