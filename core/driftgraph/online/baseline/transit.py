"""After a change of mode, a variable is not judged while it is on its way to its usual level."""

from __future__ import annotations

from driftgraph.numerics.compiler import inner
from driftgraph.online.baseline.spreads import READING
from driftgraph.online.kernels.parts import Part, Row

# It is looked at after the first number of readings, then at each doubling, up to the second.
_FIRST_LOOK, _LAST_LOOK = 16, 1024
# Each time, it must have come this much nearer.
_NEARER = 0.95


class Transit(Part):
    count = Row(within=(0, _LAST_LOOK + 1))  # 1 at the change of mode, and 0 once it has arrived.
    distance, last_look = Row(within=READING), Row(within=READING)


@inner
def is_on_its_way(part: Transit, i: int, distance: float, near: float, noise: float) -> bool:
    """Take in its `distance` from its usual level, which would be no news if it were `near`."""
    count = int(part.count[i])
    if count == 1:
        part.distance[i] = part.last_look[i] = distance
        going = abs(distance) > near
    else:
        part.distance[i] += (distance - part.distance[i]) / 4
        going = not (distance * part.last_look[i] < 0 and noise < abs(distance) <= near)
    if count >= _FIRST_LOOK and not count & (count - 1):
        going &= noise / 2 < abs(part.distance[i]) < _NEARER * abs(part.last_look[i])
        part.last_look[i] = part.distance[i]
    part.count[i] = count + 1 if going and count < _LAST_LOOK else 0.0
    return part.count[i] > 0
