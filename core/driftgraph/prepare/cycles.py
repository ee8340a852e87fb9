"""Removing cycles of any period and shape, as sums of the sinusoids that the spectrum shows."""

from __future__ import annotations

import numpy as np

from driftgraph.data.arrays import Matrix
from driftgraph.data.labels import Indices
from driftgraph.prepare.spectrum import FAINT, MOST_LINES, Line, Spectrum, fundamentals, in_tune

FEWEST_ROWS = 48
_ROUNDS = 4
# A variable with a clear score is said to have a cycle. A strong line may drift in size and phase.
_CLEAR, _STRONG = 8.0, 40.0


def remove_cycles(
    values: Matrix, position: Matrix, stretch: Indices
) -> tuple[Matrix, list[list[float]], Matrix]:
    """One series without its cycles, and for each variable their periods, in steps, and terms."""
    n, d = values.shape
    position = position - position[0]
    most = min(MOST_LINES, n // 10, max(20_000_000 // n, 10))
    before, cadence = _previous_rows(values, stretch)
    # A trend is not a cycle, but has power at the lowest frequencies.
    curves = np.linalg.qr(np.vander(2 * position / position[-1] - 1, 4))[0]

    def flattened(rest: Matrix, memory: Matrix) -> Matrix:
        changes = _centred(rest - memory * _past(rest, before))
        return changes - curves @ (curves.T @ np.nan_to_num(changes))

    lines: list[Line] = []
    rest = values
    for _ in range(_ROUNDS):  # Strong lines hide weak ones, and pass for persistence.
        memory, known = _memory(rest, before), len(lines)
        changes = flattened(rest, memory)
        spectrum = Spectrum(_tamed(changes), position, cadence)
        for line in spectrum.peaks(memory) + spectrum.harmonics(fundamentals(lines, position)):
            others = [0.0, *(old.frequency for old in lines)]
            if np.abs(line.frequency - np.array(others)).min() * position[-1] > 0.7:
                lines += [line][: most - len(lines)]
        if len(lines) == known:
            break
        rest = rest - _fitted(lines, changes, position, memory, cadence)
    if not lines:
        return values, [[] for _ in range(d)], np.zeros(d)

    lines, memory, rest = in_tune(lines, position), _memory(rest, before), values
    # A burst at the same time each day is a cycle, so spikes are tamed only at the last.
    for tame in (_centred, _centred, _tamed):
        rest = rest - _fitted(lines, tame(flattened(rest, memory)), position, memory, cadence)
    gain = np.log(_roughness(values, before) / _roughness(rest, before)) * (before >= 0).sum(0)
    named = fundamentals(lines, position)
    periods = [
        [1 / line.frequency for line in named if min(line.scores[j], gain[j]) > _CLEAR]
        for j in range(d)
    ]
    # Where the variable's own past tells more, the lines were only a part of that.
    return np.where(gain > 0, rest, values), periods, 2.0 * len(lines) * (gain > 0)


def _previous_rows(values: Matrix, stretch: Indices) -> tuple[Indices, Matrix]:
    """The row of each cell's previous reading, or -1, and each variable's usual rows between."""
    rows = np.arange(len(values))[:, None]
    seen = ~np.isnan(values)
    before = np.roll(np.maximum.accumulate(np.where(seen, rows, -1)), 1, axis=0)
    before[0] = -1
    before[~seen | (stretch[before] != stretch[:, None])] = -1
    spans = np.where(before >= 0, rows - before, 0)
    return before, np.maximum(np.round(spans.sum(0) / np.maximum((before >= 0).sum(0), 1)), 1)


def _past(values: Matrix, before: Indices) -> Matrix:
    return np.where(before >= 0, np.take_along_axis(values, before, axis=0), np.nan)


def _memory(values: Matrix, before: Indices) -> Matrix:
    """The share of the last reading whose removal from each levels the spectrum."""
    steps = values - _past(values, before)
    moved, spread = (np.nansum(_tamed(_centred(x)) ** 2, axis=0) for x in (steps, values))
    return np.clip(1 - moved / np.maximum(2 * spread, 1e-300), 0, 1)


def _roughness(values: Matrix, before: Indices) -> Matrix:
    """The squared error of each variable's forecast from its last two readings."""
    last = _past(values, before)
    lagged = np.array([values, last, _past(last, before)])
    lagged[:, np.isnan(lagged).any(axis=0)] = np.nan
    left, *regressors = (np.nan_to_num(_centred(each)) for each in lagged)
    while regressors:
        x, *regressors = regressors
        x = x / np.sqrt((x * x).sum(axis=0) + 1e-300)
        left, *regressors = (each - x * (x * each).sum(axis=0) for each in (left, *regressors))
    return (left * left).sum(axis=0) + 1e-300


def _centred(values: Matrix) -> Matrix:
    return values - np.nansum(values, axis=0) / np.maximum((~np.isnan(values)).sum(axis=0), 1)


def _tamed(centred: Matrix) -> Matrix:
    size = np.nansum(np.abs(centred), axis=0) / np.maximum((~np.isnan(centred)).sum(axis=0), 1)
    return _centred(np.clip(centred, -5 * size, 5 * size))


def _fitted(
    lines: list[Line], changes: Matrix, position: Matrix, memory: Matrix, cadence: Matrix
) -> Matrix:
    """The cycles in the values themselves that account for those in the flattened `changes`."""
    scores = np.array([line.scores for line in lines])
    strong = np.flatnonzero(scores.max(axis=1) > _STRONG)[:8]
    frequency = np.array([line.frequency for line in lines])
    angles = 2 * np.pi * np.outer(position, frequency)
    waves = np.exp(1j * angles)
    waves = np.hstack([waves, waves[:, strong] * (2 * position / position[-1] - 1)[:, None]])
    frequency = np.append(frequency, frequency[strong])
    design = np.hstack([waves.real, waves.imag])
    design -= design.mean(axis=0)

    members = np.flatnonzero(scores.max(axis=0) > FAINT)
    seen = ~np.isnan(changes[:, members])
    pulls, gram = design.T @ np.nan_to_num(changes[:, members]), design.T @ design
    ridge = 1e-3 * len(position) * np.eye(len(gram))
    sizes = np.linalg.solve(gram + ridge, pulls)
    for k in np.flatnonzero(seen.mean(axis=0) < 0.9):
        sizes[:, k] = np.linalg.solve(
            design[seen[:, k]].T @ design[seen[:, k]] + ridge, pulls[:, k]
        )
    cosines, sines = np.split(sizes, 2)
    lag = np.exp(-2j * np.pi * np.outer(frequency, cadence[members]))
    gain = 1 - memory[members] * lag
    amplitudes = (cosines - 1j * sines) * np.where(
        frequency[:, None] * cadence[members] > 0.5, 0, 1
    )
    fitted = np.zeros(changes.shape)
    fitted[:, members] = (waves @ (amplitudes / np.where(gain == 0, 1, gain))).real
    return fitted
