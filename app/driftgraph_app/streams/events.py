"""Deploys, maintenance and notes: what each keeps quiet, and which an incident follows."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from fnmatch import fnmatchcase
from typing import Any, NamedTuple

from driftgraph.data.dates import date_of

Record = dict[str, Any]

MAX_EVENTS = 1000
# An incident follows a deploy that ended no longer ago than this, in seconds or else in samples.
_FOLLOWS_S, _FOLLOWS_SAMPLES = 3600, 100


class Moment(NamedTuple):
    """A sample, and its date in seconds."""

    seq: int
    date: float | None


class Window(NamedTuple):
    """An event from its first to its last moment: in seconds if it is `dated`, or in samples."""

    event: Record
    dated: bool
    start: float
    end: float

    @classmethod
    def of(cls, event: Record) -> Window:
        start, end = event["start"], event["end"] or event["start"]
        if isinstance(start, str):
            return cls(event, True, date_of(start) or 0, date_of(end) or 0)
        return cls(event, False, start, end)

    def holds(self, moment: Moment) -> bool:
        place = moment.date if self.dated else moment.seq
        return place is not None and self.start <= place <= self.end

    def names(self, node: str) -> bool:
        patterns = self.event["nodes"]
        return not patterns or node in patterns or any(fnmatchcase(node, p) for p in patterns)

    def excuses(self, alert: Mapping[str, Any]) -> bool:
        """The others may only follow the first node, but sensors each fail for themselves."""
        if alert["kind"] in ("stuck", "silent"):
            return all(map(self.names, alert["nodes"]))
        return any(map(self.names, alert["nodes"][: 2 if alert["kind"] == "edge" else 1]))

    def precedes(self, moment: Moment) -> bool:
        if self.dated and moment.date is not None:
            return self.start <= moment.date <= self.end + _FOLLOWS_S
        if not self.dated:
            return self.start <= moment.seq <= self.end + _FOLLOWS_SAMPLES
        # Among samples without dates, one that was posted as it happened has its place.
        prompt = self.precedes(Moment(0, date_of(self.event["created"])))
        return prompt and 0 < moment.seq - self.event["seq"] <= _FOLLOWS_SAMPLES


def quiet_windows(events: Iterable[Record]) -> list[Window]:
    return [Window.of(each) for each in events if each["kind"] != "note" and each["end"]]


def is_quiet(windows: Iterable[Window], alert: Mapping[str, Any], moment: Moment) -> bool:
    return any(each.holds(moment) and each.excuses(alert) for each in windows)


def with_events(record: Record, windows: Sequence[Window]) -> Record:
    """An incident with the last deploy that it follows, and the maintenance that it opened in."""
    first, opened = record["changes"][0], Moment(record["opened"], date_of(record["opened_time"]))
    deploys = [each for each in windows if each.event["kind"] == "deploy" and each.precedes(opened)]
    deploys.sort(key=lambda each: (each.excuses(first), each.start))
    works = [each for each in windows if each.event["kind"] == "maintenance"]
    works = [each for each in works if is_quiet([each], first, opened)]
    events = [each.event for each in (*deploys[-1:], *works[-1:])]
    summary = record["summary"].replace(first["summary"], first["summary"] + told(events), 1)
    return record | {"events": events, "summary": summary}


def told(events: Iterable[Record]) -> str:
    """The sentences that name an incident's events."""
    said = ""
    for event in events:
        text, start = " ".join(event["text"].split()), event["start"]
        name = f' "{text[:80]}{"…" * (len(text) > 80)}"' * bool(text)
        what = "after the deploy" if event["kind"] == "deploy" else "during the maintenance"
        said += f" It opened {what}{name} of {'sample ' * isinstance(start, int)}{start}."
    return said
