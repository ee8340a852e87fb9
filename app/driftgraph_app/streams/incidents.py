"""An incident as the service and `track` give it: the library's, with its samples' times."""

from collections.abc import Collection, Iterable, Iterator
from typing import Any, NamedTuple

from driftgraph.online import Incident
from driftgraph_app.times import Time

Record = dict[str, Any]


class Step(NamedTuple):
    """An incident as it was on opening, gaining an alert or closing, and the time of that."""

    incident: Incident
    time: Time
    interrupted: bool = False  # Closed after its sample, by a change of settings or nodes.


def seq_of(incident: Incident) -> int:
    return incident.closed or incident.changes[-1].seq


def after_steps(records: dict[int, Record], steps: Iterable[Step]) -> dict[int, Record]:
    """The records of the incidents that these steps touch. Taking a step again changes nothing."""
    touched: dict[int, Record] = {}
    for incident, time, interrupted in steps:
        old, new = touched.get(incident.id) or records.get(incident.id, {}), incident.to_dict()
        known = {(change["seq"], change["summary"]): change for change in old.get("changes", ())}
        then = {"time": time, "severity": incident.severity, "involved": incident.nodes}
        changes = [known.get((c["seq"], c["summary"]), c | then) for c in new["changes"]]
        touched[incident.id] = new | {
            "opened_time": changes[0]["time"],
            "closed_time": time if incident.outcome else None,
            "interrupted": old["interrupted"] if old.get("outcome") else interrupted,
            "changes": changes,
        }
    return touched


def events(records: Iterable[Record], since: int, open_then: Collection[int]) -> Iterator[Record]:
    """Each incident as it was at every step after sample `since`, when `open_then` were open."""
    for record in records:
        changes = record["changes"]
        lasting = record | dict.fromkeys(("closed", "closed_time", "outcome"))
        lasting |= {"summary": changes[0]["summary"], "interrupted": False}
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
