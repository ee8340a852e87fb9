"""Prometheus metrics of jobs. They are kept in Redis, so every replica reports the same."""

from __future__ import annotations

from typing import Any

from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    HistogramMetricFamily,
    Metric,
)

from driftgraph_app.fitting.models import MODEL_NAMES
from driftgraph_app.jobs.storage import keys
from driftgraph_app.redis import Router, Script

OUTCOMES = ("succeeded", "failed", "cancelled")
BUCKETS_S = (0.1, 0.3, 1.0, 3.0, 10.0, 30.0, 100.0, 300.0, 1000.0, 3600.0)
WORKER_SILENCE_S = 8
_READ = Script("""
local queued, live, workers, totals = unpack(KEYS)
local alive_since = redis.call('TIME')[1] - ARGV[1]
return {
  redis.call('SCARD', queued), redis.call('HLEN', live),
  redis.call('ZCOUNT', workers, alive_since, '+inf'), redis.call('HGETALL', totals),
}
""")


def count_ended(pipe: Any, model: str, outcome: str, duration_s: float | None) -> None:
    """Add an ended job to the totals, in the transaction that ends it."""
    pipe.hincrby(keys.TOTALS, f"{outcome}:{model}", 1)
    if duration_s is not None:
        bound = next((bound for bound in BUCKETS_S if duration_s <= bound), "+Inf")
        pipe.hincrby(keys.TOTALS, f"within:{bound}", 1)
        pipe.hincrbyfloat(keys.TOTALS, "seconds", duration_s)


def count_retry(pipe: Any) -> None:
    pipe.hincrby(keys.TOTALS, "retries", 1)


async def collect(redis: Router) -> list[Metric]:
    read = keys.QUEUED, keys.LIVE, keys.WORKERS, keys.TOTALS
    queued, live, workers, flat = await redis.run(_READ, read, [WORKER_SILENCE_S])
    totals = {name.decode(): float(n) for name, n in zip(flat[::2], flat[1::2], strict=True)}

    ended = CounterMetricFamily("driftgraph_jobs", "Ended jobs.", labels=["model", "outcome"])
    for model in MODEL_NAMES:
        for outcome in OUTCOMES:
            ended.add_metric([model, outcome], totals.get(f"{outcome}:{model}", 0))

    buckets, so_far = [], 0.0
    for bound in (*BUCKETS_S, "+Inf"):
        so_far += totals.get(f"within:{bound}", 0)
        buckets.append((str(bound), so_far))

    return [
        GaugeMetricFamily("driftgraph_job_queue_depth", "Jobs waiting for a worker.", queued),
        GaugeMetricFamily("driftgraph_jobs_running", "Jobs being worked on.", live - queued),
        GaugeMetricFamily("driftgraph_job_workers", "Workers that are alive.", workers),
        GaugeMetricFamily(
            "driftgraph_job_kept_bytes",
            "What ended jobs and their results take in the store.",
            totals.get(keys.KEPT_BYTES, 0),
        ),
        ended,
        CounterMetricFamily(
            "driftgraph_job_retries",
            "Times that work was redone because its process died.",
            totals.get("retries", 0),
        ),
        HistogramMetricFamily(
            "driftgraph_job_duration_seconds",
            "Time from a job's start to its end.",
            buckets=buckets,
            sum_value=totals.get("seconds", 0),
        ),
    ]
