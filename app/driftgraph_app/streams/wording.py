"""The library's sentences for a person on call: with times, short names and round numbers."""

import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from itertools import takewhile
from typing import Any

from driftgraph.data.dates import date_of
from driftgraph_app.times import Time, as_text

_SERIES = re.compile(r'([^{}]+)\{((?:\w+="(?:\\.|[^"\\])*",?)+)\}([^{}]*)')
_LABEL = re.compile(r'(\w+)="((?:\\.|[^"\\])*)"')
_LARGE = r"(?<![\w.])(?:\d{7,15}(?:\.\d+)?|\d(?:\.\d+)?e\+(?:0[6-9]|1[0-4]))\b"
_POWERS = {"trillion": 1e12, "billion": 1e9, "million": 1e6}


def worded(
    alert: dict[str, Any], times: Mapping[int, Time], nodes: Sequence[str]
) -> dict[str, Any]:
    """The alert with the time that it began. `times` are by sample, and `nodes` the stream's."""
    summary = in_words(alert["summary"], times, nodes)
    return alert | {"since_time": times.get(alert["since"]), "summary": summary}


def in_words(text: str, times: Mapping[int, Time], nodes: Sequence[str] = ()) -> str:
    """A sample keeps its number if it has no time, or one that is a mere count."""
    named = sorted((node for node in nodes if node in text), key=len, reverse=True)
    names = "|".join(map(re.escape, named)) or "(?!)"
    parts = rf"sample (?P<seq>\d+)|(?<!\w)(?P<name>{names})(?!\w)|(?P<large>{_LARGE})"
    short = short_names(nodes)
    large = {float(found["large"]) for found in re.finditer(parts, text) if found["large"]}
    # One digit more than it takes to tell them apart.
    digits = 1 + next(n for n in range(2, 18) if len({f"{x:.{n}g}" for x in large}) == len(large))

    def say(found: re.Match[str]) -> str:
        if found["name"]:
            return short[found["name"]]
        if found["large"]:
            value = float(f"{float(found[0]):.{digits}g}")
            word = next(word for word, power in _POWERS.items() if value >= power)
            return f"{value / _POWERS[word]:.15g} {word}"
        if isinstance(time := times.get(int(found["seq"])), str):
            return time
        return as_text(date) if (date := date_of(time)) else found[0]

    return re.sub(parts, say, text)


def short_names(nodes: Sequence[str]) -> dict[str, str]:
    """Without the labels, or the start of a topic, that tell none of these nodes from another."""
    series = {node: found for node in nodes if (found := _SERIES.fullmatch(node))}
    values = defaultdict(set)
    for found in series.values():
        for label, value in _LABEL.findall(found[2]):
            values[label].add(value)
    levels = zip(*(node.split("/")[:-1] for node in nodes), strict=False)
    topic = "".join(f"{same[0]}/" for same in takewhile(lambda each: len(set(each)) == 1, levels))
    short = {node: node.removeprefix(topic) or node for node in nodes}
    for node, found in series.items():
        telling = ", ".join(
            f"{label} {value}" if value.isdecimal() else value
            for label, value in _LABEL.findall(found[2])
            if len(values[label]) > 1
        )
        short[node] = found[1] + found[3] + f" ({telling})" * bool(telling)
    uses = Counter(short.values())
    return {node: name if uses[name] == 1 else node for node, name in short.items()}
