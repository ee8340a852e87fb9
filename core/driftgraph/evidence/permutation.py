"""The test of whether two graphs differ, calibrated by dealing rows or subjects out again.

Normal theory fails with few rows, ties, heavy tails and nearly collinear sensors. Deals keep all
of these, and so show how far two sides differ by chance alone (Westfall and Young 1993). They
come from a fixed seed, so the same data always gives the same answer.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import repeat
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, log_ndtr, ndtri

from driftgraph.data.labels import Indices
from driftgraph.evidence.alike import (
    Regressions,
    common_columns,
    filled,
    moments,
    standardized,
    varying,
)
from driftgraph.evidence.contrasts import Estimate, of_subjects
from driftgraph.evidence.differences import overall_p_value
from driftgraph.evidence.pairs import Mask, square
from driftgraph.evidence.polychoric import worth_of
from driftgraph.numerics import Array
from driftgraph.progress import Progress, ProgressCallback

FEWEST_ROWS = 8
# If only larger differences than this could show, finding none says nothing.
CLEAR_DIFFERENCE = 0.5
_FEWEST_DEALS, _MOST_DEALS, _PILOT_DEALS = 199, 1999, 600
# Beyond the fewest, deals go on while fewer than this many have outdone the data, and while
# they have taken fewer multiplications than this.
_SETTLED, _WORK = 25, 3e9
# The smaller side is cut into this many blocks, or up to twice as many, if its rows depend on
# each other; and into this many if not.
_LONG_BLOCKS, _SHORT_BLOCKS = 16, 200
_BATCH_CELLS = 2**20
_TAIL = 30

Statistic = Callable[[Indices], Array]


class Change(NamedTuple):
    """B's Fisher's z minus A's, for each pair. It is read as an `Estimate` is.

    `p_value` tests for any difference at all: no pair may be reported at a rate below it.
    """

    z: Array
    variance: Array
    p_values: Array
    p_value: float
    reach: Callable[..., Array]

    def confirmed_by(self, other: Change) -> Change:
        """With only the differences that another test of the same pairs finds too."""
        p_values = np.maximum(self.p_values, other.p_values)
        overall = overall_p_value(p_values[np.triu_indices(len(p_values), 1)])
        return self._replace(p_values=p_values, p_value=max(overall, self.p_value, other.p_value))


def difference_of_rows(
    first: Array,
    second: Array,
    *,
    ordered: bool = True,
    paired: bool = False,
    answers: Sequence[Array] | None = None,
    callback: ProgressCallback | None = None,
) -> tuple[Estimate, Estimate, Change]:
    """The partial correlations of two sets of rows, and the test of their difference.

    Both are (rows, d), were prepared by one rule, are on a scale of about 1, and may hold NaN.
    Differences of level or scale are not tested, nor is a variable that is constant on one side.
    If the rows are `ordered` in time and depend on each other, blocks of them stay together. If
    `paired`, row k of both is one person's. With under `FEWEST_ROWS` on a side, every p-value is 1.
    `answers` has each side's ordinal variables as they were given, and NaN for the others.

    `Comparison.of(nodes, *difference_of_rows(first, second), fdr, labels)` names the edges.
    """
    [first], [second] = common_columns([[first], [second]])
    kept = [~np.isnan(rows[:, varying(rows)]).all(axis=1) for rows in (first, second)]
    kept = 2 * [kept[0] & kept[1]] if paired else kept
    first, second = first[kept[0]], second[kept[1]]
    fewest, d = min(len(first), len(second)), first.shape[1]
    if fewest < FEWEST_ROWS or varying(first).sum() < 2:
        nothing = Estimate(np.zeros((d, d)), np.full((d, d), np.inf), np.ones((d, d)))
        return nothing, nothing, Change(*nothing[:2], np.ones((d, d)), 1.0, nothing.reach)
    pooled = filled(np.vstack(_levelled(first, second)))
    answers = answers and [each[rows] for each, rows in zip(answers, kept, strict=True)]
    regressions = Regressions(pooled, min(map(worth_of, answers)) if answers else fewest)
    before, after = regressions.estimate(first), regressions.estimate(second)
    change, rng = after.minus(before), np.random.default_rng(0)
    as_dealt = change.variance.clip(max=1e9)
    if answers:
        before, after = map(regressions.estimate, (first, second), answers)
        change = after.minus(before)
    tested = np.isfinite(change.variance[regressions.pairs])

    sides = np.split(pooled, [len(first)])
    if ordered and _depend(sides):
        length = max(min(fewest // _LONG_BLOCKS, _LONG_BLOCKS), fewest // (2 * _LONG_BLOCKS), 2)
    else:
        length = max(fewest // _SHORT_BLOCKS, 1)
        sides = [rows[np.random.default_rng(0).permutation(len(rows))] for rows in sides]
    blocks, counts = _blocks(sides, length)
    total = moments(pooled)

    def gaps(deals: Indices) -> Array:
        own = blocks[deals[:, : counts[0]] if counts[0] <= counts[1] else deals[:, counts[0] :]]
        own = own.reshape(len(deals), -1, d + 1)
        sums = own.mT @ own
        return regressions.fisher(total - sums) - regressions.fisher(sums)

    size = (min(counts) * blocks.shape[1] + 4 * d) * d
    dealer = _Dealer(counts, paired, size, size * d + 2e5, rng, callback)
    pilot = dealer.pilot(gaps)
    plain = 1 / len(first) + 1 / len(second)
    spread = np.sqrt(np.maximum(pilot[1], plain / 4))

    # What the deals show of a pair's variance holds for each side's own graph too.
    excess = square(spread[None] ** 2, d)[0] / as_dealt
    before, after = (e._replace(variance=e.variance * excess.clip(1)) for e in (before, after))
    # Gaps were filled alike on both sides, which hides their share of a difference.
    seen = [(~np.isnan(rows)).astype(float) for rows in (first, second)]
    overlap = np.mean([each.T @ each / len(each) for each in seen], axis=0).clip(1e-9)
    errors = np.sqrt(excess.clip(1e-300) * change.variance)
    errors /= overlap
    # Sides that cut one variable at other places cannot be dealt, so deals show only the scores'
    # spread, and it is the difference between the hidden variables that is held against them.
    own = (abs(change.z) / errors.clip(1e-9))[regressions.pairs] if answers else None
    scores, null, chance = dealer.test(lambda x: abs(gaps(x) - pilot[0]) / spread * tested, own)
    tail = _Tail(null, dealer.ranks, int(tested.sum()))
    p_values = np.where(tested, tail.p_values(scores), 1)
    overall = max(overall_p_value(p_values[tested]), chance)
    p_matrix = square(p_values[None], d)[0] + np.eye(d)
    found = Change(change.z, errors**2, p_matrix, overall, lambda p=0.05: tail.score(p) * errors)
    return before, after, found


def difference_of_subjects(
    first: Sequence[Array],
    second: Sequence[Array],
    *,
    paired: bool = False,
    answers: Sequence[Array] | None = None,
    callback: ProgressCallback | None = None,
) -> tuple[Estimate, Estimate, Change]:
    """The same for two groups with a set of rows for each subject, who is the unit of the test.

    Pairs get a t-test of the subjects' own estimates, and the whole is checked by dealing them.
    """
    tables = [rows for side in common_columns([first, second]) for rows in side]
    pooled = np.vstack([filled(rows) for rows in tables])
    fewest = min(map(worth_of, answers)) if answers else min(map(len, tables))
    regressions, counts = Regressions(pooled, fewest), (len(first), len(second))
    each = list(map(regressions.estimate, tables, answers or repeat(None)))
    before, after = of_subjects(each[: counts[0]]), of_subjects(each[counts[0] :])
    change = after.minus(before)
    if paired:
        change = of_subjects([b.minus(a) for a, b in zip(each, each[counts[0] :], strict=False)])
    tested = np.isfinite(change.variance[regressions.pairs])
    z, variances = (np.array([e[k][regressions.pairs] for e in each]) for k in (0, 1))
    known, least = np.isfinite(variances), variances.min(axis=0).clip(max=1e9) / 2

    def mean_and_variance(values: Array, present: Mask) -> tuple[Array, Array]:
        count = present.sum(axis=1).clip(2)
        mean = values.sum(axis=1, where=present) / count
        spread = ((values - mean[:, None]) ** 2).sum(axis=1, where=present) / (count - 1)
        return mean, np.maximum(spread, least) / count

    def scores(deals: Indices) -> Array:
        a, b = np.split(deals, counts[:1], axis=1)
        if paired:
            gap, variance = mean_and_variance(z[b] - z[a], known[a] & known[b])
        else:
            one, other = (mean_and_variance(z[side], known[side]) for side in (a, b))
            gap, variance = other[0] - one[0], other[1] + one[1]
        return abs(gap) / np.sqrt(variance) * tested

    dealer = _Dealer(counts, paired, z.size, 200 * z.size, np.random.default_rng(0), callback)
    p_values = change.p_values
    overall = max(overall_p_value(p_values[regressions.pairs][tested]), dealer.test(scores)[2])
    return before, after, Change(*change[:2], p_values, overall, change.reach)


def units_needed(change: Change, counts: tuple[int, int], paired: bool, fdr: float) -> int | None:
    """The rows or subjects that each side would need to show a difference of `CLEAR_DIFFERENCE`
    half of the time, if these `counts` are too few."""
    variances, fewest = change.variance[np.isfinite(change.variance)], min(counts)
    level, clear = fdr / max(variances.size / 2, 1), 2 * math.atanh(CLEAR_DIFFERENCE / 2)
    dealt = next(k for k in range(2, 2000) if _least_p_value((k, k), paired) <= fdr)
    reach = change.reach(level)[np.isfinite(change.variance)]
    if len(reach) and np.median(reach) <= clear and _least_p_value(counts, paired) <= fdr:
        return None
    each = np.median(variances) * 2 / (1 / counts[0] + 1 / counts[1]) if len(reach) else 2
    # Guenther's formula for a t-test.
    return max(math.ceil(ndtri(level / 2) ** 2 * (each / clear**2 + 0.5)), dealt, fewest + 1)


def _least_p_value(counts: tuple[int, int], paired: bool) -> float:
    """The chance that a deal of this many units repeats the data, or its mirror image."""
    ways = 2 ** counts[0] if paired else math.comb(sum(counts), counts[0])
    return (1 + (counts[0] == counts[1])) / ways


class _Dealer:
    """A deal lists the units, A's first. It takes `cells` of memory and `work` products."""

    def __init__(
        self,
        counts: tuple[int, int],
        paired: bool,
        cells: int,
        work: float,
        rng: np.random.Generator,
        callback: ProgressCallback | None,
    ) -> None:
        self._counts, self._paired, self._rng, self._callback = counts, paired, rng, callback
        self._batch = int(np.clip(_BATCH_CELLS // cells, 1, 100))
        self._most = int(np.clip(_WORK / work, _FEWEST_DEALS, _MOST_DEALS))
        self._planned, self._done = self._most, 0

    def pilot(self, statistic: Statistic) -> tuple[Array, Array]:
        """The statistic's mean and variance, from deals that the test does not use."""
        count = min(self._most // 2, _PILOT_DEALS)
        self._planned += count
        sums = sum(np.array([x.sum(0), (x * x).sum(0)]) for x in self._deal(statistic, count))
        mean, squares = np.asarray(sums) / count
        return mean, squares - mean**2

    def test(self, statistic: Statistic, own: Array | None = None) -> tuple[Array, Array, float]:
        """The data's scores, each deal's at `ranks`, and the chance of a deal like the data.

        That chance is 0 if it is too small for the deals to show.
        """
        scores = statistic(np.arange(sum(self._counts))[None]) if own is None else own[None]
        self.ranks = np.unique(np.geomspace(1, scores.size, 200).round().astype(int))
        own, null, outdone = self._simes(self._ranked(scores)), [], 0
        for batch in self._deal(statistic, self._most):
            null += list(ranked := self._ranked(batch))
            outdone += int((self._simes(ranked) <= own + 1e-6).sum())
            if outdone >= _SETTLED and len(null) >= _FEWEST_DEALS:
                break
        chance = (outdone + 1) / (len(null) + 1) * (outdone > 0)
        return scores[0], np.array(null), max(chance, _least_p_value(self._counts, self._paired))

    def _ranked(self, scores: Array) -> Array:
        return np.sort(scores, axis=1)[:, -self.ranks]

    def _simes(self, ranked: Array) -> Array:
        return (log_ndtr(-ranked) - np.log(self.ranks)).min(axis=1)

    def _deal(self, statistic: Statistic, count: int) -> Iterator[Array]:
        units = np.arange(sum(self._counts))
        for start in range(0, count, self._batch):
            deals = np.tile(units, (size := min(self._batch, count - start), 1))
            if self._paired:
                deals = self._rng.permuted(deals.reshape(size, 2, -1), axis=1).reshape(size, -1)
            yield statistic(deals if self._paired else self._rng.permuted(deals, axis=1))
            self._done += size
            if self._callback is not None:
                self._callback(Progress("testing", self._done / (self._planned + 1)))


class _Tail:
    """How often any pair's score is exceeded in the deals; past the largest, exponentially less."""

    def __init__(self, null: Array, ranks: Array, pairs: int) -> None:
        order = np.argsort(-null, axis=None, kind="stable")
        counts = np.tile(np.diff(ranks, prepend=0), len(null))[order].cumsum()
        scores = null.ravel()[order]
        # Nothing falls faster than a Gaussian's tail does there.
        scale = max(scores[:_TAIL].mean() - scores[_TAIL], 1 / max(scores[_TAIL], 1))
        logs = np.log(np.minimum(counts / (len(null) * max(pairs, 1)), 1))
        far = scores[_TAIL] + 600 * scale, logs[_TAIL] - 600
        self._scores, self._logs = np.r_[far[0], scores[_TAIL:]], np.r_[far[1], logs[_TAIL:]]

    def p_values(self, scores: Array) -> Array:
        return np.exp(np.interp(-scores, -self._scores, self._logs).clip(max=-1e-9))

    def score(self, p_value: float) -> float:
        """The least score with this p-value, and for an interval no less than a Gaussian's."""
        found = float(np.interp(math.log(p_value), self._logs, self._scores))
        return max(found, -ndtri(max(p_value, 0.05) / 2))


def _levelled(first: Array, second: Array) -> list[Array]:
    """Each side on its own level and scale, where these differ. Elsewhere ties stay ties."""
    both = standardized(np.vstack([first, second]))
    error = math.sqrt(1 / len(first) + 1 / len(second))
    apart = np.zeros(both.shape[1], dtype=bool)
    for values in both, standardized(abs(both)):
        one, other = np.split(np.nan_to_num(values), [len(first)])
        apart |= abs(one.mean(axis=0) - other.mean(axis=0)) > 3 * error
    return [np.where(apart, standardized(rows), rows) for rows in np.split(both, [len(first)])]


def _depend(sides: Sequence[Array]) -> bool:
    """Whether any variable, or its size, echoes the rows before (Box and Pierce's test)."""
    rows = np.vstack([standardized(rows) for rows in sides])
    rows = np.hstack([rows, standardized(abs(rows))])
    lags = range(1, int(np.clip(len(rows) // 20, 1, 10)) + 1)
    echoes = np.array([np.einsum("ti,ti->i", rows[k:], rows[:-k]) for k in lags]) ** 2 / len(rows)
    alone = chdtrc(len(lags), echoes.sum(axis=0).max()) * rows.shape[1]
    return bool(min(alone, 10 * chdtrc(rows.shape[1], echoes[0].sum())) < 0.01)


def _blocks(sides: Sequence[Array], length: int) -> tuple[Array, tuple[int, int]]:
    """Each block as rows that have its `moments`, and how many blocks each side has."""
    parts = [np.array_split(rows, len(rows) // length) for rows in sides]
    d, every = sides[0].shape[1], parts[0] + parts[1]
    blocks = np.zeros((len(every), max(map(len, every)), d + 1))
    for block, rows in zip(blocks, every, strict=True):
        block[: len(rows), 0], block[: len(rows), 1:] = 1, rows
    short = np.linalg.qr(blocks, mode="r") if blocks.shape[1] > d + 1 else blocks
    return np.asarray(short), (len(parts[0]), len(parts[1]))
