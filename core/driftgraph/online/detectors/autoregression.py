"""The detector's picture of normal: a slow, robust first-order vector autoregression.

It is the factorisation UᵀDU of the second moments of z = (1, last sample, this sample), kept as a
packed triangle with D on the diagonal. One substitution through it removes the mean, the
autocorrelation and the correlations at once. The sample is whitened before it is learned from, so
errors in the estimate do not make successive residuals agree, however short the history is.
"""

import math

from driftgraph.numerics import Array
from driftgraph.numerics.compiler import inner
from driftgraph.online.kernels.moments import Moments
from driftgraph.online.kernels.parts import Numbers, Row
from driftgraph.online.kernels.roles import Detector

_MEMORY, _MEMORY_PER_VARIABLE = 2000.0, 20.0
# Slightly faster than a running mean, so that the less robust first samples fade.
_FADE = 0.1
# A variable that the others explain this well is a copy of them, up to rounding.
_COLLINEAR = 1e-10
# Samples are weighted as for a Student t with this many degrees of freedom,
_TAIL = 2.0
# and also lose weight if the sample before was this much further out.
_LEVERAGE = 4.0


class Autoregression(Detector):
    factor = Numbers(lambda d: (d + 1) * (2 * d + 1))
    spread = Row()  # Each variable's slow variance.
    before = Row()  # The last sample.
    whitened = Row(stored=False)
    stacked = Numbers(lambda d: 2 * d + 1, stored=False)


@inner
def whiten(own: Autoregression, moments: Moments, n: float, count: float) -> float:
    """Learn from the n-th sample, of `count` active variables, and write `whitened`.

    Gives the number of free variables, which is also the squared length of `whitened`; 0 while
    there are too few samples; or −1 if the factor has overflowed.
    """
    d, z, factor, spread, whitened = own.d, own.stacked, own.factor, own.spread, own.whitened
    warm_up = 2.5 * count + 12
    rate = max(1 / n, 1 / max(_MEMORY, _MEMORY_PER_VARIABLE * count))
    _stack(z, own.before, moments)
    earlier = later = rank = used = 0.0
    if n <= warm_up:
        # The factor is still near singular, so judge the sample one variable at a time.
        for i in range(d):
            if spread[i] > 0 and n > 4:
                earlier += (z[1 + i] - factor[1 + i]) ** 2 / spread[i]
                later += (z[1 + d + i] - factor[1 + d + i]) ** 2 / spread[i]
                rank += 1
    else:
        start = 0
        for j in range(len(z)):
            residual, variance, rest = z[j], factor[start], z[j + 1 :]
            weights = factor[start + 1 :]
            for k in range(len(rest)):
                rest[k] -= residual * weights[k]
            start += len(z) - j
            i = j - 1 - d if j > d else j - 1
            free = j > 0 and variance > _COLLINEAR * spread[i]
            used += free
            # Prediction errors grow with the number of regressors for each sample.
            value = residual * (1 - (used + 1) * rate) / math.sqrt(variance) if free else 0.0
            if j > d:
                whitened[i] = value
                later += value * value
                rank += free
            else:
                earlier += value * value
        rate = max(rate, (1 + _FADE * (1 - warm_up / n)) / n)
        _stack(z, own.before, moments)
    weight = (rank + _TAIL) / (max(later, earlier / _LEVERAGE) + _TAIL)
    if not weight > 1e-200:
        return -1.0 if math.isnan(earlier + later) else 0.0
    if n > 1:
        for i in range(d):
            spread[i] += rate * (weight * (z[1 + d + i] - factor[1 + d + i]) ** 2 - spread[i])
    _update(factor, z, spread, rate, weight)
    if n <= warm_up or later < 1e-200:
        return 0.0
    for i in range(d):
        whitened[i] *= math.sqrt(rank / later)
    return rank


@inner
def _stack(z: Array, before: Array, moments: Moments) -> None:
    d = len(z) // 2
    z[0] = 1.0
    for i in range(d):
        active = moments.active[i] > 0
        z[1 + i] = before[i] if active else 0.0
        z[1 + d + i] = moments.sample[i] if active else 0.0


@inner
def _update(factor: Array, z: Array, spread: Array, rate: float, weight: float) -> None:
    """Move UᵀDU by `rate` towards weight · zzᵀ (Gill, Golub, Murray and Saunders' method C1)."""
    d, start = len(z) // 2, 0
    weight *= rate
    for j in range(len(z)):
        residual, rest, weights = z[j], z[j + 1 :], factor[start + 1 :]
        floor = 0.01 * _COLLINEAR * spread[j - 1 - d if j > d else j - 1] if j else 0.0
        old = max((1 - rate) * factor[start], floor)
        new = old + weight * residual * residual
        if 1e-300 < new < 1e305:
            gain = weight * residual / new
            factor[start] = new
            weight *= old / new
            for k in range(len(rest)):
                left = rest[k] - residual * weights[k]
                rest[k] = left
                weights[k] += gain * left
        start += len(z) - j
