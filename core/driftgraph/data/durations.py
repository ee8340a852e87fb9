"""Lengths of time as people and programs write them: 5m, 1 day, 1h30m, PT90S or 01:30:00."""

import re
from fractions import Fraction
from typing import NamedTuple

from driftgraph.errors import ParameterError
from driftgraph.parameters import brief

# Each unit's seconds and other names, from the longest. A month is a twelfth of 365.25 days.
_UNITS: dict[str, tuple[Fraction | int, str]] = {
    "y": (31_557_600, "yr year"),
    "q": (7_889_400, "quarter"),
    "mo": (2_629_800, "month"),
    "w": (604_800, "wk week"),
    "d": (86_400, "day"),
    "h": (3600, "hr hour"),
    "min": (60, "min minute"),
    "s": (1, "sec second"),
    "ms": (Fraction(1, 10**3), "msec millisecond"),
    "us": (Fraction(1, 10**6), "usec microsecond"),
    "ns": (Fraction(1, 10**9), "nanosecond"),
}
_NAMES = {"m": "min", "µs": "us", "μs": "us"} | {
    name: unit
    for unit, (_, words) in _UNITS.items()
    for name in (unit, *words.split(), *(f"{word}s" for word in words.split()))
}
SECONDS = {name: float(_UNITS[unit][0]) for name, unit in _NAMES.items()}
_MONTHS = {"y": 12, "q": 3, "mo": 1}

_COUNT = r"([0-9]{1,12}(?:\.[0-9]{1,9})?|\.[0-9]{1,9})"
_PART = re.compile(rf"{_COUNT} ?([a-zµμ]+),? ?")
_ISO = re.compile("P(?:#Y)?(?:#M)?(?:#W)?(?:#D)?(?:T(?:#H)?(?:#M)?(?:#S)?)?".replace("#", _COUNT))
_ISO_UNITS = ("y", "mo", "w", "d", "h", "min", "s")
_CLOCK = re.compile(r"(?<![0-9:])([0-9]+):([0-5][0-9]):([0-5][0-9](?:\.[0-9]+)?)$")
_LONGEST_TEXT, _LONGEST_S = 64, 1e10


class Duration(NamedTuple):
    """A whole number of one unit. The unit is kept, since a week starts on Monday and 7d do not."""

    length: int
    unit: str

    def __str__(self) -> str:
        return f"{self.length}{self.unit}"

    @property
    def seconds(self) -> float:
        return float(self.length * _UNITS[self.unit][0])

    @property
    def months(self) -> int:
        """0 for a length that does not depend on the calendar."""
        return self.length * _MONTHS.get(self.unit, 0)


def read_duration(text: str) -> Duration | None:
    """A bare number is seconds, and a bare unit is one of it."""
    parts = _parts(text.strip()) if len(text) <= _LONGEST_TEXT else []
    if not parts or not all(name in _NAMES for _, name in parts):
        return None
    sizes = [_UNITS[_NAMES[name]][0] for _, name in parts]
    total = sum(Fraction(count) * size for (count, _), size in zip(parts, sizes, strict=True))
    whole = (
        Duration(total // size, unit)
        for unit, (size, _) in _UNITS.items()
        if size <= sizes[-1] and total % size == 0
    )
    return next(whole, None) if sizes == sorted(set(sizes), reverse=True) else None


def parse_duration(text: str, name: str, *, allow_zero: bool = False) -> Duration:
    """The value of the option `name`, from a microsecond to three centuries."""
    found = read_duration(text)
    if found is None or not (1e-6 <= found.seconds <= _LONGEST_S or (allow_zero and not found[0])):
        raise ParameterError(
            f"{name} must be a length of time such as 15s, 5min, 1h30m, 1 day or 1mo, not "
            f"{brief(text)}"
        )
    return found


def _parts(text: str) -> list[tuple[str, str]]:
    if iso := _ISO.fullmatch(text.upper()):
        return [part for part in zip(iso.groups(), _ISO_UNITS, strict=True) if part[0]]
    # To some programs M is a month, and to others a minute.
    if re.fullmatch(r"[0-9. ]*M", text):
        return []
    text = _CLOCK.sub(r"\1h\2m\3s", text.lower())
    text = f"1{text}" if text.isalpha() else f"{text}s" if re.fullmatch(_COUNT, text) else text
    return [] if _PART.sub("", text) else _PART.findall(text)
