"""The detector: monitors that read the baseline, one policy, and one blame."""

from __future__ import annotations

import math
from typing import Any, Self

import numpy as np

from driftgraph.graph import Edge
from driftgraph.online.baseline import regressions
from driftgraph.online.baseline.context import Context
from driftgraph.online.baseline.pauses import SILENT, STUCK
from driftgraph.online.baseline.signals import Signals, note_held, take
from driftgraph.online.change import MAX_EDGES, MAX_NODES, AlertStatus, Change
from driftgraph.online.detectors import blame
from driftgraph.online.detectors.policy import INVOLVED, Policy, judge
from driftgraph.online.incident import Alert, Report
from driftgraph.online.kernels.parts import Number, Setting, child, children, compiled, link
from driftgraph.online.kernels.roles import Detector, Stream
from driftgraph.online.monitors import MONITORS
from driftgraph.online.monitors.monitor import Case, Finding, Monitor
from driftgraph.options import ALERT_KINDS
from driftgraph.prepare.codes import spelled

# An incident is critical from this many times a limit.
_CRITICAL = 2.0
_CONSTANT_AFTER = 32


class IncidentDetector(Detector):
    name = "monitors"

    signals, policy = child(Signals), child(Policy)
    monitors = children(Monitor, MONITORS)
    paused = Number(within=(0, 1))  # Whether samples have passed while it was turned off.
    context = link(Context)  # Only there if it is `adjusting`.
    enabled, adjusting = Setting(), Setting()

    def configure(self, params: dict[str, Any]) -> None:
        super().configure(params)
        interval, kinds = params["false_alarm_interval"], params["alert_kinds"]
        self.kinds = () if interval is None else ALERT_KINDS if kinds == "all" else kinds
        self.enabled, self.adjusting = bool(self.kinds), any(params["is_context"])
        if self.paused and self.kinds:  # What it knew of the stream is out of date.
            self.start_afresh()

    def start_afresh(self) -> None:
        orders = self.signals.pinned, self.signals.frozen.copy(), self.policy.count
        self.reset()
        self.signals.pinned, self.signals.frozen[:], self.policy.count = orders
        self.signals.regressions.listed = 0

    def follow_on(self, other: Self) -> None:
        """Take over from the detector of another mode."""
        self.signals.pinned = self.signals.pinned or other.signals.pinned
        self.signals.frozen[:], self.policy.count = other.signals.frozen, other.policy.count
        self.signals.transit.count[:] = 1

    def accept_all(self) -> None:
        """Take what the nodes in incidents now read for normal."""
        policy = self.policy
        policy.overdue[:], policy.recovered[:] = policy.incident + policy.worst > 0, 0
        policy.release(self.signals)

    def pin(self, pinned: bool) -> None:
        self.signals.pinned = 2 * pinned
        if pinned:
            self.accept_all()

    @compiled
    def watch(self, stream: Stream) -> float:
        if not self.enabled:
            self.paused = 1.0
            return 0.0
        prepared, signals = stream.preparation, self.signals
        note_held(signals)
        if self.adjusting:
            self.context.adjust(stream, signals)
        watched = self.context.watched if self.adjusting else prepared
        take(signals, prepared, watched, stream.seen + stream.elsewhere)
        for monitor in self.monitors:
            monitor.update(signals)
        regressions.renew(signals.regressions)
        signals.pinned = min(signals.pinned, 1.0)
        seconds = 0.0 if math.isnan(prepared.time) else prepared.step * prepared.elapsed
        return 1.0 * judge(self.policy, self.monitors, signals, seconds)

    def open_incidents(self) -> set[int]:
        return self.policy.open_numbers() if self.kinds else set()

    def report(self, stream: Stream, nodes: list[str]) -> Report:
        policy = self.policy
        before = policy.open_numbers() | set(map(int, policy.left[policy.left > 0]))
        alert = self._alert(stream, nodes) if policy.alarm and policy.news().any() else None
        outcomes = policy.release(self.signals)
        # An incident whose nodes a later one has taken over gives way to it.
        ended = sorted(before - policy.open_numbers())
        return Report([alert] if alert else [], [(n, outcomes.get(n, "accepted")) for n in ended])

    def _alert(self, stream: Stream, names: list[str]) -> Alert | None:
        policy, signals, seen = self.policy, self.signals, int(self.signals.seen)
        news, leading = policy.news(), [m for m in self.monitors.values() if m.leads]
        strongest = int((policy.top * news).argmax())
        score = float(policy.top[strongest])
        onset = max(leading, key=lambda m: m.score[strongest]).since[strongest] or seen
        blamed = blame.rank(signals, policy.top, news, int(seen - onset + 1))
        first = blamed[0]
        monitor = next(m for m in leading if m.score[first] >= INVOLVED * policy.top[first])
        coded = np.flatnonzero(stream.codes.since == 0).tolist()
        codes = {i: spelled(stream.codes.code[i]) for i in coded}
        subject = _subject(stream, names, first) + " (given the context)" * int(self.adjusting)
        case = Case(signals, blamed, names, subject, codes, self.kinds)
        # If no edge can be named yet, the old graph stays, and the evidence builds up again.
        if (found := monitor.finding(case)) is None:
            return None
        number = policy.admit(signals, found, monitor.decisive, found.kind in self.kinds)
        for each in self.monitors.values():
            each.rarity.recent = 0
        if found.rewired:
            signals.relearn = 1
            stream.forget([shift[:2] for shift in found.shifts], found.blamed)
        if not number:
            return None
        members = dict.fromkeys(found.blamed + np.flatnonzero(policy.incident == number).tolist())
        severity = "critical" if policy.worst[list(members)].max() >= _CRITICAL else "warning"
        change = _change(found, names, seen, score * signals.z)
        return Alert(change, number, [names[i] for i in members], severity)

    def status(self, stream: Stream, nodes: list[str]) -> AlertStatus:
        if not self.kinds:
            return AlertStatus(False, "alerts are turned off")
        pauses = self.signals.pauses
        armed = {k: v for m in self.monitors.values() for k, v in m.armed(self.signals).items()}
        reasons = np.select(
            [
                pauses.stopped == SILENT,
                pauses.stopped == STUCK,
                armed["level"],
                pauses.values == 0,
                (pauses.moves < 2) & (pauses.values > _CONSTANT_AFTER),
            ],
            ["silent", "stuck", "", "no values", "constant"],
            "warming up",
        )
        wanted = self.signals.muted == 0
        unwatched = {nodes[i]: str(reasons[i]) for i in np.flatnonzero(wanted & (reasons != ""))}
        if len(unwatched) == wanted.sum():
            if "warming up" in reasons[wanted] or not pauses.values.any():
                return AlertStatus(False, "warming up, for about 100 readings", (), unwatched)
            return AlertStatus(False, "every variable is constant, stuck or silent", (), unwatched)
        kinds = tuple(kind for kind in self.kinds if armed[kind].any())
        return AlertStatus(bool(kinds), None if kinds else "learning the graph", kinds, unwatched)


def _subject(stream: Stream, names: list[str], i: int) -> str:
    transform = stream.preparation.transform
    if transform.logarithm or transform.difference:
        return f"{names[i]} (as transformed)"
    return f"the rate of {names[i]}" if stream.preparation.counter[i] else names[i]


def _change(found: Finding, names: list[str], seq: int, score: float) -> Change:
    shifts = found.shifts[:MAX_EDGES]
    return Change(
        seq,
        round(score, 3),
        [Edge(names[s.i], names[s.j], round(s.after - s.before, 3)) for s in shifts],
        [names[i] for i in found.blamed[:MAX_NODES]],
        found.kind,
        found.since,
        f"Since sample {found.since}, {found.what}.",
        [shift.before for shift in shifts],
        [shift.after for shift in shifts],
    )
