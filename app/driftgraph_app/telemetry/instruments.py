"""What each server process counts. With several processes, /metrics adds them up."""

from functools import cache, partial
from typing import Any

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, values

from driftgraph_app.telemetry import shared_files

if shared_files.folder():
    values.ValueClass = values.MultiProcessValue(shared_files.process_name)

REGISTRY = CollectorRegistry()

_SECONDS = (0.0001, 0.0003, 0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30)
_KNOWN_METHODS = {"GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "WS"}

_REQUESTS = Counter(
    "driftgraph_requests", "Answered requests.", ["method", "route", "status"], registry=REGISTRY
)
_REQUEST_SECONDS = Histogram(
    "driftgraph_request_duration_seconds",
    "Time to answer an HTTP request.",
    ["method", "route"],
    buckets=_SECONDS,
    registry=REGISTRY,
)
SAMPLES = Counter("driftgraph_samples", "Samples stored, retries not counted.", registry=REGISTRY)
CHANGES = Counter("driftgraph_changes", "Change alerts stored.", registry=REGISTRY)
LATE_READINGS = Counter(
    "driftgraph_late_readings", "Readings that a follower got too late to use.", registry=REGISTRY
)
NOTIFICATIONS = Counter(
    "driftgraph_notifications",
    "Attempts to deliver an alert, alerts given up, and alerts withheld as history.",
    ["target", "outcome"],
    registry=REGISTRY,
)
UPDATE_SECONDS = Histogram(
    "driftgraph_update_duration_seconds",
    "Time that the model took per sample, observed once per applied block.",
    buckets=(0.00001, 0.00003, *_SECONDS[:-3]),
    registry=REGISTRY,
)
_live_gauge = partial(Gauge, multiprocess_mode="livesum", registry=REGISTRY)
SUBSCRIBERS = _live_gauge("driftgraph_subscribers", "Open WebSockets.")
CACHED_STREAMS = _live_gauge(
    "driftgraph_cached_streams", "Streams held in the memory of server processes."
)
MEMORY = _live_gauge("driftgraph_memory_bytes", "Resident memory of server processes.")
shared_files.hold()


def count_request(method: str, route: str, status: int, seconds: float) -> None:
    counter, histogram = _series(method if method in _KNOWN_METHODS else "other", route, status)
    counter.inc()
    if histogram is not None:
        histogram.observe(seconds)


@cache
def _series(method: str, route: str, status: int) -> tuple[Any, Any]:
    histogram = None if method == "WS" else _REQUEST_SECONDS.labels(method, route)
    return _REQUESTS.labels(method, route, status), histogram
