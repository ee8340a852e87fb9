"""Edges that change: two CUSUMs for each pair, on the products of its nodes' residuals."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from driftgraph.numerics import vectors
from driftgraph.numerics.compiler import inner
from driftgraph.online.baseline.regressions import (
    BLOCK,
    MEMORY,
    READY,
    ROUND,
    Regressions,
    residual,
)
from driftgraph.online.baseline.shifts import Comparison, Pair
from driftgraph.online.baseline.signals import Signals
from driftgraph.online.kernels.parts import Each, Number, Row, Setting, Upper, compiled, place
from driftgraph.online.monitors.monitor import Case, Finding, Mask, Monitor

# The change of a partial correlation that is found soonest.
_SHIFT = 0.28
_CLIP = 4.0
# The stronger an edge, the smaller the change that shows, but only down to this share.
_TIGHTEST = 0.3
# Wandering is measured on a mean of so many blocks, and theory counts as so many rows.
_SMOOTHED, _PRIOR, _SUDDEN = 4.0, 500.0, 6.0
# Products that vary less than this share of theory are mostly of ties.
_STEADIEST = 0.9
_CANDIDATES = 30
_MODEST, _POSITIVE = (-1e9, 1e9), (0, 1e18)


class Edges(Monitor):
    kinds = ("edge", "relation")
    votes = False

    residuals = Each(BLOCK, within=_MODEST)  # 0 is missing.
    spread = Row(within=_POSITIVE)  # Their variance, by the covariance.
    usual = Upper(within=_MODEST)  # Twice a pair's mean product, over the sum of its variances.
    rise, fall = Upper(within=_POSITIVE), Upper(within=_POSITIVE)  # Log likelihood ratios.
    # By how much variances exceed theory's: of all the pairs' products, and of each one's squares.
    unrest, tests = Number(within=_MODEST), Number(within=(0, MEMORY))
    restless, swell = Row(within=_MODEST), Row(within=_MODEST)
    damping, column = Row(stored=False), Row(stored=False)
    present, squares = Each(BLOCK, stored=False), Each(BLOCK, stored=False)
    limit = Setting()

    def configure(self, params: dict[str, Any]) -> None:
        super().configure(params)
        # Measured on normal noise, whose false alarms nearly all come from the pairs.
        self.limit = round(max(1.5 * math.log(params["false_alarm_interval"] or 1) - 7.6, 0.1), 6)

    @compiled
    def update(self, signals: Signals) -> float:
        graph, scores = signals.regressions, self.column
        slot = int(graph.slot)
        for i in range(self.d):
            if graph.renewed[i]:
                _expect(self, graph, i)
        for i in range(self.d):
            known = graph.scores[i, slot] and not signals.refitted[i]
            scores[i] = graph.scores[i, slot] if known else math.nan
            self.score[i], self.since[i] = 0.0, signals.seen
            if signals.rewired[i]:  # The run-up to a change is no sign of wandering.
                self.restless[i] /= 2
        for i in range(self.d):
            value = residual(graph, i, scores[i], scores)
            self.residuals[i, slot % BLOCK] = 0.0 if math.isnan(value) else value
        if (slot + 1) % BLOCK == 0:
            excess = _test_pairs(self, signals)
            self.score[self.column.argmax()] = excess / self.limit
        return 0.0

    def finding(self, case: Case) -> Finding | None:
        comparison, pairs = Comparison(case.signals.regressions), self._leading_pairs(0.0)
        rows = comparison.rows_since(self._leading_pairs(0.7))
        # The edge that a new one replaced may not have had time to show.
        pairs = list(dict.fromkeys(pairs + comparison.pairs_at(list(pairs[0]), rows)))
        shifts = comparison.shifts(pairs, rows)
        supported = comparison.supported(shifts)
        # The pair that raised the alert has its CUSUM for evidence.
        first = [s for s in shifts if s[:2] == pairs[0] and s.z > 2 and s.is_of_an_edge]
        if not (shifts := [s for s in shifts if s in supported or s in first]):
            return None
        found = case.of_edges(shifts, case.signals.seen - rows + 1)
        i = found.blamed[0]
        loosened = all(i in shift[:2] and abs(shift.after) < abs(shift.before) for shift in shifts)
        if loosened and "relation" in case.kinds and (len(shifts) > 1 or "edge" not in case.kinds):
            what = f"{case.names[i]} has no longer followed {case.listed(found.blamed[1:])}"
            return found._replace(kind="relation", what=what)
        return found

    def armed(self, signals: Signals) -> dict[str, Mask]:
        return {"edge": signals.regressions.ready() & (not signals.relearn)}

    def _leading_pairs(self, share: float) -> list[Pair]:
        """Those with the largest CUSUMs, down to this share of the very largest."""
        evidence = np.maximum(self.rise, self.fall)
        order = np.argsort(-evidence, kind="stable")[:_CANDIDATES]
        least = max(min(evidence.max(), math.log(self.d)), share * evidence.max())
        first, second = np.triu_indices(self.d, 1)
        return [(int(first[k]), int(second[k])) for k in order[evidence[order] >= least]]


@inner
def _test_pairs(part: Edges, signals: Signals) -> float:
    """Take in a block. Gives the sum of what the CUSUMs have over the largest that chance gives."""
    d, residuals, present, squares = part.d, part.residuals, part.present, part.squares
    rise, fall, damping, graph = part.rise, part.fall, part.damping, signals.regressions
    largest, live = part.column, 0.0
    for i in range(d):
        for k in range(BLOCK):
            present[i, k], squares[i, k] = residuals[i, k] != 0, residuals[i, k] ** 2
        wandering = max(1 + part.unrest, _restlessness(part, graph, i), _STEADIEST)
        aside = signals.settling[i] + signals.refitted[i] + signals.pauses.stopped[i] > 0
        largest[i], damping[i] = 0.0, 0.0 if aside else 1 / math.sqrt(wandering)
        live += graph.rows[i] >= READY and not aside
    chance, excess, pooled, tested, at = math.log(max(live * (live - 1), 2.0)), 0.0, 0.0, 0.0, -1
    shared, usuals = graph.shared, part.usual
    for i in range(d):
        for j in range(i + 1, d):
            at += 1
            rows, count = shared[at], vectors.dot(present[i], present[j])
            if rows < READY or not (damping[i] and damping[j]):
                rise[at] = fall[at] = 0.0
            elif count:
                usual = usuals[at]
                sizes = vectors.dot(squares[i], present[j]) + vectors.dot(squares[j], present[i])
                moved = vectors.dot(residuals[i], residuals[j]) - usual * sizes / 2
                # The usual value is itself an estimate, and stays as it is for a round.
                noise = count * max(1 - usual * usual, _TIGHTEST) ** 2 * (1 + ROUND / rows)
                z = min(max(moved / math.sqrt(noise), -_CLIP), _CLIP)
                pooled, tested = pooled + z * z - 1, tested + 1
                z *= min(damping[i], damping[j])
                shift = _SHIFT * math.sqrt(count)
                rise[at] = max(rise[at] + shift * (z - shift / 2), 0.0)
                fall[at] = max(fall[at] - shift * (z + shift / 2), 0.0)
            evidence = max(rise[at], fall[at])
            if evidence > chance:
                largest[i], largest[j] = max(largest[i], evidence), max(largest[j], evidence)
    # Chance moves the pairs of one node together, so only a pair that leads at both ends counts.
    for i in range(d):
        for j in range(i + 1, d if largest[i] else 0):
            excess += largest[i] - chance if largest[j] == largest[i] else 0.0
    if tested:
        part.tests = min(part.tests + BLOCK, MEMORY)
        # The fewer the pairs, the more theory counts.
        weight = part.tests + _PRIOR / math.sqrt(tested)
        part.unrest += (pooled / tested - part.unrest) * BLOCK / weight
    return excess


@inner
def _restlessness(part: Edges, graph: Regressions, i: int) -> float:
    """A residual whose size wanders, as a server's does with the hour, has wandering edges too."""
    count = vectors.dot(part.present[i], part.present[i])
    if count and graph.rows[i] >= READY:
        total = vectors.dot(part.squares[i], part.present[i]) / max(part.spread[i], 1e-6)
        z = min((total - count) / math.sqrt(2 * count), _CLIP)
        part.swell[i] += (z - part.swell[i]) / _SMOOTHED
        power = (2 * _SMOOTHED - 1) * part.swell[i] ** 2 - 1
        # A sudden change of a strong edge must not be taken for wandering.
        power = min(power, _SUDDEN * max(1 + part.restless[i], 1.0))
        part.restless[i] += (power - part.restless[i]) * count / (graph.rows[i] + _PRIOR)
    return 2 * part.restless[i]


@inner
def _expect(part: Edges, graph: Regressions, i: int) -> None:
    """What the covariance says of the products of i's residual with the others'."""
    d, covariance, along = part.d, graph.covariance, part.column
    for j in range(d):
        along[j] = covariance[i * d + j]
    for k in range(int(graph.degree[i])):
        row, weight = covariance[int(graph.near[i, k]) * d :], graph.weights[i, k]
        for j in range(d):
            along[j] -= weight * row[j]
    unit = 1 / math.sqrt(graph.unexplained[i])
    part.spread[i] = max(residual(graph, i, along[i], along) * unit, 1e-6)
    for j in range(d):
        if j != i and graph.unexplained[j]:
            product = residual(graph, j, along[j], along) * unit
            usual = 2 * product / max(part.spread[i] + part.spread[j], 1e-6)
            part.usual[place(d, i, j)] = min(max(usual, -1.0), 1.0)
