"""One sample as the monitors see it, beside the baseline that it is measured against."""

from __future__ import annotations

import math
from typing import Any

from driftgraph.numerics.compiler import inner
from driftgraph.online.baseline import pauses, regressions, shocks, spreads, transit
from driftgraph.online.baseline.pauses import Pauses
from driftgraph.online.baseline.regressions import Regressions
from driftgraph.online.baseline.shocks import Shocks
from driftgraph.online.baseline.spreads import LONE, Spreads, cut
from driftgraph.online.baseline.transit import Transit
from driftgraph.online.kernels.parts import COUNT, FINITE, Number, Part, Row, Setting, child
from driftgraph.online.kernels.roles import Preparation

# What a node may be told: that its level starts afresh, or that its past says nothing about it.
RESUME, FORGET = 1, 2
# A node is free, in an incident, or in one that keeps coming back and is therefore learned.
FREE, HELD, ROUTINE = range(3)
HUGE = 1e6
# Real series have heavier tails than normal ones: a limit is this many times theirs.
_HEAVY_TAILS = 1.75
# After an incident, a node's forecast takes so many samples to settle.
_SETTLING = 128
_TIGHT = 0.15
# Changes of value before an error's size means anything.
_MOVES = 30
# A gap excuses this many of the usual moves in that time.
_EXCUSED = 4.0
# A spread of this many robust scales comes from a wild start, or from a time that is over.
_OUTDATED, _CHECK_EVERY = 100.0, 64


class Signals(Part):
    """The policy writes `state`, `order` and `relearn`. Monitors only read."""

    pauses, spreads, regressions = child(Pauses), child(Spreads), child(Regressions)
    transit, shocks = child(Transit), child(Shocks)
    pinned = Number(within=(0, 2))  # 1 while the baseline is pinned, and 2 if it has just been.
    frozen = Row(within=(0, 1))  # Whether the user has said not to learn from the node.
    muted = Row(stored=False)  # The mode and the context never alert.
    state, order = Row(within=(FREE, ROUTINE)), Row(within=(0, FORGET))
    relearn = Number(within=(0, 1))  # Whether the graph is to be learned afresh.
    counter = Row(within=(0, 1))  # Whether its baseline is that of a rate.
    # Samples until it is judged against its neighbours again. Only while refitted does it teach.
    settling, refitted = Row(within=(0, _SETTLING)), Row(within=(0, _SETTLING))
    unseen = Row(within=(0, FINITE[1]))  # Steps since the node's last reading.
    steps = Number(within=(0, FINITE[1]))  # Since the start, with those that had no sample.
    seen, time, step = Number(within=COUNT), Setting(), Setting()
    z = Setting()  # The limit for a normal signal, in standard deviations.

    # For this sample. NaN means that there is nothing new.
    held = Row(stored=False)  # Whether nothing is to be learned from it.
    told = Row(stored=False)  # RESUME or FORGET, by `order` or for reasons of its own.
    rewired = Row(stored=False)  # Whether its pairs have been forgotten.
    reading, level = Row(stored=False), Row(stored=False)  # As it came, and as far as believed.
    carry = Row(stored=False)
    error = Row(stored=False)  # The forecast's, in its usual sizes.
    shock, height = Row(stored=False), Row(stored=False)  # A tamed error, and the level, likewise.
    score = Row(stored=False)

    def configure(self, params: dict[str, Any]) -> None:
        super().configure(params)
        interval = params["false_alarm_interval"] or 1
        self.z = round(_HEAVY_TAILS * math.sqrt(2 * math.log(interval)), 6)
        self.muted[:] = params["muted"]


@inner
def beyond_a_shock(part: Signals, i: int, score: float, since: float) -> float:
    """The score, less what one error at sample `since` may still account for."""
    if not (part.shocks.allowance[i] and since and part.state[i] == FREE):
        return score
    return max(score - part.shocks.allowance[i] * part.carry[i] ** max(part.seen - since, 0.0), 0.0)


@inner
def note_held(part: Signals) -> None:
    for i in range(part.d):
        part.held[i] = part.state[i] == HELD or part.frozen[i] > 0


