"""A control chart for each node: a quick average against a slow one, limited by its usual size."""

from __future__ import annotations

import math

from driftgraph.numerics.compiler import inner
from driftgraph.online.baseline.signals import FORGET, HUGE, Signals
from driftgraph.online.baseline.spreads import POSITIVE, READING
from driftgraph.online.kernels.parts import COUNT, Each, Part, Row, Setting

# The limits' memory is a week by the minute.
_MEMORY, _FEWEST = 10_000.0, 96.0
# A chart learns up to this multiple of its limit, so that what keeps coming becomes usual.
_TEACHES = 5.0
# A size that grows this many times in a sample is a change of its own, whatever went before.
_SUDDEN = 3.0


class Chart(Part):
    quick, slow, origin = (Row(within=READING) for _ in range(3))  # `origin` is `slow` at `began`.
    averaged, learned = Row(within=COUNT), Row(within=COUNT)
    power, usual, limit = (Row(within=POSITIVE) for _ in range(3))  # No limit is 0.
    # The count and the sum of squares, in this block and in the one before.
    counts, sums = Each(2, within=COUNT), Each(2, within=POSITIVE)
    began = Row(within=COUNT)  # The sample since which it is unusual, or 0.
    ratio = Row(within=(0, HUGE))  # To the limit.
    short, long, strictness, block, patience, frozen = (Setting() for _ in range(6))

    def shape(
        self,
        short: float,
        long: float,
        strictness: float = 1.0,
        block: int = 32,
        patience: int = 0,
        frozen: bool = False,
    ) -> None:
        """Limits are learned one to two blocks late, or a change would raise its own.

        A change must last for `patience` samples. If `frozen`, `slow` ignores incidents.
        """
        self.short, self.long, self.strictness = short, long, strictness
        self.block, self.patience, self.frozen = block, patience, frozen


@inner
def follow(
    chart: Chart, signals: Signals, i: int, value: float, least: float, scale: float
) -> float:
    """Take in the value. Gives the ratio to its usual limit on this `scale`, or to `least`."""
    n, held, seen = chart.averaged[i] + 1, signals.held[i] > 0, signals.seen
    slow = chart.slow[i] if n > 1 else value
    quick = chart.quick[i] + (value - chart.quick[i]) / min(n, chart.short) if n > 1 else value
    earlier = abs(chart.quick[i] - slow) / scale
    chart.averaged[i], chart.quick[i] = n, quick
    chart.slow[i] = slow if held and chart.frozen else slow + (value - slow) / min(n, chart.long)
    size = abs(quick - slow) if n > chart.short else 0.0  # Until then they are the same average.
    size, least = size / scale, least / scale
    if size * size <= 2 * chart.power[i]:
        chart.began[i] = 0.0
    elif not chart.began[i] or (size > _SUDDEN * earlier and seen - chart.began[i] > 2):
        chart.began[i], chart.origin[i] = seen, slow
    if chart.learned[i] >= max(_FEWEST, 4 * chart.short):
        # Finer steps, seen during a change, must not make the same change look larger.
        chart.limit[i] = max(chart.usual[i], least, chart.limit[i] if chart.began[i] else 0.0)
    limit = chart.limit[i]
    if limit:
        early = seen - chart.began[i] < chart.patience
        chart.ratio[i], size = (
            0.0 if early else min(size / limit, HUGE),
            min(size, _TEACHES * limit),
        )
    counts, sums = chart.counts[i], chart.sums[i]
    if held:
        counts[0] = counts[1] = sums[0] = sums[1] = 0.0
    else:
        counts[0], sums[0] = counts[0] + 1, sums[0] + size * size
        # Early on, a slow change is more likely the start of a cycle than a drift.
        if counts[0] >= (chart.block if chart.learned[i] > 3 * chart.long else 32):
            _learn(chart, i, signals.z * chart.strictness)
    return chart.ratio[i]


@inner
def _learn(chart: Chart, i: int, z: float) -> None:
    count, total = chart.counts[i, 1], chart.sums[i, 1]
    chart.counts[i, 1], chart.sums[i, 1] = chart.counts[i, 0], chart.sums[i, 0]
    chart.counts[i, 0] = chart.sums[i, 0] = 0.0
    if count:
        n = chart.learned[i] = min(chart.learned[i] + count, _MEMORY)
        chart.power[i] = max(chart.power[i] + (total - count * chart.power[i]) / n, 0.0)
        # Student's limit, for as many independent values as the history holds.
        freedom = 2 * n / chart.short
        z = min(math.sqrt(freedom * math.expm1(min(z * z / freedom, 50.0))), 3 * z)
        chart.usual[i] = z * math.sqrt(chart.power[i])


@inner
def restart(chart: Chart, i: int, told: float) -> None:
    """The averages begin again. The limits stay, unless it is `told` to forget."""
    chart.averaged[i] = chart.ratio[i] = chart.began[i] = 0.0
    if told == FORGET:
        chart.learned[i] = chart.power[i] = chart.usual[i] = chart.limit[i] = 0.0
        chart.counts[i, 0] = chart.counts[i, 1] = chart.sums[i, 0] = chart.sums[i, 1] = 0.0
