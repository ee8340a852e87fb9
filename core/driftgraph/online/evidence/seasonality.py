"""What the forecasts leave of a cycle that the variables share, such as a schedule's corners.

Each variable's own history is too noisy to give all of a sharp cycle, and the rest would join them
all. It lies along the scores' first principal component, where there is little noise.
"""

from __future__ import annotations

import math

from driftgraph.numerics import Array, vectors
from driftgraph.numerics.compiler import inner
from driftgraph.online.kernels.parts import Number, Numbers, Part, Row
from driftgraph.online.preparations.cycles import LAGS

_RATE, _MEMORY = 0.25, 100.0
# Once this share of the component is foretold, up to so many times as much is taken to be cyclic.
_CYCLIC, _UNSEEN = 0.05, 8.0
# Corners pass at once. A component with more autocorrelation is a common cause, and stays.
_LASTING = 0.25
_MODEST = (-1e9, 1e9)


class Seasonality(Part):
    direction = Row(within=_MODEST)  # The component, by Oja's rule.
    past, taps = (Numbers(lambda d: LAGS, within=_MODEST) for _ in range(2))  # The oldest first.
    # The means of its square, of its product with its forecast, and of that forecast's square.
    variance, agreement, power = (Number(within=_MODEST) for _ in range(3))
    autocovariance = Number(within=_MODEST)
    image = Row(stored=False)


@inner
def remove(part: Seasonality, sample: Array, present: Array, elapsed: float) -> None:
    """Learn from the scores, and take out of them what the component's past foretells."""
    past, direction, skipped = part.past, part.direction, int(min(elapsed, LAGS)) - 1
    if not vectors.dot(direction, direction) > 1e-9:
        vectors.copy(direction, sample)
        return
    for _ in range(skipped):
        _push(past, 0.0)
    unit = 1 / math.sqrt(vectors.dot(direction, direction))
    along, foretold = unit * vectors.dot(sample, direction), vectors.dot(past, part.taps)
    foretold = min(max(foretold, -1e3), 1e3)
    share = min(max(part.agreement / (part.power + 1e-9), 0.0), 2.0) * _is_abrupt(part)
    for i in range(part.d):
        removed = share * foretold * unit * direction[i] * present[i]
        direction[i] += (along * sample[i] - direction[i]) / _MEMORY
        sample[i] -= removed
    vectors.add(part.taps, _RATE * (along - foretold) / max(vectors.dot(past, past), 100.0), past)
    part.variance += (along * along - part.variance) / _MEMORY
    part.autocovariance += (along * past[LAGS - 1] - part.autocovariance) / (2 * _MEMORY)
    part.agreement += (along * foretold - part.agreement) / _MEMORY
    part.power += (foretold * foretold - part.power) / _MEMORY
    _push(past, along)


@inner
def deflate(part: Seasonality, covariance: Array) -> None:
    """Shrink a component that is clearly cyclic, but not below the variance of any other."""
    direction, image = part.direction, part.image
    foretold = max(part.agreement, 0.0) ** 2 / (part.power + 1e-9)
    if not (_is_abrupt(part) and foretold > _CYCLIC * max(part.variance, 4.0)):
        return
    length, usual = vectors.dot(direction, direction), 0.0
    for i in range(part.d):
        image[i] = vectors.dot(covariance[i], direction) / length
        usual += covariance[i, i] * direction[i] ** 2 / length
    along, most = (
        vectors.dot(image, direction),
        max(part.variance - _UNSEEN * foretold, 1.2 * usual),
    )
    if along > most:
        cut = 1 - math.sqrt(most / along)
        vectors.add(image, -cut * along / length / 2, direction)
        for i in range(part.d):
            for j in range(part.d):
                covariance[i, j] -= cut * (direction[i] * image[j] + image[i] * direction[j])
            covariance[i, i] = max(covariance[i, i], 0.0)


@inner
def _is_abrupt(part: Seasonality) -> bool:
    return part.autocovariance < _LASTING * part.variance


@inner
def _push(past: Array, value: float) -> None:
    for k in range(LAGS - 1):
        past[k] = past[k + 1]
    past[LAGS - 1] = value