@inner
def take(part: Signals, given: Preparation, prepared: Preparation, seen: float) -> None:
    """`prepared` is `given`, or the preparation of what the context leaves of it."""
    part.seen, part.time, part.step = seen, prepared.time, prepared.step
    part.steps += prepared.elapsed
    for i in range(part.d):
        part.told[i], part.order[i] = part.order[i], 0.0
        if part.told[i] == FORGET:
            pauses.forget(part.pauses, i)
        if not part.muted[i]:
            pauses.note(part.pauses, i, given.values[i])
        _read(part, i, prepared, max(given.counter[i], prepared.counter[i]))
        part.rewired[i] = part.relearn > 0 or prepared.fresh[i] > 0 or part.told[i] == FORGET
        if part.rewired[i]:
            regressions.forget(part.regressions, i)
        # Another forecast leaves other errors, which shows where neighbours leave little of them.
        refitted = prepared.refitted[i] > 0 and 0 < part.regressions.unexplained[i] < _TIGHT
        part.refitted[i] = _SETTLING if refitted else max(part.refitted[i] - 1, 0.0)
        unsettled = part.state[i] or part.frozen[i] or part.transit.count[i] > 1
        part.settling[i] = _SETTLING if unsettled else max(part.settling[i] - 1, 0.0)
        # A node that is in an incident says nothing about its neighbours.
        aside = part.settling[i] > 0 or part.pauses.stopped[i] > 0 or part.muted[i] > 0
        part.score[i] = math.nan if aside else prepared.score[i]
    part.relearn = 0.0
    if seen % _CHECK_EVERY == 0:
        shocks.review(part.shocks, part.spreads, part.carry)
    regressions.keep_scores(part.regressions, part.score)


@inner
def _read(part: Signals, i: int, prepared: Preparation, counter: float) -> None:
    usual, value, error = part.spreads, prepared.reading[i], prepared.error[i]
    part.reading[i] = part.level[i] = part.error[i] = part.shock[i] = part.height[i] = math.nan
    part.carry[i], part.unseen[i] = prepared.carry[i], part.unseen[i] + prepared.elapsed
    unit, due = spreads.unit(usual, i), (usual.readings[i] + 1) % _CHECK_EVERY == 0
    due &= prepared.scale[i] > 0 and not part.held[i]
    outdated = due and unit > _OUTDATED * max(prepared.scale[i], usual.quantum[i])
    if part.told[i] == FORGET or outdated or counter != part.counter[i]:
        part.counter[i] = counter
        part.told[i] = FORGET
        spreads.forget(usual, i)
    elif part.told[i] == RESUME:
        usual.local[i], usual.deviation[i] = spreads.lately(usual, i), 0.0
    if part.pauses.stopped[i] or part.muted[i] or math.isnan(value):
        return
    part.transit.count[i] *= usual.changes[i] > _MOVES
    if usual.readings[i] and (math.isnan(error) or part.transit.count[i]):  # It follows a gap.
        allowed = _EXCUSED * spreads.usual_move(usual, i, part.unseen[i], part.carry[i])
        noise = math.sqrt(usual.about_local[i])
        distance, near = value - usual.local[i], allowed + LONE * noise
        if part.transit.count[i] and transit.is_on_its_way(part.transit, i, distance, near, noise):
            return
        if allowed > noise and abs(distance) <= near:
            part.told[i] = max(part.told[i], RESUME)
            spreads.resume(usual, i, value)
    earlier, part.unseen[i] = usual.deviation[i], 0.0
    part.reading[i], part.level[i] = value, spreads.tame(usual, i, value, part.state[i] != HELD)
    if usual.changes[i] > _MOVES and not math.isnan(error):
        unit = spreads.unit(usual, i)
        part.error[i] = cut(error / unit, HUGE)
        # One that may be sticking would make its neighbours look wrong.
        if part.pauses.repeated[i] <= part.pauses.longest_repeated[i] + 2:
            borne = abs(part.level[i] - usual.local[i]) if earlier * error > 0 else 0.0
            part.shock[i] = cut(part.error[i], max(LONE, borne / unit))
            part.height[i] = cut((part.level[i] - usual.medium[i]) / unit, HUGE)
    if part.held[i]:
        spreads.unlearn(usual, i)
    elif not math.isnan(error):
        spreads.learn(usual, i, part.level[i], error)
