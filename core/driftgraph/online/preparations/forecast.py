"""The automatic preparation: each reading's forecast error, as a normal score."""

from __future__ import annotations

import math
from typing import Any

from driftgraph.numerics import vectors
from driftgraph.numerics.compiler import inner
from driftgraph.online.kernels import transform
from driftgraph.online.kernels.codes import Codes
from driftgraph.online.kernels.parts import Row, Setting, child, compiled
from driftgraph.online.kernels.roles import Preparation, Stream
from driftgraph.online.preparations import autoregression, clock, cycles, outliers, ranks, readings
from driftgraph.prepare.record import PreparationRecord, steps_taken

# In scales. A wild error is kept out of the past until the next reading bears it out.
_WILD, _CLIP = 6.0, 4.0
# A jump beyond this is a shift of level, and nothing is learned from its size.
_FARTHEST = 30.0
# A past that is this much wider than the recent errors and changes is of no use.
_OUT_OF_SCALE = 1e4
# So is a forecast whose errors are wild so often in a row.
_LOST = 16
_SELECT_EVERY, _FIRST_SELECTION, _LATER_SELECTION = 16, 8, 40
# A Gram matrix whose errors are this many scales is of a time that is over.
_OUTDATED = 8.0
# Anything in the state that overflows ends up in the error, and the variable then begins again.
_OVERFLOWING = 1e152
# The span of samples, from when a cycle is noticed, in which its filter changes much.
_RELEARNED = 64, 512
# Scores in which a cycle had this share are not worth keeping.
_TAINTED = 0.1


