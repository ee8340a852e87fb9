"""Nodes' names. They depend on the queries and on a series' own labels, never on other series."""

import json
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from driftgraph import ParameterError
from driftgraph_app.follow.source import fitted

_ALIAS = re.compile(r"\s*([^\W\d][\w.-]*)\s*=(?![=~])(.*)", re.DOTALL)
_STRING = r""" "(?:\\.|[^"\\])*" | '(?:\\.|[^'\\])*' | `[^`]*` """
_BRACES = rf"""\{{ (?:{_STRING}|[^}}"'`])* \}}"""
# Only selectors are captured. The other branches step over what could be taken for one.
_TOKEN = re.compile(
    rf"""{_STRING} | \#[^\n]* | \[[^\]]*\] | \d[\w.]*
    | (?i:by|without|on|ignoring|group_left|group_right) \s* \([^)]*\)
    | (?i:and|or|unless|bool|offset|atan2|group_left|group_right|inf|nan) (?![\w:])
    | \w+ (?= \s*\( | \s+(?i:by|without)\b )
    | (?P<metric>[A-Za-z_:][\w:]*) \s* (?P<matchers>{_BRACES})? | (?P<bare>{_BRACES})""",
    re.VERBOSE,
)
_MATCHER = re.compile(rf"(\w+) \s* (=~|!~|!=|=) \s* ({_STRING})", re.VERBOSE)


class Query(NamedTuple):
    """`fixed` are the labels that every selector sets to one value: they tell no series apart."""

    promql: str
    title: str
    metric: str
    fixed: frozenset[tuple[str, str]]

    def name(self, labels: Mapping[str, str]) -> str:
        own = labels.get("__name__", "")
        stem = self.title or own or self.metric or " ".join(self.promql.split())
        if self.title and own not in ("", self.metric):
            stem += f":{own}"
        telling = ",".join(
            f"{label}={json.dumps(value, ensure_ascii=False)}"
            for label, value in sorted(labels.items())
            if label != "__name__" and (label, value) not in self.fixed
        )
        return fitted(f"{stem}{{{telling}}}" if telling else stem)


def parse_queries(texts: Sequence[str]) -> list[Query]:
    """Each text is PROMQL or NAME=PROMQL. Queries on the same metric go by their whole text."""
    queries = list(dict.fromkeys(map(_parse, texts)))
    uses = Counter(query.metric for query in queries if not query.title)
    return [
        query._replace(title=" ".join(query.promql.split()))
        if query.metric and not query.title and uses[query.metric] > 1
        else query
        for query in queries
    ]


def _parse(text: str) -> Query:
    alias = _ALIAS.fullmatch(text)
    title, promql = alias.groups() if alias else ("", text)
    if not promql.strip():
        raise ParameterError("--query is empty")
    metrics, fixed = set(), []
    for token in _TOKEN.finditer(promql):
        if token["metric"] or token["bare"]:
            matchers = _MATCHER.findall(token["matchers"] or token["bare"] or "")
            equal = {label: value[1:-1] for label, sign, value in matchers if sign == "="}
            metrics.add(token["metric"] or equal.get("__name__", ""))
            fixed.append(frozenset(equal.items()))
    metric = metrics.pop() if len(metrics) == 1 else ""
    common = frozenset.intersection(*fixed) if fixed else frozenset()
    return Query(promql.strip(), title, metric, common)
