"""Wild forecast errors: a few are spikes, and a run of them is a shift to a new level."""

from __future__ import annotations

from driftgraph.numerics.compiler import inner
from driftgraph.online.kernels.parts import COUNT, Part, Row
from driftgraph.online.preparations.ranks import WINDOW

# So many wild errors to one side are a new level.
_NEW_LEVEL = 4


class Outliers(Part):
    offset = Row()  # The sum of the shifts to new levels.
    settling = Row(within=(0, WINDOW))  # Readings behind the last shift, while it is refined.
    run, run_sum = Row(within=COUNT), Row()  # Wild errors in a row to one side, and their sum.
    spikes, streak = Row(within=COUNT), Row(within=COUNT)  # Runs that ended; wild errors in a row.


@inner
def end_run(part: Outliers, i: int) -> None:
    part.run[i] = part.run_sum[i] = 0.0


@inner
def shift(part: Outliers, i: int, jump: float, near: float) -> None:
    """Go on at a new level. One that is `near` the first is the first again."""
    part.offset[i] += jump
    if abs(part.offset[i]) < near:
        part.offset[i] = part.settling[i] = 0.0


@inner
def note(part: Outliers, i: int, error: float, limit: float) -> None:
    """Take in an error, which is wild beyond the `limit`."""
    wild = abs(error) > limit
    part.streak[i] = (part.streak[i] + 1) * wild
    if not (wild and error * part.run_sum[i] > 0):
        part.spikes[i] += part.run[i] > 0 and not wild
        end_run(part, i)
    if part.settling[i] and not wild:
        part.offset[i] += error / part.settling[i]
        part.settling[i] = (part.settling[i] + 1) % WINDOW
    if wild:
        part.run[i], part.run_sum[i] = part.run[i] + 1, part.run_sum[i] + error
        if part.run[i] >= _NEW_LEVEL:
            part.settling[i] = _NEW_LEVEL + 1
            shift(part, i, part.run_sum[i] / part.run[i], limit)
            end_run(part, i)