class Forecast(Preparation):
    name = "forecast"

    clock, readings = child(clock.Clock), child(readings.Readings)
    cycles, autoregression = child(cycles.Cycles), child(autoregression.Autoregression)
    ranks, outliers = child(ranks.Ranks), child(outliers.Outliers)
    cyclic = Row(within=(0, 1))  # Whether its forecast has ever leant on a cycle.
    prepared = Setting()
    secondary = Setting()  # Whether it serves the detector alone, and so writes no sample.

    def configure(self, params: dict[str, Any]) -> None:
        super().configure(params)
        self.prepared = params.get("prepare", False)

    @property
    def last_time(self) -> float:
        return self.clock.last_time

    def record(self, nodes: list[str], codes: Codes) -> PreparationRecord:
        own = self.autoregression
        periods = self.cycles.periods(own.seasonal, self.step)
        return PreparationRecord(
            (
                node,
                steps_taken(
                    codes=codes.counts(i),
                    counter=bool(self.counter[i]),
                    persistence=own.explained[i] * (self.carry[i] > 0.1),
                    cycles=periods[i],
                    spikes=int(self.outliers.spikes[i]),
                    ranked=bool(self.ranks.count[i]),
                    step=self.step,
                ),
            )
            for i, node in enumerate(nodes)
        )

    @compiled
    def prepare(self, stream: Stream) -> float:
        self.elapsed = clock.tick(self.clock, self.time, stream.skipped)
        sample = self.values if self.secondary else stream.moments.sample
        self.step, self.gap = self.clock.step, self.clock.gap
        if self.gap and self.prepared:
            for i in range(self.d):
                self.transform.last[i] = math.nan
        present = transform.apply(self.transform, self.values, sample)
        cycles.turn(self.cycles, self.elapsed)
        # While the filter is still learning, what was learned about its output soon gets stale.
        age, learned = int(self.cycles.in_use_for), self.autoregression.learned
        stale = age == 1 or (_RELEARNED[0] <= age <= _RELEARNED[1] and not age & (age - 1))
        for i in range(self.d):
            self.fresh[i] = self.refitted[i] = self.cycles.leftover[i] = 0.0
            self.error[i] = self.score[i] = math.nan
            self.reading[i] = readings.read(self.readings, i, sample[i], self.elapsed)
            if self.counter[i] != self.readings.counter[i]:
                self.counter[i] = self.readings.counter[i]
                _begin(self, i)
            if stale:
                learned[i] = min(learned[i], age // 8)
            if not math.isnan(self.reading[i]):
                _take(self, i)
        cycles.listen(self.cycles)
        self.cycling = self.cycles.in_use_for > 0
        return present


@inner
def _begin(part: Forecast, i: int) -> None:
    autoregression.begin(part.autoregression, i)
    outliers.end_run(part.outliers, i)
    vectors.clear(part.cycles.history[i])
    part.ranks.count[i] = part.ranks.quantum[i] = part.scale[i] = part.cyclic[i] = 0.0
    part.outliers.offset[i] = part.outliers.settling[i] = part.outliers.streak[i] = 0.0
    part.cycles.baseline[i] = math.nan


@inner
def _take(part: Forecast, i: int) -> None:
    own, runs, quantum = part.autoregression, part.outliers, part.ranks.quantum
    value, before = part.reading[i] - runs.offset[i], own.past[i, 0]
    rounded_away = value == before and not part.readings.unchanged[i]
    if runs.streak[i] >= _LOST or (
        rounded_away and abs(runs.offset[i]) > 1e9 * abs(part.reading[i])
    ):
        _begin(part, i)
        return
    if math.isnan(before) or part.readings.resumed[i]:
        if abs(value - before) > _FARTHEST * part.scale[i] > 0:
            runs.offset[i], value = part.reading[i] - before, before
        autoregression.anchor(own, i, value)
        outliers.end_run(runs, i)
        return
    season = cycles.expected(part.cycles, i)
    if runs.run[i] == 1:
        _judge_wild(part, i, value - autoregression.forecast(own, i, season) - own.intercept[i])
        value = part.reading[i] - runs.offset[i]
    change = abs(value - before)
    if change and (change < quantum[i] or not quantum[i]):
        quantum[i] = change
    expected = autoregression.forecast(own, i, season)
    rest = value - expected
    error = part.error[i] = rest - own.intercept[i]
    if not abs(error) < _OVERFLOWING:
        part.error[i] = math.nan
        _begin(part, i)
        return
    # A value that stays put has no news in it, whatever was forecast.
    ranked = rest if own.plain[i] else error if value != own.past[i, 0] else 0.0
    count, scale = int(part.ranks.count[i]), max(part.scale[i], quantum[i] / 2)
    wild = count >= _FIRST_SELECTION and abs(error) > _WILD * scale
    if count >= _FIRST_SELECTION and not (wild and error * runs.run_sum[i] > 0):
        part.score[i] = ranks.normal_score(part.ranks, i, ranked)
    ranks.add(part.ranks, i, ranked)
    limit = _CLIP * scale if count >= _FIRST_SELECTION else math.inf
    expected += own.intercept[i]
    autoregression.learn(own, i, expected + min(max(error, -limit), limit))
    if scale:
        part.cycles.leftover[i] = (error + autoregression.seasonal_share(own, i)) / scale
    cycles.record(part.cycles, i, value, part.scale[i], part.readings.spacing[i])
    outliers.note(runs, i, error, _WILD * scale if count >= _FIRST_SELECTION else math.inf)
    autoregression.remember(own, i, expected if wild else value)
    if count + 1 == _FIRST_SELECTION or (count + i) % _SELECT_EVERY == 0:
        _revise(part, i)


@inner
def _judge_wild(part: Forecast, i: int, error: float) -> None:
    """Put the last, wild reading into the past after all, if this one follows on from it."""
    jump = part.outliers.run_sum[i]
    carried = autoregression.response(part.autoregression, i) * jump
    if abs(error - carried) < min(abs(error), max(_WILD * part.scale[i], abs(error) / 3)):
        if abs(jump) > _FARTHEST * max(part.scale[i], part.ranks.quantum[i]):
            outliers.shift(part.outliers, i, jump, _WILD * part.scale[i])
        else:
            autoregression.amend(part.autoregression, i, jump)
        outliers.end_run(part.outliers, i)


@inner
def _revise(part: Forecast, i: int) -> None:
    own, age = part.autoregression, part.cycles.in_use_for
    centre = own.intercept[i] * own.plain[i]
    part.scale[i] = ranks.robust_scale(part.ranks, i, centre, part.scale[i])
    past = own.past[i]
    unit = max(part.scale[i], part.ranks.quantum[i], abs(past[0] - past[1]), abs(past[1] - past[2]))
    if max(part.cycles.spread[i], autoregression.width(own, i)) > _OUT_OF_SCALE * unit > 0:
        _begin(part, i)
        return
    young = own.learned[i] == part.ranks.count[i]
    if own.learned[i] < (_FIRST_SELECTION if young else _LATER_SELECTION):
        return
    kind = own.plain[i] * (2 + own.coefficients[i, autoregression.LEVEL])
    terms = autoregression.terms_in_use(own, i)
    left = autoregression.select(own, i)
    part.refitted[i] = terms != autoregression.terms_in_use(own, i)
    if math.sqrt(left) > _OUTDATED * max(part.scale[i], part.ranks.quantum[i]):
        own.learned[i] = 0.0
    if kind != own.plain[i] * (2 + own.coefficients[i, autoregression.LEVEL]):
        ranks.shift(part.ranks, i, own.intercept[i] * own.plain[i] - centre)
    if own.seasonal[i] and not part.cyclic[i] and age >= _RELEARNED[0]:
        part.cyclic[i] = 1.0
        part.fresh[i] = age < _RELEARNED[1] and part.cycles.usefulness > _TAINTED
    lasting = 1.0 if part.counter[i] else min(autoregression.response(own, i), 1.0)
    part.carry[i] = lasting ** (1 / max(part.readings.spacing[i], 1.0)) if lasting > 0 else 0.0
