"""The order that labels in words have of themselves: low to high, by the calendar, or by number."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

from driftgraph.data.durations import SECONDS


def _ranks(words: str) -> dict[str, int]:
    """Commas part the ranks, and bars the words of one rank."""
    ranks = enumerate(words.split(","))
    return {word.strip(): rank for rank, alike in ranks for word in alike.split("|")}


def _with_short_forms(words: str) -> dict[str, int]:
    return {word[:end]: rank for word, rank in _ranks(words).items() for end in (3, 4, 5, None)}


_UNTREATED = "control|ctrl|placebo|sham|vehicle|untreated|healthy|baseline|none|no|zero|absent"
_SCALES = [
    _ranks("normal, mild, moderate, severe, very severe|critical"),
    _ranks(
        f"{_UNTREATED}|never, minimal|trace|very low|lowest, low|lo|lower|mild|slight|light|weak,"
        "medium|med|mid|middle|moderate|intermediate|normal|average,"
        "high|hi|higher|upper|severe|heavy|strong, very high|highest|very severe|extreme|critical"
    ),
    _ranks(f"{_UNTREATED}, treated|treatment|active|drug|case|patient|yes|present"),
    _ranks("tiny|xs, small|s|short, medium|m|mid|middle, large|l|big|long|tall, huge|xl, xxl"),
    _ranks("screening, baseline, before|pre, during|mid, after|post, follow up|followup"),
    _ranks("start|early|first, mid|middle|second, third, fourth, fifth, late|last|end"),
    _ranks("infant, child, teen|adolescent, young, adult|middle|middle aged, old|senior|elderly"),
    _ranks("never, rarely|seldom, sometimes|occasionally, often|frequently, usually, always"),
    _ranks("never, former, current"),
    _ranks("very poor, poor|bad, fair, good, very good, excellent"),
    _ranks("strongly disagree, disagree, neutral, agree, strongly agree"),
    _ranks("cold, cool, mild, warm, hot"),
    _ranks("slow, medium|normal, fast"),
    _ranks("morning, noon|midday, afternoon, evening, night"),
    _ranks("i, ii, iii, iv, v, vi, vii, viii, ix, x"),
]
_MONTHS = _with_short_forms(
    "january, february, march, april, may, june, july, august, september, october, november,"
    "december"
)
_CYCLES = [
    _MONTHS,
    _with_short_forms("monday, tuesday, wednesday, thursday, friday, saturday, sunday"),
    _ranks("spring, summer, autumn|fall, winter"),
]
_UNITS = [
    {"ng": 1e-9, "ug": 1e-6, "μg": 1e-6, "mcg": 1e-6, "mg": 1e-3, "g": 1, "kg": 1e3},
    # In a label, m may be months or metres, and q numbers the quarters.
    {name: size for name, size in SECONDS.items() if name not in ("m", "q")},
]
# A dash is a sign only where it cannot be a hyphen.
_NUMBER = re.compile(r"((?:(?<![^\s(\[=])-)?\d+(?:\.\d+)?)")
_BELOW, _ABOVE = r"<=?|≤|under|below|up to", r">=?|≥|\+|over|above|and over|plus"

Keys = list[Any] | None


def natural_order(labels: Iterable[Any]) -> list[Any] | None:
    """Distinct labels in their usual order, whatever order they came in; None if they have none."""
    labels = list(labels)
    if not all(isinstance(label, str) for label in labels):
        return _intervals(labels)
    texts = [label.casefold().strip() for label in labels]
    words = _distinctive(texts)
    readers: list[Callable[[], Keys]] = [
        *(partial(_on_scale, words, scale) for scale in _SCALES),
        *(partial(_in_cycle, words, cycle) for cycle in _CYCLES),
        partial(_by_numbers, texts),
    ]
    for read in readers:
        if (keys := read()) is not None and len(set(keys)) == len(keys):
            return [labels[k] for k in sorted(range(len(keys)), key=keys.__getitem__)]
    return None


def is_whole_cycle(labels: Iterable[Any]) -> bool:
    """Whether these are all the months, weekdays or seasons, so that any may come first."""
    texts = [str(label).casefold() for label in labels]
    return any(set(map(cycle.get, texts)) == set(cycle.values()) for cycle in _CYCLES)


def _intervals(labels: list[Any]) -> list[Any] | None:
    return sorted(labels) if all(hasattr(label, "left") for label in labels) else None


def _distinctive(texts: list[str]) -> list[str]:
    """Without the words that all share, as in "low dose" and "high dose". A control may differ."""
    parts = [re.findall(r"[^\W_]+", text) for text in texts]
    others = [set(words) for words in parts if " ".join(words) not in _UNTREATED.split("|")]
    shared = set.intersection(*others) if len(others) > 1 else set()
    shared = set() if shared in others else shared
    return [" ".join(word for word in words if word not in shared) for words in parts]


def _on_scale(words: list[str], scale: dict[str, int]) -> Keys:
    return [scale[word] for word in words] if scale.keys() >= set(words) else None


def _in_cycle(words: list[str], cycle: dict[str, int]) -> Keys:
    """From the end of the longest pause, so that November to February runs through January."""
    if (keys := _on_scale(words, cycle)) is None:
        return None
    period, ranks = max(cycle.values()) + 1, sorted(keys)
    first = ranks[max(range(len(ranks)), key=lambda k: (ranks[k] - ranks[k - 1]) % period)]
    return [(key - first) % period for key in keys]


def _by_numbers(texts: list[str]) -> Keys:
    """Labels that differ only in their numbers, such as "10 mg" or "T2". A control comes first."""
    if _may_wrap(texts):
        return None
    counted = [text for text in texts if text not in _UNTREATED.split("|")]
    parts = [_NUMBER.split(_month_as_number(text)) for text in counted]
    if not parts or min(map(len, parts)) < 3:
        return None
    numbers = [tuple(map(float, part[1::2])) for part in parts]
    frames = ["#".join(part[::2]) for part in parts]
    keys = _quantities(numbers, frames) or _counts(numbers, frames) or _ranges(numbers, frames)
    found = dict(zip(counted, keys, strict=True)) if keys else None
    return [found.get(text, ()) for text in texts] if found else None


def _may_wrap(texts: list[str]) -> bool:
    """Whether these may be days without a year, such as "31/01", or hours around midnight."""
    days = all(re.fullmatch(r"\d\d?[/.-]\d\d?\.?", text) for text in texts)
    padded = any(re.match(r"0\d|\d+/", text) for text in texts)
    return (days and padded) or {"23:", "00:"} <= {text[:3] for text in texts}


def _month_as_number(text: str) -> str:
    """Beside a year, as in "Mar 2024" or "Mar-24"."""
    found = re.fullmatch(r"([a-z]+)[ .,'/-]*(\d\d|\d{4})|(\d{4})[ /-]*([a-z]+)", text)
    if not found or (month := _MONTHS.get(found[1] or found[4])) is None:
        return text
    return f"{int(found[2] or found[3]) + 10_000} {month}"


def _quantities(numbers: list[tuple[float, ...]], frames: list[str]) -> Keys:
    names = [re.sub(r"^\W*#\s*|\s*#$", "", frame) for frame in frames]
    for units in _UNITS:
        sizes = [units.get(name, units.get(name.removesuffix("s"))) for name in names]
        if None not in sizes:
            return [(n[0] * (size or 0),) for n, size in zip(numbers, sizes, strict=True)]
    return None


def _counts(numbers: list[tuple[float, ...]], frames: list[str]) -> Keys:
    if len({re.sub(r"[\s_]|(?<=#)(st|nd|rd|th)|s$", "", frame) for frame in frames}) > 1:
        return None
    columns = list(zip(*numbers, strict=True))
    years = [min(column) >= 1900 for column in columns]
    if len(columns) == 2 and years == [False, True]:  # "Q1 2024"
        return [pair[::-1] for pair in numbers]
    # In "01/02/2024", nothing tells the day from the month.
    if len(columns) > 2 and not years[0] and sum(len(set(column)) > 1 for column in columns) > 1:
        return None
    return list(numbers)


def _ranges(numbers: list[tuple[float, ...]], frames: list[str]) -> Keys:
    """Such as "<18", "18-64" and "65+"."""
    rests = {re.sub(rf"{_BELOW}|{_ABOVE}|\bto\b|[\W_]", "", frame) for frame in frames}
    if len(rests) > 1 or max(map(len, numbers)) > 2:
        return None
    sides = [bool(re.search(_ABOVE, f)) - bool(re.search(_BELOW, f)) for f in frames]
    return [(n[0], side, n[-1]) for n, side in zip(numbers, sides, strict=True)]
