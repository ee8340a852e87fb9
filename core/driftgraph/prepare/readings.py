"""What one variable's readings really are: held, stuck, a running total, or growing by shares."""

from __future__ import annotations

import numpy as np

from driftgraph.data.arrays import Matrix
from driftgraph.data.labels import Indices
from driftgraph.prepare.layout import Mask

_FEWEST = 8
_STUCK_ROWS = 20
# A value that this share of the readings have is a floor or a state, and not a coincidence.
_TIED = 0.3
# A counter moves one way, up or down. At most this share of its moves go back, as resets.
MOST_RESETS = 0.15


def is_reset(back: float, usual: float) -> bool:
    """Whether a move back is one, beside the `usual` size of a move."""
    return back >= 3 * usual


def stale_readings(x: Matrix) -> Mask:
    """Repeats that are no new measurement: those of a slow logger, or of a sensor that stopped."""
    repeat = np.append(False, x[1:] == x[:-1])
    starts = np.flatnonzero(~repeat)
    if len(starts) < _FEWEST or not repeat.any():
        return np.zeros(len(x), dtype=bool)
    lengths = np.diff(starts, append=len(x))
    if np.mean(lengths > 1) > 0.4 and _is_held(x[starts], lengths):
        return repeat
    # Runs of a common value, such as zero, are long by nature: judge each beside its like.
    stuck = lengths > max(_STUCK_ROWS, 10 * np.quantile(lengths, 0.9))
    for run in np.flatnonzero(stuck):
        alike = lengths[x[starts] == x[starts[run]]]
        stuck[run] = len(alike) < 4 or lengths[run] > 20 * np.quantile(alike, 0.75)
    return np.repeat(stuck, lengths)


def _is_held(readings: Matrix, lengths: Indices) -> bool:
    if np.mean(lengths == 1) < 0.02 and np.std(lengths[1:-1]) < 0.5 * np.mean(lengths[1:-1]):
        return not is_tied(readings)  # A switch stays in its state, and is no slow logger.
    steps = np.diff(readings)
    varied = min(len(np.unique(readings)), len(np.unique(steps))) > 0.6 * len(readings)
    return bool(varied and 0.1 < np.mean(steps > 0) < 0.9) and not is_tied(readings[lengths > 1])


def is_tied(x: Matrix) -> bool:
    """Whether one value is so common that ranks would magnify whatever breaks the tie."""
    return len(x) > 0 and bool(np.unique(x, return_counts=True)[1].max() > max(_TIED * len(x), 2))


def differences(x: Matrix, stretch: Indices) -> Matrix:
    """Each reading less the one before; NaN for the first of a stretch."""
    return np.where(np.diff(stretch, prepend=-1) == 0, np.diff(x, prepend=np.nan), np.nan)


def counter_steps(x: Matrix, stretch: Indices) -> Matrix | None:
    """The increments of a running total, with NaN at its resets; None for any other series."""
    steps = differences(x, stretch)
    moves = steps[np.abs(steps) > 0]
    if len(moves) < _FEWEST:
        return None
    forward = np.sign(np.median(moves))
    back = -forward * moves[forward * moves < 0]
    usual = np.median(np.abs(moves))
    resets = not len(back) or is_reset(float(np.median(back)), float(usual))
    if not (forward and resets) or len(back) > MOST_RESETS * len(moves):
        return None
    return np.where(forward * steps < 0, np.nan, steps)


def logarithm_if_better(x: Matrix) -> Matrix | None:
    """The logarithm of a variable whose steps grow with its level, as those of prices do."""
    if len(x) < 4 * _FEWEST or x.min() < 0 or x.max() == 0:
        return None
    logs = np.log(x if x.min() > 0 else x + x[x > 0].min())
    plain, relative = (np.abs(np.diff(each)).mean() for each in (x, logs))
    if not relative > 0:
        return None
    # The log-likelihood ratio of Laplace steps, with the Jacobian.
    gain = len(x) * (np.log(plain / relative) - logs.mean())
    return logs if gain > max(10, 0.01 * len(x)) else None
