"""Edges that change: two CUSUMs for each pair, on the products of its variables' residuals."""

from __future__ import annotations

import math

from driftgraph.numerics import vectors
from driftgraph.numerics.compiler import inner
from driftgraph.online.detectors import relations
from driftgraph.online.detectors.relations import BLOCK, MEMORY, READY, ROUND, Relations, place
from driftgraph.online.kernels.parts import Each, Number, Row, Upper

# The change of a partial correlation that is found soonest.
_SHIFT = 0.28
_CLIP = 4.0
# The stronger an edge, the smaller the change that shows, but only down to this share.
_TIGHTEST = 0.3
# Wandering is measured on a mean of so many blocks, and theory counts as so many rows.
_SMOOTHED, _PRIOR, _SUDDEN = 4.0, 500.0, 6.0
# Products that vary less than this share of theory are mostly of ties.
_STEADIEST = 0.9
_MODEST, _POSITIVE = (-1e9, 1e9), (0, 1e18)


class Rewiring(Relations):
    residuals = Each(BLOCK, within=_MODEST)  # 0 is missing.
    spread = Row(within=_POSITIVE)  # Their variance, by the covariance.
    usual = Upper(within=_MODEST)  # Twice a pair's mean product, over the sum of its variances.
    rise, fall = Upper(within=_POSITIVE), Upper(within=_POSITIVE)  # Log likelihood ratios.
    # By how much variances exceed theory's: of all the pairs' products, and of each one's squares.
    unrest, tests = Number(within=_MODEST), Number(within=(0, MEMORY))
    restless, swell = Row(within=_MODEST), Row(within=_MODEST)
    damping = Row(stored=False)
    squares = Each(BLOCK, stored=False)
    column = Row(stored=False)


@inner
def keep_residuals(part: Rewiring) -> None:
    slot, scores = int(part.slot), part.column
    for i in range(part.d):
        scores[i] = part.scores[i, slot] if part.scores[i, slot] else math.nan
    for i in range(part.d):
        value = relations.residual(part, i, scores[i], scores)
        part.residuals[i, slot % BLOCK] = 0.0 if math.isnan(value) else value


@inner
def test_pairs(part: Rewiring) -> float:
    """Take in a block. Gives the sum of what the CUSUMs have over the largest that chance gives."""
    d, residuals, present, squares = part.d, part.residuals, part.present, part.squares
    rise, fall, damping, live = part.rise, part.fall, part.damping, 0.0
    largest = part.column
    for i in range(d):
        largest[i] = 0.0
        live += part.rows[i] >= READY and not part.stopped[i]
        for k in range(BLOCK):
            present[i, k], squares[i, k] = residuals[i, k] != 0, residuals[i, k] ** 2
        damping[i] = 1 / math.sqrt(max(1 + part.unrest, _restlessness(part, i), _STEADIEST))
    chance, excess, pooled, tested, at = math.log(max(live * (live - 1), 2.0)), 0.0, 0.0, 0.0, -1
    for i in range(d):
        for j in range(i + 1, d):
            at += 1
            rows, count = part.shared[at], vectors.dot(present[i], present[j])
            if rows < READY or part.stopped[i] or part.stopped[j]:
                rise[at] = fall[at] = 0.0
            elif count:
                usual = part.usual[at]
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
def _restlessness(part: Rewiring, i: int) -> float:
    """A residual whose size wanders, as a server's does with the hour, has wandering edges too."""
    count = vectors.dot(part.present[i], part.present[i])
    if count and part.rows[i] >= READY:
        total = vectors.dot(part.squares[i], part.present[i]) / max(part.spread[i], 1e-6)
        z = min((total - count) / math.sqrt(2 * count), _CLIP)
        part.swell[i] += (z - part.swell[i]) / _SMOOTHED
        power = (2 * _SMOOTHED - 1) * part.swell[i] ** 2 - 1
        # A sudden change of a strong edge must not be taken for wandering.
        power = min(power, _SUDDEN * max(1 + part.restless[i], 1.0))
        part.restless[i] += (power - part.restless[i]) * count / (part.rows[i] + _PRIOR)
    return 2 * part.restless[i]


@inner
def renew(part: Rewiring) -> None:
    """Learn the block, and renew the regressions whose turn it is."""
    relations.learn_block(part)
    turns = ROUND // BLOCK
    for i in range(int(part.slot) // BLOCK % turns, part.d, turns):
        if relations.regress(part, i):
            _expect(part, i)


@inner
def _expect(part: Rewiring, i: int) -> None:
    """What the covariance says of the products of i's residual with the others'."""
    d, covariance, along = part.d, part.covariance, part.along
    for j in range(d):
        along[j] = covariance[i * d + j]
    for k in range(int(part.degree[i])):
        row, weight = covariance[int(part.near[i, k]) * d :], part.weights[i, k]
        for j in range(d):
            along[j] -= weight * row[j]
    unit = 1 / math.sqrt(part.unexplained[i])
    part.spread[i] = max(relations.residual(part, i, along[i], along) * unit, 1e-6)
    for j in range(d):
        if j != i and part.unexplained[j]:
            product = relations.residual(part, j, along[j], along) * unit
            usual = 2 * product / max(part.spread[i] + part.spread[j], 1e-6)
            part.usual[place(d, i, j)] = min(max(usual, -1.0), 1.0)


@inner
def clear_pairs(part: Rewiring) -> None:
    for at in range(len(part.rise)):
        part.rise[at] = part.fall[at] = 0.0
