"""An incident as the service and `track` give it: the library's, with its samples' times."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from driftgraph.online import Incident
from driftgraph_app.streams.wording import in_words, worded
from driftgraph_app.times import Time

Record = dict[str, Any]

# What people say of an incident. `reviewed` is when they last did.
UNREVIEWED: Record = {"acknowledged": False, "verdict": None, "note": "", "reviewed": None}
_UNEXPLAINED: Record = {"causes": [], "diagnosis": None, "periods": None}


class Step(NamedTuple):
    """An incident as it was on opening, gaining an alert or closing, and the time of that."""

    incident: Incident
    time: Time
    interrupted: bool = False  # Closed after its sample, by a change of settings or nodes.


def seq_of(incident: Incident) -> int:
    return incident.closed or incident.changes[-1].seq


def after_steps(
    records: dict[int, Record],
    steps: Iterable[Step],
    times: Mapping[int, Time],
    nodes: Sequence[str],
) -> dict[int, Record]:
    """The records of the incidents that these steps touch. Taking a step again changes nothing.

    The sentences need the `times` of the samples at which alerts began, and the stream's `nodes`.
    """
    touched: dict[int, Record] = {}
    for incident, time, interrupted in steps:
        old, new = touched.get(incident.id) or records.get(incident.id, {}), incident.to_dict()
        known = {(change["seq"], change["score"]): change for change in old.get("changes", ())}
        then = {"time": time, "severity": incident.severity, "involved": incident.nodes}
        changes: list[Record] = [
            known.get((change["seq"], change["score"])) or worded(change, times, nodes) | then
            for change in new["changes"]
        ]
        ending = incident.summary.removeprefix(incident.changes[0].summary)
        touched[incident.id] = new | {
            "summary": changes[0]["summary"] + in_words(ending, {seq_of(incident): time}),
            "opened_time": changes[0]["time"],
            "closed_time": time if incident.outcome else None,
            "interrupted": old["interrupted"] if old.get("outcome") else interrupted,
            "changes": changes,
            **{name: old.get(name, nothing) for name, nothing in _UNEXPLAINED.items()},
        }
    return touched


def rank(record: Record) -> float:
    """The worst has the lowest: critical ones, then the unacknowledged, then by their scores."""
    score = max(abs(change["score"]) for change in record["changes"])
    return float(2 * (record["severity"] != "critical") + record["acknowledged"] + 1 / (2 + score))


def events(records: Iterable[Record], since: int, open_then: Collection[int]) -> Iterator[Record]:
    """Each incident as it was at every step after sample `since`, when `open_then` were open."""
    for record in records:
        changes = record["changes"]
        lasting = record | dict.fromkeys(("closed", "closed_time", "outcome"))
        # Earlier rankings are not kept, and a step is told alike whenever it is told.
        lasting |= {"summary": changes[0]["summary"], "interrupted": False} | _UNEXPLAINED
        for count, change in enumerate(changes, 1):
            if change["seq"] > since:
                yield lasting | {
                    "event": "opened" if count == 1 else "extended",
                    "seq": change["seq"],
                    "severity": change["severity"],
                    "nodes": change["involved"],
                    "changes": changes[:count],
                }
        if record["outcome"] and (record["closed"] > since or record["id"] in open_then):
            yield record | {"event": "closed", "seq": record["closed"]}
