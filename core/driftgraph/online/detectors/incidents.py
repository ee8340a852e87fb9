"""The detector. It joins what sensors, channels and pairs show into incidents."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from driftgraph.numerics.compiler import inner
from driftgraph.online.change import AlertStatus
from driftgraph.online.detectors import channels, explanation, relations, rewiring, sensors
from driftgraph.online.detectors.channels import CHANNELS, LESSON, NOISE
from driftgraph.online.detectors.relations import BLOCK, READY
from driftgraph.online.detectors.routines import Routines, is_due
from driftgraph.online.incident import Alert, Report
from driftgraph.online.kernels.parts import COUNT, Number, Row, Setting, compiled
from driftgraph.online.kernels.roles import Stream
from driftgraph.options import ALERT_KINDS

STOP, NODES, PAIRS = range(3)
# Real series have heavier tails than normal ones: a channel's limit is this many times theirs.
_HEAVY_TAILS = 1.75
# A node adds to the evidence from this share of its limit on, so two near it count as one at it.
_KNEE = 2 / 3
# Samples after an alert in which only what is so many times as strong raises another.
_QUIET, _ESCALATION = 20, 4.0
# The bar rises by this much for each recent incident but one, and each node that is still in one.
_WARINESS, _RECENT, _MOST_ONGOING = 0.5, 5000.0, 8.0
# So do the limits of noise, fit and edges, which keep wandering on a stream with many incidents.
_SLOW_WARINESS = 0.1
# After an incident, a node's forecast takes so many samples to settle.
_REST = 128


class IncidentDetector(Routines):
    name = "incidents"

    cause = Number(within=(STOP, PAIRS))  # Of the last incident.
    raised, since = Number(within=COUNT), Number(within=COUNT)  # `since` is 0 if it was not told.
    peak, wariness = Number(within=(0, 1e9)), Number(within=(0, 1e9))
    rewired = Number(within=(0, 1))  # Whether the graph is to be learned afresh.
    paused = Number(within=(0, 1))  # Whether samples have passed while it was turned off.
    aside = Row(within=(0, LESSON + _REST))  # Ordinary samples until a node is trusted again.
    worst = Row(within=(0, 1e9))  # A node's largest ratio in the incident that it is part of.
    blame, score = Row(stored=False), Number(stored=False)
    member = Row(within=(0, 1e9))  # A node's place in the open incident, from 1.
    pair_limit, fading = Setting(), Setting()

    def configure(self, params: dict[str, Any]) -> None:
        interval, kinds = params["false_alarm_interval"], params["alert_kinds"]
        self.kinds = () if interval is None else ALERT_KINDS if kinds == "all" else kinds
        if not self.kinds:
            self.z = self.member[:] = 0
            return
        if self.paused:  # What it knew of the stream is out of date.
            self.take_over(IncidentDetector(self.d))
            self.listed = 0
        self.z = round(_HEAVY_TAILS * math.sqrt(2 * math.log(interval)), 6)
        # Measured on normal noise, whose false alarms nearly all come from the pairs.
        self.pair_limit = round(max(1.5 * math.log(interval) - 7.6, 0.1), 6)
        self.fading = 1 - 1 / min(interval / 20, _RECENT)

    @compiled
    def watch(self, stream: Stream) -> float:
        self.score = _watch(self, stream)
        return self.score or _is_over(self, stream.seen)

    def open_incidents(self) -> set[int]:
        return {1} if self.member.any() else set()

    def report(self, stream: Stream, nodes: list[str]) -> Report:
        if not self.score:
            self.member[:] = 0
            # Whatever else has settled is taken for normal, wherever it has settled.
            return Report([], [(1, "recovered" if self.cause == STOP else "accepted")])
        if self.cause == STOP:
            found = explanation.stopped(self, self.blame, nodes, stream)
        elif self.cause == NODES:
            found = explanation.moved(self, self.blame, nodes, stream, self.kinds)
        else:
            found = explanation.rewired(self, nodes, stream, self.kinds)
        # If no edge can be named yet, the old graph stays, and the evidence builds up again.
        self.rewired = bool(found.blamed) and found.kind in ("edge", "relation")
        self.since = found.since if found.kind in self.kinds and found.blamed else 0
        if not self.since:
            return Report([], [])
        for i in found.blamed:
            self.member[i] = self.member[i] or self.member.max() + 1
        involved = [nodes[i] for i in np.argsort(self.member) if self.member[i]]
        severity = "critical" if self.cause == STOP or self.score > 2 * self.z else "warning"
        change = found.change(int(stream.seen), self.score)
        return Report([Alert(change, 1, involved, severity)], [])

    def status(self, stream: Stream, nodes: list[str]) -> AlertStatus:
        if not self.kinds:
            return AlertStatus(False, "alerts are turned off")
        reasons = np.select(
            [
                self.stopped == sensors.SILENT,
                self.stopped == sensors.STUCK,
                self.limit.any(axis=1),
                self.values == 0,
                (self.moves < 2) & (self.values > LESSON),
            ],
            ["silent", "stuck", "", "no values", "constant"],
            "warming up",
        )
        unwatched = {nodes[i]: str(reasons[i]) for i in np.flatnonzero(reasons != "")}
        if len(unwatched) == len(nodes):
            if "warming up" in reasons or not self.values.any():
                return AlertStatus(False, "warming up, for about 100 readings", (), unwatched)
            return AlertStatus(False, "every variable is constant, stuck or silent", (), unwatched)
        joined = (self.rows >= READY).sum() > 1 and not self.rewired
        ready = {"edge": joined, "relation": joined, "variance": self.limit[:, NOISE].any()}
        kinds = tuple(kind for kind in self.kinds if ready.get(kind, True))
        return AlertStatus(bool(kinds), None if kinds else "learning the graph", kinds, unwatched)


@inner
def _watch(part: IncidentDetector, stream: Stream) -> float:
    if not part.z:
        part.paused = 1.0
        return 0.0
    prepared, seen, stops = stream.preparation, stream.seen, False
    for i in range(part.d):
        if part.rewired or prepared.fresh[i]:
            relations.forget(part, i)
            part.averaged[i, NOISE] = 0.0
            part.restless[i] /= 2  # The run-up to a change is no sign of wandering.
        part.blame[i] = sensors.check_sensor(part, i, prepared.values[i]) and _is_news(
            part, i, seen
        )
        stops |= part.blame[i] > 0
        if part.raised and seen == part.raised + 1:
            channels.restart_fit(part, i)
        channels.take_reading(part, i, prepared, seen)
        # A node that is in an incident says nothing about its neighbours.
        part.column[i] = math.nan if part.stopped[i] or part.aside[i] else prepared.score[i]
        if part.aside[i]:
            part.shock[i] = part.height[i] = math.nan
    part.rewired = 0.0
    if not part.listed:
        for i in range(part.d):
            relations.list_neighbours(part, i)
        part.listed = 1.0
    relations.keep_scores(part, part.column)
    rewiring.keep_residuals(part)
    for i in range(part.d):
        channels.compare_with_neighbours(part, i, seen)
    excess = 0.0
    if (part.slot + 1) % BLOCK == 0:
        excess = rewiring.test_pairs(part)
        rewiring.renew(part)
    if (part.slot + 1) % LESSON == 0:
        for i in range(part.d):
            channels.learn_limits(part, i)
    part.wariness *= part.fading
    score = _raise(part, STOP, seen, part.z) if stops else _judge(part, excess, seen)
    _involve(part, seen)
    return score


@inner
def _is_over(part: IncidentDetector, seen: float) -> float:
    over = 0.0
    for i in range(part.d):
        if part.member[i]:
            if part.worst[i] or part.stopped[i] or seen - part.raised <= _QUIET:
                return 0.0
            over = 1.0
    return over


@inner
def _is_news(part: IncidentDetector, i: int, seen: float) -> bool:
    """A sensor that stopped when the last incident began is part of it."""
    began = seen - (part.absent[i] if part.stopped[i] == sensors.SILENT else part.repeated[i])
    return not part.since or abs(began - part.since) > _QUIET


@inner
def _largest(part: IncidentDetector, i: int) -> float:
    ratio, doubt = 0.0, 1 + _SLOW_WARINESS * max(part.wariness - 1, 0.0)
    for k in range(CHANNELS):
        ratio = max(ratio, part.ratio[i, k] / doubt if k >= NOISE else part.ratio[i, k])
    return ratio


@inner
def _judge(part: IncidentDetector, excess: float, seen: float) -> float:
    evidence = largest = ongoing = out = 0.0
    for i in range(part.d):
        ratio, ongoing = _largest(part, i), ongoing + (part.worst[i] > 0)
        if ratio > max(_KNEE, 2 * part.worst[i]):
            part.blame[i], largest, out = ratio, max(largest, ratio), out + 1
            share = math.log(ratio / _KNEE) / -math.log(_KNEE)
            # On a restless stream, several nodes that are out mean more than one that is far out.
            evidence += min(share, 1 + math.log(max(share, 1.0)))
    extra = max(part.wariness - 1, 0.0)
    is_open = part.raised > 0 and seen - part.raised <= _QUIET
    if out == 1 and not is_open:
        i = int(part.blame.argmax())
        if not part.worst[i] and is_due(part, i, seen) and largest <= 2 * part.habit[i]:
            part.aside[i], part.worst[i], evidence = LESSON + _REST, part.habit[i], 0.0
    if evidence > 1 + _WARINESS * (extra + min(ongoing, _MOST_ONGOING)):
        escalates = evidence > _ESCALATION * part.peak and seen - part.raised > 1
        part.peak = max(part.peak, evidence) if is_open else evidence
        if escalates or not is_open:
            return _raise(part, NODES, seen, largest * part.z)
    if is_open:
        rewiring.clear_pairs(part)
    elif excess > part.pair_limit * (1 + _SLOW_WARINESS * extra):
        part.peak = 1.0
        return _raise(part, PAIRS, seen, math.sqrt(2 * (excess + 2 * math.log(part.d))))
    return 0.0


@inner
def _raise(part: IncidentDetector, cause: int, seen: float, score: float) -> float:
    part.cause, part.raised = cause, seen
    part.wariness += 1
    return score


@inner
def _involve(part: IncidentDetector, seen: float) -> None:
    """A node stays in its incident until it has been well within its limits for a while."""
    is_open = part.raised > 0 and seen - part.raised <= _QUIET
    for i in range(part.d):
        ratio = _largest(part, i)
        if ratio > 0.5 if part.worst[i] else is_open and ratio > _KNEE:
            part.aside[i], part.worst[i] = LESSON + _REST, max(part.worst[i], ratio)
        elif part.aside[i]:
            part.aside[i] = max(part.aside[i] - 1, 0.0)
            if part.worst[i] and part.aside[i] <= _REST:
                part.habit[i], part.worst[i] = max(part.habit[i] / 2, part.worst[i]), 0.0
                channels.anchor(part, i)  # Where it is now is its level.
