"""Incidents: what a detector reports of them, and a stream's record of them."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from driftgraph.online.change import Change

MAX_INCIDENTS = 100
# Of one incident: the first, and the newest.
MAX_ALERTS = 20
SEVERITIES, OUTCOMES = ("warning", "critical"), ("recovered", "accepted")


@dataclass(frozen=True)
class Incident:
    """The time for which something is wrong, from the sample of its first alert.

    `closed` and `outcome` are None while it lasts. It ends as "recovered", or is "accepted" as the
    new normal. `changes` are its first alert and its newest, 20 at most. `nodes`, most to blame
    first, and `severity` ("warning" or "critical") are as of the newest.
    """

    id: int
    changes: list[Change]
    nodes: list[str]
    severity: str
    closed: int | None = None
    outcome: str | None = None

    @property
    def opened(self) -> int:
        return self.changes[0].seq

    @property
    def summary(self) -> str:
        end = "recovered" if self.outcome == "recovered" else "was accepted as the new normal"
        ending = f" It {end} at sample {self.closed}." if self.outcome else ""
        return self.changes[0].summary + ending

    def to_dict(self) -> dict[str, Any]:
        fields = {name: getattr(self, name) for name in ("id", "opened", *vars(self), "summary")}
        return fields | {"nodes": self.nodes[:], "changes": [c.to_dict() for c in self.changes]}


class Alert(NamedTuple):
    change: Change
    incident: int  # The detector's own number. One that is not open opens an incident.
    nodes: list[str]  # All that are in the incident, most to blame first.
    severity: str


class Report(NamedTuple):
    """What a detector found at one sample."""

    alerts: list[Alert]
    closed: list[tuple[int, str]]  # Numbers and outcomes.


class Raised(list[Change]):
    """The alerts of some rows. `incidents` has each state that one reached in them, in order."""

    incidents: Sequence[Incident] = ()

    def add(self, changes: Iterable[Change], incidents: Iterable[Incident]) -> None:
        self.extend(changes)
        self.incidents = [*self.incidents, *incidents]


class IncidentLog:
    """Gives ids without gaps or repeats, whatever numbers a detector uses or uses again."""

    def __init__(self, incidents: Iterable[Incident] = (), ids: Iterable[Any] = ()) -> None:
        self.by_id = {incident.id: incident for incident in incidents}
        self.open_ids: dict[int, int] = dict(ids)  # By the detector's number.

    def take(self, report: Report, seq: int) -> tuple[list[Change], list[Incident]]:
        """The alerts with their incidents' ids, and each incident as it has become."""
        states = [self._raise(alert) for alert in report.alerts]
        changes = [incident.changes[-1] for incident in states]
        for number, outcome in report.closed:
            if key := self.open_ids.pop(number, None):
                self.by_id[key] = replace(self.by_id[key], closed=seq, outcome=outcome)
                states.append(self.by_id[key])
        # The newest always stays, as the next id follows from it.
        over = max(len(self.by_id) - MAX_INCIDENTS, 0)
        for key in [key for key, each in list(self.by_id.items())[:-1] if each.outcome][:over]:
            del self.by_id[key]
        return changes, states

    def accept_all_but(self, numbers: Collection[int], seq: int) -> None:
        """Close those that the detector has forgotten, and so could never close."""
        self.take(Report([], [(n, "accepted") for n in self.open_ids if n not in numbers]), seq)

    def _raise(self, alert: Alert) -> Incident:
        key = self.open_ids.setdefault(int(alert.incident), max(self.by_id, default=0) + 1)
        earlier = self.by_id[key].changes if key in self.by_id else []
        changes = first_and_newest([*earlier, replace(alert.change, incident=key)])
        self.by_id[key] = Incident(key, changes, list(alert.nodes), alert.severity)
        return self.by_id[key]


def first_and_newest(changes: list[Change]) -> list[Change]:
    return [changes[0], *changes[1:][1 - MAX_ALERTS :]]
