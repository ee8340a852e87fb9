"""What one variable does on a schedule is no incident: a tank that is emptied, a nightly job.

Its limits cannot learn such a step, which is too rare for its size.
"""

from __future__ import annotations

from driftgraph.numerics.compiler import inner
from driftgraph.online.detectors.channels import Channels
from driftgraph.online.kernels.parts import COUNT, Each, Row

# A routine may have three events a period, miss two periods, and be a few samples off its time.
_ONSETS, _SKIPPED, _PUNCTUAL = 6, 2, 2
# Onsets closer than this are of one event.
_APART = 20


class Routines(Channels):
    onsets = Each(_ONSETS, within=COUNT)  # When it last began to be out, and alone.
    habit = Row(within=(0, 1e9))  # Its largest ratio in its last incidents.


@inner
def is_due(part: Routines, i: int, seen: float) -> bool:
    """Note that variable i is out, and say whether two earlier times foretold it."""
    onsets, onset = part.onsets[i], part.began[i, part.ratio[i].argmax()] or seen
    due = False
    for last in onsets:
        for earlier in onsets:
            for periods in range(1, _SKIPPED + 2 if 0 < earlier < last else 0):
                due |= abs(onset - last - periods * (last - earlier)) <= _PUNCTUAL + periods
    if onset > onsets[onsets.argmax()] + _APART:
        onsets[onsets.argmin()] = onset
    return due
