"""Cycles of any period and shape, found as sharp lines in the variables' spectra."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.ndimage import maximum_filter1d

from driftgraph.data.arrays import Matrix
from driftgraph.data.labels import Indices

FEWEST_ROWS = 48
_FEWEST_TURNS = 2.5
_ROUNDS = 5
_MOST_LINES = 120
_MOST_HARMONICS = 100
_MOST_NAMED = 3
_FALSE_ALARM = 1e-3
_SHARP = 6.0
# Scores are exponential by chance. A variable with a faint part in a cycle has it removed, one
# with a clear part is said to have it, and a strong line may also drift in size and phase.
_FAINT, _CLEAR, _STRONG = 3.0, 8.0, 40.0


class _Line(NamedTuple):
    frequency: float
    scores: Matrix  # one for each variable
    height: float = 0.0  # its amplitude, in the variables' standard deviations


def remove_cycles(
    values: Matrix, position: Matrix, stretch: Indices
) -> tuple[Matrix, list[list[float]], Matrix]:
    """One series without its cycles, and for each variable their periods, in steps, and terms."""
    n, d = values.shape
    position = position - position[0]
    most = min(_MOST_LINES, n // 10, max(20_000_000 // n, 10))
    before, cadence = _previous_rows(values, stretch)
    # A trend is not a cycle, but has power at the lowest frequencies.
    curves = np.linalg.qr(np.vander(2 * position / position[-1] - 1, 4))[0]
    lines: list[_Line] = []
    for turn in range(_ROUNDS):
        changes, memory = _flattened(values, before)
        changes -= curves @ (curves.T @ np.nan_to_num(changes))
        tamed = _tamed(changes)
        spectrum = _Spectrum(tamed, position, cadence)
        found = spectrum.peaks(memory) + spectrum.harmonics(_fundamentals(lines, position))
        known = len(lines)
        for line in found:
            apart = all(abs(line.frequency - old.frequency) * position[-1] > 0.7 for old in lines)
            if apart and line.frequency * position[-1] > 2 and len(lines) < most:
                lines.append(line)
        if not lines or (len(lines) == known and turn > 2):
            break
        # A burst at the same time each day is a cycle, so it must not be tamed at first.
        target = changes if turn < 2 else tamed
        values = values - _fitted(lines, target, position, memory, cadence)
    named = _fundamentals(lines, position)
    periods = [[1 / x.frequency for x in named if x.scores[j] > _CLEAR] for j in range(d)]
    members = np.max([np.zeros(d), *(line.scores for line in lines)], axis=0) > _FAINT
    return values, periods, 2.0 * len(lines) * members


def _previous_rows(values: Matrix, stretch: Indices) -> tuple[Indices, Matrix]:
    """The row of each cell's previous reading, or -1, and each variable's usual rows between."""
    rows = np.arange(len(values))[:, None]
    seen = ~np.isnan(values)
    before = np.roll(np.maximum.accumulate(np.where(seen, rows, -1)), 1, axis=0)
    before[0] = -1
    before[~seen | (stretch[before] != stretch[:, None])] = -1
    spans = np.where(before >= 0, rows - before, 0)
    return before, np.maximum(np.round(spans.sum(0) / np.maximum((before >= 0).sum(0), 1)), 1)


def _flattened(values: Matrix, before: Indices) -> tuple[Matrix, Matrix]:
    """Each reading less a share of the last, which levels the spectrum, and that share."""
    past = np.where(before >= 0, np.take_along_axis(values, before, axis=0), np.nan)
    steps, spread = (np.nansum(_tamed(_centred(x)) ** 2, axis=0) for x in (values - past, values))
    memory = np.clip(1 - steps / np.maximum(2 * spread, 1e-300), 0, 1)
    return _centred(values - memory * past), memory


def _centred(values: Matrix) -> Matrix:
    return values - np.nansum(values, axis=0) / np.maximum((~np.isnan(values)).sum(axis=0), 1)


def _tamed(centred: Matrix) -> Matrix:
    size = np.nansum(np.abs(centred), axis=0) / np.maximum((~np.isnan(centred)).sum(axis=0), 1)
    return _centred(np.clip(centred, -5 * size, 5 * size))


class _Spectrum:
    """Each variable's power at each frequency, against that at the frequencies around it."""

    def __init__(self, changes: Matrix, position: Matrix, cadence: Matrix) -> None:
        filled = np.nan_to_num(changes)
        self.size = np.maximum(np.sqrt((filled**2).sum(axis=0)), 1e-300)
        self.values, self.position = filled / self.size, position
        self.span = position[-1] + 1
        self.length = fft.next_fast_len(2 * math.ceil(self.span), real=True)
        grid = np.zeros((self.length, changes.shape[1]), dtype=np.float32)
        grid[np.rint(position).astype(np.intp)] = self.values
        self.power = np.abs(fft.rfft(grid, axis=0)) ** 2
        self.scores = _scores(self.power)
        frequency = np.arange(len(self.power)) / self.length
        self.scores[frequency * self.span < _FEWEST_TURNS] = 0
        self.scores[frequency[:, None] * cadence > 0.5] = 0

    def peaks(self, memory: Matrix) -> list[_Line]:
        """The lines that stand out in one variable, or in all together, strongest first."""
        d = self.scores.shape[1]
        level = math.log(len(self.scores) / _FALSE_ALARM)
        shared = np.abs(self.values.T @ self.values)
        # Laurent and Massart's bound on a sum of exponentials that are correlated.
        bound = d + math.sqrt(2 * level * (shared**2).sum()) + level * shared.sum(axis=0).max()
        total = self.scores.sum(axis=1)
        clear = (self.scores.max(axis=1) > level + math.log(d)) | (total > bound)
        strength = np.where(self.scores > _FAINT, self.power, 0).sum(axis=1)
        tops = np.flatnonzero(clear & (strength == maximum_filter1d(strength, 9)))
        tops = tops[[self._is_sharp(top) for top in tops]] if len(tops) else tops
        lines = []
        for top in tops[np.argsort(-strength[tops], kind="stable")][:_MOST_LINES]:
            best = np.argsort(-self.scores[top], kind="stable")[:8]
            frequency = self._refined(top / self.length, best[self.scores[top, best] > 0])
            gain = np.abs(1 - memory[best] * np.exp(-2j * np.pi * frequency))
            height = float((np.sqrt(self.power[top, best]) / gain).sum())
            lines.append(_Line(frequency, self.scores[top].astype(float), height))
        return lines

    def harmonics(self, fundamentals: list[_Line]) -> list[_Line]:
        """Multiples of a known cycle need less evidence, since only a few are looked at."""
        lines = []
        for line in fundamentals:
            members = line.scores >= min(_FAINT, line.scores.max())
            for frequency in _overtones(line.frequency):
                scores = self.scores[int(frequency * self.length + 0.49)] * members
                excess = (scores.sum() - members.sum()) / math.sqrt(members.sum())
                if excess > 4:
                    frequency = self._refined(frequency, np.argsort(-scores, kind="stable")[:16])
                if excess > 1:
                    lines.append(_Line(frequency, scores.astype(float)))
        return lines

    def _is_sharp(self, top: int) -> bool:
        """A broad hump is persistence, which a forecast takes out better."""
        power = self.power[max(top - 24, 0) : top + 25] @ (self.scores[top] > _FAINT)
        middle = min(top, 24)
        sides = [side for side in (power[: middle - 3], power[middle + 4 :]) if len(side)]
        return bool(power[middle] > _SHARP * max(np.median(side) for side in sides))

    def _refined(self, frequency: float, columns: Indices) -> float:
        for reach in np.array([0.25, 0.05]) / self.span:
            tried = frequency + reach * np.array([-1, 0, 1])
            waves = np.exp(2j * np.pi * np.outer(tried, self.position))
            low, middle, high = (np.abs(waves @ self.values[:, columns]) ** 2).sum(axis=1)
            if (bend := 2 * middle - low - high) > 0:
                frequency += reach * np.clip((high - low) / (2 * bend), -2, 2)
        return min(frequency, 0.5)


