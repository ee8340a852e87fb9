"""`explain` on a stream's samples, and the causes that an incident keeps and revises."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from driftgraph import InputError
from driftgraph.causes import Explanation
from driftgraph.online.baseline.context import matching
from driftgraph.online.nodes import by_name
from driftgraph.prepare.codes import resolve_codes, set_aside
from driftgraph.prepare.transforms import DIFFERENCING, apply_transform
from driftgraph_app.streams.incidents import Record
from driftgraph_app.streams.storage.records import Matrix
from driftgraph_app.streams.wording import in_words
from driftgraph_app.times import Time

# An incident's causes are ranked so many samples after it opens, and when it closes.
REVISIONS = (0, 4, 16, 64, 256)
# The most samples that a ranking reads. It holds up the stream's next rows, so values are limited.
MOST_ROWS, _MOST_VALUES = 2500, 250_000
_KEPT_CAUSES, _KEPT_FOLLOWERS, _KEPT_SERIES, _KEPT_BEFORE = 5, 20, 3, 128


class Stretch(NamedTuple):
    """Consecutive samples, as they were posted."""

    nodes: list[str]
    values: Matrix
    times: Sequence[Time] | None
    first_seq: int

    def between(self, first: int, last: int) -> "Stretch":
        rows = slice(max(first - self.first_seq, 0), max(last + 1 - self.first_seq, 0))
        times = self.times and self.times[rows]
        return Stretch(self.nodes, self.values[rows], times, self.first_seq + rows.start)


def explained(
    before: Stretch, during: Stretch, params: Mapping[str, Any], left_out: Collection[str] = ()
) -> tuple[Explanation, list[Time]]:
    """As a stream with these `params` reads its rows. Also the times of the rows that were used."""
    nodes, n = before.nodes, len(before.values)
    values = np.vstack([before.values, by_name(during.values, during.nodes, nodes)])
    values = set_aside(values, resolve_codes(params.get("missing_codes", "auto"), True))[0]
    used, mode = np.ones(len(values), bool), params.get("mode")
    if mode in nodes and len(values) > n:
        modes = values[:, nodes.index(mode)]
        # A row without a mode is in that of the row before.
        modes = modes[np.maximum.accumulate(np.arange(len(modes)) * ~np.isnan(modes))]
        used = np.isnan(modes[n]) | (modes == modes[n])
    if params.get("transform") in DIFFERENCING:
        values = apply_transform(np.where(used[:, None], values, np.nan), params["transform"])
    muted = {mode, *left_out, *matching(params.get("context"), nodes)}
    names = [node for node in nodes if node not in muted]
    values = by_name(values, nodes, names)
    times = [t for part in (before, during) for t in part.times or [None] * len(part.values)]
    found = Explanation.of(values[:n][used[:n]], values[n:][used[n:]], names)
    return found, [time for time, kept in zip(times, used, strict=True) if kept]


def periods(record: Record, seq: int, width: int, retention: int) -> dict[str, list[int]]:
    """The samples that explain an incident at sample `seq`, however they were batched."""
    rows, opened = min(MOST_ROWS, _MOST_VALUES // width, retention // 2), record["opened"]
    reach = min(REVISIONS[-1], rows // 4)
    began = max(record["changes"][0]["since"] or opened, opened - reach)
    age = max(each for each in REVISIONS if opened + each <= max(seq, opened))
    last = min(record["closed"] or opened + age, opened + reach)
    return {"before": [max(1, began - rows + 2 * reach), began - 1], "during": [began, last]}


def diagnosis(
    record: Record,
    others: Collection[Record],
    wanted: dict[str, list[int]],
    samples: Stretch,
    params: Mapping[str, Any],
) -> Record:
    """What the incident's record gains from the `wanted` periods, with its `evidence`."""
    before, during = (samples.between(*wanted[name]) for name in ("before", "during"))
    began, last = wanted["during"]

    def involved(each: Record) -> set[str]:
        return {x for alert in each["changes"] if alert["seq"] <= last for x in alert["involved"]}

    # A fault that began after this incident had opened cannot be its cause.
    own = involved(record)
    later = (x for x in others if (x["changes"][0]["since"] or 0) > record["opened"])
    try:
        found, times = explained(
            before, during, params, set[str]().union(*map(involved, later)) - own
        )
    except InputError:  # It came too soon after the stream's start.
        return {"causes": [], "diagnosis": None, "periods": wanted, "evidence": None}
    # What leads only to the nodes of another incident of the same time is that one's cause.
    theirs = set[str]().union(*(involved(x) for x in others if (x["closed"] or last) >= began))
    families = {cause.node: {cause.node, *cause.followers} for cause in found.causes}
    causes = [
        cause
        for cause in found.causes
        if (family := families[cause.follows or cause.node]) & own or not family & theirs
    ]
    total = sum(cause.share for cause in causes)
    found = replace(found, causes=[replace(c, share=c.share / total) for c in causes])
    told = found.to_dict(_KEPT_SERIES, _KEPT_BEFORE)
    shown = sum(len(each["before"]) + len(each["during"]) for each in told["series"][:1])
    return {
        "causes": [
            cause | {"followers": cause["followers"][:_KEPT_FOLLOWERS]}
            for cause in told["causes"][:_KEPT_CAUSES]
        ],
        "diagnosis": in_words(found.summary, {}, samples.nodes),
        "periods": wanted,
        "evidence": {"times": times[len(times) - shown :], "series": told["series"]},
    }
