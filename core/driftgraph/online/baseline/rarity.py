"""How rare a size is in this stream, by a Pareto tail on the peaks of its earlier blocks.

A restless stream gets higher limits this way, with no rule for it (compare Siffer et al., 2017).
"""

from __future__ import annotations

import math

from driftgraph.numerics.compiler import inner
from driftgraph.online.kernels.parts import COUNT, Number, Numbers, Part

BLOCK, _BLOCKS = 32, 256
# The tail is fitted to so many peaks. The prior counts as many, and is that of steady noise.
_TOP, _PRIOR = 16, 0.1
# Added to a size before its logarithm is taken, so that next to nothing is no news.
_LEAST = 1.5
# A block counts as no rarer than this, so that a few incidents do not hide the next.
_TEACHES = 5.0
# Monitors may be a few samples apart in seeing one thing.
_FADING = 0.7
_WARM_UP, _FEWEST = 4, 4
_MODEST = (0, 100)


class Rarity(Part):
    peaks = Numbers(lambda d: _BLOCKS, within=_MODEST)  # A ring, of logarithms.
    peak, samples = Number(within=_MODEST), Number(within=COUNT)
    # The peak at which the tail starts, how rare that is, and the tail's scale.
    start, offset = Number(within=_MODEST), Number(within=_MODEST)
    scale = Number(_PRIOR, (_PRIOR / 4, 100))
    recent = Number(within=(0, 1e4))  # The rarity, fading.
    top = Numbers(lambda d: _TOP + 1, stored=False)


@inner
def rarity_of(part: Rarity, size: float, teaches: bool = True) -> float:
    """The log of the number of blocks in which so large a size comes once."""
    height = min(math.log1p(size / _LEAST), 50.0)
    found = part.offset + (height - part.start) / part.scale
    part.recent = max(found, _FADING * part.recent)
    if not teaches:
        return part.recent
    part.peak, part.samples = max(part.peak, height), part.samples + 1
    if part.samples % BLOCK == 0:
        count, peak = int(part.samples) // BLOCK - _WARM_UP, part.peak
        # This block is left out for now, or a change would raise its own limit.
        if count > _FEWEST:
            _fit(part, min(count - 1, _BLOCKS))
            peak = min(peak, part.start + max(_TEACHES - part.offset, 0.0) * part.scale)
        if count > 0:
            part.peaks[(count - 1) % _BLOCKS] = min(peak, 50.0)
        part.peak = 0.0
    return part.recent


@inner
def _fit(part: Rarity, count: int) -> None:
    top, kept = part.top, min(_TOP, max(2, count // 4))
    for k in range(kept + 1):
        top[k] = 0.0
    for peak in part.peaks[:count]:
        k = kept
        if peak > top[k]:
            while k and peak > top[k - 1]:
                top[k], k = top[k - 1], k - 1
            top[k] = peak
    excess = 0.0
    for k in range(kept):
        excess += top[k] - top[kept]
    part.start, part.offset = top[kept], math.log(count / kept)
    part.scale = (excess + _PRIOR * _TOP) / (kept + _TOP)
