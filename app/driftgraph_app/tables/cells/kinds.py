"""What a cell or a column looks like, before anything is decided."""

import re
from collections import Counter
from collections.abc import Sequence, Set
from datetime import datetime
from enum import Enum, auto
from functools import lru_cache
from typing import Any

from driftgraph.data.answers import BOOLEANS, VAGUE, answer, is_on_a_scale
from driftgraph.data.dates import match_date, parse_clock
from driftgraph_app.tables.cells.numbers import MISSING, is_number, plain_floats
from driftgraph_app.tables.raw import text_of

_TIME_NAME = re.compile(
    r"(?:unix|epoch|elapsed|local|utc)?[ _-]?"
    r"(?:date[ _/-]?time|time[ _-]?stamp|date|time|datum|zeit|fecha|ts)"
    r"(?:[ _-]?(?:utc|local|unix|epoch|s|sec|seconds|ms|us|ns|min|h)| ?[(\[].{1,20}[)\]])?",
    re.IGNORECASE,
)
NAME_COLUMN = re.compile(
    r"name|sensor|tag|field|metric|variable|entity|channel|signal|series|topic", re.I
)
_REMARK_NAME = re.compile(r"(comment|kommentar|remark|note|annotation|tag)s?", re.IGNORECASE)
_RECORD_DETAIL = re.compile(r"(.*[ _.])?(quality|status|flags?|qc|id)([ _.]?code)?", re.IGNORECASE)
_PEOPLE = "subj|subject|participant|patient|person|animal"
_SITES = (
    "site|station|plant|location|device|machine|host|hostname|instance|turbine|well|building|room"
    "|store|school|clinic|hospital|cent(?:er|re)|city|country|region|firm|company|ticker|symbol"
    "|user|standort"
)
_ID = "[ _.]?(?:id|no|nr|number|code|name)"
_SUBJECT_NAME = re.compile(rf"(?:{_PEOPLE}|site)|(?:{_PEOPLE}|{_SITES}){_ID}|p?id", re.IGNORECASE)
_SITE_NAME = re.compile(rf"(?:{_PEOPLE}|{_SITES})(?:{_ID})?", re.IGNORECASE)
_FEW = 12


class Kind(Enum):
    EMPTY = auto()
    NUMBER = auto()
    # Yes or no, or another answer that stands for a number.
    BOOLEAN = auto()
    DATE = auto()
    CLOCK = auto()
    TEXT = auto()


def is_time_name(name: str) -> bool:
    return bool(_TIME_NAME.fullmatch(name))


def is_value_name(name: str) -> bool:
    return name.lower().strip("_") in ("value", "val", "state", "wert", "valeur", "valor")


def is_remark_name(name: str) -> bool:
    return bool(_REMARK_NAME.fullmatch(name))


def is_detail_name(name: str) -> bool:
    """Whether whole numbers under this name describe a reading, as its quality or id does."""
    return bool(_RECORD_DETAIL.fullmatch(name))


def is_subject_name(name: str) -> bool:
    """Whether even numbers under this name say whose each row is."""
    return bool(_SUBJECT_NAME.fullmatch(name))


def is_site_name(name: str) -> bool:
    """Whether text under this name says whose each row is."""
    return bool(_SITE_NAME.fullmatch(name))


def cell_kind(cell: Any, missing: Set[str] = MISSING) -> Kind:
    if isinstance(cell, datetime):
        return Kind.DATE
    text = text_of(cell)
    if text.lower() in missing:
        return Kind.EMPTY
    if text.lstrip("-").replace(".", "", 1).isdecimal() and "--" not in text:
        return Kind.NUMBER
    return _kind_of_text(text) if len(text) < 100 else _kind_of_text.__wrapped__(text)


# Every request to a stream repeats its header.
@lru_cache(4096)
def _kind_of_text(text: str) -> Kind:
    if is_number(text):
        return Kind.NUMBER
    if answer(text.lower()) is not None:
        return Kind.BOOLEAN
    if match_date(text):
        return Kind.DATE
    return Kind.TEXT if parse_clock(text) is None else Kind.CLOCK


def column_kind(cells: Sequence[Any], missing: Set[str]) -> Kind:
    """Numbers among a few words make a column of numbers, in which each word is an error."""
    if (values := plain_floats(cells)) is not None:
        return Kind.NUMBER if (values == values).any() else Kind.EMPTY
    if len(cells) > _FEW and all(cell_kind(c, missing) is Kind.DATE for c in cells[:_FEW]):
        return Kind.DATE
    counts: Counter[Kind] = Counter()
    distinct: Counter[Kind] = Counter()
    for cell, count in Counter(cells).items():
        kind = cell_kind(cell, missing)
        counts[kind] += count
        distinct[kind] += 1
    del counts[Kind.EMPTY], distinct[Kind.EMPTY]
    if not counts:
        return Kind.EMPTY
    commonest = max(counts, key=lambda kind: (counts[kind], kind is not Kind.TEXT))
    if commonest is Kind.TEXT and distinct[Kind.NUMBER] >= distinct[Kind.TEXT]:
        return Kind.NUMBER
    if counts[Kind.BOOLEAN]:
        words = {text_of(c).lower() for c in set(cells) if cell_kind(c, missing) is Kind.BOOLEAN}
        if counts[Kind.NUMBER] and not (counts[Kind.TEXT] or words & BOOLEANS.keys()):
            # Beside 2 to 6, "strongly agree" is not 5, and so is an error.
            return Kind.NUMBER if any(map(is_on_a_scale, words)) else Kind.BOOLEAN
        if commonest is Kind.BOOLEAN and words <= VAGUE:
            return Kind.TEXT
    # "No" and "yes" among other answers are categories.
    return Kind.TEXT if commonest is Kind.BOOLEAN and distinct[Kind.TEXT] else commonest
