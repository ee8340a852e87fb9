"""When the monitors' scores open, extend and close an incident. It knows no monitor by name."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from driftgraph.numerics import vectors
from driftgraph.numerics.compiler import inner
from driftgraph.online.baseline.rarity import BLOCK, Rarity, rarity_of
from driftgraph.online.baseline.signals import FORGET, FREE, HELD, RESUME, ROUTINE, Signals
from driftgraph.online.detectors.routines import Routines
from driftgraph.online.kernels.parts import COUNT, FINITE, Number, Part, Row, Setting, child
from driftgraph.online.monitors.monitor import Finding, Mask, Monitor

# Scores add to a monitor's size from the first share of their limit on. They add to the evidence
# from the second, so that two nodes near their limits count as one at it.
_NOTICED, _KNEE = 0.25, 2 / 3
# A node at this share of its limit is drawn into an incident that began so few samples ago.
INVOLVED, _JOINING = 0.5, 6
# A node in an incident alerts again only if it gets this many times as far out as it did in
# its first so many samples.
_ESCALATION, _RISING = 2.0, 128
# An alert waits a sample for a node whose error is this many times its limit.
_SPIKE = 2.0
# Rarities are shares of the log of the blocks between false alarms. One monitor needs the first.
# They agree if their mean passes the second, which takes two at least, as none counts beyond 1.
_RARE_ALONE, _AGREEMENT = 0.62, 0.39
# The evidence that is needed if the monitors agree, and up to so much more, in a restless
# stream, for so many samples after an alert.
_EVIDENCE, _AFTERMATH, _SHAKEN = 7.0, 8.0, 60
# A steady stream needs only this, and the second more for each recent time past its limits.
_STEADY, _RESTLESS = 1.25, 0.2
# One monitor alone needs this much more for each such time.
_WARINESS, _TOLERATED, _RECENT, _APART = 3.0, 0.5, 5000.0, 20
# Each such time, the evidence must itself be rarer by the first share, up to the second. Beyond
# the third, it is no aftermath of the last alert.
_RARER, _WARIEST, _NO_AFTERMATH = 0.1, 0.7, 0.8
# Unless what it sees lasts for so many samples.
_LASTING = 48
# Changes that began within so many samples of each other are one.
_TOGETHER = 8
# A node has recovered after being normal for a quarter of its incident, within these bounds.
_SOONEST, _LATEST = 3.0, 16.0
# What lasts this long is the new normal: a day and the first number of samples, or else the second.
_DAY, _FEWEST, _UNTIMED = 86_400.0, 100, 1440


class Policy(Part):
    routines, rarity = child(Routines), child(Rarity)  # The latter is that of the evidence.
    incident = Row(within=COUNT)  # The number of the one that a node is in, or 0.
    worst = Row(within=(0, 1e9))  # Its largest score in it. 0 if it is only there for its edges.
    first = Row(within=(0, 1e9))  # And as it began.
    moved = Row(within=COUNT)  # The sample at which it last began to be out.
    weight = Row(math.nan, (-1, 1))  # That of its edge that changed most, from before.
    calm, lasted = Row(within=COUNT), Row(within=COUNT)  # Samples in it: normal ones, and all.
    seconds = Row(within=(0, FINITE[1]))
    count = Number(within=COUNT)  # Incidents so far.
    # The last alert: its sample, its onset, its incident, and the state of the nodes that join it.
    raised, since, latest = (Number(within=COUNT) for _ in range(3))
    joining = Number(within=(FREE, ROUTINE))
    waiting = Number(within=(0, 1))  # Whether an alert has been put off by a sample.
    lasting = Number(within=COUNT)  # Samples in a row in which a monitor saw something rare.
    unrest, crossed = Number(within=(0, 1e9)), Number(within=(0, _APART))
    running = Number(within=(0, 2 * _APART + 1))  # Samples of this excursion that are not counted.

    top, away = Row(stored=False), Row(stored=False)  # A node's largest of each, in this sample.
    recovered, overdue = Row(stored=False), Row(stored=False)
    left = Row(stored=False)  # The incident that it has just been drawn out of.
    alarm = Setting()  # Whether this sample calls for an alert.
    rare, agreement, wariest, span = (Setting() for _ in range(4))

    def configure(self, params: dict[str, Any]) -> None:
        super().configure(params)
        interval = params["false_alarm_interval"] or 1e5
        self.rare, self.span = round(math.log(interval / BLOCK), 6), min(interval / 20, _RECENT)
        self.agreement, self.wariest = _AGREEMENT, _WARIEST

    def open_numbers(self) -> set[int]:
        return set(map(int, self.incident[self.incident > 0]))

    def news(self) -> Mask:
        """The nodes that add to the evidence."""
        return (self.top > _KNEE) & (self.top > _ESCALATION * self.worst)

    def admit(self, signals: Signals, found: Finding, decisive: bool, wanted: bool) -> int:
        """Put a finding's nodes into an incident. Gives its number, or 0 if no one is told."""
        first, onset = found.blamed[0], signals.steps - (signals.seen - found.since)
        day = _DAY / signals.step if signals.step else 1e300
        nodes, extends = found.blamed, self.worst[first] > 0
        if found.rewired:
            state, number, late = FREE, self._undone(found), False
        else:
            drawn = np.flatnonzero(self.news() | ((self.top > INVOLVED) & (self.worst == 0)))
            nodes = list(dict.fromkeys(nodes + drawn.tolist()))
            state = (
                ROUTINE
                if self.routines.is_due(first, onset, self.top[first], day, decisive)
                else HELD
            )
            # A slow monitor has only now seen what began with the last alert.
            late = abs(found.since - self.since) <= _TOGETHER and found.since <= self.raised
            late &= not extends
            number = int(self.latest if late else self.incident[first] * extends)
            number *= number in self.open_numbers()
        if (told := wanted and state != ROUTINE and not late) and not number:
            number = self.count = int(self.count) + 1
        if not found.rewired:  # Those in another incident stay there.
            nodes = [i for i in nodes if i == first or not (self.worst[i] and self.incident[i])]
        new = [i for i in nodes if self.incident[i] != number or not number]
        self.lasted[new] = self.seconds[new] = self.overdue[new] = self.calm[nodes] = 0
        self.recovered[nodes] *= found.rewired and not new
        self.incident[nodes], signals.state[nodes] = number, state
        self.worst[nodes] = self.top[nodes].clip(_KNEE) * (state != FREE)
        self.worst[:] = np.maximum(self.worst, self.top * (self.worst > 0))
        for shift in reversed(found.shifts if found.rewired else ()):
            self.weight[[shift.i, shift.j]] = shift.before
        for i in nodes:
            if not signals.frozen[i]:
                self.routines.note_onset(i, onset)
        self.raised, self.latest, self.joining = signals.seen, number, state
        self.since = self.since if late else found.since
        if extends or (found.rewired and self.unrest < 1):  # Neither was a false alarm.
            self.crossed = 0
        return number * told

    def _undone(self, found: Finding) -> int:
        """The incident whose change of edges this one takes back, and so ends; or 0."""
        i, j, before, after, _ = found.shifts[0]
        number, was = int(self.incident[i]), self.weight[[i, j]]
        if not number or self.incident[j] != number or self.worst[i] or self.worst[j]:
            return 0
        if not (np.abs(after - was) < np.abs(before - was) / 2).any():
            return 0
        self.incident[found.blamed] = number
        self.recovered[self.incident == number] = 1
        return number

    def release(self, signals: Signals) -> dict[int, str]:
        """Let go of the nodes that are done. Gives the outcomes, should their incidents end."""
        overdue, done = self.overdue > 0, self.overdue + self.recovered > 0
        outcomes = dict.fromkeys(map(int, self.incident[done]), "recovered")
        outcomes |= dict.fromkeys(map(int, self.incident[overdue]), "accepted")
        signals.order[overdue & (signals.state == HELD)] = FORGET
        # Those that never passed their limits do not keep an incident open.
        lasting = self.incident[~done & ((self.worst >= 1) | (self.worst == 0))]
        done |= np.isin(self.incident, list(outcomes.keys() - {0, *lasting}))
        for i in np.flatnonzero(done & (self.worst > 0)).tolist():
            self.routines.note_size(i, self.worst[i])
            if self.lasted[i] > _RISING:  # The end of a long one is a step of its own.
                self.routines.note_onset(i, signals.steps - (signals.seen - self.moved[i]))
            signals.order[i] = signals.order[i] or RESUME
        for each in self.incident, self.worst, self.calm, self.lasted, self.seconds, signals.state:
            each[done] = 0
        return outcomes


