"""The automatic preparation: each reading's forecast error, as a normal score."""

from __future__ import annotations

import math
from typing import Any

from driftgraph.numerics import vectors
from driftgraph.numerics.compiler import inner
from driftgraph.online.kernels.codes import Codes
from driftgraph.online.kernels.parts import COUNT, Each, Row, Setting, compiled
from driftgraph.online.kernels.roles import Stream
from driftgraph.online.preparations import autoforecast, cycles
from driftgraph.online.preparations.autoforecast import LEVEL, SEASON, SEASON_CHANGE, Autoforecast
from driftgraph.online.preparations.clock import tick
from driftgraph.online.preparations.ranks import WINDOW, normal_score, robust_scale
from driftgraph.online.preparations.readings import read
from driftgraph.online.preparations.transform import transform
from driftgraph.prepare.record import PreparationRecord, steps_taken

# In scales. A wild error is kept out of the past until the next reading bears it out.
_WILD, _CLIP = 6.0, 4.0
# So many wild errors to one side are a new level.
_NEW_LEVEL = 4
_SELECT_EVERY, _FIRST_SELECTION, _LATER_SELECTION = 16, 8, 40
# A Gram matrix whose errors are this many scales is of a time that is over.
_OUTDATED = 8.0
# Anything in the state that overflows ends up in the error, and the variable then begins again.
_OVERFLOWING = 1e152
# The span of samples, from when a cycle is noticed, in which its filter changes much.
_RELEARNED = 64, 512
# Scores in which a cycle had this share are not worth keeping.
_TAINTED = 0.1


