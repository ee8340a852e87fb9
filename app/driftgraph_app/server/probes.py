"""/healthz, /readyz and /metrics, and what followers add to the metrics."""

import asyncio
from collections.abc import Iterable
from contextlib import suppress
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response
from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest, multiprocess
from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector
from redis.exceptions import RedisError
from starlette.responses import PlainTextResponse

from driftgraph_app.jobs.storage import metrics as job_metrics
from driftgraph_app.refusal import Refusal
from driftgraph_app.streams.api import metrics as stream_metrics
from driftgraph_app.streams.api.schemas import StreamId
from driftgraph_app.telemetry import instruments, shared_files

router = APIRouter(tags=["operations"])

_MEMORY = {
    "driftgraph_store_memory_bytes": "Memory that the store uses.",
    "driftgraph_store_memory_limit_bytes": "Its limit, or 0.",
}


@router.get("/healthz", summary="The process is alive")
async def healthz() -> dict[str, str]:
    return {"status": "ok"}


@router.get("/readyz", summary="The kernels are compiled and the store takes writes")
async def readyz(request: Request) -> dict[str, str]:
    usable, fault = await request.app.state.stores.check()
    if not usable:
        raise Refusal(503, fault, retry_after_s=1)
    # All replicas share the fault, and taking them all away would stop the streams that work.
    return {"status": "degraded", "detail": fault} if fault else {"status": "ready"}


@router.get("/metrics", summary="Prometheus metrics", response_class=PlainTextResponse)
async def metrics(request: Request) -> Response:
    state = request.app.state
    stored: list[Metric] = []
    verdict = asyncio.create_task(state.stores.check())
    with suppress(RedisError):
        stored += await stream_metrics.collect(state.streams, state.settings.metrics_streams)
        if memory := await state.stores.health.memory_use():
            stored += map(GaugeMetricFamily, _MEMORY, _MEMORY.values(), memory)
        stored += await state.notifier.metrics()
        if state.job_redis:
            stored += await job_metrics.collect(state.job_redis)
    works = bool(stored) and not (await verdict).fault
    up = GaugeMetricFamily("driftgraph_store_up", "Whether the store takes writes.", works)
    if prefix := request.auth.prefix:
        for each in stored:
            each.samples = [
                s for s in each.samples if s.labels.get("stream", "").startswith(prefix)
            ]
    shown = (
        [each for each in stored if each.samples] if prefix else [*_process_metrics(), up, *stored]
    )
    text = generate_latest(_Fixed(shown))
    return Response(text, media_type="text/plain; version=0.0.4")


@router.post("/v1/streams/{id}/late-readings", status_code=204)
async def count_late_readings(
    request: Request, stream_id: StreamId, count: Annotated[int, Query(ge=1, le=10**9)]
) -> None:
    """Count readings that came after their rows were stored, in `late_readings_total`."""
    await request.app.state.streams.store.meta(stream_id)
    instruments.LATE_READINGS.inc(count)


class _Fixed(Collector):
    def __init__(self, families: list[Metric]) -> None:
        self._families = families

    def collect(self) -> list[Metric]:
        return self._families


def _process_metrics() -> Iterable[Metric]:
    folder = shared_files.folder()
    if not folder:
        return [*instruments.REGISTRY.collect(), *ProcessCollector(registry=None).collect()]
    for _ in range(3):
        # A file may vanish between being listed and being read.
        with suppress(FileNotFoundError):
            shared_files.restore()
            shared_files.forget_dead_processes(folder)
            return multiprocess.MultiProcessCollector(CollectorRegistry()).collect()
    return []
