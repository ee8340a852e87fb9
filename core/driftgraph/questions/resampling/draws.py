"""What is resampled: subjects if there are any, blocks of rows for a series, and else rows."""

from __future__ import annotations

from typing import NamedTuple, Protocol

import numpy as np

from driftgraph.data.arrays import Matrix
from driftgraph.data.labels import Indices
from driftgraph.evidence.pairs import Mask

_FEWEST_BLOCKS = 5
_MOST_COLUMNS = 64


class Draw(NamedTuple):
    """One fit, as (graphs, pairs) arrays. `shown` has the weights of the edges that are `kept`."""

    weights: Matrix
    kept: Mask
    shown: Matrix


class Scheme(NamedTuple):
    """What is drawn, in words; how far that understates a variance; and its degrees of freedom."""

    words: str
    shortfall: float
    freedom: float


class Resampler(Protocol):
    """`own` is the fit to the data itself, with every graph. A `draw` has the graphs in `anchors`,
    and `anchor_of` says which of those stands for each graph.
    """

    nodes: list[str]
    own: Draw
    anchors: Indices
    anchor_of: Indices
    scheme: Scheme
    bounded: bool  # whether the weights are correlations
    least_errors: Matrix  # (anchors, pairs), where resampling alone can miss the doubt

    def draw(self, rng: np.random.Generator) -> Draw: ...


def block_length(values: Matrix) -> int:
    """Rows to keep together, by how long the centred columns or their sizes remember."""
    columns = np.nan_to_num(_some(values))
    echoes = np.maximum(_echoes(columns) ** 2, _echoes(np.abs(columns)))
    return _length(echoes, len(values))


def score_memory(scores: Matrix) -> tuple[int, float]:
    """The block length for sums of these columns, and by how much their variance is inflated."""
    echoes = np.maximum(_echoes(_some(scores)), 0)
    return _length(echoes, len(scores)), 1 + 2 * float(np.median(echoes.sum(axis=0)))


def _some(values: Matrix) -> Matrix:
    return values[:, :: 1 + values.shape[1] // _MOST_COLUMNS]


def _length(echoes: Matrix, rows: int) -> int:
    reach = 2 * np.arange(1, len(echoes) + 1) @ echoes / (1 + 2 * echoes.sum(axis=0))
    # Half as long again as is best for a variance (Politis and White 2004), for less bias.
    lengths = 1.5 * (1.5 * reach**2 * rows) ** (1 / 3)
    return max(round(float(np.quantile(lengths, 0.8))), 1)


def _echoes(columns: Matrix) -> Matrix:
    """Autocorrelations from lag 1, for as long as they stand clear of chance."""
    n = len(columns)
    power = np.abs(np.fft.rfft(columns - columns.mean(axis=0), 2 * n, axis=0)) ** 2
    sums = np.fft.irfft(power, axis=0)
    echoes = sums[1 : n // 4 + 1] / np.maximum(sums[0], 1e-300)
    return echoes * np.logical_and.accumulate(np.abs(echoes) > 3 / np.sqrt(n))


def _kept(rng: np.random.Generator, groups: Indices, share: float) -> Mask:
    """Which units stay, if each group loses this share and keeps at least 2. They are in order."""
    _, first, group, sizes = np.unique(groups, True, True, True)
    ranks = np.argsort(np.lexsort((rng.random(len(groups)), groups))) - first[group]
    return ranks < np.maximum(np.rint(sizes * (1 - share)), 2)[group]


class Blocks:
    """Runs of rows from each group, read round in a circle so that every row is as likely."""

    def __init__(self, codes: Indices, length: int) -> None:
        self._order, sizes = np.argsort(codes, kind="stable"), np.bincount(codes)
        typical = float(np.median(sizes[codes]))
        length = int(max(min(length, typical // _FEWEST_BLOCKS), 1))
        group = codes[self._order]
        self._size, self._first = sizes[group], (np.cumsum(sizes) - sizes)[group]
        self._step = (np.arange(len(codes)) - self._first) % np.clip(self._size // 2, 1, length)
        self._block = np.cumsum(self._step == 0) - 1
        count = max(typical / length, 2)
        words = f"blocks of {length:,} rows" if length > 1 else "rows"
        self.scheme = Scheme(words, count / (count - 1), 1.5 * count)

    def rows(self, rng: np.random.Generator) -> Indices:
        starts = (rng.random(self._block[-1] + 1)[self._block] * self._size).astype(np.intp)
        return self._order[self._first + (starts + self._step) % self._size]

    def kept(self, rng: np.random.Generator, share: float) -> Indices:
        """Without about this share of each group's blocks."""
        group = self._first[self._step == 0]
        return self._order[_kept(rng, group, share)[self._block]]


class Subjects:
    """Whole subjects, each replaced by one who is in the same groups, where there are such."""

    def __init__(self, codes: Indices, subjects: Indices) -> None:
        order = np.argsort(subjects, kind="stable")
        self._rows = np.split(order, np.flatnonzero(np.diff(subjects[order])) + 1)
        self._codes = codes
        kinds = [np.unique(codes[rows]).tobytes() for rows in self._rows]
        strata = np.unique(np.array(kinds, dtype=object), return_inverse=True)[1]
        if np.bincount(strata).min() < 2:
            strata[:] = 0
        self._strata = [np.flatnonzero(strata == k) for k in range(strata.max() + 1)]
        count = float(np.median(self.in_each_group(codes, subjects)))
        self.scheme = Scheme("subjects", count / (count - 1), count - 1)

    @staticmethod
    def in_each_group(codes: Indices, subjects: Indices) -> Indices:
        width = subjects.max() + 1
        return np.bincount(np.unique(codes * width + subjects) // width)

    def rows(self, rng: np.random.Generator) -> Indices:
        drawn = np.concatenate([rng.choice(alike, len(alike)) for alike in self._strata])
        return self._of(drawn)

    def kept(self, rng: np.random.Generator, share: float) -> Indices:
        """Without about this share of the subjects."""
        strata = np.repeat(range(len(self._strata)), list(map(len, self._strata)))
        return self._of(np.concatenate(self._strata)[_kept(rng, strata, share)])

    def _of(self, drawn: Indices) -> Indices:
        rows = np.concatenate([self._rows[k] for k in drawn])
        # A group that lost all its subjects keeps its own.
        return np.append(rows, np.flatnonzero(~np.isin(self._codes, self._codes[rows])))
