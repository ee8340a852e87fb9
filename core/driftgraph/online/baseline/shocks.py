"""Where errors have heavy tails and last, a single one looks like a step until it fades."""

from __future__ import annotations

import math

from driftgraph.numerics import Array
from driftgraph.numerics.compiler import inner
from driftgraph.online.baseline.spreads import Spreads
from driftgraph.online.kernels.parts import Part, Row

# The mean size of errors, in standard deviations: if they are normal, and with heavy tails.
_NORMAL, _HEAVY = 0.78, 0.73
# The share of an error that is carried on must be between these.
_LASTS, _FADES = 0.75, 0.96
# The node's variance must be that of its fading errors alone, within this factor.
_FITS = 1.6
# The score that one error may have, if all nodes are like that.
_LARGEST = 2.0


class Shocks(Part):
    allowance = Row(within=(0, _LARGEST))


@inner
def review(part: Shocks, usual: Spreads, carry: Array) -> None:
    """The more nodes have such errors, the larger is the largest that chance gives."""
    total = 0.0
    for i in range(part.d):
        heavy = 0.0
        if _LASTS < carry[i] < _FADES and usual.errors[i]:
            fit = usual.variance[i] * (1 - carry[i] ** 2) / usual.errors[i]
            size = usual.slow_size[i] / math.sqrt(usual.errors[i])
            heavy = min((_NORMAL - size) / (_NORMAL - _HEAVY), 1.0) * (1 / _FITS < fit < _FITS)
        part.allowance[i] = heavy if heavy > 0 else 0.0
        total += part.allowance[i]
    for i in range(part.d):
        part.allowance[i] *= min(_LARGEST * total / part.d, _LARGEST)
