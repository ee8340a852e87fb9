"""Dates and times as people and programs write them, in files, options, queries and fields."""

import re
from datetime import UTC, datetime, timedelta, timezone
from typing import Literal

from driftgraph.data.durations import read_duration

# Of day, month and year, in a date that does not say.
Order = Literal["dmy", "mdy", "ymd"]

_MONTH_NAMES = (
    "january januar janvier janv enero ene",
    "february februar février févr febrero",
    "march märz mär mrz mars marzo",
    "april avril avr abril abr",
    "may mai mayo",
    "june juni juin junio",
    "july juli juillet juil julio",
    "august août agosto ago",
    "september sept septembre septiembre",
    "october oktober okt octobre octubre",
    "november novembre noviembre",
    "december dezember dez décembre déc diciembre dic",
)
MONTHS = {
    name: number
    for number, names in enumerate(_MONTH_NAMES, 1)
    for name in (names[:3], *names.split())
}

# The groups are named after strftime's codes. `one` and `two` are a day and a month, in any order.
_YEAR, _ANY_YEAR = r"(?P<Y>[12]\d{3})", r"(?:(?P<Y>[12]\d{3})|(?P<y>\d\d))"
_MONTH, _NAME = r"(?P<m>\d\d?)", rf"(?P<b>{'|'.join(sorted(MONTHS, key=len, reverse=True))})\.?"
_DAY = r"(?P<d>\d\d?)(?:st|nd|rd|th)?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6}\.?,? )?"
_CLOCK = (
    r"(?P<H>\d\d?)(?:[:.](?P<M>\d\d)(?:[:.](?P<S>\d\d)(?P<f>[.,]\d{1,9})?)?)?"
    r"(?:\s?(?P<p>[ap])\.?m\.?)?"
)
# A zone's abbreviation can stand for several offsets, so such times stay local.
_Z = r"Z|(?:UTC|GMT)?[+-]\d\d(?::?\d\d)?|(?:UTC|GMT)(?:[+-]\d(?::\d\d)?)?"
_ZONE = rf"(?: ?(?P<z>{_Z})| (?P<zone>(?-i:[A-Z]{{2,3}}T)))?"
_THEN_CLOCK = rf"(?:(?:T|,? {{1,2}}|[_:]){_CLOCK}{_ZONE})?"
_SPELLINGS = [
    re.compile(spelling, re.IGNORECASE)
    for spelling in (
        rf"{_WEEKDAY}{_YEAR}[-/.年]{_MONTH}[-/.月]{_DAY}日?{_THEN_CLOCK}",
        rf"{_WEEKDAY}(?P<one>\d\d?)(?P<mark>[-/.])(?P<two>\d\d?)(?P=mark){_ANY_YEAR}{_THEN_CLOCK}",
        rf"{_WEEKDAY}{_DAY}[-/. ]{{0,2}}{_NAME}[-/, ]{{0,2}}{_ANY_YEAR}{_THEN_CLOCK}",
        rf"{_WEEKDAY}{_NAME}[-/ ]{_DAY}[-/, ]{{1,2}}{_ANY_YEAR}{_THEN_CLOCK}",
        rf"{_WEEKDAY}{_NAME} {{1,2}}{_DAY} {_CLOCK}{_ZONE} {_YEAR}",
        rf"{_YEAR}[-/ ]{_NAME}[-/ ]{_DAY}{_THEN_CLOCK}",
        rf"{_YEAR}(?P<m>\d\d)(?P<d>\d\d)[T _-](?P<H>\d\d):?(?P<M>\d\d)(?::?(?P<S>\d\d))?{_ZONE}",
        rf"{_YEAR}[-/M](?P<m>0[1-9]|1[0-2])",
        rf"(?P<m>0?[1-9]|1[0-2])[-/]{_YEAR}",
        rf"{_NAME}[- ]{_ANY_YEAR}",
        rf"{_YEAR}[- ]?Q(?P<q>[1-4])",
        rf"Q(?P<q>[1-4])[- ]{_YEAR}",
    )
]
_CLOCK_ALONE = re.compile(
    r"(\d{1,6}):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?(?:\s?([ap])\.?m\.?)?|(\d\d)\.(\d\d)\.(\d\d)",
    re.IGNORECASE,
)
_DAYS_AND_CLOCK = re.compile(r"(-?\d{1,6}) days?(?:,? \+?(\d\d?:.{2,20}))")
_OFFSET = re.compile(r"[+-]\d\d?(?::?\d\d)?$")
_LONGEST = 64
# A number in this range is seconds since 1970: the years 2001 to 2286. A smaller one is a count.
_EPOCH_LOW, _EPOCH_HIGH = 1e9, 1e10


def read_time(text: str) -> datetime | None:
    """A time that can be read in only one way, without others beside it. It may have no offset."""
    if text[4:5] != "-" and len(text) > len("20240131") and text.replace(".", "", 1).isdecimal():
        seconds = date_of(float(text))
        return None if seconds is None else datetime.fromtimestamp(seconds, UTC)
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        match = match_date(text.strip())
    # 01/02/2024, a two-digit year and a zone's abbreviation each have several readings.
    if match is None or any(map(match.groupdict().get, ("one", "y", "zone"))):
        return None
    return parse_date(match[0], "ymd")


