"""Feeding a tracker on behalf of a person: with warnings, each given once, and open to Ctrl-C."""

from __future__ import annotations

import inspect
import warnings
from types import FrameType

import numpy as np

from driftgraph.data.arrays import describe_first
from driftgraph.errors import ConvergenceWarning, DataWarning
from driftgraph.numerics import Array
from driftgraph.online.modes import Modes
from driftgraph.online.tracker import Tracker
from driftgraph.parameters import brief

# Until then, a variable that has not moved may just be slow to start.
_JUDGED_FROM = 16
# Python sees no signals while a kernel runs. This much arithmetic takes about half a second.
_WORK_PER_CALL = 2e9
_UNSTABLE_STEPS = 20


class Feeder:
    def __init__(self) -> None:
        self._missing = self._unstable = False
        self._isolated: frozenset[str] = frozenset()

    def report_gaps(self, values: Array, tracker: Tracker) -> None:
        if not self._missing and np.count_nonzero(gaps := np.isnan(values)):
            handling = (
                "left out" if tracker.stream.prepared else "estimated from the other variables"
            )
            _warn(
                f"{describe_first(gaps, tracker.nodes)} is missing. Missing values are "
                f"{handling}; a variable that stays silent loses its edges",
                DataWarning,
            )
            self._missing = True

    def feed(self, modes: Modes, values: Array, times: Array | None, final: bool) -> None:
        """`final` says that these rows are the whole data set."""
        before = modes.current.seq
        if len(values) == 1:
            modes.advance(values, times)
        else:
            size = 1 + int(_WORK_PER_CALL / modes.current.work_per_sample())
            for start in range(0, len(values), size):
                rows = slice(start, start + size)
                modes.advance(values[rows], None if times is None else times[rows])
        seen, model = before + len(values), modes.current.stream.model
        # Looking each time the count doubles keeps single samples cheap.
        if final or (seen >= _JUDGED_FROM and seen.bit_length() > before.bit_length()):
            self._report_isolated(modes)
        if not self._unstable and model.unstable >= _UNSTABLE_STEPS:
            self._unstable = True
            _warn(
                f"step_size={model.step_size:g} is too large for this data: the gradient "
                "steps diverge. Use a smaller one, step_size=None or method='coordinate'",
                ConvergenceWarning,
            )

    def _report_isolated(self, modes: Modes) -> None:
        varying = np.any([each.stream.moments.varying() for each in modes.trackers], axis=0)
        known = {modes.current.params["mode"], *self._isolated}
        found = [
            n for n, on in zip(modes.current.nodes, varying, strict=True) if not (on or n in known)
        ]
        if found:
            self._isolated |= set(found)
            _warn(f"constant or missing so far, and so isolated: {brief(found)}", DataWarning)


def _warn(message: str, category: type[Warning]) -> None:
    """Warn at the line that called into this package."""
    level = 1
    frame: FrameType | None = inspect.currentframe()
    while frame and frame.f_globals.get("__package__") == __package__:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
