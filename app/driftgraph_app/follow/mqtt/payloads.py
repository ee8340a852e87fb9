"""A message's payload as named numbers."""

import json
import math
import time
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from driftgraph import InputError
from driftgraph.data.dates import date_of, read_time
from driftgraph_app.follow.source import fitted
from driftgraph_app.times import nearest_zone

MAX_PAYLOAD_BYTES = 256 * 1024
MAX_DEPTH = 8

_CLOCKS = {"time", "timestamp", "ts"}
_SWITCHES = {"true": 1.0, "on": 1.0, "false": 0.0, "off": 0.0}


def parse_payload(
    topic: str, payload: bytes, time_field: str | None
) -> tuple[float | None, dict[str, float]]:
    """The time in `time_field`, and the numbers. Those of an object are named TOPIC.FIELD."""
    if len(payload) > MAX_PAYLOAD_BYTES:
        raise InputError(f"it is over {MAX_PAYLOAD_BYTES:,} bytes")
    text = payload.decode("utf-8-sig", "replace").rstrip("\0")
    try:
        # Unlike orjson, it takes the NaN that devices write for one failed sensor.
        document = json.loads(text, parse_int=float)
    except (ValueError, RecursionError):
        document = text
    fields = dict(_leaves(document, "", MAX_DEPTH))
    seconds = None
    if time_field and (seconds := _seconds(fields.pop(f".{time_field}", None))) is None:
        raise InputError(f"it has no time in the field {time_field!r}")
    numbers = {
        fitted((topic + path).encode(errors="replace").decode()): number
        for path, value in fields.items()
        if path.rpartition(".")[2].lower() not in _CLOCKS and (number := _number(value)) is not None
    }
    if not numbers:
        raise InputError("it is neither a finite number nor a JSON object with one")
    return seconds, numbers


def _leaves(value: Any, path: str, depth: int) -> Iterator[tuple[str, Any]]:
    if not isinstance(value, dict):
        yield path, value
    elif depth:
        for key, inner in value.items():
            yield from _leaves(inner, f"{path}.{key}", depth - 1)


def _number(value: Any) -> float | None:
    if isinstance(value, str):
        value = None if "_" in value else _SWITCHES.get(value.strip().lower(), value)
    with suppress(TypeError, ValueError):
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