@inner
def judge(policy: Policy, monitors: Any, signals: Signals, seconds: float) -> bool:
    """Whether this sample calls for an alert or a release. `seconds` have passed since the last.

    Nodes must be past their own limits, and that must be rare in this stream. One monitor is
    believed as far as the stream keeps to its limits. Otherwise the monitors must agree.
    """
    top, away, worst, d = policy.top, policy.away, policy.worst, policy.d
    for each in top, away, policy.recovered, policy.overdue, policy.left:
        vectors.clear(each)
    alone = decided = due = False
    teaches = True
    for i in range(d):  # What goes on during maintenance says nothing of what is rare.
        teaches &= not (signals.frozen[i] and signals.pauses.values[i] and _is_out(monitors, i))
    votes = voters = evidence = spike = 0.0
    for monitor in monitors:
        size, most, scores, saw = 0.0, 0.0, monitor.score, monitor.saw
        for i in range(d if monitor.wanted else 0):
            if scores[i] > _NOTICED and scores[i] > _ESCALATION * worst[i]:
                size, most = size + scores[i] / _NOTICED - 1, max(most, scores[i])
        for i in range(d if monitor.leads else 0):
            top[i] = max(top[i], scores[i])
            if worst[i]:
                _follow(policy, monitor, i)
            else:
                saw[i] = scores[i]
        for i in range(0 if monitor.leads else d):
            spike = max(spike, scores[i] * (top[i] <= _KNEE) * (worst[i] == 0))
        rarity = min(rarity_of(monitor.rarity, size, teaches) / policy.rare, 1.0)
        votes, voters = votes + monitor.weight * rarity, voters + monitor.weight
        if monitor.leads and rarity > _RARE_ALONE and most > _KNEE:
            alone, decided = True, decided or (monitor.decides > 0 and most > 1)
    ago = signals.seen - policy.raised if policy.raised else math.inf
    for i in range(d):
        if top[i] > _KNEE and top[i] > _ESCALATION * worst[i]:
            evidence += math.log(top[i] / _KNEE) / -math.log(_KNEE)
        if ago <= _JOINING and policy.joining and not worst[i] and top[i] > INVOLVED:
            policy.left[i], due = policy.incident[i], due or policy.incident[i] > 0
            policy.incident[i], signals.state[i], worst[i] = policy.latest, policy.joining, top[i]
            policy.calm[i] = policy.lasted[i] = policy.seconds[i] = 0.0
        if worst[i] or policy.incident[i]:
            due |= _age(policy, signals, i, seconds)
    needed = 1 + _WARINESS * max(policy.unrest - _TOLERATED, 0.0) if alone else math.inf
    policy.lasting = policy.lasting + 1 if alone and evidence > 1 else 0.0
    if votes > policy.agreement * voters or policy.lasting > _LASTING:
        needed = min(needed, _STEADY + _RESTLESS * policy.unrest, _EVIDENCE)
    rarity = rarity_of(policy.rarity, evidence, teaches) / policy.rare
    if rarity < min(_RARER * policy.unrest, policy.wariest):
        needed = math.inf
    if ago < _SHAKEN and policy.joining < ROUTINE and rarity < _NO_AFTERMATH:
        needed += min(_WARINESS * policy.unrest, _AFTERMATH)
    crossing = decided or evidence > needed
    crossing &= ago > _JOINING or policy.joining == ROUTINE
    # A follower may be out while the cause's first reading still counts as a spike.
    policy.waiting = crossing and spike > _SPIKE and not policy.waiting
    policy.alarm = crossing and not policy.waiting
    _note_unrest(policy, evidence > 1 and teaches and not decided)
    for i in range(d):
        escalating = crossing and top[i] > _ESCALATION * worst[i]
        if worst[i] and policy.lasted[i] < _RISING and not escalating:
            worst[i] = max(worst[i], top[i])
    return due or policy.alarm > 0


