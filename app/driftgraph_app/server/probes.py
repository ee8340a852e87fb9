"""/healthz, /readyz and /metrics."""

import os
from collections.abc import Iterable

from fastapi import APIRouter, Request, Response
from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest, multiprocess
from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector
from redis.exceptions import RedisError
from starlette.responses import PlainTextResponse

from driftgraph_app.jobs.storage import metrics as job_metrics
from driftgraph_app.redis import check_ready, memory_use
from driftgraph_app.server.siblings import shared_folder
from driftgraph_app.streams.api import metrics as stream_metrics
from driftgraph_app.telemetry import instruments

router = APIRouter(tags=["operations"])

_MEMORY = {
    "driftgraph_store_memory_bytes": "Memory that the store uses.",
    "driftgraph_store_memory_limit_bytes": "Its limit, or 0.",
}


@router.get("/healthz", summary="The process is alive")
async def healthz() -> dict[str, str]:
    return {"status": "ok"}


@router.get("/readyz", summary="The kernels are compiled and the store answers")
async def readyz(request: Request) -> dict[str, str]:
    await check_ready(request.app.state.redis)
    return {"status": "ready"}


@router.get("/metrics", summary="Prometheus metrics", response_class=PlainTextResponse)
async def metrics(request: Request) -> Response:
    state = request.app.state
    try:
        stored = await stream_metrics.collect(state.streams, state.settings.metrics_streams)
        stored += await job_metrics.collect(state.redis)
        if memory := await memory_use(state.redis):
            stored += map(GaugeMetricFamily, _MEMORY, _MEMORY.values(), memory)
    except RedisError:
        stored = []
    up = GaugeMetricFamily("driftgraph_store_up", "Whether the store answers.", bool(stored))
    text = generate_latest(_Fixed([*_process_metrics(), up, *stored]))
    return Response(text, media_type="text/plain; version=0.0.4")


class _Fixed(Collector):
    def __init__(self, families: list[Metric]) -> None:
        self._families = families

    def collect(self) -> list[Metric]:
        return self._families


def _process_metrics() -> Iterable[Metric]:
    folder = shared_folder()
    if not folder:
        return [*instruments.REGISTRY.collect(), *ProcessCollector(registry=None).collect()]
    for gauges in folder.glob("gauge_live*.db"):
        pid = int(gauges.stem.rpartition("_")[2])
        try:
            os.kill(pid, 0)
        except ProcessLookupError:
            # A killed process could not take back its own subscribers.
            gauges.unlink(missing_ok=True)
    return multiprocess.MultiProcessCollector(CollectorRegistry()).collect()
