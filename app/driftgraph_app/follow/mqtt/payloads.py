"""A message's payload as named numbers."""

import fnmatch
import json
import math
import re
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

from driftgraph import InputError
from driftgraph.data.dates import date_of, read_time
from driftgraph.parameters import brief
from driftgraph_app.follow.mqtt.devices import Devices, is_identity
from driftgraph_app.follow.source import SourceError, fitted
from driftgraph_app.times import nearest_zone

MAX_PAYLOAD_BYTES = 256 * 1024
MAX_DEPTH = 8

_CLOCK = re.compile(r"time|timestamp|ts|millis|epoch|uptime_?(m?s|secs?|seconds)?", re.I)
# These are clocks only with a date as their value. `response_time` is a reading.
_DATE = re.compile(r".*((?i:time|stamp|date|seen|updated?|_ts|_at)|[a-z]At)")
_NEAR_S = 86_400
_SWITCHES = {"true": 1.0, "on": 1.0, "false": 0.0, "off": 0.0}

# Its own time if it has one, its node, and its value.
Reading = tuple[float | None, str, float]


class Payloads:
    def __init__(
        self,
        time_field: str | None = None,
        name_fields: Sequence[str] = (),
        fields: Sequence[str] = (),
        drops: Sequence[str] = (),
    ) -> None:
        self.time_field, self._name_fields, self._fields = time_field, name_fields, fields
        self._wanted, self._unwanted = _any_of(fields or ["*"]), _any_of(drops)
        self._selects, self._devices = bool(fields or drops), Devices()

    def read(self, topic: str, payload: bytes) -> list[Reading]:
        """Raises InputError for a message of no use, and SourceError if devices share a node."""
        if len(payload) > MAX_PAYLOAD_BYTES:
            raise InputError(f"it is over {MAX_PAYLOAD_BYTES:,} bytes")
        text = payload.decode("utf-8-sig", "replace").rstrip("\0")
        try:
            # Unlike orjson, it takes the NaN that devices write for one failed sensor.
            document = json.loads(text)
        except (ValueError, RecursionError):
            document = text
        readings = list(self._record(document, topic, "", None, MAX_DEPTH))
        if self.time_field and any(seconds is None for seconds, _, _ in readings):
            raise InputError(f"it has no time in the field {self.time_field!r}")
        if not (readings or self._selects):
            raise InputError("it is neither a finite number nor JSON with one")
        return readings

    def _record(
        self, value: Any, node: str, field: str, seconds: float | None, depth: int, place: str = ""
    ) -> Iterator[Reading]:
        """Of the whole payload, or of the item at `place` in its array `field`."""
        leaves = dict(_leaves(value, "", depth))

        def take(name: str | None) -> Any:
            paths = (path for path in leaves if name in (path[1:], (field + path)[1:]))
            return leaves.pop(next(paths, "?"), None)

        moment = take(self.time_field)
        seconds = _seconds(moment) or seconds
        labels = [label for label in map(take, self._name_fields) if label is not None]
        if place and not labels:
            labels = [each for path, each in leaves.items() if is_identity(path, each)][:1]
        # Items with times of their own are a batch of readings, and not channels.
        batch = (
            place
            and isinstance(value, dict)
            and (moment or any(map(_is_clock, leaves, leaves.values())))
        )
        if labels:
            node += "".join(f"/{label}" for label in labels)
        elif not batch:
            node, field = node + place, field + place
        first = None
        for path, each in leaves.items():
            name, inner = node + path, field + path
            if isinstance(each, list):
                for at, item in enumerate(each if depth > 0 else ()):
                    yield from self._record(item, name, inner, seconds, depth - 1, f".{at}")
            elif (number := _number(each)) is not None and self._keeps(name, inner, path, each):
                first = first or name
                yield seconds, fitted(name.encode(errors="replace").decode()), number
        for path, each in leaves.items() if first else ():
            if _matches(self._unwanted, node + path, field + path):
                continue
            if values := self._devices.shared(str(first), path, each):
                raise SourceError(
                    f"the field {brief(path[1:])} shows that several devices give {brief(first)}: "
                    f"{brief(values)}. Pass --name-field {path[1:]} for a node each, or "
                    f"--drop {path[1:]} if they are one device"
                )

    def _keeps(self, name: str, field: str, path: str, value: Any) -> bool:
        if _matches(self._unwanted, name, field) or not _matches(self._wanted, name, field):
            return False
        clock = _is_clock(path or name.rpartition("/")[2], value)
        return field[1:] in self._fields or not (clock or is_identity(path, value))


def _any_of(patterns: Sequence[str]) -> re.Pattern[str]:
    """A pattern also stands for the fields inside those that it matches."""
    globs = (each + inside for each in patterns for inside in ("", ".*"))
    return re.compile("|".join(map(fnmatch.translate, globs)) or "(?!)")


def _matches(patterns: re.Pattern[str], name: str, field: str) -> bool:
    return bool(patterns.match(name) or patterns.match(field[1:]))


def _is_clock(path: str, value: Any) -> bool:
    key = path.rpartition(".")[2]
    # As a topic's last level, `time` may be that of a cycle.
    if _CLOCK.fullmatch(key) and path != "time":
        return True
    date = _seconds(value)
    return date is not None and (abs(date - time.time()) < _NEAR_S or bool(_DATE.fullmatch(key)))


def _leaves(value: Any, path: str, depth: int) -> Iterator[tuple[str, Any]]:
    if not isinstance(value, dict):
        yield path, value
    elif depth:
        for key, inner in value.items():
            yield from _leaves(inner, f"{path}.{key}", depth - 1)


def _number(value: Any) -> float | None:
    if isinstance(value, str):
        value = None if "_" in value else _SWITCHES.get(value.strip().lower(), value)
    with suppress(TypeError, ValueError, OverflowError):
        if math.isfinite(number := float(value)):
            return number
    return None


def _seconds(value: Any) -> float | None:
    """From ISO 8601 text, or from seconds, or thousandths of those down to ns, since 1970."""
    if (number := _number(value)) is not None or not isinstance(value, str):
        return date_of(number)
    seconds, moment = date_of(value), read_time(value)
    if seconds is None or (moment and moment.tzinfo):
        return seconds
    return float(nearest_zone(seconds, time.time()))