@inner
def _is_out(monitors: Any, i: int) -> bool:
    out = False
    for monitor in monitors:
        out |= monitor.score[i] > INVOLVED
    return out


@inner
def _follow(policy: Policy, monitor: Monitor, i: int) -> None:
    """What follows from a fault, such as a forecast that lags, does not keep it open."""
    score = monitor.score[i]
    if policy.lasted[i] <= _JOINING:
        monitor.saw[i] = max(monitor.saw[i], score)
        policy.first[i] = max(policy.first[i] * (policy.lasted[i] > 0), monitor.saw[i])
    if monitor.decides or monitor.saw[i] >= min(policy.first[i] / 2, 1.0):
        policy.away[i] = max(policy.away[i], monitor.away[i])
    if score > 1:
        policy.moved[i] = max(policy.moved[i], monitor.since[i])


@inner
def _note_unrest(policy: Policy, out: bool) -> None:
    """An excursion counts once it is over, or it would raise its own bar.

    In a stream that never comes to rest none is ever over, so a long one counts as several.
    """
    policy.unrest *= 1 - 1 / policy.span
    policy.running = min(policy.running, 2 * _APART) + 1 if policy.crossed else 0.0
    if out:
        if policy.running > 2 * _APART:
            policy.unrest, policy.running = policy.unrest + 1, 0.0
        policy.crossed = _APART
    elif policy.crossed:
        policy.crossed = max(policy.crossed - 1, 0.0)
        policy.unrest += policy.crossed == 0