def date_of(time: str | float | None) -> float | None:
    """Seconds since 1970, from text (in UTC unless it says) or from s, ms, µs or ns since then."""
    if isinstance(time, str):
        if (moment := read_time(time)) is None:
            return None
        return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
    for unit in (1, 1e3, 1e6, 1e9) if time and time >= _EPOCH_LOW else ():
        if time and _EPOCH_LOW <= time / unit < _EPOCH_HIGH:
            return time / unit
    return None


def match_date(text: str) -> re.Match[str] | None:
    if 6 <= len(text) <= _LONGEST and not text.isalpha():
        for spelling in _SPELLINGS:
            if match := spelling.fullmatch(text):
                return match
    return None


def parse_date(text: str, order: Order) -> datetime | None:
    """A cell of a column, whose other cells have settled the order."""
    if text[4:5] == "-" == text[7:8] and (len(text) == 10 or text[13:14] == ":"):
        try:
            return datetime.fromisoformat(text)
        except ValueError:
            pass
    match = match_date(text)
    try:
        return None if match is None else _moment(match, order)
    except (ValueError, KeyError):
        return None


def _codes(match: re.Match[str], order: Order) -> dict[str, str]:
    """The strftime code of each group that matched."""
    groups = match.groupdict().items()
    codes = {name: name for name, text in groups if text and name not in ("mark", "zone")}
    if "one" in codes:
        codes["one"], codes["two"] = ("m", "d") if order == "mdy" else ("d", "m")
    first = "one" if "one" in codes else "d"
    if order == "ymd" and "y" in codes and first in codes:
        codes[first], codes["y"] = "y", "d"
    return codes


def _moment(match: re.Match[str], order: Order) -> datetime:
    parts = {code: match[name] for name, code in _codes(match, order).items()}
    year = int(parts["Y"]) if "Y" in parts else (int(parts["y"]) - 69) % 100 + 1969
    month = MONTHS[parts["b"].lower()] if "b" in parts else int(parts.get("m", 1))
    month = 3 * int(parts["q"]) - 2 if "q" in parts else month
    hour, minute, second = (int(parts.get(name, 0)) for name in "HMS")
    hour = _on_24_hour_clock(hour, parts.get("p"))
    if minute > 59 or second > 60 or (hour, minute, second) > (24, 0, 0):
        raise ValueError
    microseconds = int(parts.get("f", ".")[1:7].ljust(6, "0"))
    day = datetime(year, month, int(parts.get("d", 1)), tzinfo=_zone(parts.get("z")))
    return day + timedelta(hours=hour, minutes=minute, seconds=second, microseconds=microseconds)


def _on_24_hour_clock(hour: int, half: str | None) -> int:
    if half and hour > 12:
        raise ValueError
    return hour % 12 + (12 if half in "pP" else 0) if half else hour


def _zone(text: str | None) -> timezone | None:
    if text is None:
        return None
    digits = "".join(filter(str.isdigit, text))
    digits = "0" * (len(digits) % 2) + digits
    offset = timedelta(hours=int(digits[:2] or 0), minutes=int(digits[2:] or 0))
    return timezone(-offset if "-" in text else offset) if offset else UTC


def offset_of(ending: str) -> int:
    """The seconds in the offset with which a time ends."""
    match = _OFFSET.search(ending)
    zone = _zone(match[0]) if match else None
    return int(zone.utcoffset(None).total_seconds()) if zone else 0


def parse_clock(text: str) -> float | None:
    """A time of day or a duration, in seconds."""
    if match := _DAYS_AND_CLOCK.fullmatch(text):
        clock = parse_clock(match[2])
        return None if clock is None else 86400 * int(match[1]) + clock
    if text.startswith("P") and "T" in text and (duration := read_duration(text)):
        return duration.seconds
    if not (match := _CLOCK_ALONE.fullmatch(text)):
        return None
    hours, minutes, seconds = match.group(1, 2, 3) if match[1] else match.group(5, 6, 7)
    try:
        hour = _on_24_hour_clock(int(hours), match[4])
    except ValueError:
        return None
    return 3600 * hour + 60 * int(minutes) + float((seconds or "0").replace(",", "."))


def pattern_of(text: str, order: Order) -> str | None:
    """The strftime pattern, in polars' dialect, of the dates that are spelled like this one."""
    match = match_date(text)
    if match is None or "q" in match.groupdict():
        return None
    codes = _codes(match, order)
    spelled = {"f": "%.f", "z": "%#z", "H": "%I" if "p" in codes else "%H"}
    spelled["b"] = "%B" if "b" in codes and len(match["b"]) != 3 else "%b"
    pattern, position = "", 0
    for name in sorted(codes, key=match.start):
        pattern += text[position : match.start(name)] + spelled.get(name, f"%{codes[name]}")
        position = match.end(name) + (name == "p")
    return pattern + text[position:]
