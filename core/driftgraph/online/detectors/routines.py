"""What happens on a schedule is no incident: a tank that is emptied, a nightly job.

The limits cannot learn such a step, which is too rare for its size.
"""

from __future__ import annotations

import numpy as np

from driftgraph.online.kernels.parts import FINITE, Each, Part, Row

# A routine may have three events a period, and miss two periods, as over a weekend.
_ONSETS, _SKIPPED = 6, 2
# It may be a few steps off its time, and this share of its period.
_PUNCTUAL, _DRIFT = 2, 0.004
_LONG = 1000
# Onsets closer than this are of one event.
_APART = 20
# It alerts after all if it is this many times as large as it was.
_LARGER = 2.0


class Routines(Part):
    onsets = Each(_ONSETS, within=(0, FINITE[1]))  # The steps at which its last incidents began.
    habit = Row(within=(0, 1e9))  # Its largest score in them.

    def is_due(self, i: int, onset: float, score: float, day: float, daily: bool) -> bool:
        """Whether earlier onsets foretold this one. A `day` has so many steps, if that is known.

        Two must, a long period or whole days apart. Short periods match by chance, so they need
        three, and are no excuse if only `daily` ones are.
        """
        known = self.onsets[i][self.onsets[i] > 0]
        period = known[:, None] - known
        slack = _PUNCTUAL + _DRIFT * period
        periods = np.arange(1, _SKIPPED + 2)[:, None, None]
        kept = np.abs(onset - known[:, None] - periods * period) <= periods * slack
        whole = (period > day / 2) & (np.abs((period + day / 2) % day - day / 2) <= slack)
        third = (np.abs(known - period - known[:, None, None]) <= slack).any(axis=0)
        due = kept.any(axis=0) & (whole | ((period >= _LONG) & (not daily)))
        due |= kept[0] & third & (period > 0) & (not daily)
        return bool(due.any() and score <= _LARGER * self.habit[i])

    def note_onset(self, i: int, onset: float) -> None:
        if onset > self.onsets[i].max() + _APART:
            self.onsets[i, self.onsets[i].argmin()] = onset

    def note_size(self, i: int, score: float) -> None:
        self.habit[i] = max(self.habit[i] / 2, score)
