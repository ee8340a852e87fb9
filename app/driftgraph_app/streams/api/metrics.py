"""Metrics of the streams themselves. They come from the store, so every replica gives the same."""

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from driftgraph.online.incident import SEVERITIES
from driftgraph_app.streams.runtime.service import Streams
from driftgraph_app.streams.storage.records import Meta

_PER_STREAM = (
    (CounterMetricFamily, "samples", "Samples that the stream has taken."),
    (CounterMetricFamily, "changes", "Change alerts of the stream."),
    (GaugeMetricFamily, "edges", "Edges in the stream's graph."),
    (GaugeMetricFamily, "deviation", "How far the last sample moved the graph."),
    (GaugeMetricFamily, "surprise", "How unlikely the last sample was."),
    (GaugeMetricFamily, "optimality_gap", "How far the tracked graph is from optimal; 0 is exact."),
)


async def collect(streams: Streams, cap: int) -> list[Metric]:
    """The first `cap` streams, by id, get a label value each."""
    count = await streams.store.index.count()
    metas = await streams.store.metas(await streams.store.index.page("", None, cap))
    whole = [meta for meta in metas.values() if isinstance(meta, Meta)]
    families = [
        kind(f"driftgraph_stream_{name}", text, labels=["stream"])
        for kind, name, text in _PER_STREAM
    ]
    armed = GaugeMetricFamily(
        "driftgraph_stream_alerts_armed",
        "1 if the stream can raise alerts; else 0, with the reason.",
        labels=["stream", "reason"],
    )
    incidents = GaugeMetricFamily(
        "driftgraph_stream_open_incidents", "Incidents that last.", labels=["stream", "severity"]
    )
    silent = GaugeMetricFamily(
        "driftgraph_stream_silent", "1 if the rows that it expects have stopped.", labels=["stream"]
    )
    still_open = await streams.store.records_of("open_incidents", list(metas))
    for meta in whole:
        silent.add_metric([meta.definition.id], meta.profile.is_silent(meta.last_row_at))
        if isinstance(records := still_open.get(meta.definition.id, {}), dict):
            for severity in SEVERITIES:
                number = sum(record["severity"] == severity for record in records.values())
                incidents.add_metric([meta.definition.id, severity], number)
        if status := streams.describe(meta)["alert_status"]:
            armed.add_metric([meta.definition.id, status["reason"] or ""], status["armed"])
        stream, (last, changes, gap, *_) = meta.definition, meta.summary
        # The stored summary is up to a few seconds old, and this process may know better.
        sequencer = streams.cache.peek(stream.id)
        if sequencer and (replica := sequencer.replica) and replica.stream.epoch == stream.epoch:
            last = max(last, replica.last, key=lambda reading: reading.seq)
        values = meta.head.seq, changes, last.edges, last.deviation, last.surprise, gap
        for family, value in zip(families, values, strict=True):
            family.add_metric([stream.id], value)
    return [
        GaugeMetricFamily("driftgraph_streams", "Streams in the store.", count),
        GaugeMetricFamily(
            "driftgraph_streams_unlabelled",
            "Streams with no series of their own.",
            count - len(whole),
        ),
        *families,
        armed,
        incidents,
        silent,
    ]