@inner
def _age(policy: Policy, signals: Signals, i: int, seconds: float) -> bool:
    """Whether the node is to be released."""
    policy.lasted[i] += 1
    policy.seconds[i] += seconds
    lasted = policy.lasted[i]
    # A routine is being learned, so it is over once its scores are down.
    away = policy.top[i] > INVOLVED if signals.state[i] == ROUTINE else policy.away[i] >= 1
    if away or not signals.state[i]:
        policy.calm[i] = 0.0
    elif not signals.pauses.absent[i]:
        policy.calm[i] += 1
    policy.recovered[i] = policy.calm[i] >= min(max(lasted / 4, _SOONEST), _LATEST)
    if signals.frozen[i]:  # The time until it is accepted starts when maintenance ends.
        policy.lasted[i], policy.seconds[i] = min(lasted, _RISING), 0.0
    elif not (signals.pinned and signals.state[i] == HELD):
        policy.overdue[i] = _is_overdue(lasted, policy.seconds[i])
    return policy.recovered[i] + policy.overdue[i] > 0


def is_overdue(samples: Any, seconds: Any) -> Any:
    """Whether what has lasted so long is the new normal. Without times, `seconds` is 0."""
    return ((samples >= _FEWEST) & (seconds >= _DAY)) | ((samples >= _UNTIMED) & (seconds == 0))


_is_overdue = inner(is_overdue)
