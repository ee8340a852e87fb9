"""What a snapshot takes to the store of its incidents: their times, graphs and causes."""

import asyncio
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from driftgraph import StateError
from driftgraph.online import Incident
from driftgraph_app.streams import causes
from driftgraph_app.streams.incidents import Record, Step, after_steps
from driftgraph_app.streams.runtime.replicas.replay import replay, retained
from driftgraph_app.streams.runtime.replicas.replica import Replica, compute, matrix_seconds
from driftgraph_app.streams.storage.records import Definition, Readings, Snapshot
from driftgraph_app.streams.storage.store import Store, UnknownStream
from driftgraph_app.times import Time

MAX_EDGES = 200
# Samples from the graph before an incident to its first alert.
_LONGEST_LEAD = 2000
# With more nodes a replay takes seconds, and the nearest snapshots stand in for it.
_WIDEST_REPLAYED = 200


async def onset_times(
    store: Store, stream: Definition, alerts: Sequence[Record], unsaved: Readings
) -> dict[int, Time]:
    """The times of the samples at which these alerts began, where those are sure to be retained."""
    times = {}
    for alert in alerts:
        if (since := alert["since"]) and alert["seq"] - since < store.retention(stream):
            with suppress(StateError):
                new = since > unsaved.start
                for each in [unsaved] if new else await store.readings(stream.id, since - 1, 1):
                    if each.start < since <= each.seq:
                        times[since] = each.at(since).time
    return times


async def to_store(
    store: Store,
    stream: Definition,
    snapshot: Snapshot,
    steps: Sequence[Step],
    incidents: Sequence[Incident],
    times: Mapping[int, Time],
    saved_seq: int,
) -> dict[int, Record | None]:
    """The records that have changed, the new ones with their graphs, and None for those to drop."""
    seq, kept = snapshot.position.seq, {each.id for each in incidents}
    ages = ((saved_seq - each.opened, seq - each.opened) for each in incidents if not each.outcome)
    if not (steps or any(old < age <= new for old, new in ages for age in causes.REVISIONS)):
        return {}
    stored = await store.incidents(stream.id)
    touched = after_steps(stored, steps, times, stream.nodes)
    changed = {key: record for key, record in touched.items() if key in kept}
    if new := [record for key, record in changed.items() if key not in stored]:
        # A past that is damaged costs the graphs, but not the incident.
        with suppress(StateError, UnknownStream):
            await _add_graphs(store, stream, snapshot, new)
    everyone = stored | touched
    for key, record in everyone.items():
        wanted = causes.periods(record, seq, len(stream.nodes), store.retention(stream))
        if (
            key in kept
            and (key in changed or not record["outcome"])
            and wanted != record.get("periods")
        ):
            # Rows that cannot be ranked cost the causes, but not the incident.
            with suppress(StateError, ValueError, UnknownStream):
                changed[key] = record | await _diagnosis(store, stream, record, everyone, wanted)
    return {key: changed.get(key) for key in everyone if key in changed or key not in kept}


async def _diagnosis(
    store: Store,
    stream: Definition,
    record: Record,
    everyone: Mapping[int, Record],
    wanted: dict[str, list[int]],
) -> Record:
    after, last = wanted["before"][0] - 1, wanted["during"][1]
    span = await store.span(stream.id, after, last)
    samples = (await asyncio.to_thread(retained, span, after, last)).stretch
    given = record, everyone.values(), wanted, samples, span.meta.params
    return await asyncio.to_thread(causes.diagnosis, *given)


async def _add_graphs(
    store: Store, stream: Definition, newest: Snapshot, records: list[Record]
) -> None:
    # Well within what is retained, so that it never matters where the log was last trimmed.
    lead = min(_LONGEST_LEAD, store.retention(stream) // 2)
    wanted: dict[int, list[Record]] = {}
    for record in records:
        opened = record["opened"]
        began = max(record["changes"][0]["since"] or opened, opened - lead)
        for seq in began - 1, opened:
            wanted.setdefault(seq, []).append(record)
    stops = sorted(wanted)
    span = await store.span(stream.id, stops[0], stops[-1])

    async def add(replica: Replica, stop: int) -> None:
        for record in wanted[stop]:
            nodes = set(record["changes"][0]["involved"])
            graph = await compute(matrix_seconds(stream), _graph, replica, nodes)
            record.setdefault("graphs", []).append(graph)

    if len(stream.nodes) > _WIDEST_REPLAYED and span.start.position.seq and len(records) == 1:
        for stop, snapshot in zip(stops, (span.start, newest), strict=True):
            await add(await compute(matrix_seconds(stream), Replica, stream, snapshot), stop)
    else:
        async for replica in replay(span, stops[:]):
            await add(replica, stops.pop(0))


def _graph(replica: Replica, nodes: set[str]) -> dict[str, Any]:
    """Of too many edges, those at these nodes stay, and then the strongest."""
    edges = replica.model.graph_.to_node_link()["edges"]
    count = len(edges)
    if count > MAX_EDGES:
        edges.sort(key=lambda e: (nodes.isdisjoint((e["source"], e["target"])), -abs(e["weight"])))
    seq, time, *_ = replica.last
    return {"seq": seq, "time": time, "edge_count": count, "edges": edges[:MAX_EDGES]}
