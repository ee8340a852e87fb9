"""Sharp lines in the variables' spectra, and the cycles whose overtones they are."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.ndimage import maximum_filter1d

from driftgraph.data.arrays import Matrix
from driftgraph.data.labels import Indices

MOST_LINES = 120
# Scores are exponential by chance. A variable with this much has a part in a line.
FAINT = 3.0
_FEWEST_TURNS = 2.5
_MOST_HARMONICS = 100
_MOST_NAMED = 3
_FALSE_ALARM = 1e-3
_SHARP = 6.0
_SLOW = 20  # in half turns


class Line(NamedTuple):
    frequency: float
    scores: Matrix  # one for each variable
    height: float = 0.0  # its amplitude, in the variables' standard deviations


class Spectrum:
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

    def peaks(self, memory: Matrix) -> list[Line]:
        """The lines that stand out in one variable, or in all together, strongest first."""
        d = self.scores.shape[1]
        level = math.log(len(self.scores) / _FALSE_ALARM)
        shared = np.abs(self.values.T @ self.values)
        # Laurent and Massart's bound on a sum of exponentials that are correlated.
        bound = d + math.sqrt(2 * level * (shared**2).sum()) + level * shared.sum(axis=0).max()
        total = self.scores.sum(axis=1)
        clear = (self.scores.max(axis=1) > level + math.log(d)) | (total > bound)
        strength = np.where(self.scores > FAINT, self.power, 0).sum(axis=1)
        tops = np.flatnonzero(clear & (strength == maximum_filter1d(strength, 9)))
        tops = tops[[self._is_sharp(top) for top in tops.tolist()]] if len(tops) else tops
        lines = []
        for top in tops[np.argsort(-strength[tops], kind="stable")][:MOST_LINES]:
            best = np.argsort(-self.scores[top], kind="stable")[:8]
            frequency = self._refined(top / self.length, best[self.scores[top, best] > 0])
            gain = np.abs(1 - memory[best] * np.exp(-2j * np.pi * frequency))
            height = float((np.sqrt(self.power[top, best]) / gain).sum())
            lines.append(Line(frequency, self.scores[top].astype(float), height))
        return lines

    def harmonics(self, fundamentals: list[Line]) -> list[Line]:
        """Multiples of a known cycle need less evidence, since only a few are looked at."""
        lines = []
        for line in fundamentals:
            members = line.scores >= min(FAINT, line.scores.max())
            for frequency in _overtones(line.frequency):
                scores = self.scores[int(frequency * self.length + 0.49)] * members
                excess = (scores.sum() - members.sum()) / math.sqrt(members.sum())
                if excess > 4:
                    frequency = self._refined(frequency, np.argsort(-scores, kind="stable")[:16])
                if excess > 1:
                    lines.append(Line(frequency, scores.astype(float)))
        return lines

    def _is_sharp(self, top: int) -> bool:
        """A broad hump is persistence, which a forecast takes out better."""
        power = self.power[max(top - 24, 0) : top + 25] @ (self.scores[top] > FAINT)
        middle = min(top, 24)
        # Among the slowest, where power falls steeply and little lies below, chance looks sharp.
        if top < _SLOW and power[middle] < _SHARP**2 * power[middle + 4 : middle + 12].mean():
            return False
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


def fundamentals(lines: list[Line], position: Matrix) -> list[Line]:
    """The few lines of which the others are overtones or side bands."""
    named: list[Line] = []
    resolution = 1 / position[-1]
    for line in sorted(lines, key=lambda line: -line.height / math.sqrt(line.frequency)):
        if not line.height or len(named) == 2 * _MOST_NAMED:
            break
        if not any(_explains(old, line, lines, resolution) for old in named):
            line = _tuned(line, lines, resolution)
            named = [old for old in named if not _explains(line, old, lines, resolution)] + [line]
    return named[:_MOST_NAMED]


def _tuned(line: Line, lines: list[Line], resolution: float) -> Line:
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


def _explains(low: Line, line: Line, lines: list[Line], resolution: float) -> bool:
    """Whether `line` is an overtone of `low`. One that towers over those before it, as a day's
    does among a week's, is a cycle of its own."""
    overtones = _overtones(low.frequency)
    # A cycle whose size varies with the seasons has side bands around its first overtones.
    band = np.where(np.arange(len(overtones)) < 8, 0.03 * low.frequency, 0)
    matches = np.flatnonzero(np.abs(overtones - line.frequency) < np.maximum(resolution, band))
    if not len(matches):
        return abs(line.frequency - low.frequency) < max(3 * resolution, 0.03 * low.frequency)
    earlier = overtones[: matches[0]]
    rivals = [x.height for x in lines if (np.abs(earlier - x.frequency) < resolution).any()]
    return not (3 <= len(earlier) <= 8 and line.height > 2 * max(rivals, default=0))


def _overtones(frequency: float) -> Matrix:
    """Its multiples. Those too quick for the rows are seen at their aliases."""
    multiples = frequency * np.arange(2, min(_MOST_HARMONICS, round(1 / frequency)) + 1)
    return np.abs(multiples - np.rint(multiples))


def in_tune(lines: list[Line], position: Matrix) -> list[Line]:
    """The lines, with overtones at exact multiples of a frequency that they all agree on."""
    found = np.array([line.frequency for line in lines])
    for low in reversed(fundamentals(lines, position)):
        multiples = np.rint(found / low.frequency)
        near = (np.abs(found - multiples * low.frequency) * position[-1] < 0.25) & (multiples > 0)
        if near.sum() > 2:
            weights = multiples[near] ** 2 * [lines[k].scores.sum() for k in np.flatnonzero(near)]
            agreed = np.average(found[near] / multiples[near], weights=weights)
            found[near] = np.minimum(multiples[near] * agreed, 0.5)
    return [line._replace(frequency=float(f)) for line, f in zip(lines, found, strict=True)]
