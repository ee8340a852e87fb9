"""Each variable's quick and slow variance of forecast errors, for the next row's covariance."""

import math

from driftgraph.numerics import Array
from driftgraph.numerics.compiler import inner
from driftgraph.online.kernels.parts import COUNT, FINITE, Part, Row
from driftgraph.prepare.next_row import follow

_follow = inner(follow)
# Until it has so many scores, one wild value still sways a variable's forecasts.
_SETTLED = 20


class Volatility(Part):
    quick, slow = Row(within=(0, FINITE[1])), Row(within=(0, FINITE[1]))
    count = Row(within=COUNT)


@inner
def learn(part: Volatility, errors: Array, scored: Array) -> None:
    """`scored` has each variable's number of scores on its diagonal."""
    for i in range(part.d):
        if not math.isnan(errors[i]) and (part.count[i] or scored[i, i] >= _SETTLED):
            quick, slow = _follow(part.quick[i], part.slow[i], part.count[i], errors[i])
            part.quick[i], part.slow[i], part.count[i] = quick, slow, part.count[i] + 1
