"""Several sensitivities on the same rows, scored against the incidents that are known."""

import re
from collections.abc import Iterable, Mapping, Sequence
from math import log
from typing import Any, NamedTuple

from driftgraph_app.streams.causes import Stretch
from driftgraph_app.streams.incidents import Record
from driftgraph_app.streams.offline import OfflineStream

INTERVALS = (10**3, 10**4, 10**5, 10**6, 10**8)
MAX_KNOWN = 10_000
# An alert so many samples from a known incident belongs to it, as tickets' times are rough.
_SLACK = 20
# The false alarms that are as bad as one real incident missed.
_MISS = 4


class Known(NamedTuple):
    """Its first and last sample. With no verdict, finding it is neither right nor wrong."""

    first: int
    last: int
    verdict: str | None = "real"


def stored_verdicts(incidents: Iterable[Record], newest: int) -> list[Known]:
    return [
        Known(
            each["changes"][0]["since"] or each["opened"], each["closed"] or newest, each["verdict"]
        )
        for each in incidents
    ]


def settings(model: str, params: Mapping[str, Any]) -> list[dict[str, Any]]:
    """The parameters of each run: first those given, then the other sensitivities."""
    given = OfflineStream(model, dict(params)).model.false_alarm_interval
    intervals = dict.fromkeys([given or 10**5, *INTERVALS])
    return [{**params, "false_alarm_interval": interval} for interval in intervals]


def of_samples(
    model: str, params: Mapping[str, Any], samples: Stretch, known: Sequence[Known]
) -> Record:
    runs = [OfflineStream(model, each) for each in settings(model, params)]
    for run in runs:
        run.start(samples.nodes)
        run.advance(samples.values, samples.times)
    return scored(runs, known, samples.first_seq - 1)


def scored(runs: Sequence[OfflineStream], known: Sequence[Known], offset: int = 0) -> Record:
    """Of finished runs, in the order of `settings`. `offset` samples came before their first."""
    first, last = offset + 1, offset + runs[0].replica.last.seq
    inside = [each for each in known if each.last >= first and each.first <= last]
    real = sum(each.verdict == "real" for each in inside)
    judged = any(each.verdict for each in inside)
    found = [_setting(run, inside if judged else None, offset) for run in runs]
    current = found[0]["false_alarm_interval"]
    found.sort(key=lambda each: each["false_alarm_interval"])
    best = None
    if judged:
        best = min(
            found,
            key=lambda each: (
                _MISS * (real - each["caught"]) + each["false"],
                abs(log(each["false_alarm_interval"] / current)),
            ),
        )
        summary = (
            f"Use false_alarm_interval={best['false_alarm_interval']:.0f}. It catches "
            f"{best['caught']} of {real} real incidents, and raises {best['false']} false ones."
        )
        if not real:
            summary += " No real incident is known, so this cannot tell what would be missed."
    else:
        counts = [len(each["incidents"]) for each in found]
        summary = (
            f"The settings raise from {min(counts)} to {max(counts)} incidents. No verdict or "
            "known incident falls within these rows, so none is recommended."
        )
    if left_out := sum(bool(each.verdict) for each in known) - sum(bool(x.verdict) for x in inside):
        summary += f" Known incidents outside these rows were left out: {left_out}."
    recommended = best and best["false_alarm_interval"]
    told = {"summary": summary, "recommended": recommended, "current": current, "real": real}
    return told | {"period": [first, last], "settings": found}


def _setting(run: OfflineStream, known: Sequence[Known] | None, offset: int) -> Record:
    caught: dict[int, int] = {}
    incidents = []
    for record in run.incidents.values():
        met = [
            (k, each, alert["seq"] + offset)
            for k, each in enumerate(known or ())
            for alert in record["changes"]
            if each.first - _SLACK <= alert["seq"] + offset <= each.last + _SLACK
        ]
        for k, each, seq in met:
            if each.verdict == "real":
                caught.setdefault(k, max(seq - each.first, 0))
        verdicts = {each.verdict for _, each, _ in met}
        match = "real" if "real" in verdicts else None if None in verdicts else "false"
        kept = {name: record[name] for name in ("opened_time", "closed_time", "severity")}
        incidents.append(
            {name: record[name] and record[name] + offset for name in ("opened", "closed")}
            | kept
            | {
                "nodes": record["nodes"][:5],
                "summary": re.sub(
                    r"(?<=sample )\d+", lambda n: str(int(n[0]) + offset), record["summary"]
                ),
                "match": known and match,
            }
        )
    delays = sorted(caught.values())
    return {
        "false_alarm_interval": run.model.false_alarm_interval,
        "caught": known and len(caught),
        "false": known and sum(each["match"] == "false" for each in incidents),
        "delay": delays[len(delays) // 2] if delays else None,
        "incidents": incidents,
    }