class Forecast(Autoforecast):
    name = "forecast"

    count = Row(within=COUNT)  # Errors in the window, and before.
    window = Each(WINDOW)  # For a plain forecast they include the intercept.
    quantum = Row()  # The smallest change so far.
    offset = Row()  # The sum of the jumps to new levels.
    settling = Row(within=(0, WINDOW))  # Readings behind the last jump, while it is refined.
    wild_sum, wild_run = Row(), Row(within=COUNT)
    spikes = Row(within=COUNT)
    cyclic = Row(within=(0, 1))  # Whether its forecast has ever leant on a cycle.
    prepared = Setting()

    def configure(self, params: dict[str, Any]) -> None:
        super().configure(params)
        self.prepared = params.get("prepare", False)

    def record(self, nodes: list[str], codes: Codes) -> PreparationRecord:
        return PreparationRecord(
            (
                node,
                steps_taken(
                    codes=codes.counts(i),
                    counter=bool(self.counter[i]),
                    persistence=self.explained[i] * (self.carry[i] > 0.1),
                    cycles=self.periods(i) if self.seasonal[i] else (),
                    spikes=int(self.spikes[i]),
                    ranked=bool(self.count[i]),
                    step=self.step,
                ),
            )
            for i, node in enumerate(nodes)
        )

    @compiled
    def prepare(self, stream: Stream) -> float:
        steps, sample = tick(self), stream.moments.sample
        if self.gap and self.prepared:
            for i in range(self.d):
                self.last[i] = math.nan
        present = transform(self, sample)
        cycles.turn(self, steps)
        # While the filter is still learning, what was learned about its output soon gets stale.
        age = int(self.in_use_for)
        stale = age == 1 or (_RELEARNED[0] <= age <= _RELEARNED[1] and not age & (age - 1))
        for i in range(self.d):
            self.fresh[i] = self.leftover[i] = 0.0
            self.error[i] = self.score[i] = math.nan
            was_counter = self.counter[i]
            self.reading[i] = read(self, i, sample[i], steps)
            if self.counter[i] != was_counter:
                _begin(self, i)
            if stale:
                self.learned[i] = min(self.learned[i], age // 8)
            if not math.isnan(self.reading[i]):
                _take(self, i)
        cycles.listen(self)
        self.cycling = self.in_use_for > 0
        return present


@inner
def _begin(part: Forecast, i: int) -> None:
    for numbers in part.coefficients[i], part.history[i], part.means[i], part.gram[i]:
        vectors.clear(numbers)
    part.count[i] = part.learned[i] = part.intercept[i] = part.scale[i] = part.quantum[i] = 0.0
    part.offset[i] = part.wild_run[i] = part.wild_sum[i] = part.seasonal[i] = 0.0
    part.cyclic[i] = part.settling[i] = 0.0
    part.plain[i], part.baseline[i], part.past[i, 0] = 1.0, math.nan, math.nan


@inner
def _take(part: Forecast, i: int) -> None:
    value, before = part.reading[i] - part.offset[i], part.past[i, 0]
    if math.isnan(before) or part.resumed[i]:
        autoforecast.anchor(part, i, value)
        part.wild_run[i] = part.wild_sum[i] = 0.0
        return
    if part.wild_run[i] == 1:
        _judge_wild(part, i, value)
    change = abs(value - before)
    if change and (change < part.quantum[i] or not part.quantum[i]):
        part.quantum[i] = change
    rest = value - autoforecast.forecast(part, i)
    error = part.error[i] = rest - part.intercept[i]
    if not abs(error) < _OVERFLOWING:
        part.error[i] = math.nan
        _begin(part, i)
        return
    # A value that stays put has no news in it, whatever was forecast.
    ranked = rest if part.plain[i] else error if value != part.past[i, 0] else 0.0
    count, scale = int(part.count[i]), max(part.scale[i], part.quantum[i] / 2)
    wild = count >= _FIRST_SELECTION and abs(error) > _WILD * scale
    if not (wild and error * part.wild_sum[i] > 0):
        part.spikes[i] += part.wild_run[i] > 0 and not wild
        part.wild_run[i] = part.wild_sum[i] = 0.0
        if count >= _FIRST_SELECTION:
            part.score[i] = normal_score(part.window[i, : min(count, WINDOW)], ranked)
    part.window[i, count % WINDOW], part.count[i] = ranked, count + 1
    limit = _CLIP * scale if count >= _FIRST_SELECTION else math.inf
    tamed = value - error + min(max(error, -limit), limit)
    autoforecast.learn(part, i, tamed)
    if scale:
        season = part.terms[SEASON] * part.coefficients[i, SEASON]
        season += part.terms[SEASON_CHANGE] * part.coefficients[i, SEASON_CHANGE]
        part.leftover[i] = (error + season) / scale
    cycles.record(part, i, value)
    if part.settling[i] and not wild:
        part.offset[i] += error / part.settling[i]
        part.settling[i] = (part.settling[i] + 1) % WINDOW
    if wild:
        part.wild_run[i], part.wild_sum[i] = part.wild_run[i] + 1, part.wild_sum[i] + error
        if part.wild_run[i] >= _NEW_LEVEL:
            part.offset[i] += part.wild_sum[i] / part.wild_run[i]
            part.settling[i] = _NEW_LEVEL + 1
            part.wild_run[i] = part.wild_sum[i] = 0.0
    autoforecast.remember(part, i, value - error if wild else value)
    if count + 1 == _FIRST_SELECTION or (count + i) % _SELECT_EVERY == 0:
        _revise(part, i)


@inner
def _judge_wild(part: Forecast, i: int, value: float) -> None:
    """Put the last, wild reading into the past after all, if this one follows on from it."""
    error = value - autoforecast.forecast(part, i) - part.intercept[i]
    carried = autoforecast.response(part, i) * part.wild_sum[i]
    if abs(error - carried) < min(abs(error), max(_WILD * part.scale[i], abs(error) / 3)):
        autoforecast.amend(part, i, part.wild_sum[i])
        part.wild_run[i] = part.wild_sum[i] = 0.0


@inner
def _revise(part: Forecast, i: int) -> None:
    recent = part.window[i, : min(int(part.count[i]), WINDOW)]
    centre = part.intercept[i] * part.plain[i]
    part.scale[i] = robust_scale(recent, centre, part.scale[i])
    young = part.learned[i] == part.count[i]
    if part.learned[i] < (_FIRST_SELECTION if young else _LATER_SELECTION):
        return
    kind = part.plain[i] * (2 + part.coefficients[i, LEVEL])
    left = autoforecast.select(part, i)
    if math.sqrt(left) > _OUTDATED * max(part.scale[i], part.quantum[i]):
        part.learned[i] = 0.0
    if kind != part.plain[i] * (2 + part.coefficients[i, LEVEL]):
        shift = part.intercept[i] * part.plain[i] - centre
        for k in range(len(recent)):
            recent[k] += shift
    if part.seasonal[i] and not part.cyclic[i] and part.in_use_for >= _RELEARNED[0]:
        part.cyclic[i] = 1.0
        part.fresh[i] = part.in_use_for < _RELEARNED[1] and part.usefulness > _TAINTED
    lasting = 1.0 if part.counter[i] else min(autoforecast.response(part, i), 1.0)
    part.carry[i] = lasting ** (1 / max(part.spacing[i], 1.0)) if lasting > 0 else 0.0
