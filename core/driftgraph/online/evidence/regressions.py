"""Each variable's regression on its neighbours, and the partial correlations that follow."""

from __future__ import annotations

import math

from driftgraph.numerics import Array
from driftgraph.numerics.compiler import inlined, inner
from driftgraph.online.evidence.correlations import Correlations, effective_rows, worth
from driftgraph.online.kernels.parts import Each, Numbers, Part, Row
from driftgraph.online.kernels.roles import MAX_WEIGHT

_MAX_NEIGHBOURS = 24
# The F statistic that a neighbour must reach, or it would only add noise to a regression.
_WORTHWHILE = 14.0
# A neighbour that the others explain as well as this adds nothing to a regression.
_COLLINEAR = 1e-4
# The quick estimate from two separate regressions overshoots, and gives way between these weights.
_STRONG, _OVERSHOT = 0.5, 0.75


class Regressions(Part):
    # The variance that missing values add to the weights of a variable's edges.
    exposure = Row(within=(0, 1e12))
    neighbours, slopes = (Each(_MAX_NEIGHBOURS, stored=False) for _ in range(2))
    degree, residual = Row(stored=False), Row(stored=False)
    given = Numbers(lambda d: _MAX_NEIGHBOURS, stored=False)
    factor = Numbers(lambda d: _MAX_NEIGHBOURS**2, stored=False)


@inner
def choose_neighbours(
    part: Regressions, moments: Correlations, i: int, strengths: Array, least: float
) -> None:
    """Its strongest neighbours, strongest first, and no more than its rows allow."""
    near, count = part.neighbours[i], 0
    most = min(_MAX_NEIGHBOURS, 1 + int(effective_rows(moments.shared[i, i], moments.span) / 4))
    for j in range(part.d):
        if abs(strengths[j]) > least and j != i and moments.active[j]:
            place = count
            while place and abs(strengths[int(near[place - 1])]) < abs(strengths[j]):
                if place < most:
                    near[place] = near[place - 1]
                place -= 1
            if place < most:
                near[place] = j
            count = min(count + 1, most)
    part.degree[i] = count


@inner
def regress(part: Regressions, moments: Correlations, i: int) -> None:
    """Least squares on the neighbours, by a Cholesky factor that skips those that do not fit in."""
    near, slopes, count = part.neighbours[i], part.slopes[i], int(part.degree[i])
    factor, working = part.factor.reshape((_MAX_NEIGHBOURS, _MAX_NEIGHBOURS)), moments.working
    residual, least = (
        1.0,
        _WORTHWHILE / (effective_rows(moments.shared[i, i], moments.span) + _WORTHWHILE),
    )
    for a in range(count):
        row, pivot, along = working[int(near[a])], 1.0, working[i, int(near[a])]
        for b in range(a):
            entry = row[int(near[b])]
            for c in range(b):
                entry -= factor[a, c] * factor[b, c]
            factor[a, b] = entry * factor[b, b]
            pivot -= factor[a, b] ** 2
            along -= factor[a, b] * slopes[b]
        # Pairs that saw different samples need not make a valid correlation matrix.
        usable = pivot > _COLLINEAR and least < along * along / (pivot * residual) < 1
        factor[a, a] = 1 / math.sqrt(pivot) if usable else 0.0
        slopes[a] = along * factor[a, a]
        residual -= slopes[a] ** 2
    exposure = _mismatch(moments, i) * (1 - residual)
    for a in range(count - 1, -1, -1):
        for b in range(a + 1, count):
            slopes[a] -= factor[b, a] * slopes[b]
        slopes[a] *= factor[a, a]
        exposure += _mismatch(moments, int(near[a])) * slopes[a] ** 2
    part.residual[i] = max(residual, _COLLINEAR)
    part.exposure[i] = min(exposure / part.residual[i], 1e9)


@inlined
def _mismatch(moments: Correlations, i: int) -> float:
    """The variance by which its correlations differ from those of complete samples."""
    return moments.absence[i] / max(min(moments.shared[i, i], moments.span), 1.0)


@inner
def partial_correlation(part: Regressions, moments: Correlations, i: int, j: int) -> float:
    working, total = moments.working, moments.working[i, j]
    for b in range(int(part.degree[j])):
        other = int(part.neighbours[j, b])
        total -= part.slopes[j, b] * (working[i, other] - (other == i) * part.residual[i])
    for a in range(int(part.degree[i])):
        one = int(part.neighbours[i, a])
        left = working[one, j] - (one == j) * part.residual[j]
        for b in range(int(part.degree[j])):
            left -= part.slopes[j, b] * working[one, int(part.neighbours[j, b])]
        total -= part.slopes[i, a] * left
    total /= math.sqrt(part.residual[i] * part.residual[j])
    if abs(total) <= _STRONG:
        return total
    exact, quick_share = (
        _given_neighbours(part, moments, i, j),
        (_OVERSHOT - abs(total)) / (_OVERSHOT - _STRONG),
    )
    return exact + max(quick_share, 0.0) * (total - exact)


@inner
def _given_neighbours(part: Regressions, moments: Correlations, i: int, j: int) -> float:
    """The textbook partial correlation, given the neighbours that either regression uses."""
    given, count = part.given, 2
    given[0], given[1] = i, j
    for a in range(_MAX_NEIGHBOURS):
        for end in i, j:
            new = a < part.degree[end] and part.slopes[end, a] != 0 and count < _MAX_NEIGHBOURS
            for b in range(count):
                new &= given[b] != part.neighbours[end, a]
            if new:
                given[count], count = part.neighbours[end, a], count + 1
    left = part.factor.reshape((_MAX_NEIGHBOURS, _MAX_NEIGHBOURS))
    for a in range(count):
        for b in range(count):
            left[a, b] = moments.working[int(given[a]), int(given[b])]
    noise = _mismatch(moments, i) + _mismatch(moments, j)
    for k in range(2, count):
        pivot, x, y = left[k, k], left[0, k], left[1, k]
        # What the three leave of each other must exceed the error of having seen different samples.
        volume = (pivot * left[0, 0] - x * x) * (pivot * left[1, 1] - y * y)
        volume -= (pivot * left[0, 1] - x * y) ** 2
        error = math.sqrt(noise + _mismatch(moments, int(given[k])))
        valid = pivot > max(error, _COLLINEAR, x * x / left[0, 0])
        if valid and volume > pivot**2 * error * left[0, 0] * left[1, 1]:
            for a in range(count):
                slope = left[a, k] / pivot * (a != k)
                for b in range(count):
                    left[a, b] -= slope * left[k, b]
    return min(max(left[0, 1] / math.sqrt(left[0, 0] * left[1, 1]), -MAX_WEIGHT), MAX_WEIGHT)


@inner
def independent_rows(part: Regressions, moments: Correlations, i: int, j: int) -> float:
    unit = (moments.inverse_sd[i] * moments.inverse_sd[j]) ** 2
    rows = worth(
        effective_rows(moments.shared[i, j], moments.span),
        moments.squares[i, j] * unit,
        moments.working[i, j],
        moments.echo[i] * moments.echo[j] * unit,
        part.exposure[i] + part.exposure[j],
    )
    return max(rows - 3 - (part.degree[i] + part.degree[j]) / 2, 0.0)