def _scores(power: Matrix) -> Matrix:
    """Power over the median of its band, on the scale of an exponential variable."""
    edges = [0]
    while len(power) - edges[-1] >= 1.5 * (width := int(np.clip(edges[-1], 48, 256))):
        edges.append(edges[-1] + width)
    scores = np.empty_like(power)
    for low, high in zip(edges, [*edges[1:], len(power)], strict=True):
        background = np.median(power[low:high], axis=0) / math.log(2) + 1e-12
        freedom = 0.3 * (high - low)  # A median of few values is itself uncertain.
        scores[low:high] = freedom * np.log1p(power[low:high] / background / freedom)
    return scores


def _fitted(
    lines: list[_Line], changes: Matrix, position: Matrix, memory: Matrix, cadence: Matrix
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

    members = np.flatnonzero(scores.max(axis=0) > _FAINT)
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


def _fundamentals(lines: list[_Line], position: Matrix) -> list[_Line]:
    """The few lines of which the others are overtones or side bands."""
    named: list[_Line] = []
    resolution = 1 / position[-1]
    for line in sorted(lines, key=lambda line: -line.height / math.sqrt(line.frequency)):
        if not line.height or len(named) == 2 * _MOST_NAMED:
            break
        if not any(_explains(old, line, lines, resolution) for old in named):
            line = _tuned(line, lines, resolution)
            named = [old for old in named if not _explains(line, old, lines, resolution)] + [line]
    return named[:_MOST_NAMED]


def _tuned(line: _Line, lines: list[_Line], resolution: float) -> _Line:
    """A slow line turns few times, so its overtones tell its frequency better than it does."""
    tried = line.frequency + resolution * np.linspace(-0.2, 0.2, 161)
    others = np.array([other.frequency for other in lines if other.height])
    multiples = np.clip(np.rint(others / tried[:, None]), 1, _MOST_HARMONICS)
    misses = (others - multiples * tried[:, None]) / resolution
    fits = np.exp(-((misses / 0.15) ** 2)).sum(axis=1)
    chance = 1 + 4 * len(others) * resolution / line.frequency * 0.3
    return (
        line._replace(frequency=float(tried[np.argmax(fits)])) if fits.max() > 1 + chance else line
    )


def _explains(low: _Line, line: _Line, lines: list[_Line], resolution: float) -> bool:
    """Whether `line` is an overtone of `low`. One that towers over those before it, as a day's
    does among a week's, is a cycle of its own."""
    overtones = _overtones(low.frequency)
    matches = np.flatnonzero(np.abs(overtones - line.frequency) < resolution)
    if not len(matches):
        return abs(line.frequency - low.frequency) < 3 * resolution
    earlier = overtones[: matches[0]]
    rivals = [x.height for x in lines if (np.abs(earlier - x.frequency) < resolution).any()]
    return not (3 <= len(earlier) <= 8 and line.height > 2 * max(rivals, default=0))


def _overtones(frequency: float) -> Matrix:
    """Its multiples. Those too quick for the rows are seen at their aliases."""
    multiples = frequency * np.arange(2, min(_MOST_HARMONICS, round(1 / frequency)) + 1)
    return np.abs(multiples - np.rint(multiples))
