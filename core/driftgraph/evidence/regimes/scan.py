"""Where the means of `Measures` step, and how likely such a step is by chance.

The two halves of windows of many lengths are compared, as in seeded binary segmentation. Blocks of
rows are then dealt out again, from a fixed seed, to see how large the largest step gets by chance.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.special import ndtr

from driftgraph.data.labels import Indices
from driftgraph.evidence.pairs import Mask
from driftgraph.evidence.regimes.measures import KINDS, Measures
from driftgraph.numerics import Array

SHORTEST_REGIME = 16
_DEALS = 99
_MOST_CELLS, _BATCH_CELLS = 2**22, 2**20
# A pair counts towards a window's evidence by how far its squared z exceeds this.
_NOTABLE = 4.0
# For each of `KINDS`: the least step, and how many times its usual drift a step must be.
_LEAST, _BEYOND = np.array([[0.05, 0.05, 0.12], [5.0, 4.0, 7.0]])
_CLEAR = 3.5  # in standard errors
# Drift is measured over windows of this share of the series.
_DRIFT_SPAN = 1 / 32
# A step of the overall scale by this many times its drift is a shock, such as a crash.
# The factor is tested at shocks with this share of the level.
_SHOCK, _SHOCK_SHARE, _FEWEST_SHOCKS = 3.0, 0.1, 10
# A step's size is estimated from the rows that date it, which overstates their evidence.
_TEMPERING = 0.7
# So does their persistence, which is measured over this many rows.
_SPELL = 8


class Cut(NamedTuple):
    """`row` is the first after the change, and lies from `low` to `high` 95 times in 100."""

    row: int
    low: int
    high: int
    p_value: float
    kind: str


def find_cuts(measures: Measures, level: float) -> list[Cut]:
    """In order. A series that does not change gets any with a chance of at most `level`."""
    scan, found = _Scan(measures), []
    windows, p_values = scan.windows * scan.length, scan.p_values.min(axis=1)
    passed = p_values <= level
    # The narrowest come first, as they are the least likely to hold two changes.
    for best in np.lexsort((p_values, scan.halves)):
        if passed[best]:
            start, middle, stop = windows[best].tolist()
            kind = int(scan.p_values[best].argmin())
            row = scan.judge(start, middle, stop, kind, level).row
            near = (windows[:, 0] < row + SHORTEST_REGIME) & (windows[:, 2] > row - SHORTEST_REGIME)
            found.append((row, kind, p_values[near].min()))
            passed &= ~near
    found.sort()
    rows = [0, *(row for row, *_ in found), len(measures)]
    while True:
        cuts = []
        for k, (_, kind, chance) in enumerate(found):
            cut = scan.judge(rows[k], rows[k + 1], rows[k + 2], kind, level)
            cuts.append(cut._replace(p_value=float(max(cut.p_value, chance))))
            rows[k + 1] = cut.row
        own = np.array([0, *(cut.p_value for cut in cuts), 0])
        weak = (own[1:-1] > np.maximum(level, own[:-2])) & (own[1:-1] >= own[2:])
        if not weak.any():
            return cuts
        for k in np.flatnonzero(weak)[::-1]:
            del rows[k + 1], found[k]


class _Scan:
    """`windows` holds each one's start, middle and stop, in blocks of `length` rows."""

    def __init__(self, measures: Measures) -> None:
        self._measures, n, kinds = measures, len(measures), measures.kinds
        usual = max(SHORTEST_REGIME // 2, min(round(0.75 * n ** (1 / 3)), 25))
        self.length = length = min(max(usual, n * len(kinds) // _MOST_CELLS), n // 4)
        count, batch = n // length, max(_BATCH_CELLS // len(kinds), 1)
        starts = range(0, count, batch)
        sums = np.vstack([measures.sums(k * length, length, min(batch, count - k)) for k in starts])
        presence = np.count_nonzero(sums, axis=0).clip(1) / count
        self._span = max(int(count * _DRIFT_SPAN), min(4, count // 2))
        drift = _drift(sums / length, self._span, kinds)
        self._drift, self._size = _BEYOND[kinds] * drift, int(np.searchsorted(kinds, 2))
        self._shock = max(_SHOCK * drift[self._size], _LEAST[2]) if 1 in kinds else np.inf
        # As `_spread`, but between neighbouring blocks, which real changes hardly widen.
        self._jitter = np.diff(sums, axis=0).std(axis=0).clip(1e-9) / math.sqrt(2 * length)
        blocks = sums - sums.mean(axis=0)
        spread = np.sqrt((blocks**2).mean(axis=0)).clip(1e-9)
        self._spread = spread / np.sqrt(length * presence)  # of one row

        self.windows, scales = _windows(count)
        before, after = np.diff(self.windows).T
        self.halves = np.maximum(before, after)
        worth = before * after / (before + after)
        self._worths = np.maximum.reduceat(worth, scales) * length
        parts = np.c_[1 / before, -1 / worth, 1 / after] * np.sqrt(worth)[:, None]
        places = np.arange(self.windows.size) // 3, self.windows.ravel()
        contrasts = csr_array((parts.ravel().astype("f4"), places), (len(worth), count + 1))
        totals, rng = np.zeros((count + 1, len(kinds)), "f4"), np.random.default_rng(0)

        def steps(dealt: Array) -> Array:
            np.cumsum(dealt, axis=0, out=totals[1:])
            return contrasts @ totals

        blocks = (blocks / spread).astype("f4")
        deals = (self._evidence(steps(blocks[rng.permutation(count)])) for _ in range(_DEALS))
        null = np.array([np.maximum.reduceat(deal, scales) for deal in deals])
        # Maxima follow Gumbel's law, which carries the p-values beyond what the deals can show.
        self._width = np.maximum(null.std(axis=0, ddof=1) * math.sqrt(6) / math.pi, 1.5)
        self._mode = null.mean(axis=0) - np.euler_gamma * self._width
        z = steps(sums / self._spread / math.sqrt(length))
        self._shocks = max(np.count_nonzero(self._is_shock(z, worth * length)), _FEWEST_SHOCKS)
        self.p_values = self._chances(z, worth * length)

    def judge(self, start: int, row: int, stop: int, kind: int, level: float) -> Cut:
        """The change near `row`, dated by the window that best shows its `kind`."""
        for _ in range(2):
            reaches = np.unique(np.rint(2 * self._worths * [[1], [1.5]]).astype(int))
            ends = [(max(row - reach, start), min(row + reach, stop)) for reach in reaches.tolist()]
            ends = list(dict.fromkeys([*ends, (start, stop)]))
            z, worth = map(np.array, zip(*(self._step(a, row, b) for a, b in ends), strict=True))
            p_values = self._chances(z, worth)
            # A shock fades, so a longer window would date its build-up instead.
            shocks = self._is_shock(z, worth) & (kind == 1)
            first, last = ends[shocks.argmax() if shocks.any() else p_values[:, kind].argmin()]
            row, low, high = self._date(first, row, last, bool(shocks.any()))
        least = p_values.min(axis=0)
        # A factor moves many edges, and either moves the scale: the kind is the deepest cause.
        factor = least[1] <= level and (kind == 1 or least[1] < least[0])
        named = "factor" if factor else "edges" if least[0] <= level else KINDS[least.argmin()]
        return Cut(row, low, high, least.min(), named)

    def _date(self, start: int, row: int, stop: int, shock: bool) -> tuple[int, int, int]:
        """The median and the 95% range of the place of a step like the one at `row`."""
        every, worth = self._step(start, row, stop)
        of_shock = np.isin(np.arange(len(every)), [self._size - 1, self._size])
        z = every * of_shock if shock else self._lasting(every, worth)
        least = min(2 * math.log(len(z)), (z**2).max() / 2)
        weights = z * (1 - least / (z**2).clip(1e-9)).clip(0) / self._spread
        series = self._measures.combined(weights, slice(start, stop))
        before, after = np.split(series, [row - start])
        slope = 2 * (after.mean() - before.mean()) / max(before.var() + after.var(), 1e-300)
        first = min(start + SHORTEST_REGIME, row)
        places = np.arange(first, max(stop - SHORTEST_REGIME, row) + 1)
        fit = slope * np.cumsum((before.mean() + after.mean()) / 2 - series)[places - start - 1]
        rest = np.r_[before - before.mean(), after - after.mean()]
        spells = np.convolve(rest, np.ones(_SPELL), "valid").var() / _SPELL / (rest.var() or 1)
        low, row, high = _quantiles(places, _TEMPERING * fit / max(spells, 1))
        # A large change shows more sharply in the whole likelihood than in a few measures.
        ratios, divergence = self._measures.likelihood_ratios(start, low, high, stop)
        sharper = divergence > max(slope * (after.mean() - before.mean()), 0.5)
        if sharper and high - low <= 2 * SHORTEST_REGIME:  # Over more rows, volatility misleads it.
            row = _quantiles(np.arange(low, high + 1), np.append(0, ratios.cumsum()))[1]
        return row, low, high

    def _step(self, start: int, row: int, stop: int) -> tuple[Array, float]:
        """Each measure's z, and the rows that the step is worth."""
        sides = (start, row - start), (row, stop - row)
        before, after = (self._measures.sums(*side)[0] / side[1] for side in sides)
        worth = (row - start) * (stop - row) / (stop - start)
        return (after - before) / self._spread * math.sqrt(worth), worth

    def _is_shock(self, z: Array, worth: Array | float) -> Mask:
        least = np.maximum(self._shock * np.sqrt(worth), 1.5 * _SHOCK * self._jitter[self._size])
        return np.abs(z[..., self._size]) * self._spread[self._size] > least

    def _lasting(self, z: Array, worth: Array | float) -> Array:
        """Without steps that drift explains: it adds up in long windows, and bursts in short."""
        relative = 2 * worth / (self._span * self.length)
        drift = self._drift * np.maximum(relative, 1 / relative) ** 0.5
        least = np.maximum(_LEAST[self._measures.kinds], drift)
        return z * (np.abs(z) * self._spread > least * np.sqrt(worth))

    def _evidence(self, z: Array) -> Array:
        """For each window: the largest squared z of each kind, and the pairs' total."""
        parts = np.split(np.square(z, out=z), np.searchsorted(self._measures.kinds, [1, 2]), axis=1)
        total = np.maximum(parts[0], _NOTABLE).sum(axis=1) - _NOTABLE * parts[0].shape[1]
        return np.column_stack([*(part.max(axis=1, initial=0) for part in parts), total])

    def _chances(self, z: Array, worth: Array) -> Array:
        """For each window and kind, a p-value that allows for all the others."""
        scale = np.abs(np.log(self._worths / worth[:, None])).argmin(axis=1)
        evidence = self._evidence(self._lasting(z, worth[:, None]))
        beyond = (evidence - self._mode[scale]) / self._width[scale]
        p = np.exp(-beyond.clip(-50, 700)) * np.count_nonzero(self._mode > 0)
        # A shock alone may be one more wild spell. But shocks are few, so the factor's step at one
        # has few others to allow for.
        step = (z[:, k := self._size - 1]) * self._spread[k] / self._jitter[k]
        alone = 2 * ndtr(-np.abs(step)) * self._shocks / _SHOCK_SHARE
        factor = np.minimum(p[:, 1], np.where(self._is_shock(z, worth), alone, np.inf))
        return np.column_stack([np.minimum(p[:, 0], p[:, 3]), factor, p[:, 2]])


def _quantiles(places: Indices, log_likelihood: Array) -> list[int]:
    shares = np.cumsum(np.exp(log_likelihood - log_likelihood.max()))
    return places[np.searchsorted(shares / shares[-1], [0.025, 0.5, 0.975])].tolist()


def _windows(count: int) -> tuple[Indices, Indices]:
    """The start, middle and stop of each, and where each length of window begins among them."""
    found = []
    for half in (2**k for k in range(1, max((count // 2).bit_length(), 2))):
        stride = max(half // 4, min(half // 2, 2))
        middles = np.arange(max(stride, 2), count - max(stride, 2) + 1, stride)
        found.append(np.column_stack([middles - half, middles, middles + half]).clip(0, count))
    return np.vstack(found), np.cumsum([0, *map(len, found[:-1])])


def _drift(means: Array, span: int, kinds: Array) -> Array:
    """For each measure, the step between windows of `span` blocks that its own drift may make.

    Volatility that clusters is such a drift. Medians keep the few real changes out of it.
    """
    totals = np.vstack([0 * means[0], means.cumsum(axis=0)])

    def variance(k: int) -> Array:
        steps = (totals[2 * k :] - 2 * totals[k:-k] + totals[: -2 * k]) / k
        return np.quantile(steps**2, 0.65, axis=0) / 0.873

    usual, chance = variance(span), (np.diff(means, axis=0) ** 2).mean(axis=0) / span
    clear = usual > chance * (1 + _CLEAR * 1.6 * math.sqrt(span / len(means)))
    drift, overall = np.sqrt((usual - chance).clip(0)), np.searchsorted(kinds, 2)
    drift[: overall + 1] *= clear[: overall + 1]
    own = drift[overall + 1 :]  # One variable's spells may all have been mild by luck.
    drift[overall] = max(drift[overall], np.median(own) / math.sqrt(len(own)))
    own[:] = np.maximum(own, max(np.median(own), drift[overall]))
    return drift
